#include "tools/dccpperf/delays.h"

#include "common/macros.h"

#define STEPS (UINT64_C(1) << DELAY_STEP_BITS)

/* As a floating-point number: an exponent, then the bits that follow the leading one. */
static size_t bucket_of(nanos delay)
{
	unsigned shift = 63 - DELAY_STEP_BITS - (unsigned)__builtin_clzll(delay | STEPS);

	return shift * STEPS + (delay >> shift);
}

static nanos middle_of(size_t bucket)
{
	size_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;

	return ((bucket - shift * STEPS) << shift) + (UINT64_C(1) << shift) / 2;
}

void delays_add(struct delays *delays, nanos delay)
{
	delay = min_u64(delay, (UINT64_C(1) << DELAY_BITS) - 1);
	delays->min = delays->count++ ? min_u64(delays->min, delay) : delay;
	delays->max = max_u64(delays->max, delay);
	delays->buckets[bucket_of(delay)]++;
}

static nanos percentile(const struct delays *delays, unsigned per_mille)
{
	uint64_t rank = (delays->count * per_mille + 999) / 1000;
	size_t bucket = 0;

	for (uint64_t seen = delays->buckets[0]; seen < rank; seen += delays->buckets[bucket])
		bucket++;
	return clamp_u64(middle_of(bucket), delays->min, delays->max);
}

struct delay_summary delays_summarise(const struct delays *delays)
{
	return (struct delay_summary){ .min = delays->min,
				       .p50 = percentile(delays, 500),
				       .p90 = percentile(delays, 900),
				       .p99 = percentile(delays, 990),
				       .p999 = percentile(delays, 999),
				       .max = delays->max };
}
