/* The rate that a TFRC sender may use (RFC 5348 4.2 to 4.5, RFC 4342 5.1 and 5.2). */
#ifndef CCID_TFRC_RATE_H
#define CCID_TFRC_RATE_H

#include "ccid/tfrc.h"

/* RFC 5348 8.2.2 */
#define RECEIVE_SET_SIZE 3

struct dated_rate {
	double rate;
	nanos time;
};

/* Starts as zeroes. */
struct tfrc_rate {
	/* The owner's to keep up to date, and above 0. */
	double size; /* s, the mean */
	double equation_size;
	double ceded; /* as `rate_ceded` in struct ccid_env; this one may be 0 */

	double largest_size;
	double allowed; /* X */
	double p;
	nanos rtt; /* R, or 0 */
	double root_mean;
	double root_sample;
	nanos doubled_at;

	bool has_feedback;
	double received;				 /* the last Receive Rate */
	struct dated_rate receive_set[RECEIVE_SET_SIZE]; /* the newest first; 0 is no entry */
	double receive_limit;
	double proven; /* the best Receive Rate since the sender last ran out of credit */

	double ceiling; /* X_drop */
	nanos ceiling_until;
};

/* What an acknowledgement says about the receiving application. */
struct reader_news {
	bool slow;
	uint64_t drops; /* with Drop Code 2 */
};

struct rate_news {
	nanos rtt; /* a sample, or 0 */
	double receive_rate;
	double p;
	bool new_loss;
	bool data_limited;
	bool had_credit;
	struct reader_news reader;
};

/* Sets the initial rate. `rtt` may be 0. It may be called again until feedback has come. */
void tfrc_rate_start(struct tfrc_rate *rate, double largest_size, nanos rtt, nanos now);

/* A datagram of this size is about to leave. Returns whether the rate may have changed. */
bool tfrc_rate_expect(struct tfrc_rate *rate, double size);

void tfrc_rate_feedback(struct tfrc_rate *rate, const struct rate_news *news, nanos now);

/* For what comes between feedback packets. */
void tfrc_rate_heed_reader(struct tfrc_rate *rate, struct reader_news reader, nanos now);
void tfrc_rate_heed_mark(struct tfrc_rate *rate, double p);

/* The nofeedback timer: how long it runs, and its expiry. Returns whether that cut the rate. */
nanos tfrc_rate_timeout(const struct tfrc_rate *rate);
bool tfrc_rate_expire(struct tfrc_rate *rate, bool idle, nanos now);

/* X_inst: the rate to pace by. */
double tfrc_rate_instant(const struct tfrc_rate *rate, nanos now);

/* R as the formulas use it; a second while it is unknown. */
static inline nanos tfrc_rate_round(const struct tfrc_rate *rate)
{
	return rate->rtt ? tfrc_round(rate->rtt) : SECOND;
}

#endif
