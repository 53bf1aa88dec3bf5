/*
 * A token bucket in bytes, so that a new rate applies at once, even to a wait that has begun. A
 * datagram leaves when the one before it is paid for. Credit makes up for a late timer, and is
 * capped so that no burst exceeds one round trip's worth.
 *
 * That much at once, as a key frame after a quiet spell would take, overflows a shallow queue. So a
 * second, small bucket lets credit be spent at no more than a multiple of the rate.
 */
#include "ccid/pacer.h"

#include "common/macros.h"

#include <math.h>

/* The least that we sleep. A faster flow sends several datagrams at each wake-up. */
#define QUANTUM (100 * MICROSECOND)

/* t_mbi, RFC 5348 4.3 */
#define MAX_WAIT (64 * SECOND)

#define PEAK_FACTOR 2
/* What may leave back to back: this much time at the rate, or these few datagrams if more. */
#define BURST_TIME (2 * MILLISECOND)
#define BURST_DATAGRAMS 3

static void accrue(struct pacer *pacer, nanos now)
{
	double earned = pacer->rate * in_seconds(now - pacer->credited_at);

	pacer->credit += earned;
	pacer->peak_credit += PEAK_FACTOR * earned;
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
	double most = fmax(pacer->rate * in_seconds(pacer->rtt + pacer->lateness) - (double)size,
			   (double)size / 2);
	double burst = fmax(pacer->rate * in_seconds(BURST_TIME + pacer->lateness),
			    BURST_DATAGRAMS * (double)size);
	double owed, wait;

	accrue(pacer, now);
	pacer->credit = fmin(pacer->credit, most);
	pacer->peak_credit = fmin(pacer->peak_credit, burst);
	owed = fmax(-pacer->credit, -pacer->peak_credit / PEAK_FACTOR);
	wait = fmin(owed / pacer->rate * (double)SECOND, (double)MAX_WAIT);
	if (wait < 1)
		return now;
	return max_u64(now + (nanos)ceil(wait), pacer->last_sent + QUANTUM);
}

void pacer_sent(struct pacer *pacer, uint64_t size, nanos now)
{
	pacer->credit -= (double)size;
	pacer->peak_credit -= (double)size;
	pacer->last_sent = now;
}
