/* What each kind of link provides to links.c. A kind's own struct begins with a struct link. */
#ifndef LINK_LINK_H
#define LINK_LINK_H

#include "link/address_set.h"
#include "link/counters.h"
#include "link/links.h"

#define LINK_NAME_SIZE 64

struct link_kind {
	const char *name;
	/* Picks one of the link's addresses to reach `remote` from. False if none will do. */
	bool (*choose_source)(const struct link *link, const struct ip_address *remote,
			      struct ip_address *source);
	/* Copies the packet into a batch, which it may send early if that is full. */
	void (*output)(struct link *link, const struct outgoing *packet);
	void (*flush)(struct link *link);
	void (*close)(struct link *link);
};

struct link {
	const struct link_kind *kind;
	char name[LINK_NAME_SIZE];
	uint32_t mtu;
	struct address_set addresses;
	struct link_counters counters;

	/* Set by links_add(). */
	uint32_t number; /* for struct flow */
	const struct link_receiver *receiver;
};

#endif
