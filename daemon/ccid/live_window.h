/* How many bytes CCID 248 may have in flight (docs/live.md). */
#ifndef CCID_LIVE_WINDOW_H
#define CCID_LIVE_WINDOW_H

#include "ccid/ccid.h"
#include "ccid/live_loss.h"
#include "ccid/live_path.h"

/* A source that has not run dry for so many rounds offers more than the path takes. */
#define LIVE_OVERLOAD_ROUNDS 16

/* Who else is in the queue, as the last drain showed. */
enum company {
	COMPANY_UNKNOWN,
	COMPANY_NONE,
	COMPANY_NEW, /* another flow, which may still be in slow start */
	COMPANY_SETTLED,
};

/* Fast growth, until loss, a queue of our own or a flat delivery rate ends it. */
struct start {
	bool is_on;
	double rate; /* the best since it began */
	unsigned flat_rounds;
	unsigned losses; /* in this round */
};

/* A smaller window for two rounds, which shows whether a standing queue is ours. */
struct drain {
	unsigned rounds_left; /* 0 if none is under way */
	bool is_second_try;
	double window_before;
	double rate_before;
	nanos rtt_expected; /* if most of the queue is ours */
	nanos next;
};

/* How full the queue was at the last cut, and how near it has come to that since. */
struct brim {
	nanos rtt;
	nanos nearest;
	unsigned rounds; /* since we last made the window smaller */
};

struct cut {
	bool is_made;
	seqno last_sent; /* losses up to here belong to it */
	nanos time;
	double from; /* the window before and after it; 0 after a drain */
	double to;
	double flight;	     /* in bytes, at that time */
	double lost;	     /* of those */
	nanos careful_until; /* no fast growth before this */
	struct brim brim;
};

struct live_window {
	const struct ccid_env *env;
	double bytes;

	struct live_path path;
	struct live_loss loss;
	nanos ease_rtt; /* the greatest least RTT at which a loss was taken to be at ease */
	double policed; /* the window at which delivery stopped growing, or 0 */
	enum company company;

	double peak_flight[2]; /* in this round and the one before */
	unsigned full_rounds;  /* in a row, in which the source never ran dry */
	nanos hold_until;      /* after Slow Receiver */
	nanos idle_since;

	struct start start;
	struct drain drain;
	struct cut cut;
	uint64_t cuts;
	bool has_heeded_receiver;
};

/* ---- live_window.c ---- */

void live_window_init(struct live_window *window, const struct ccid_env *env, nanos now);
/* Before a datagram leaves, and after. */
void live_window_age(struct live_window *window, nanos now);
void live_window_sent(struct live_window *window, nanos now);
void live_window_news(struct live_window *window, const struct ack_news *news, nanos now);

/* Feedback is back after so many timeouts. */
void live_window_resume(struct live_window *window, unsigned timeouts);

/* In bytes per second. */
double live_window_pace(const struct live_window *window);

/* For the other two files. */
void live_window_set(struct live_window *window, double bytes);
void live_window_restart(struct live_window *window);
double live_window_peak_flight(const struct live_window *window);

static inline double live_packet_size(const struct live_window *window)
{
	return (double)window->env->pmtu->current;
}

static inline bool live_is_overloaded(const struct live_window *window)
{
	return window->full_rounds >= LIVE_OVERLOAD_ROUNDS;
}

/* ---- live_cut.c ---- */

void live_heed_losses(struct live_window *window, const struct ack_news *news, nanos now);
/* At the end of a round. */
void live_heed_overflow(struct live_window *window);

/* ---- live_drain.c ---- */

/* At the end of a round. Returns whether a drain took part in it, or begins now. */
bool live_heed_queue(struct live_window *window, nanos now);

#endif
