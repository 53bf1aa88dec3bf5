/* Holds a sender to a tenth of its rate while heavy loss persists in spite of it (RFC 8084 4). */
#ifndef CCID_CIRCUIT_BREAKER_H
#define CCID_CIRCUIT_BREAKER_H

#include "common/nanos.h"

#include <stdbool.h>

/* Starts as zeroes. */
struct circuit_breaker {
	double limit; /* bytes per second; 0 unless it has tripped */

	nanos period_start;
	uint64_t sent_bytes;
	uint64_t packets;
	uint64_t congested;   /* lost or marked */
	unsigned bad_periods; /* in a row */
	unsigned good_periods;
};

static inline void circuit_breaker_sent(struct circuit_breaker *breaker, uint64_t bytes)
{
	breaker->sent_bytes += bytes;
}

/* For the datagrams whose fate an acknowledgement told. `limit` never falls below `least`. */
void circuit_breaker_note(struct circuit_breaker *breaker, uint32_t packets, uint32_t congested,
			  nanos rtt, double least, nanos now);

#endif
