/* The keys of a UDP URL, applied to a socket: interfaces, multicast groups and hop limits. */
#ifndef PROXY_ENDS_UDP_ROUTE_H
#define PROXY_ENDS_UDP_ROUTE_H

#include "common/ip_address.h"

#include <sys/socket.h>

#define UDP_MAX_SOURCES 8

struct udp_route {
	const char *iface; /* a name or an address of an interface, or NULL */
	/* Listening: the only senders to take a group from. Sending: the one address to use. */
	struct ip_address sources[UDP_MAX_SOURCES];
	size_t source_count;
	int ttl; /* 0 leaves the system's */
};

static inline bool ip_is_multicast(const struct ip_address *address)
{
	return ip_is_v4(address) ? address->bytes[IPV4_OFFSET] >> 4 == 0xe
				 : address->bytes[0] == 0xff;
}

/* Both return -1 with errno set; ENODEV means that there is no such interface. */
int udp_route_bind(int fd, const struct sockaddr_storage *address, const struct udp_route *route);
int udp_route_connect(int fd, const struct sockaddr_storage *address,
		      const struct udp_route *route);

#endif
