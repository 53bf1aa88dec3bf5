/* Opening the links that the settings name. Afterwards no link needs any privilege. */
#ifndef LINK_STARTUP_H
#define LINK_STARTUP_H

#include "link/host.h"
#include "link/links.h"
#include "link/tun.h"
#include "link/udp.h"

/* Each logs what it opened, or why it could not. If the settings name nothing, that is success. */
bool links_start_tun(struct links *links, struct event_base *base,
		     const struct tun_settings *settings,
		     void (*random)(void *bytes, size_t length));
bool links_start_host(struct links *links, struct event_base *base,
		      const struct host_settings *settings);
bool links_start_udp(struct links *links, struct event_base *base,
		     const struct udp_settings *settings);

#endif
