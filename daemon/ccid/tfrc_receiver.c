/* The receiving end of CCID 3 and CCID 4: when feedback is due, and what it says. */
#include "ccid/loss_detector.h"
#include "ccid/quiescence.h"
#include "ccid/receive_rate.h"
#include "ccid/rtt_estimate.h"
#include "ccid/tfrc.h"
#include "ccid/tfrc_equation.h"
#include "ccid/tfrc_options.h"
#include "ccid/tfrc_profile.h"
#include "ccid/window_counter.h"

#include <math.h>

/* For how many round trips an estimate from the window counter outranks a newer one. */
#define COUNTER_RTT_LIFE 8

/* While our reader lags, each report is this share of the last, down to a datagram this often. */
#define SLOW_READER_SHARE 0.75
#define SLOW_READER_INTERVAL (100 * MILLISECOND)

struct receiver {
	const struct ccid_env *env;
	const struct tfrc_profile *profile;
	struct loss_detector losses;
	struct receive_rate meter;
	struct counter_reader counter;
	bool counter_gap; /* datagrams may be missing since the last one */

	struct receiver_rtt sender_rtt;
	bool has_estimate; /* on the packet being read */
	nanos estimate;
	nanos counter_rtt;
	nanos counter_rtt_time;

	uint64_t datagrams;
	double peak_rate;
	bool reader_is_slow;
	double slow_report; /* the last Receive Rate if it was lowered, else 0 */

	bool has_fed_back;
	nanos feedback_due;
	nanos feedback_time;
	nanos feedback_arrival;	    /* of the last datagram that it covered */
	uint64_t feedback_quarters; /* last_counter */
};

static void negotiate(struct features *features, const struct socket_options *options, bool certain)
{
	tfrc_negotiate(features, REMOTE, options, certain);
}

static void start(void *state, const struct ccid_env *env, nanos now)
{
	struct receiver *rx = state;

	(void)now;
	rx->env = env;
	rx->profile = tfrc_profile(env, REMOTE);
	rx->losses.counts_drops = rx->profile->counts_drops;
	rx->losses.path_rtt = env->rtt;
	rx->feedback_due = NEVER;
	receiver_rtt_init(&rx->sender_rtt);
}

/* ---- The round-trip time ---- */

static bool sender_tells_rtt(const struct receiver *rx)
{
	return feature_value(rx->env->features, REMOTE, FEATURE_SEND_RTT_ESTIMATE);
}

/* RFC 6323 3.3; else the window counter, and where that fails, timestamps (RFC 4342 8.1). */
static nanos round_trip(const struct receiver *rx)
{
	const struct rtt *own = rx->env->rtt;

	if (sender_tells_rtt(rx))
		return tfrc_round(rx->sender_rtt.value);
	if (rx->counter_rtt &&
	    rx->counter_rtt_time + COUNTER_RTT_LIFE * rx->counter_rtt >= own->updated_at)
		return rx->counter_rtt;
	return tfrc_round(rtt_get(own));
}

static enum option_verdict take_option(void *state, const struct packet *packet,
				       const struct option *option)
{
	struct receiver *rx = state;

	(void)packet;
	if (option->type != OPTION_RTT_ESTIMATE || !sender_tells_rtt(rx))
		return OPTION_IGNORED;
	rx->has_estimate = rtt_estimate_read(option, &rx->estimate);
	return rx->has_estimate ? OPTION_PROCESSED : OPTION_MALFORMED;
}

/* Returns the packet's counter, unwrapped. */
static uint64_t read_counter(struct receiver *rx, const struct arrival *arrival, nanos now)
{
	uint8_t value = arrival->packet->ccval;
	nanos sample;

	rx->counter_gap |= arrival->gap > arrival->ndp_count;
	if (!packet_is_datagram(arrival->packet->type))
		return rx->counter.quarters;
	if (arrival->late && rx->counter.started)
		return counter_reader_unwrap(&rx->counter, value);
	if (counter_reader_advance(&rx->counter, value, rx->counter_gap, now, &sample)) {
		bool has_average = rx->counter_rtt || rtt_known(rx->env->rtt);

		rx->counter_rtt =
			tfrc_round(has_average ? tfrc_smooth(round_trip(rx), sample) : sample);
		rx->counter_rtt_time = now;
	}
	rx->counter_gap = false;
	return rx->counter.quarters;
}

/* ---- Losses ---- */

static double mean_size(const struct receiver *rx)
{
	return rx->datagrams ? (double)rx->meter.latest.bytes / (double)rx->datagrams : 1;
}

/* RFC 5348 6.3.1: the first interval is the one that gives the best rate seen before its end. */
static void seed_history(struct receiver *rx)
{
	struct loss_history *history = &rx->losses.history;
	struct loss_interval *first = &history->intervals[history->count - 1];
	nanos rtt = round_trip(rx);
	double bytes = fmax(rx->peak_rate, receive_rate_get(&rx->meter, rtt)) * in_seconds(rtt);
	double least = mean_size(rx) / 2;
	double size = rx->profile->equation_size(rx->env, REMOTE, mean_size(rx));

	bytes = first->data_length > 0 ? fmax(bytes, least) : least;
	first->data_length = (uint64_t)round(tfrc_interval_for(bytes / size));
}

