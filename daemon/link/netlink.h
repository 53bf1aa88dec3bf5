/* The few rtnetlink requests that a link needs. Each waits for its answer: 0 or an errno. */
#ifndef LINK_NETLINK_H
#define LINK_NETLINK_H

#include "common/ip_address.h"

struct kernel_route {
	unsigned type;	 /* RTN_UNICAST, RTN_LOCAL, ... */
	unsigned device; /* its index, or 0 */
	uint32_t metric;
};

/* Sets the MTU and the queue length, turns multicast off and brings the device up. */
int netlink_raise_device(unsigned device, uint32_t mtu, uint32_t queue_length);

/* Has packets go straight to the device, past any queueing discipline. */
int netlink_remove_queue(unsigned device);

/* Routes one address to the device, for as long as that is up. EEXIST if it has such a route. */
int netlink_add_route(unsigned device, const struct ip_address *address);

/* The way that the kernel would send a packet to `address` now. */
int netlink_get_route(const struct ip_address *address, struct kernel_route *route);

/* The entry of the table that decides that. For an address of this host, it has its interface. */
int netlink_match_route(const struct ip_address *address, struct kernel_route *route);

/* The same for a packet that is to leave by this device. `source` may be NULL. */
int netlink_match_route_by(const struct ip_address *address, const struct ip_address *source,
			   unsigned device, struct kernel_route *route);

#endif
