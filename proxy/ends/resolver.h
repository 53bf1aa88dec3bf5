/*
 * The addresses of one end, kept fresh without ever blocking the loop. A lookup that fails
 * leaves the last good addresses in place.
 */
#ifndef PROXY_ENDS_RESOLVER_H
#define PROXY_ENDS_RESOLVER_H

#include "common/nanos.h"
#include "proxy/ends/end_url.h"
#include "proxy/ends/sockets.h"

#include <event2/event.h>

#define RESOLVER_MAX_ADDRESSES 8

/* Follows each lookup, from the loop. `news` is NULL, unless it is the first of a run to fail. */
typedef void resolver_fn(void *owner, const char *news);

struct resolver {
	struct sockaddr_storage addresses[RESOLVER_MAX_ADDRESSES];
	size_t count;

	const struct end_url *end;
	resolver_fn *answered;
	void *owner;
	struct event *timer;
	struct event *lookup; /* NULL unless one is under way */
	nanos last_began;
	bool is_failing;
	bool is_in_doubt; /* since the last lookup began */
};

/* False if out of memory; release it either way. */
bool resolver_start(struct resolver *resolver, struct event_base *base, const struct end_url *end,
		    resolver_fn *answered, void *owner);
void resolver_release(struct resolver *resolver);

/* The addresses seem to be out of date: looks again soon. */
void resolver_doubt(struct resolver *resolver, nanos now);

/* The index of this address, or `count` if the end does not have it. */
static inline size_t resolver_find(const struct resolver *resolver,
				   const struct sockaddr_storage *address)
{
	size_t index = 0;

	while (index < resolver->count && !sockaddr_equal(&resolver->addresses[index], address))
		index++;
	return index;
}

#endif