/* Returns whether a loss event has begun or been undone. */
static bool detect_losses(struct receiver *rx, const struct arrival *arrival, uint64_t quarters,
			  nanos now)
{
	const struct loss_history *history = &rx->losses.history;
	seqno event = history->intervals[0].start;
	size_t count = history->count;

	rx->losses.rtt = sender_tells_rtt(rx) ? round_trip(rx) : 0;
	loss_detector_add(&rx->losses, &(struct sighting){
					       .seq = arrival->packet->seq,
					       .at = { now, quarters },
					       .ndp_count = arrival->ndp_count,
					       .is_data = packet_is_datagram(arrival->packet->type),
					       .marked = arrival->ecn == ECN_CE,
					       .nonce = arrival->ecn == ECN_ECT1,
				       });
	if (count < 2 && history->count >= 2)
		seed_history(rx);
	return history->count > max_u64(count, 1) ||
	       (count > 0 && history->intervals[0].start != event);
}

/* ---- Feedback ---- */

/*
 * With RFC 6323 the counter only shows when the sender's estimate is far too long, as after a queue
 * has drained. That estimate falls by a tenth with each feedback, so feedback must not wait for it.
 */
static bool round_is_over(const struct receiver *rx, nanos now)
{
	return rx->counter.quarters >= rx->feedback_quarters + 4 &&
	       (!sender_tells_rtt(rx) || now - rx->feedback_arrival < round_trip(rx) / 2);
}

/*
 * RFC 5348 6.2, 6.3 and RFC 4342 10.3. The timer covers the end of a burst, which no counter does.
 * A nanosecond's wait lets feedback cover the rest of a batch with this timestamp.
 */
static nanos periodic_feedback_time(const struct receiver *rx, nanos now)
{
	if (!rx->has_fed_back)
		return now;
	return max_u64(rx->feedback_time +
			       (round_is_over(rx, now) ? TFRC_MIN_ROUND : round_trip(rx)),
		       now + 1);
}

static void received(void *state, const struct arrival *arrival, nanos now)
{
	struct receiver *rx = state;
	const struct packet *packet = arrival->packet;
	uint64_t quarters = read_counter(rx, arrival, now);

	if (rx->has_estimate && !arrival->late)
		receiver_rtt_update(&rx->sender_rtt, rx->estimate, now);
	rx->has_estimate = false;
	rx->reader_is_slow = arrival->reader_is_slow;

	if (packet_is_datagram(packet->type)) {
		rx->datagrams++;
		receive_rate_add(&rx->meter, tfrc_size(packet->payload_length),
				 rx->counter.quarters, round_trip(rx), now);
		rx->feedback_due = min_u64(rx->feedback_due, periodic_feedback_time(rx, now));
	}
	if (detect_losses(rx, arrival, quarters, now) && rx->datagrams > 0)
		rx->feedback_due = now;
}

static nanos ack_time(const void *state)
{
	const struct receiver *rx = state;

	return rx->feedback_due;
}

/*
 * Slow Receiver only holds the sender to the Receive Rate, and drops take it no lower than one
 * packet for each round trip, which on a LAN is a flood. So we report less until the reader has
 * caught up, and the sender slows before anything must be dropped.
 */
static double rate_to_report(const struct receiver *rx)
{
	double rate = receive_rate_get(&rx->meter, round_trip(rx));
	double least = mean_size(rx) / in_seconds(max_u64(round_trip(rx), SLOW_READER_INTERVAL));

	if (!rx->has_fed_back)
		return 0; /* RFC 5348 6.3 */
	if (!rx->reader_is_slow)
		return rate;
	if (rx->slow_report > 0)
		rate = fmin(rate, rx->slow_report);
	return fmax(SLOW_READER_SHARE * rate, least);
}

/*
 * Other acknowledgements, as on our own data, stay short and are not feedback. But a peer that asks
 * for Loss Event Rate gets it on all (RFC 4342 8.4), and Receive Rate with it: Linux takes any ack
 * as feedback, and after a pause its own stale rate would stop it for a minute.
 */
static void prepare(void *state, struct option_writer *writer, nanos now)
{
	struct receiver *rx = state;
	const struct loss_history *history = &rx->losses.history;
	bool had_losses = history->count >= 2;

	if (now >= rx->feedback_due) {
		uint8_t skip_length = loss_detector_skip_length(&rx->losses);
		struct loss_history shown;

		if (!had_losses && history->count >= 2)
			seed_history(rx);
		shown = loss_detector_history(&rx->losses);
		tfrc_write_loss_intervals(writer, &shown, skip_length);
		if (rx->profile->counts_drops)
			tfrc_write_dropped_packets(writer, history);
	} else if (!feature_value(rx->env->features, LOCAL, FEATURE_SEND_LOSS_EVENT_RATE)) {
		return;
	}
	tfrc_write_loss_event_rate(writer, history);
	if (rx->datagrams > 0)
		tfrc_write_receive_rate(writer, rate_to_report(rx));
}

static void acked(void *state, nanos now)
{
	struct receiver *rx = state;

	if (now < rx->feedback_due)
		return;
	rx->slow_report = rx->reader_is_slow ? rate_to_report(rx) : 0;
	rx->peak_rate = fmax(rx->peak_rate, receive_rate_get(&rx->meter, round_trip(rx)));
	rx->has_fed_back = true;
	rx->feedback_due = NEVER;
	rx->feedback_time = now;
	rx->feedback_arrival = rx->meter.latest.time;
	rx->feedback_quarters = rx->counter.quarters;
}

/* RFC 4342 6.4 */
static bool sender_is_quiescent(const void *state, nanos now)
{
	const struct receiver *rx = state;

	return rx->datagrams == 0 || now - rx->meter.latest.time >= quiet_time(round_trip(rx));
}

const struct ccid_receiver tfrc_receiver = {
	.state_size = sizeof(struct receiver),
	.negotiate = negotiate,
	.start = start,
	.option = take_option,
	.received = received,
	.ack_time = ack_time,
	.prepare = prepare,
	.acked = acked,
	.sender_is_quiescent = sender_is_quiescent,
};
