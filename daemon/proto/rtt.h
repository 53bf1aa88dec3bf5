/* The connection's round-trip time, smoothed as in RFC 6298 2. */
#ifndef PROTO_RTT_H
#define PROTO_RTT_H

#include "common/nanos.h"

#include <stdbool.h>

/* RFC 4340 3.4 */
#define RTT_DEFAULT (200 * MILLISECOND)

/* Starts as zeroes. */
struct rtt {
	nanos smoothed;
	nanos variation;
	nanos updated_at;
};

static inline bool rtt_known(const struct rtt *rtt)
{
	return rtt->smoothed != 0;
}

/* Never 0. */
static inline nanos rtt_get(const struct rtt *rtt)
{
	return rtt_known(rtt) ? rtt->smoothed : RTT_DEFAULT;
}

/* Takes a sample above 0. The weights assume one for each round trip (RFC 4341 5). */
static inline void rtt_update(struct rtt *rtt, nanos sample, nanos now)
{
	if (!rtt_known(rtt)) {
		rtt->smoothed = sample;
		rtt->variation = sample / 2;
	} else if (now - rtt->updated_at >= sample) {
		nanos error =
			sample > rtt->smoothed ? sample - rtt->smoothed : rtt->smoothed - sample;

		rtt->variation = (3 * rtt->variation + error) / 4;
		rtt->smoothed = (7 * rtt->smoothed + sample) / 8;
	} else {
		return;
	}
	rtt->updated_at = now;
}

#endif
