/*
 * The rate that an encoder should use now (docs/target-rate.md). It comes from what the
 * acknowledgements show, so it works with any CCID and any number of paths. Rates here are bytes
 * of payload in a second, and times in doubles are seconds.
 */
#ifndef PROTO_ADVICE_H
#define PROTO_ADVICE_H

#include "common/nanos.h"

#include <stdbool.h>

/* What an acknowledgement of datagrams shows. */
struct advice_news {
	double bytes;	   /* that have newly arrived */
	double round_rate; /* the delivery rate, if a round has ended; else 0 */
	nanos rtt;	   /* 0 if it gave no sample */
	nanos least_rtt;
	double allowed_rate; /* by congestion control; needed only if advice_is_due() */
	bool has_backlog;    /* datagrams wait in the send queue */
};

struct advice_period {
	nanos began; /* 0 before the first acknowledgement */
	double bytes;
	double least_queue, greatest_queue;
	bool ran_dry;
};

/* The periods in a row in which the path held the source back. */
struct strain {
	double length;
	double bytes, seconds; /* these two fade */
};

/* A rise beyond what the path has been seen to carry. */
struct trial {
	double ease;   /* the time since the last strain or failed trial */
	double calm;   /* the time since a frame last had to wait */
	double length; /* 0 unless one is under way */
	double target_before, queue_before;
};

/* Other flows that keep a queue on the path. */
struct rivals {
	double standing;     /* for this long, the queue has not been empty */
	double memory;	     /* for this much longer, they are taken to be there */
	double allowed_rate; /* it falls at once, and rises slowly */
};

/* Starts as zeroes. */
struct advice {
	double target; /* 0 until it is known */

	struct advice_period period;
	struct strain strain;
	struct trial trial;
	struct rivals rivals;
	double limit;	      /* the peak rate when a trial last failed */
	bool limit_is_steady; /* the trial before it failed there too */

	double age;
	double usual_queue; /* which other flows keep */
	double usual_rate;
	double peak_rate;  /* it fades */
	double start_rate; /* the peak rate when it last grew, and the age then */
	double start_grew;
};

/* Whether the next news ends a period. */
bool advice_is_due(const struct advice *advice, nanos now);
void advice_note(struct advice *advice, const struct advice_news *news, nanos now);

/* `silence` is how long an acknowledgement is overdue. */
double advice_target(const struct advice *advice, nanos silence);

#endif
