/*
 * The receiving end of a simulated TCP connection, and what the two ends share.
 *
 * A datagram of the stream is one segment. An acknowledgement says only how many packets have
 * arrived so far, and the sender looks those up in the receiver's log. That tells it what SACK and
 * timestamps would, at the same moment.
 */
#ifndef SIM_TRANSPORT_TCP_RECEIVER_H
#define SIM_TRANSPORT_TCP_RECEIVER_H

#include "tools/sim/flow.h"

/* The size of each ring, which limits the window to about 47 MB. */
#define TCP_RING 32768

/* Holds the two numbers, and is as long as a TCP header with timestamps. */
struct tcp_header {
	uint64_t packet;  /* counts every transmission; in an acknowledgement, every arrival */
	uint64_t segment; /* in an acknowledgement, the first that is missing */
	uint8_t padding[16];
};

_Static_assert(sizeof(struct tcp_header) + IPV4_HEADER_SIZE == TCP_OVERHEAD, "as on the wire");

struct tcp_receiver {
	struct stream *stream;
	struct route *acks;
	struct alarm delayed_ack;
	uint64_t expected, highest; /* segments: the first missing, and one past the last seen */
	uint64_t arrived, acknowledged; /* packets */
	uint64_t log[TCP_RING];		/* the packets' numbers, in order of arrival */
	struct held_segment {
		uint16_t length; /* 0 if it is not here */
		uint8_t stamp[STAMP_SIZE];
	} held[TCP_RING];
};

/* The receiver starts as zeroes. It takes what comes by the flow's outward route. */
void tcp_receiver_prepare(struct tcp_receiver *receiver, struct flow *flow);

#endif
