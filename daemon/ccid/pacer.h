/* Spreads datagrams over time at a given rate (RFC 5348 4.6). */
#ifndef CCID_PACER_H
#define CCID_PACER_H

#include "common/nanos.h"

#include <stdbool.h>

/* Starts as zeroes, and needs a rate above 0 before any other call. */
struct pacer {
	double rate; /* bytes per second */
	nanos rtt;
	nanos lateness;	    /* of the driver, if the owner wants that time made up at once */
	double credit;	    /* bytes; below 0 until the last datagram is paid for */
	double peak_credit; /* the same, at the peak rate */
	nanos credited_at;
	nanos last_sent;
};

void pacer_set_rate(struct pacer *pacer, double rate, nanos rtt, nanos now);

/* `now` if a datagram of this size may leave, or else when to ask again. */
nanos pacer_send_time(struct pacer *pacer, uint64_t size, nanos now);
void pacer_sent(struct pacer *pacer, uint64_t size, nanos now);

/* Whether all that the rate allows has been sent. If not, a wait only smooths a burst. */
static inline bool pacer_is_spent(const struct pacer *pacer)
{
	return pacer->credit < 0;
}

#endif
