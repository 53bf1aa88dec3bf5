/* The connection's round-trip time, smoothed as in RFC 6298 2, and its recent minimum. */
#ifndef PROTO_RTT_H
#define PROTO_RTT_H

#include "common/macros.h"
#include "common/nanos.h"

#include <stdbool.h>

/* RFC 4340 3.4 */
#define RTT_DEFAULT (200 * MILLISECOND)

/* A sample counts toward the minimum for one or two of these, so that a new route shows. */
#define RTT_LEAST_PERIOD (10 * SECOND)

/* Starts as zeroes. */
struct rtt {
	nanos smoothed;
	nanos variation;
	nanos updated_at;
	nanos least[2]; /* in this period and the one before */
	nanos period_end;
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

/* Never 0. */
static inline nanos rtt_least(const struct rtt *rtt)
{
	return rtt->period_end ? min_u64(rtt->least[0], rtt->least[1]) : rtt_get(rtt);
}

static inline void rtt_update_least(struct rtt *rtt, nanos sample, nanos now)
{
	if (now >= rtt->period_end) {
		rtt->least[1] = rtt->period_end ? rtt->least[0] : sample;
		rtt->least[0] = sample;
		rtt->period_end = now + RTT_LEAST_PERIOD;
	}
	rtt->least[0] = min_u64(rtt->least[0], sample);
}

/* Takes a sample above 0. The weights assume one for each round trip (RFC 4341 5). */
static inline void rtt_update(struct rtt *rtt, nanos sample, nanos now)
{
	rtt_update_least(rtt, sample, now);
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
