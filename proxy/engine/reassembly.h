/*
 * Fragments in; whole datagrams out, each at most once and as soon as it is complete. No I/O.
 *
 * Every sequence number up to the highest seen ends as one of: delivered, `incomplete` (a part
 * came) or `missing` (nothing came). A late arrival takes its count back out of `missing`.
 */
#ifndef PROXY_ENGINE_REASSEMBLY_H
#define PROXY_ENGINE_REASSEMBLY_H

#include "common/nanos.h"
#include "proxy/engine/counters.h"
#include "proxy/engine/frame.h"

#include <sys/queue.h>

/* Unfinished datagrams, of 72 KiB each at most. Past a limit, the longest untouched is dropped. */
#define REASSEMBLY_MAX_PARTIALS 32
#define REASSEMBLY_POOL_MAX_PARTIALS 256
#define REASSEMBLY_TIMEOUT (5 * SECOND)

/* How far behind the newest datagram another may begin. */
#define REASSEMBLY_WINDOW 16320
#define REASSEMBLY_WINDOW_WORDS (REASSEMBLY_WINDOW / 64 + 1)

TAILQ_HEAD(partial_list, partial);

/* Shared by the connections of a relay. */
struct reassembly_pool {
	struct counters *counters;
	struct partial_list spare;
	size_t allocated;
	size_t in_use;
};

/* One for each connection. */
struct reassembly {
	struct reassembly_pool *pool;
	struct partial_list partials; /* the longest untouched first */
	size_t partial_count;
	bool awaits_repairs; /* then it may have as many partials as a whole pool */
	uint64_t next;	     /* past the highest sequence number seen; it does not wrap */
	uint64_t seen[REASSEMBLY_WINDOW_WORDS];
};

void reassembly_pool_init(struct reassembly_pool *pool, struct counters *counters);
/* Every reassembly must have been reset by now. */
void reassembly_pool_release(struct reassembly_pool *pool);

void reassembly_init(struct reassembly *reassembly, struct reassembly_pool *pool);
/* Drops what is unfinished, and expects a new connection's first datagram. */
void reassembly_reset(struct reassembly *reassembly);

/* When the longest untouched partial times out, or NEVER. */
nanos reassembly_expiry(const struct reassembly *reassembly);
void reassembly_expire(struct reassembly *reassembly, nanos now);
/* Drops that one, which must exist. */
void reassembly_drop_oldest(struct reassembly *reassembly);

/*
 * Returns the datagram that this fragment completes, of `fragment->size` bytes, or NULL. It is
 * valid as long as the fragment is, and only until the pool is next used.
 */
const uint8_t *reassembly_add(struct reassembly *reassembly, const struct fragment *fragment,
			      nanos now);

#endif
