/*
 * Quiescence (RFC 4340 11.1) as the sender announces it, in place of the receiver's guess. This is
 * an experiment, on two feature numbers that RFC 4340 19.4 sets aside: one agrees on it in the
 * handshake, and the other, which is non-negotiable, is 1 while the sender has no data.
 */
#ifndef CCID_QUIESCENCE_H
#define CCID_QUIESCENCE_H

#include "common/macros.h"
#include "proto/feature.h"

/* T of RFC 4341 6.2.1 and RFC 4342 6.4 */
static inline nanos quiet_time(nanos rtt)
{
	return max_u64(200 * MILLISECOND, 2 * rtt);
}

/* Starts as zeroes. */
struct quiescence {
	nanos last_data;
};

/* `has_data` if any waits or is about to leave. Returns when to call it next, or NEVER. */
nanos quiescence_announce(struct quiescence *quiescence, struct features *features, bool has_data,
			  nanos rtt, nanos now);

#endif
