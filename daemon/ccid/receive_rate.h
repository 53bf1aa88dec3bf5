/* The rate at which data arrived during the last round trip (RFC 5348 6.2, erratum 610). */
#ifndef CCID_RECEIVE_RATE_H
#define CCID_RECEIVE_RATE_H

#include "common/nanos.h"

#include <stddef.h>

/* Enough for a round trip and a half, at two marks for each quarter. */
#define RECEIVE_MARKS 12

/* The running totals after an arrival. */
struct receive_mark {
	nanos time;
	uint64_t bytes;
	uint64_t quarters; /* the window counter, unwrapped */
};

/* Starts as zeroes. */
struct receive_rate {
	struct receive_mark latest;
	struct receive_mark marks[RECEIVE_MARKS];
	uint64_t mark_count; /* since the last silence, whose end is the first */
	nanos silent_since;
};

void receive_rate_add(struct receive_rate *meter, uint64_t bytes, uint64_t quarters, nanos rtt,
		      nanos now);

/* In bytes per second, up to the latest arrival. A lone packet gives one for each round trip. */
double receive_rate_get(const struct receive_rate *meter, nanos rtt);

#endif
