/* Waits between attempts: doubling, capped, and spread so that many flows do not move as one. */
#ifndef PROXY_BACKOFF_H
#define PROXY_BACKOFF_H

#include "common/macros.h"
#include "proto/nanos.h"

#include <event2/util.h>

#define BACKOFF_FIRST (100 * MILLISECOND)
#define BACKOFF_MAX SECOND

/* Starts as zeroes, and is set to zeroes after a success. */
struct backoff {
	nanos ceiling;
};

static inline nanos backoff_next(struct backoff *backoff)
{
	uint32_t random;

	evutil_secure_rng_get_bytes(&random, sizeof(random));
	backoff->ceiling = clamp_u64(2 * backoff->ceiling, BACKOFF_FIRST, BACKOFF_MAX);
	return backoff->ceiling - random % (backoff->ceiling / 2);
}

#endif
