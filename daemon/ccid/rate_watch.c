/*
 * A rate is news once it has stayed a fifth below or a quarter above the last announcement for a
 * whole hold time, and then only as far as it has stayed. Noise keeps starting that time afresh,
 * so an encoder hears nothing of it, while a step is told once and exactly.
 */
#include "ccid/rate_watch.h"

#include "common/macros.h"

#define MIN_HOLD (100 * MILLISECOND)

/* Good news can wait, and most teeth of CCID 2's saw are over by then. */
#define RISE_HOLDS 4

static int direction_of(const struct rate_watch *watch, uint64_t rate)
{
	if (4 * rate >= 5 * watch->announced)
		return 1;
	return 5 * rate <= 4 * watch->announced ? -1 : 0;
}

static void begin_hold(struct rate_watch *watch, uint64_t rate, nanos rtt, nanos now)
{
	watch->direction = direction_of(watch, rate);
	watch->nearest = rate;
	watch->due = now + max_u64(rtt, MIN_HOLD) * (watch->direction > 0 ? RISE_HOLDS : 1);
}

bool rate_watch_observe(struct rate_watch *watch, uint64_t rate, nanos rtt, nanos now)
{
	rate = max_u64(rate, 1);
	if (watch->announced == 0) {
		*watch = (struct rate_watch){ .announced = rate };
		return true;
	}
	if (direction_of(watch, rate) != watch->direction)
		begin_hold(watch, rate, rtt, now);
	watch->nearest = watch->direction > 0 ? min_u64(watch->nearest, rate)
					      : max_u64(watch->nearest, rate);
	if (now < rate_watch_deadline(watch))
		return false;
	watch->announced = watch->nearest;
	begin_hold(watch, rate, rtt, now);
	return true;
}
