#include "tools/dccpperf/offset.h"

#include "common/macros.h"

/* 73 years, which leaves room for sums and differences. */
#define LATEST_TIME (UINT64_C(1) << 61)

static void narrow(struct offset *offset, int64_t low, int64_t high, nanos now)
{
	int64_t drift = (int64_t)((now - offset->updated) / (1000000 / OFFSET_DRIFT_PPM));
	int64_t old_low = offset->low - drift, old_high = offset->high + drift;
	/* If they disagree, a clock has jumped, and only the new bounds hold. */
	bool agree = offset->updated && old_low <= high && low <= old_high;

	offset->low = agree && old_low > low ? old_low : low;
	offset->high = agree && old_high < high ? old_high : high;
	offset->updated = now;
}

static nanos greatest_error(const struct offset *offset)
{
	int64_t below = offset->estimate - offset->low, above = offset->high - offset->estimate;

	return (nanos)(below > above ? below : above);
}

void offset_learn(struct offset *offset, nanos asked, nanos answered, nanos now)
{
	if (asked > now || answered > LATEST_TIME)
		return;
	offset->latest_round_trip = now - asked;
	if (!offset->updated || offset->latest_round_trip < offset->shortest_round_trip)
		offset->shortest_round_trip = offset->latest_round_trip;
	narrow(offset, (int64_t)answered - (int64_t)now, (int64_t)answered - (int64_t)asked, now);

	if (!offset->is_held) {
		/* Clocks that count from boot and agree so well are most likely one clock. */
		bool may_be_one = offset->low <= 0 && offset->high >= 0;

		offset->estimate = may_be_one ? 0 : offset->low + (offset->high - offset->low) / 2;
		offset->uncertainty = 0;
	}
	offset->uncertainty = max_u64(offset->uncertainty, greatest_error(offset));
	if (offset->estimate < offset->low)
		offset->estimate = offset->low;
	if (offset->estimate > offset->high)
		offset->estimate = offset->high;
}

void offset_hold(struct offset *offset)
{
	offset->is_held = true;
}
