/* The ways from this host to a peer, for multipath. */
#ifndef LINK_UPLINKS_H
#define LINK_UPLINKS_H

#include "dccp.h"
#include "link/links.h"

/*
 * The core's `find_uplinks`. `peer` is as links_route() takes it, and that decides the link. On a
 * link that uses this host's addresses, each interface that is running and has a route to the peer
 * is an uplink, in the routing table's order of preference. On the TUN link, each address is.
 * Unless `via` is empty, it names the ones to use, by interface or address, and gives their order.
 * Returns UPLINKS_UNKNOWN if memory or descriptors are too short for the list to be trusted.
 */
size_t uplinks_list(const struct links *links, const struct tuple *peer, const char *via,
		    struct uplink uplinks[DCCP_MAX_PATHS]);

#endif
