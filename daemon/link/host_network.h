/* What the kernel knows of this host's addresses and routes now. None of it needs privilege. */
#ifndef LINK_HOST_NETWORK_H
#define LINK_HOST_NETWORK_H

#include "common/ip_address.h"
#include "common/nanos.h"

bool host_has_address(const struct ip_address *address);

/* False also if that cannot be found out. */
bool host_device_is_down(unsigned device);

enum address_state {
	ADDRESS_USABLE, /* or the kernel could not be asked */
	ADDRESS_DOWN,	/* it is on an interface that is down */
	ADDRESS_GONE,
};

/* The latest answers, for a run of questions about few addresses. Starts as zeroes. */
struct address_states {
	struct {
		struct ip_address address;
		enum address_state state;
	} recent[256];
};

enum address_state host_address_state(struct address_states *cache,
				      const struct ip_address *address);

/*
 * Asks the routing table. A wildcard `local` becomes the source that the kernel would choose.
 * Unless `device` is 0, only routes through that count.
 * Returns 0, EADDRNOTAVAIL if `local` is not this host's, or an errno such as ENETUNREACH.
 */
int host_route(struct ip_address *local, const struct ip_address *remote, unsigned device,
	       uint32_t *mtu);

/* Has a socket send by this device alone. It needs no privilege from Linux 5.7 on. */
bool host_bind_device(int fd, unsigned device);

/* Starts as zeroes. */
struct device_mtus {
	struct device_mtu {
		unsigned device;
		uint32_t mtu;
		nanos expires;
	} recent[16];
};

/* As of a second ago at most, or UINT32_MAX if the device is gone. `fd` is any socket. */
uint32_t host_device_mtu(struct device_mtus *cache, int fd, unsigned device, nanos now);

#endif
