#include "proto/reordering.h"

/* Floors that the RFC lacks. On a LAN, timers and batches are coarser than the round trip. */
#define MIN_STEP MILLISECOND
#define MIN_LIMIT (4 * MILLISECOND)

/* reo_wnd_persist */
#define LOSSY_ROUNDS_TO_RESET 16

nanos reordering_limit(const struct rtt *rtt)
{
	return max_u64(rtt_get(rtt), MIN_LIMIT);
}

nanos reordering_window(const struct reordering *reordering, const struct rtt *rtt)
{
	nanos step = max_u64(rtt_least(rtt) / 4, MIN_STEP);

	return min_u64(max_u64(reordering->steps, 1) * step, reordering_limit(rtt));
}

void reordering_note_late(struct reordering *reordering, bool given_up, const struct rtt *rtt,
			  nanos now)
{
	bool too_narrow = given_up && now >= reordering->next_step &&
			  reordering_window(reordering, rtt) < reordering_limit(rtt);

	if (given_up)
		reordering->lossy_rounds = 0;
	if (too_narrow || !reordering_seen(reordering)) {
		reordering->steps++;
		reordering->next_step = now + rtt_get(rtt);
	}
}

void reordering_note_loss(struct reordering *reordering, const struct rtt *rtt, nanos now)
{
	if (reordering->steps <= 1 || now < reordering->next_lossy_round)
		return;
	reordering->next_lossy_round = now + rtt_get(rtt);
	if (++reordering->lossy_rounds > LOSSY_ROUNDS_TO_RESET)
		reordering->steps = 1;
}
