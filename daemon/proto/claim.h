/*
 * Whose each local port is. One user may share a port among listeners with different Service Codes
 * (RFC 5595 3.3), invitations and connections. Another may not join in: an invitation would draw
 * off the first user's clients, and a connection would speak in that user's name.
 *
 * A listener or an outgoing connection takes a claim, and accepted connections share their
 * listener's. So a server that restarts finds its port kept while any of its connections remains.
 */
#ifndef PROTO_CLAIM_H
#define PROTO_CLAIM_H

#include "proto/account.h"
#include "proto/tuple.h"

#define CLAIM_BUCKETS 4096

/* :: covers both families unless `ipv6_only`, and 0.0.0.0 covers IPv4. */
struct binding {
	struct ip_address address;
	uint16_t port;
	bool ipv6_only;
};

struct claim {
	LIST_ENTRY(claim) link;
	struct binding binding;
	struct account *account;
	uint32_t holders;
};

/* Starts as zeroes. */
struct claims {
	LIST_HEAD(, claim) by_port[CLAIM_BUCKETS];
};

bool binding_covers(const struct binding *binding, const struct ip_address *address);
bool bindings_overlap(const struct binding *a, const struct binding *b);

/* Returns 0, ENOMEM, or EADDRINUSE if another user's claim overlaps. */
int claim_take(struct claims *claims, struct accounts *accounts, uint32_t user,
	       const struct binding *binding, struct claim **result);
struct claim *claim_hold(struct claim *claim);
void claim_release(struct claim *claim); /* takes NULL */

/* Whether any other user has the port, at any address. */
bool claims_exclude(const struct claims *claims, uint32_t user, uint16_t port);

#endif
