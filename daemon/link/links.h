/*
 * The set of open links: the ways by which DCCP packets enter and leave the daemon.
 *
 * Links read when the event loop finds them readable, and hand what they read to the receiver.
 * Output is only queued; links_flush() sends it, once for each pass of the loop. link.h has what
 * each kind of link provides.
 */
#ifndef LINK_LINKS_H
#define LINK_LINKS_H

#include "common/nanos.h"
#include "proto/tuple.h"

#include <jansson.h>

struct link;
struct links;

#define LINK_NO_USER UINT32_MAX

/* Where input goes. Only `find_user` is called from inside links_output() or links_flush(). */
struct link_receiver {
	void *context;
	void (*packet)(void *context, const struct incoming *packet, nanos now);
	void (*path_error)(void *context, const struct path_error *error, nanos now);
	/* A link is broken for good, and has logged why. */
	void (*failed)(void *context);
	/* Whose connection that is, or LINK_NO_USER. It is asked only when a queue runs short. */
	uint32_t (*find_user)(void *context, const struct tuple *tuple);
};

/* ---- For those who make connections ---- */

/*
 * Completes a tuple for a connect or an invitation. On entry `remote` and `remote_udp_port` are
 * set, and `local` is a bound address or a wildcard of either family. Sets `local`,
 * `local_udp_port`, `link` and the link's MTU, and leaves the DCCP ports alone. On the TUN link a
 * loopback `remote` means this daemon, and becomes `local`. Returns 0, what the routing table says,
 * or EINVAL           `remote` is unspecified, multicast, broadcast or link-local EAFNOSUPPORT
 * `local` is of the other family EPROTONOSUPPORT  no link is native, or none is UDP, as the tuple
 * needs EADDRNOTAVAIL    `local` is not ours ENETUNREACH      no link has an address of that
 * family, or a route
 */
int links_route(const struct links *links, struct tuple *tuple, uint32_t *link_mtu);

/*
 * Gives a routed tuple a UDP port of its own, if it can have one, until links_close_tuple().
 * `device` is that of its packets.
 */
void links_open_tuple(struct links *links, struct tuple *tuple, uint32_t device);
/* How many more tuples can have one, on the link of this routed tuple. */
uint32_t links_spare_ports(const struct links *links, const struct tuple *tuple);
/* Takes any routed tuple. What is queued for it still leaves. */
void links_close_tuple(struct links *links, const struct tuple *tuple);

/* "tun", "host" or "udp" */
bool links_have_kind(const struct links *links, const char *kind);
/* By its number in a routed tuple. */
const struct link *links_get(const struct links *links, uint32_t number);
/* The first of that kind, or NULL. */
const struct link *links_find_kind(const struct links *links, const char *kind);

/* Whether a link receives packets for this address. False for a wildcard. */
bool links_have_address(const struct links *links, const struct ip_address *address);

/*
 * A new array, or NULL if out of memory, with an object for each link:
 *   {"kind": "tun", "name": "dccp0", "mtu": 1500, "addresses": ["192.0.2.1"], "udp_port": 0,
 *    "counters": {"packets_received": 7, "dropped_malformed": 0, ...}}
 */
json_t *links_describe(const struct links *links);

/* ---- For the daemon's loop ---- */

/* NULL if out of memory. links_free() closes every link. */
struct links *links_new(const struct link_receiver *receiver);
void links_free(struct links *links);

/* Takes over an open link. If the set is full, it closes the link and returns false. */
bool links_add(struct links *links, struct link *link);

/* The host's network has changed, so the links look again at what they had found out. */
void links_refresh(struct links *links);

/* Whether a routed tuple's local address is one of this host's, rather than the daemon's own. */
bool links_use_host_address(const struct links *links, const struct tuple *tuple);

/* Copies the packet into its link's queue. */
void links_output(struct links *links, const struct outgoing *packet);
void links_flush(struct links *links);

/* Packets among the TUN link's addresses never reach it. They wait for the next pass's call. */
void links_deliver_looped(struct links *links, nanos now);
bool links_have_looped(const struct links *links);

#endif
