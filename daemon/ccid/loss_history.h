/* The latest loss intervals, and the loss event rate that they give (RFC 5348 5.4, 5.5). */
#ifndef CCID_LOSS_HISTORY_H
#define CCID_LOSS_HISTORY_H

#include "proto/seqno.h"

#include <stddef.h>

/* The current interval and the n = 8 before it. */
#define LOSS_INTERVALS 9

/* RFC 4342 6.1. Only a half-connection's first has no lossy part. */
struct loss_interval {
	seqno start;
	uint64_t loss_length; /* these two in sequence numbers */
	uint64_t lossless_length;
	uint64_t data_length;
	uint64_t drops;	  /* datagrams lost or marked */
	bool nonce;	  /* the sum over the lossless part */
	bool lossy_nonce; /* the same over what arrived of the rest */
	bool is_short;	  /* CCID 4 alone: it lasted two round trips at most */
	float discount;	  /* DF when it ended, which all older intervals bear from then on */
};

/* Starts as zeroes. The newest is first; the second half is what discounted the first. */
struct loss_history {
	struct loss_interval intervals[2 * LOSS_INTERVALS - 1];
	size_t count;
};

/* The sequence number after its last. */
static inline seqno loss_interval_end(const struct loss_interval *interval)
{
	return seq_add(interval->start, interval->loss_length + interval->lossless_length);
}

/* Ends the current interval, if any, and begins this one. */
void loss_history_push(struct loss_history *history, const struct loss_interval *interval);

/* Forgets the current interval. There must be one. */
void loss_history_pop(struct loss_history *history);

/* 1/p, which is at least 1; or 0 before the first loss event. */
double loss_history_mean(const struct loss_history *history);

#endif
