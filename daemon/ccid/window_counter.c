#include "ccid/window_counter.h"

#include "common/macros.h"

#define QUARTERS 4U
#define MAX_STEP 5U

static uint8_t distance(uint64_t from, uint64_t to)
{
	return (uint8_t)((to - from) % WINDOW_COUNTER_RANGE);
}

uint8_t window_counter_next(const struct window_counter *counter, nanos rtt, nanos now)
{
	uint64_t step = min_u64(now - counter->changed_at, 2 * rtt) * QUARTERS / rtt;

	if (!counter->started)
		return 0;
	return (uint8_t)((counter->value + clamp_u64(step, counter->owed, MAX_STEP)) %
			 WINDOW_COUNTER_RANGE);
}

void window_counter_sent(struct window_counter *counter, uint8_t value, nanos now)
{
	if (!counter->started || value != counter->value)
		*counter = (struct window_counter){ true, value, 0, now };
}

void window_counter_acked(struct window_counter *counter, uint8_t value)
{
	uint8_t passed = distance(value, counter->value);

	if (passed < QUARTERS)
		counter->owed = (uint8_t)max_u64(counter->owed, QUARTERS - passed);
}

bool counter_reader_advance(struct counter_reader *reader, uint8_t value, bool after_gap, nanos now,
			    nanos *sample)
{
	uint8_t step = distance(reader->quarters, value);

	/* RFC 6323 2.1: a gap can hide a wrap, and a step of 5 stands for any longer time. */
	if (after_gap || step >= MAX_STEP)
		reader->usable = 0;
	if (step == 0 && reader->started)
		return false;
	/* It starts a whole turn up, so that a late datagram never unwraps to below 0. */
	reader->quarters += step + (reader->started ? 0 : WINDOW_COUNTER_RANGE);
	reader->started = true;
	reader->usable = reader->usable << step | !after_gap;
	reader->first_seen[value] = now;

	for (unsigned int span = QUARTERS; span >= 2; span--) {
		if (reader->usable >> span & 1) {
			nanos then = reader->first_seen[distance(span, value)];

			*sample = (now - then) * QUARTERS / span;
			return true;
		}
	}
	return false;
}

uint64_t counter_reader_unwrap(const struct counter_reader *reader, uint8_t value)
{
	return reader->quarters - min_u64(distance(value, reader->quarters), reader->quarters);
}
