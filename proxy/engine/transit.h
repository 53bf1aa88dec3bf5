/*
 * How late is a packet? The two clocks differ by an unknown amount, but the quickest recent packet
 * shows that difference plus the path's own delay. Whatever another took beyond it, in queues or
 * by being repaired, it has spent of its `latency`. No I/O.
 *
 * "Recent" follows drift and changes of route. It stands still while the sender is backlogged, or
 * a long overload would come to pass for the path's own delay.
 */
#ifndef PROXY_ENGINE_TRANSIT_H
#define PROXY_ENGINE_TRANSIT_H

#include "common/nanos.h"
#include "proxy/engine/frame.h"

#define TRANSIT_PERIOD (5 * SECOND)

/* Starts as zeroes. Differences of clocks are in microseconds, modulo 2^32. */
struct transit {
	uint32_t least;	       /* in this period and the one before */
	uint32_t least_lately; /* in this period */
	nanos period_end;
};

static inline uint32_t transit_lesser(uint32_t a, uint32_t b)
{
	return a - b > INT32_MAX ? a : b;
}

static inline nanos transit_lateness(struct transit *transit, const struct origin *origin,
				     nanos now)
{
	uint32_t sample = (uint32_t)(now / MICROSECOND) - origin->micros;

	if (transit->period_end == 0)
		transit->least_lately = sample;
	if (transit->period_end == 0 || (now >= transit->period_end && !origin->is_backlogged)) {
		transit->least = transit->least_lately;
		transit->least_lately = sample;
		transit->period_end = now + TRANSIT_PERIOD;
	}
	transit->least = transit_lesser(transit->least, sample);
	transit->least_lately = transit_lesser(transit->least_lately, sample);
	return (nanos)(sample - transit->least) * MICROSECOND;
}

#endif
