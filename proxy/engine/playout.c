/*
 * The quickest recent packet shows the offset between the clocks plus the path's own delay
 * (transit.h). That figure moves in steps, which a decoder must not see. So the offset in use
 * follows it slowly, and steps only when a new route has taken half of the latency.
 */
#include "proxy/engine/playout.h"

#include "common/macros.h"

/* At the start and after a step, the first packets may not be the quickest. */
#define SETTLING_TIME (500 * MILLISECOND)
/* An error shrinks at the rate that would remove it in this time. */
#define TIME_CONSTANT (2 * SECOND)
#define MILLION 1000000

static int64_t clamp_i64(int64_t value, int64_t low, int64_t high)
{
	if (value < low)
		return low;
	return value > high ? high : value;
}

/* The part of `error` that is corrected in `span`. */
static int64_t correction(int64_t error, nanos span)
{
	int64_t most = (int64_t)(span / (MILLION / PLAYOUT_MAX_SLEW_PPM));
	double share = (double)min_u64(span, TIME_CONSTANT) / (double)TIME_CONSTANT;

	return clamp_i64((int64_t)((double)error * share), -most, most);
}

static void follow(struct playout_clock *clock, bool is_backlogged, nanos latency, nanos now)
{
	int64_t half = (int64_t)latency / 2;
	int64_t error = clock->lag;

	/*
	 * Under overload, up to half of the latency is put down to queues,
	 * and the rest to drift.
	 */
	if (is_backlogged && error < 0)
		error -= clamp_i64(error, -half, 0);
	if (clock->settled == 0 || error > half || (error < -half && !is_backlogged))
		clock->settled = now + SETTLING_TIME;
	if (now < clock->settled)
		clock->lag = 0;
	else
		clock->lag -= correction(error, now - clock->updated);
	clock->updated = now;
}

nanos playout_time(struct playout_clock *clock, const struct origin *origin, nanos latency,
		   nanos now)
{
	/* An overload can last for days, so this estimate must not stand still during one. */
	const struct origin plain = { .micros = origin->micros };
	uint32_t least_before = clock->transit.least;
	nanos lateness = transit_lateness(&clock->transit, &plain, now);
	int64_t wait;

	clock->lag += (int32_t)(least_before - clock->transit.least) * (int64_t)MICROSECOND;
	follow(clock, origin->is_backlogged, latency, now);
	wait = (int64_t)latency + clock->lag -
	       (int64_t)(lateness + origin->waited_micros * MICROSECOND);
	return wait > 0 ? now + (nanos)wait : now;
}

void playout_add(struct playout *playout, const struct timed_datagram *datagram)
{
	struct backlog *waiting = &playout->waiting;

	if (datagram->leaves == 0 && !waiting->first)
		playout->deliver(playout->owner, datagram->bytes, datagram->length);
	else
		playout->counters->dropped.backlog_full += backlog_push(
			waiting, datagram->bytes, (uint16_t)datagram->length, datagram->leaves);
}

nanos playout_deadline(const struct playout *playout)
{
	return playout->waiting.first ? playout->waiting.first->arrival : NEVER;
}

static void deliver_first(struct playout *playout)
{
	const struct backlog_entry *first = playout->waiting.first;

	playout->deliver(playout->owner, first->bytes, first->length);
	backlog_pop(&playout->waiting);
}

void playout_run(struct playout *playout, nanos now)
{
	while (playout->waiting.first && playout_deadline(playout) <= now)
		deliver_first(playout);
}

void playout_hurry_first(struct playout *playout)
{
	playout->counters->played_early++;
	deliver_first(playout);
}
