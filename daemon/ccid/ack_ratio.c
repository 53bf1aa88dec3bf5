#include "ccid/ack_ratio.h"

#include "common/macros.h"

#define USUAL_RATIO 2

/* 6.1.2 forbids more than one renegotiation in a round trip, and suggests four or five. */
#define ROUND_TRIPS_BETWEEN_CHANGES 4

void ack_ratio_init(struct ack_ratio *ratio)
{
	*ratio = (struct ack_ratio){ .wanted = USUAL_RATIO };
}

/* Without NDP Counts, any packet that the peer loses is taken for an acknowledgement. */
static bool may_follow_lost_ack(const struct ccid_env *env, const struct arrival *arrival)
{
	return arrival->gap > 0 && (arrival->ndp_count > 0 ||
				    !feature_value(env->features, REMOTE, FEATURE_SEND_NDP_COUNT));
}

/* 6.1.1, and RFC 8985 once the path is seen to reorder. */
static bool shows_loss(struct ack_ratio *ratio, const struct ccid_env *env,
		       const struct arrival *arrival, nanos now)
{
	struct reordering *reordering = &ratio->reordering;
	seqno seq = arrival->packet->seq;

	if (arrival->late) {
		bool watched = seq_distance(ratio->gap_start, seq) < ratio->gap_length;

		reordering_note_late(reordering, watched && ratio->missing == 0, env->rtt, now);
		ratio->missing -= watched && ratio->missing > 0;
		return false;
	}
	if (ratio->missing == 0 && may_follow_lost_ack(env, arrival)) {
		ratio->gap_start = seq_sub(seq, arrival->gap);
		ratio->missing = ratio->gap_length = arrival->gap;
		ratio->gap_time = now;
		ratio->since_gap = 0;
	}
	if (ratio->missing == 0 || ++ratio->since_gap < NUMDUPACK ||
	    (reordering_seen(reordering) &&
	     now - ratio->gap_time < reordering_window(reordering, env->rtt)))
		return false;
	ratio->missing = 0;
	reordering_note_loss(reordering, env->rtt, now);
	return true;
}

void ack_ratio_observe(struct ack_ratio *ratio, const struct ccid_env *env,
		       const struct arrival *arrival, uint64_t acked, uint64_t cwnd, nanos now)
{
	uint64_t r = ratio->wanted;

	ratio->acked += acked;
	if (shows_loss(ratio, env, arrival, now) ||
	    (arrival->ecn == ECN_CE && packet_is_non_data(arrival->packet->type))) {
		ratio->acked = 0;
		if (now >= ratio->next_doubling) {
			ratio->wanted = min_u64(2 * r, UINT16_MAX);
			ratio->next_doubling = now + rtt_get(env->rtt);
		}
	} else if (r > USUAL_RATIO && ratio->acked >= max_u64(cwnd, cwnd * cwnd / (r * r - r))) {
		/* 6.1.2: one step down for every cwnd / (R^2 - R) clean windows. */
		ratio->wanted -= min_u64(r - USUAL_RATIO, max_u64(1, (r * r - r) / cwnd));
		ratio->acked = 0;
	}
}

void ack_ratio_apply(struct ack_ratio *ratio, const struct ccid_env *env, uint64_t cwnd, nanos now)
{
	uint64_t announced = feature_announced(env->features, FEATURE_ACK_RATIO);
	uint64_t most = max_u64((cwnd + 1) / 2, USUAL_RATIO);
	uint64_t value;

	ratio->wanted = min_u64(ratio->wanted, most);
	/* With so small a window, a receiver that has no delayed-ack timer would stall us. */
	value = cwnd <= 2 ? 1 : ratio->wanted;
	if (value == announced)
		return;
	/* A ratio that breaks the constraints of 6.1.2 cannot wait its turn. */
	if (now < ratio->next_announcement && announced <= min_u64(most, cwnd) &&
	    (announced >= USUAL_RATIO || cwnd < 4))
		return;
	feature_announce(env->features, FEATURE_ACK_RATIO, value);
	ratio->next_announcement = now + ROUND_TRIPS_BETWEEN_CHANGES * rtt_get(env->rtt);
}
