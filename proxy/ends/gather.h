/*
 * When to let datagrams gather in a UDP socket. A wake-up costs several times what a datagram does,
 * and each one here causes one in every process downstream. So a fast source is read by the clock,
 * as a network card moderates its interrupts; a slow or bursty one is read at once. Where delay
 * matters less than processor time, a slow source that is steady is read by the clock too.
 * So is any source with a large audience, for whom each part of a frame would cost a packet apiece.
 */
#ifndef PROXY_ENDS_GATHER_H
#define PROXY_ENDS_GATHER_H

#include "common/nanos.h"

#include <stdbool.h>
#include <stddef.h>

/* The longest pause takes at most this share of the latency, unless the audience is large. */
#define GATHER_LATENCY_SHARE 20

/* Starts as zeroes. The owner may set the first four at any time. */
struct gather {
	nanos longest; /* the longest pause; 0 never pauses */
	bool takes_steady;
	bool has_small_buffer; /* so a burst must never meet a pause */
	size_t audience;       /* how many flows get each datagram, if more than one */
	nanos period_start;
	uint64_t period_count;
	nanos period_silence; /* in gaps that no pause could bridge */
	nanos last_read;
	nanos pause; /* as the last whole period called for */
};

/* After a read of `count` datagrams that emptied the socket: how long to leave it alone, or 0. */
nanos gather_pause(struct gather *gather, size_t count, nanos now);

/* How long datagrams may gather for so many flows, whatever their rate. It is 0 for a few flows. */
nanos gather_for_audience(nanos longest, size_t audience);

#endif
