/* The UDP link: DCCP in UDP (RFC 6773) at one port of this host. It needs no privilege. */
#ifndef LINK_UDP_H
#define LINK_UDP_H

#include "proto/tuple.h"

#define UDP_LINK_LIMIT 4

struct event_base;
struct link;

struct udp_endpoint {
	struct ip_address address; /* :: takes both families, 0.0.0.0 only IPv4 */
	uint16_t port;		   /* 0 picks a free one */
};

struct udp_endpoints {
	struct udp_endpoint items[UDP_LINK_LIMIT];
	size_t count;
};

struct udp_settings {
	struct udp_endpoints listen; /* a link for each */
	uint32_t mtu;		     /* a device's own, if smaller, holds instead */
	uint32_t source_ports;	     /* outgoing connections that get a UDP port of their own */
	uint32_t keepalive;	     /* for the core: see struct stack_limits */
	bool offload;		     /* GSO and GRO, where the kernel has them */
	bool reuses_port;	     /* with other processes of this user, by SO_REUSEPORT */
};

#define UDP_SETTING_DEFAULTS                                                                       \
	{ .mtu = 1500, .source_ports = 1024, .keepalive = 15000, .offload = true }

/* NULL, with errno, on failure. */
struct link *udp_open(struct event_base *base, const struct udp_settings *settings,
		      const struct udp_endpoint *endpoint);

/* As the link is called: "udp:6511", or "udp:192.0.2.1:6511". */
void udp_name(const struct udp_endpoint *endpoint, char *name, size_t size);
/* What to do about an errno of udp_open() other than EADDRINUSE, as "; ...", or "". */
const char *udp_advice(int error);

#endif
