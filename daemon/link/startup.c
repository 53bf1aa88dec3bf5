#include "link/startup.h"

#include "common/address.h"
#include "common/log.h"
#include "link/link.h"

#include <inttypes.h>

bool links_start_tun(struct links *links, struct event_base *base,
		     const struct tun_settings *settings,
		     void (*random)(void *bytes, size_t length))
{
	char text[ADDRESS_TEXT_SIZE];
	struct link *link;

	if (settings->addresses.count == 0)
		return true;
	link = tun_open(base, settings, random);
	if (!link || !links_add(links, link))
		return false;
	for (size_t i = 0; i < link->addresses.count; i++)
		log_info("%s is on %s, MTU %" PRIu32,
			 address_format(&link->addresses.items[i], text), link->name, link->mtu);
	return true;
}

bool links_start_host(struct links *links, struct event_base *base,
		      const struct host_settings *settings)
{
	struct link *link;

	if (!settings->enabled)
		return true;
	link = host_open(base, settings);
	if (!link || !links_add(links, link))
		return false;
	log_info("native DCCP is on this host's addresses");
	return true;
}

bool links_start_udp(struct links *links, struct event_base *base,
		     const struct udp_settings *settings)
{
	for (size_t i = 0; i < settings->listen.count; i++) {
		struct link *link = udp_open(base, settings, &settings->listen.items[i]);

		if (!link || !links_add(links, link))
			return false;
		log_info("DCCP in UDP is on %s", link->name);
	}
	return true;
}
