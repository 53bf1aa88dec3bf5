/*
 * How long to wait for a packet that later ones have overtaken (RFC 8985 6.2, steps 3 and 4).
 * Whoever judges losses keeps one of these: the sent log, a TFRC receiver, and Ack Ratio.
 */
#ifndef PROTO_REORDERING_H
#define PROTO_REORDERING_H

#include "proto/rtt.h"

/* RFC 4341 5: until the path is seen to reorder, this many later packets prove a loss. */
#define NUMDUPACK 3

/* Starts as zeroes. */
struct reordering {
	uint32_t steps;	       /* reo_wnd_mult, or 0 until a packet has come late */
	uint32_t lossy_rounds; /* since the window was last too narrow */
	nanos next_step;
	nanos next_lossy_round;
};

static inline bool reordering_seen(const struct reordering *reordering)
{
	return reordering->steps > 0;
}

/* reo_wnd, and the most that it can grow to. */
nanos reordering_window(const struct reordering *reordering, const struct rtt *rtt);
nanos reordering_limit(const struct rtt *rtt);

/* A packet has come after later ones; `given_up` if it had been taken for lost. */
void reordering_note_late(struct reordering *reordering, bool given_up, const struct rtt *rtt,
			  nanos now);
void reordering_note_loss(struct reordering *reordering, const struct rtt *rtt, nanos now);

#endif
