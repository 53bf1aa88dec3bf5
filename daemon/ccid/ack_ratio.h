/* Congestion control on CCID 2's acknowledgements, which its sender exerts (RFC 4341 6.1). */
#ifndef CCID_ACK_RATIO_H
#define CCID_ACK_RATIO_H

#include "ccid/ccid.h"

struct ack_ratio {
	uint64_t wanted;

	/* One gap in the peer's packets is watched at a time. */
	seqno gap_start;
	uint64_t gap_length;
	nanos gap_time;
	uint64_t missing;   /* of that gap, not yet judged lost */
	uint64_t since_gap; /* how many have come after it */
	struct reordering reordering;

	uint64_t acked; /* datagrams, since the ratio last moved or an ack was lost */
	nanos next_doubling;
	nanos next_announcement;
};

void ack_ratio_init(struct ack_ratio *ratio);

/* Looks for lost and marked acknowledgements, and moves the ratio that we want. */
void ack_ratio_observe(struct ack_ratio *ratio, const struct ccid_env *env,
		       const struct arrival *arrival, uint64_t acked, uint64_t cwnd, nanos now);

/* Fits the ratio to the window and announces it. Call it whenever cwnd may have changed. */
void ack_ratio_apply(struct ack_ratio *ratio, const struct ccid_env *env, uint64_t cwnd, nanos now);

#endif
