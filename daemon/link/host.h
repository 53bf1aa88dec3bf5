/* The host link: native DCCP on every address of this host, through raw sockets. */
#ifndef LINK_HOST_H
#define LINK_HOST_H

#include <stdbool.h>
#include <stdint.h>

struct event_base;
struct link;

struct host_settings {
	uint32_t mtu; /* a device's own, if smaller, holds instead */
	bool enabled;
};

/* Logs why, and returns NULL, on failure. Only this call needs CAP_NET_RAW. */
struct link *host_open(struct event_base *base, const struct host_settings *settings);

#endif
