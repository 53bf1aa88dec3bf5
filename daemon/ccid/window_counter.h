/* CCVal, the sender's clock in quarters of a round trip (RFC 4342 8.1). Both start as zeroes. */
#ifndef CCID_WINDOW_COUNTER_H
#define CCID_WINDOW_COUNTER_H

#include "common/nanos.h"

#include <stdbool.h>

#define WINDOW_COUNTER_RANGE 16U

struct window_counter {
	bool started;
	uint8_t value; /* on the last datagram */
	uint8_t owed;  /* the least that the next one must add */
	nanos changed_at;
};

/* The value for a datagram that leaves now. */
uint8_t window_counter_next(const struct window_counter *counter, nanos rtt, nanos now);
void window_counter_sent(struct window_counter *counter, uint8_t value, nanos now);

/* A datagram with this value was acknowledged, so a round trip has passed since. */
void window_counter_acked(struct window_counter *counter, uint8_t value);

struct counter_reader {
	bool started;
	uint64_t quarters; /* the newest datagram's counter, unwrapped */

	nanos first_seen[WINDOW_COUNTER_RANGE]; /* T(I) */
	uint32_t usable;			/* bit N: there is a T(quarters - N) */
};

/*
 * Takes the newest datagram so far; `after_gap` if others may be missing before it. Returns whether
 * it gives a `sample` of the round-trip time, which is 0 if packets come in bunches.
 */
bool counter_reader_advance(struct counter_reader *reader, uint8_t value, bool after_gap, nanos now,
			    nanos *sample);

/* The unwrapped counter of a datagram that is no newer. */
uint64_t counter_reader_unwrap(const struct counter_reader *reader, uint8_t value);

#endif
