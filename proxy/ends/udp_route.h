/* The keys of a UDP URL, applied to a socket: interfaces, multicast groups, hop limits and DSCP. */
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
	uint16_t source_port; /* to send from; 0 for any */
	int ttl;	      /* 0 leaves the system's */
	int dscp;
	bool reuses_port;
	bool takes_relayed; /* what this host's relays send to the group is input too */
};

/* An address, with what the keys and the host's present state add to it. */
struct udp_target {
	struct sockaddr_storage address;
	unsigned interface; /* 0 leaves it to the routing table */
	bool is_group;
	bool is_v6;
	/* Only after udp_route_probe(). */
	bool is_broadcast;
	struct ip_address local;
};

static inline bool ip_is_multicast(const struct ip_address *address)
{
	return ip_is_v4(address) ? address->bytes[IPV4_OFFSET] >> 4 == 0xe
				 : address->bytes[0] == 0xff;
}

/* Whether a socket that was made for one is right for the other. */
bool udp_targets_equal(const struct udp_target *a, const struct udp_target *b);

/* These return -1 with errno set; ENODEV means that there is no such interface. */
int udp_route_aim(struct udp_target *target, const struct sockaddr_storage *address,
		  const struct udp_route *route);
/* Asks the kernel how it would send there now. It sends nothing. */
int udp_route_probe(struct udp_target *target, const struct udp_route *route);
int udp_route_bind(int fd, const struct udp_target *target, const struct udp_route *route);
int udp_route_connect(int fd, const struct udp_target *target, const struct udp_route *route,
		      uint16_t port);

#endif
