/*
 * How far the server's clock is ahead of ours, and how wrong that may be.
 *
 * The server read its clock between our question and its answer, so each exchange bounds the offset
 * from both sides, whatever the path's asymmetry. Bounds from all exchanges are intersected, and
 * widen with age since clocks drift. The estimate is chosen on the idle path. Load would skew it,
 * so from then on it moves only when the bounds force it to.
 */
#ifndef DCCPPERF_OFFSET_H
#define DCCPPERF_OFFSET_H

#include "common/nanos.h"

#include <stdbool.h>

#define OFFSET_DRIFT_PPM 100 /* two crystals of 50 ppm */

/* Starts as zeroes. */
struct offset {
	int64_t estimate;
	nanos uncertainty; /* the most that the estimate may have been out, since offset_hold() */
	nanos shortest_round_trip, latest_round_trip;

	int64_t low, high;
	nanos updated;
	bool is_held;
};

/* `answered` is by the server's clock. Ignores an exchange whose times cannot be true. */
void offset_learn(struct offset *offset, nanos asked, nanos answered, nanos now);

/* The load is about to start. */
void offset_hold(struct offset *offset);

#endif
