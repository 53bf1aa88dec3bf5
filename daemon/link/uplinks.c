#include "link/uplinks.h"

#include "common/address.h"
#include "common/log.h"
#include "common/macros.h"
#include "link/host_network.h"
#include "link/link.h"
#include "link/netlink.h"

#include <errno.h>
#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdio.h>

#define NOT_NAMED UINT64_MAX

/* The best so far, in order. A lower place is a better one. */
struct search {
	const struct link *link;
	struct tuple usual; /* the way that a plain connection would take */
	const char *via;
	struct uplink *found;
	uint64_t places[DCCP_MAX_PATHS];
	size_t count;
	int shortage; /* an errno, if a question to the kernel has failed for want of resources */
};

/* Takes 0 or an errno. */
static bool succeeds(struct search *search, int error)
{
	if (error == EMFILE || error == ENFILE || error == ENOMEM || error == ENOBUFS)
		search->shortage = error;
	return error == 0;
}

static uint64_t place_in_via(const char *via, const struct uplink *uplink)
{
	for (uint64_t place = 0; *via; place++) {
		size_t length = strcspn(via, ",");
		char item[DCCP_VIA_SIZE];
		struct ip_address address;

		(void)snprintf(item, sizeof(item), "%.*s", (int)length, via);
		if (address_parse(item, &address) ? ip_equal(&address, &uplink->address)
						  : strcmp(item, uplink->name) == 0)
			return place;
		via += length + (via[length] == ',');
	}
	return NOT_NAMED;
}

static void add(struct search *search, struct uplink uplink, uint64_t metric)
{
	uint64_t place = *search->via ? place_in_via(search->via, &uplink) : metric;
	size_t at = search->count;

	if (place == NOT_NAMED || (at == DCCP_MAX_PATHS && place >= search->places[at - 1]))
		return;
	if (at == DCCP_MAX_PATHS)
		at--;
	else
		search->count++;
	for (; at > 0 && place < search->places[at - 1]; at--) {
		search->found[at] = search->found[at - 1];
		search->places[at] = search->places[at - 1];
	}
	uplink.link = search->link->number;
	uplink.udp_port = search->link->udp_port;
	uplink.mtu = (uint32_t)min_u64(uplink.mtu, search->link->mtu);
	search->found[at] = uplink;
	search->places[at] = place;
}

/* ---- This host's interfaces ---- */

static bool leaves_by(struct search *search, const struct ip_address *source, unsigned device,
		      struct kernel_route *route)
{
	/* A route with several next hops names no device. */
	return succeeds(search,
			netlink_match_route_by(&search->usual.remote, source, device, route)) &&
	       route->type == RTN_UNICAST && (route->device == device || route->device == 0);
}

static bool has_device(const struct search *search, unsigned device)
{
	for (size_t i = 0; i < search->count; i++)
		if (search->found[i].device == device)
			return true;
	return false;
}

/* The source counts for policy routing, but IPv6 heeds the device only where there is none. */
static void try_interface(struct search *search, const char *name, const struct ip_address *address,
			  unsigned usual_device)
{
	const struct ip_address *peer = &search->usual.remote;
	struct uplink uplink = { .device = if_nametoindex(name), .address = *address };
	struct kernel_route route;

	if (!succeeds(search,
		      uplink.device && if_indextoname(uplink.device, uplink.name) ? 0 : errno) ||
	    has_device(search, uplink.device))
		return;
	if (!leaves_by(search, address, uplink.device, &route) &&
	    !leaves_by(search, NULL, uplink.device, &route))
		return;
	/* Of an interface's addresses, the kernel chooses, unless `via` has. */
	if (place_in_via(search->via, &(struct uplink){ .address = *address }) == NOT_NAMED)
		uplink.address = (struct ip_address){ 0 };
	if (succeeds(search, host_route(&uplink.address, peer, uplink.device, &uplink.mtu)) &&
	    search->link->kind->has_address(search->link, &uplink.address))
		add(search, uplink, uplink.device == usual_device ? 0 : 1 + (uint64_t)route.metric);
}

static bool is_candidate(const struct ifaddrs *each, const struct ip_address *peer,
			 struct ip_address *address)
{
	const unsigned running = IFF_UP | IFF_RUNNING;
	uint16_t port;

	return each->ifa_addr && each->ifa_addr->sa_family == address_family(peer) &&
	       (each->ifa_flags & (running | IFF_LOOPBACK)) == running &&
	       address_from_sockaddr(each->ifa_addr,
				     ip_is_v4(peer) ? sizeof(struct sockaddr_in)
						    : sizeof(struct sockaddr_in6),
				     address, &port) == 0 &&
	       !address_is_link_local(address);
}

/* False if the peer is this host, or if the kernel cannot be asked. */
static bool try_interfaces(struct search *search)
{
	const struct ip_address *peer = &search->usual.remote;
	struct kernel_route usual;
	struct ip_address address;
	struct ifaddrs *list;

	if (!succeeds(search, netlink_get_route(peer, &usual)) || usual.type == RTN_LOCAL)
		return false;
	if (getifaddrs(&list) < 0) {
		succeeds(search, errno);
		return false;
	}
	for (const struct ifaddrs *each = list; each; each = each->ifa_next)
		if (is_candidate(each, peer, &address))
			try_interface(search, each->ifa_name, &address, usual.device);
	freeifaddrs(list);
	return true;
}

static void try_link(struct search *search, const struct links *links, uint32_t mtu)
{
	const struct address_set *own = &search->link->addresses;

	if (!links_use_host_address(links, &search->usual)) {
		for (size_t i = 0; i < own->count; i++)
			if (ip_is_v4(&own->items[i]) == ip_is_v4(&search->usual.remote))
				add(search, (struct uplink){ .address = own->items[i], .mtu = mtu },
				    i);
	} else if (!try_interfaces(search)) {
		add(search, (struct uplink){ .address = search->usual.local, .mtu = mtu }, 0);
	}
}

size_t uplinks_list(const struct links *links, const struct tuple *peer, const char *via,
		    struct uplink uplinks[DCCP_MAX_PATHS])
{
	struct search search = { .usual = *peer, .via = via, .found = uplinks };
	uint32_t mtu;

	if (succeeds(&search, links_route(links, &search.usual, &mtu))) {
		search.link = links_get(links, search.usual.link);
		try_link(&search, links, mtu);
	}
	if (!search.shortage)
		return search.count;
	log_limited(LOG_LEVEL_WARNING, "cannot list the uplinks, so the paths stay as they are: %s",
		    strerror(search.shortage));
	return UPLINKS_UNKNOWN;
}
