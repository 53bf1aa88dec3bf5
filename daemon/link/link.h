/* What each kind of link provides to links.c. A kind's own struct begins with a struct link. */
#ifndef LINK_LINK_H
#define LINK_LINK_H

#include "link/address_set.h"
#include "link/counters.h"
#include "link/links.h"

#define LINK_NAME_SIZE 64

struct link_kind {
	const char *name;
	/*
	 * For a link that uses this host's addresses. If NULL, those in `addresses` are the
	 * daemon's own, and packets among them never reach the link.
	 */
	bool (*has_address)(const struct link *link, const struct ip_address *address);
	/* Replaces a wildcard `local`, and gives the MTU. Returns as links_route() does. */
	int (*route)(const struct link *link, struct tuple *tuple, uint32_t *mtu);
	/* These three may be NULL. See links_open_tuple(). */
	uint32_t (*spare_ports)(const struct link *link);
	void (*open_tuple)(struct link *link, struct tuple *tuple, uint32_t device);
	void (*close_tuple)(struct link *link, const struct tuple *tuple);
	/* Copies the packet into a batch, which it may send early if that is full. */
	void (*output)(struct link *link, const struct outgoing *packet);
	void (*flush)(struct link *link);
	/* May be NULL. See links_refresh(). */
	void (*refresh)(struct link *link);
	void (*close)(struct link *link);
};

struct link {
	const struct link_kind *kind;
	char name[LINK_NAME_SIZE];
	unsigned device; /* the index of its own device, or 0 */
	uint32_t mtu;
	struct address_set addresses; /* a wildcard stands for all of this host's */
	uint16_t udp_port;	      /* 0 if it carries native DCCP */
	struct link_counters counters;

	/* Set by links_add(). */
	uint32_t number; /* for struct tuple */
	const struct link_receiver *receiver;
};

/* A link keeps each user's share of a queue in one of so many slots. Users may share a slot. */
#define USER_SLOTS 251

static inline size_t link_user_slot(const struct link *link, const struct tuple *tuple)
{
	return link->receiver->find_user(link->receiver->context, tuple) % USER_SLOTS;
}

#endif
