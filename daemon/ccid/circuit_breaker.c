#include "ccid/circuit_breaker.h"

#include "common/macros.h"

#include <math.h>

/* A period is long enough for congestion control to act, and has enough packets to judge by. */
#define PERIOD_RTTS 4
#define MIN_PERIOD SECOND
#define MIN_PACKETS 10

#define EXCESSIVE_SHARE 4 /* one packet in this many */
#define TRIGGER_PERIODS 5
#define REDUCTION 10

static void end_period(struct circuit_breaker *breaker, double rate, double least)
{
	bool is_bad = breaker->congested * EXCESSIVE_SHARE > breaker->packets;

	breaker->bad_periods = is_bad ? breaker->bad_periods + 1 : 0;
	breaker->good_periods = is_bad ? 0 : breaker->good_periods + 1;
	if (breaker->bad_periods == TRIGGER_PERIODS) {
		breaker->limit = fmax(rate / REDUCTION, least);
		breaker->bad_periods = 0;
	} else if (breaker->good_periods == TRIGGER_PERIODS) {
		breaker->limit = 0;
	}
}

void circuit_breaker_note(struct circuit_breaker *breaker, uint32_t packets, uint32_t congested,
			  nanos rtt, double least, nanos now)
{
	nanos span = now - breaker->period_start;

	breaker->packets += packets;
	breaker->congested += congested;
	if (span < max_u64(PERIOD_RTTS * rtt, MIN_PERIOD) || breaker->packets < MIN_PACKETS)
		return;
	end_period(breaker, (double)breaker->sent_bytes / in_seconds(span), least);
	breaker->period_start = now;
	breaker->sent_bytes = breaker->packets = breaker->congested = 0;
}
