/*
 * How fast the path delivers our datagrams, measured once in each round trip. This is the estimate
 * of the BBR draft (4.1), with one packet timed at a time so that the others need no state.
 */
#ifndef PROTO_DELIVERY_RATE_H
#define PROTO_DELIVERY_RATE_H

#include "common/nanos.h"
#include "proto/seqno.h"

#include <stdbool.h>
#include <stddef.h>

struct rate_sample {
	double rate;	     /* bytes of IP packets per second */
	double payload_rate; /* the application's part of that */
	bool is_app_limited; /* the send queue ran empty while those packets left */
};

/* What had arrived at some moment. */
struct delivered {
	uint64_t bytes;
	uint64_t payload_bytes;
	nanos acked_at;
	nanos newest_sent_at;
};

/* Starts as zeroes. */
struct delivery_rate {
	struct delivered so_far;
	bool ran_empty; /* since the timed datagram left */

	bool is_timing;
	bool is_app_limited;
	seqno timed;
	struct delivered at_start;

	struct rate_sample latest;
};

/* `is_alone` if no other datagram is in flight, and `backlog` if more are waiting. */
void delivery_rate_sent(struct delivery_rate *meter, seqno seq, bool is_alone, bool backlog,
			nanos now);
void delivery_rate_arrived(struct delivery_rate *meter, size_t size, size_t payload_length,
			   nanos sent_at, nanos now);

/* After an Ack Vector that began at `described`. True if that ends a round, with a new sample. */
bool delivery_rate_sample(struct delivery_rate *meter, seqno described);

#endif
