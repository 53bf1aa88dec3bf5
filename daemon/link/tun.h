/* The TUN link: addresses of the daemon's own, which the kernel routes to a device of ours. */
#ifndef LINK_TUN_H
#define LINK_TUN_H

#include "link/address_set.h"

#include <net/if.h>

struct event_base;
struct link;

struct tun_settings {
	char name[IF_NAMESIZE]; /* the kernel puts the first free number for a %d */
	struct address_set addresses;
	uint32_t mtu;
	uint32_t queue_length; /* packets that the kernel holds until we read them */
	uint32_t icmp_per_second;
	bool io_uring; /* if the system allows it */
};

/* Logs why, and returns NULL, on failure. Pass the link to links_add() before the loop runs. */
struct link *tun_open(struct event_base *base, const struct tun_settings *settings,
		      void (*random)(void *bytes, size_t length));

#endif
