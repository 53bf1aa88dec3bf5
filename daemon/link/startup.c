#include "link/startup.h"

#include "common/address.h"
#include "common/log.h"
#include "link/link.h"

#include <errno.h>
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

static void log_udp_failure(const struct udp_endpoint *endpoint, int error)
{
	char name[LINK_NAME_SIZE];

	udp_name(endpoint, name, sizeof(name));
	log_error(
		"cannot open the port %s: %s%s", name, strerror(error),
		error == EADDRINUSE
			? "; stop its owner, perhaps another dccpd, or choose another (0 takes any)"
			: udp_advice(error));
}

bool links_start_udp(struct links *links, struct event_base *base,
		     const struct udp_settings *settings)
{
	for (size_t i = 0; i < settings->listen.count; i++) {
		struct link *link = udp_open(base, settings, &settings->listen.items[i]);

		if (!link)
			log_udp_failure(&settings->listen.items[i], errno);
		if (!link || !links_add(links, link))
			return false;
		log_info("DCCP in UDP is on %s", link->name);
	}
	return true;
}
