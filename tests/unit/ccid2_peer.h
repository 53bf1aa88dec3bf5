/* The other end of CCID 2's packet scripts. */
#ifndef TESTS_UNIT_CCID2_PEER_H
#define TESTS_UNIT_CCID2_PEER_H

#include "tests/unit/script.h"

#define SIZE 1000

static inline uint64_t cwnd(const struct script *s)
{
	return app_info(&s->app).congestion_window;
}

/*
 * A receiver with no delayed-ack timer, like Linux: it acknowledges when Ack Ratio datagrams have
 * come, and confirms what we announce.
 */
struct peer {
	struct script *s;
	struct received_log log;
	uint64_t ratio;
	uint64_t unacked;
	unsigned int lose; /* this many datagrams from now on */
	unsigned int mark;
	unsigned int lose_acks;
	struct bytes extra; /* options for its next ack */
	struct option_writer confirms;
};

/* Sends in bulk until the window is at least `window`. */
void peer_begin(struct peer *peer, void **state, uint64_t window, unsigned int datagrams);
void peer_finish(struct peer *peer);

void peer_answers(struct peer *peer, enum packet_type type);
/* The peer gets all that we had sent. Returns how many datagrams that was. */
unsigned int peer_round_trip(struct peer *peer);

#endif
