#include "proto/claim.h"

#include <errno.h>
#include <stdlib.h>

bool binding_covers(const struct binding *binding, const struct ip_address *address)
{
	const struct ip_address *bound = &binding->address;

	if (!ip_is_wildcard(bound))
		return ip_equal(bound, address);
	return ip_is_v4(address) ? !binding->ipv6_only : !ip_is_v4(bound);
}

bool bindings_overlap(const struct binding *a, const struct binding *b)
{
	return a->port == b->port &&
	       (binding_covers(a, &b->address) || binding_covers(b, &a->address));
}

static struct claim *claim_new(struct accounts *accounts, uint32_t user,
			       const struct binding *binding)
{
	struct claim *claim = malloc(sizeof(*claim));

	if (!claim)
		return NULL;
	*claim = (struct claim){ .binding = *binding, .account = account_open(accounts, user) };
	if (claim->account)
		return claim;
	free(claim);
	return NULL;
}

int claim_take(struct claims *claims, struct accounts *accounts, uint32_t user,
	       const struct binding *binding, struct claim **result)
{
	struct claim *claim;

	/* Claims of two users never overlap, so one that equals this settles the matter. */
	LIST_FOREACH (claim, &claims->by_port[binding->port % CLAIM_BUCKETS], link) {
		if (!bindings_overlap(&claim->binding, binding))
			continue;
		if (claim->account->user != user)
			return EADDRINUSE;
		if (ip_equal(&claim->binding.address, &binding->address) &&
		    claim->binding.ipv6_only == binding->ipv6_only)
			break;
	}
	if (!claim) {
		claim = claim_new(accounts, user, binding);
		if (!claim)
			return ENOMEM;
		LIST_INSERT_HEAD(&claims->by_port[binding->port % CLAIM_BUCKETS], claim, link);
	}
	*result = claim_hold(claim);
	return 0;
}

struct claim *claim_hold(struct claim *claim)
{
	claim->holders++;
	return claim;
}

void claim_release(struct claim *claim)
{
	if (!claim || --claim->holders > 0)
		return;
	LIST_REMOVE(claim, link);
	account_release(claim->account);
	free(claim);
}

bool claims_exclude(const struct claims *claims, uint32_t user, uint16_t port)
{
	const struct claim *claim;

	LIST_FOREACH (claim, &claims->by_port[port % CLAIM_BUCKETS], link)
		if (claim->binding.port == port && claim->account->user != user)
			return true;
	return false;
}
