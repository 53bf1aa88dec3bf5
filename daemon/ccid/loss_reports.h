/* The sender's own loss event rate, from what the receiver reports (RFC 4342 6.1.1, 9). */
#ifndef CCID_LOSS_REPORTS_H
#define CCID_LOSS_REPORTS_H

#include "ccid/tfrc_options.h"
#include "proto/nonce.h"

/* At four for each round trip, they reach back well past the start of a short interval. */
#define SEND_MARKS 32

struct send_mark {
	seqno seq;
	nanos time;
};

/* Starts as zeroes. */
struct loss_reports {
	bool counts_drops; /* the owner's to set */

	struct loss_history history;
	double reported_rate;
	bool wrong_nonce; /* in the last report on the current interval */

	struct send_mark marks[SEND_MARKS];
	uint64_t mark_count;

	/* Events that we treat as marks, though the receiver's intervals do not show them. */
	struct loss_history own;
	seqno own_event_end;
};

struct loss_news {
	uint64_t events;
	bool wrong_nonce;
};

void loss_reports_sent(struct loss_reports *reports, seqno seq, nanos rtt, nanos now);

/* Takes complete feedback. `nonces` is NULL if we send none. */
struct loss_news loss_reports_take(struct loss_reports *reports, const struct feedback *feedback,
				   const struct nonces *nonces, seqno gss, nanos rtt);

/*
 * Acts as if packet `seq` had been marked, and returns whether that is a new event. If it is the
 * first of any kind, the history starts from a rate of `packets_per_rtt`.
 */
bool loss_reports_add_mark(struct loss_reports *reports, seqno seq, seqno gss,
			   double packets_per_rtt);

/* p */
double loss_reports_rate(const struct loss_reports *reports);

#endif
