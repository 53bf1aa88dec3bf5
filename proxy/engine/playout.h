/*
 * `playout=1`: each datagram leaves `latency` after it entered the sender, plus the path's own
 * delay, so the output has the timing of the input. No I/O.
 */
#ifndef PROXY_ENGINE_PLAYOUT_H
#define PROXY_ENGINE_PLAYOUT_H

#include "proxy/engine/backlog.h"
#include "proxy/engine/order.h"
#include "proxy/engine/transit.h"

/* The output runs at most this much faster or slower than our clock. NTP's limit is the same. */
#define PLAYOUT_MAX_SLEW_PPM 500

/* The sender's clock as we see it. One for each connection. Starts as zeroes. */
struct playout_clock {
	struct transit transit;
	nanos settled; /* until then, the quickest packet is still being looked for */
	nanos updated;
	/* How far the offset in use lies above `transit.least`, in nanoseconds. */
	int64_t lag;
};

/* When the datagrams of a packet that has just come should leave: `now`, if they are late. */
nanos playout_time(struct playout_clock *clock, const struct origin *origin, nanos latency,
		   nanos now);

/* Datagrams that wait for their time, in order. It outlives each connection. */
struct playout {
	struct backlog waiting; /* an entry's `arrival` is its time to leave */
	struct counters *counters;
	void (*deliver)(void *owner, const uint8_t *bytes, size_t length);
	void *owner;
};

/* One whose time is 0 leaves as soon as none is before it, and is then not copied. */
void playout_add(struct playout *playout, const struct timed_datagram *datagram);

/* When playout_run() next has work, or NEVER. */
nanos playout_deadline(const struct playout *playout);

/* NEVER delivers all. */
void playout_run(struct playout *playout, nanos now);

/* Delivers the first before its time. It must exist. */
void playout_hurry_first(struct playout *playout);

#endif
