#include "proxy/ends/gather.h"

#include "common/macros.h"

/* The rate is measured over this many of the longest pauses, so that one frame is not a rate. */
#define PERIOD 25

/* A pause is worth its delay from this many datagrams, and gains little beyond that many. */
#define FEWEST_GATHERED 7
#define MOST_GATHERED 128
#define FEWEST_IF_STEADY 2
/* A quarter of the full-size datagrams that fit under the limit that Linux has long had. */
#define MOST_IN_SMALL_BUFFER 48

#define LARGE_AUDIENCE 32
/* A pause grows with each so many flows, up to this many times its usual length. */
#define AUDIENCE_STEP 100
#define MOST_STEPS 4
/* For a large audience, the clock keeps running between frames. */
#define LONGEST_FRAME (100 * MILLISECOND)

static nanos pause_for(const struct gather *gather, nanos longest, nanos elapsed)
{
	nanos spacing = elapsed / max_u64(gather->period_count, 1);
	bool is_steady = gather->takes_steady && gather->period_silence < elapsed / 2;
	unsigned most = gather->has_small_buffer ? MOST_IN_SMALL_BUFFER : MOST_GATHERED;

	if (gather->has_small_buffer && !is_steady)
		return 0;
	if (spacing * (is_steady ? FEWEST_IF_STEADY : FEWEST_GATHERED) > longest)
		return 0;
	return min_u64(spacing * most, longest);
}

nanos gather_for_audience(nanos longest, size_t audience)
{
	if (audience < LARGE_AUDIENCE)
		return 0;
	return longest * clamp_u64(audience / AUDIENCE_STEP, 1, MOST_STEPS);
}

nanos gather_pause(struct gather *gather, size_t count, nanos now)
{
	nanos longest =
		max_u64(gather->longest, gather_for_audience(gather->longest, gather->audience));
	nanos elapsed = now - gather->period_start;

	gather->period_count += count;
	if (count > 0) {
		if (now - gather->last_read > 2 * longest)
			gather->period_silence += now - gather->last_read;
		gather->last_read = now;
	}
	if (elapsed >= PERIOD * longest) {
		gather->pause = pause_for(gather, longest, elapsed);
		gather->period_start = now;
		gather->period_count = 0;
		gather->period_silence = 0;
	}
	if (gather->audience >= LARGE_AUDIENCE && now - gather->last_read < LONGEST_FRAME)
		return gather->pause ? min_u64(gather->pause, longest) : longest;
	return count > 0 ? min_u64(gather->pause, longest) : 0;
}
