/* A histogram of delays, of fixed size. Percentiles are within 1%; the extremes are exact. */
#ifndef DCCPPERF_DELAYS_H
#define DCCPPERF_DELAYS_H

#include "tools/dccpperf/wire.h"

#define DELAY_STEP_BITS 6 /* each doubling has 64 buckets */
#define DELAY_BITS 42	  /* over an hour; what is longer counts as that long */

/* Starts as zeroes. */
struct delays {
	uint64_t count;
	nanos min, max;
	uint64_t buckets[(DELAY_BITS - DELAY_STEP_BITS + 1) << DELAY_STEP_BITS];
};

void delays_add(struct delays *delays, nanos delay);

/* By nearest rank. All 0 if there are none. */
struct delay_summary delays_summarise(const struct delays *delays);

#endif
