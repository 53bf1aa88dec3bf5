/* Decides when the allowed rate has changed enough, and for long enough, for DCCP_EVENT_RATE. */
#ifndef CCID_RATE_WATCH_H
#define CCID_RATE_WATCH_H

#include "common/nanos.h"

#include <stdbool.h>

/* Starts as zeroes, and then announces the first rate that it sees. */
struct rate_watch {
	uint64_t announced;
	int direction;	  /* in which the rate has been far from that, or 0 */
	uint64_t nearest; /* the closest that it has come meanwhile */
	nanos due;
};

/* Returns whether `announced` has a new value. Call it again by rate_watch_deadline(). */
bool rate_watch_observe(struct rate_watch *watch, uint64_t rate, nanos rtt, nanos now);

static inline nanos rate_watch_deadline(const struct rate_watch *watch)
{
	return watch->direction ? watch->due : NEVER;
}

#endif
