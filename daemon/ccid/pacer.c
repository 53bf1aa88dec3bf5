/*
 * A token bucket in bytes, so that a new rate applies at once, even to a wait that has begun. A
 * datagram leaves when the one before it is paid for. Credit makes up for a late timer, and is
 * capped so that no burst exceeds one round trip's worth.
 */
#include "ccid/pacer.h"

#include "ccid/tfrc.h"

#include <math.h>

/* The least that we sleep. A faster flow sends several datagrams at each wake-up. */
#define QUANTUM (100 * MICROSECOND)

static void accrue(struct pacer *pacer, nanos now)
{
	pacer->credit += pacer->rate * in_seconds(now - pacer->credited_at);
	pacer->credited_at = now;
}

void pacer_set_rate(struct pacer *pacer, double rate, nanos rtt, nanos now)
{
	accrue(pacer, now);
	pacer->rate = rate;
	pacer->rtt = rtt;
}

nanos pacer_send_time(struct pacer *pacer, uint64_t size, nanos now)
{
	/* Half a datagram absorbs lateness at the lowest rates, and never lets a second one out. */
	double most = fmax(pacer->rate * in_seconds(pacer->rtt) - (double)size, (double)size / 2);
	double wait;

	accrue(pacer, now);
	pacer->credit = fmin(pacer->credit, most);
	wait = fmin(-pacer->credit / pacer->rate * (double)SECOND, (double)TFRC_MAX_BACKOFF);
	if (wait < 1)
		return now;
	return max_u64(now + (nanos)ceil(wait), pacer->last_sent + QUANTUM);
}

void pacer_sent(struct pacer *pacer, uint64_t size, nanos now)
{
	pacer->credit -= (double)size;
	pacer->last_sent = now;
}
