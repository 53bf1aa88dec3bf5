/* The sending end of CCID 3 and CCID 4: it joins the core's callbacks to TFRC's parts. */
#include "ccid/loss_reports.h"
#include "ccid/pacer.h"
#include "ccid/rate_usage.h"
#include "ccid/rtt_estimate.h"
#include "ccid/tfrc_profile.h"
#include "ccid/tfrc_rate.h"
#include "ccid/window_counter.h"

#include <math.h>

struct sender {
	const struct ccid_env *env;
	const struct tfrc_profile *profile;
	struct tfrc_rate rate;
	struct pacer pacer;
	struct window_counter counter;
	struct loss_reports losses;
	struct rate_usage usage;

	bool has_data;
	nanos not_before; /* by the minimum interval */
	nanos timeout_at;
	bool idle; /* since that was set */

	struct feedback feedback; /* of the packet being read */
	seqno last_feedback;
};

static nanos round_trip(const struct sender *tx)
{
	return tfrc_rate_round(&tx->rate);
}

static void set_size(struct sender *tx, double mean)
{
	tx->rate.size = mean;
	tx->rate.equation_size = tx->profile->equation_size(tx->env, LOCAL, mean);
}

static void pace(struct sender *tx, nanos now)
{
	pacer_set_rate(&tx->pacer, tfrc_rate_instant(&tx->rate, now), round_trip(tx), now);
}

static void restart_timer(struct sender *tx, nanos now)
{
	tx->timeout_at = now + tfrc_rate_timeout(&tx->rate);
	tx->idle = true;
}

/* ---- Starting ---- */

static void negotiate(struct features *features, const struct socket_options *options, bool certain)
{
	tfrc_negotiate(features, LOCAL, options, certain);
}

/* Erratum 830: the handshake's round trip serves for the initial rate. */
static void begin_with_size(struct sender *tx, uint64_t size, nanos now)
{
	set_size(tx, (double)size);
	tfrc_rate_start(&tx->rate, (double)size, tx->env->rtt->smoothed, now);
	pace(tx, now);
}

static void start(void *state, const struct ccid_env *env, nanos now)
{
	struct sender *tx = state;

	tx->env = env;
	tx->profile = tfrc_profile(env, LOCAL);
	tx->losses.counts_drops = tx->profile->counts_drops;
	tx->timeout_at = NEVER;
	begin_with_size(tx, env->max_packet_size, now);
}

/* ---- Sending ---- */

static nanos send_time(void *state, const struct datagram *datagram, nanos now)
{
	struct sender *tx = state;
	uint64_t size = tfrc_size(datagram->length);
	nanos paced;

	if (!tx->has_data)
		begin_with_size(tx, size, now);
	tx->has_data = true;
	if (tfrc_rate_expect(&tx->rate, (double)size))
		pace(tx, now);
	paced = pacer_send_time(&tx->pacer, size, now);
	if (paced > now)
		rate_usage_held(&tx->usage, paced, pacer_is_spent(&tx->pacer), round_trip(tx), now);
	return max_u64(paced, tx->not_before);
}

static void prepare(void *state, struct packet *packet, struct option_writer *writer, nanos now)
{
	const struct sender *tx = state;
	bool is_datagram = packet_is_datagram(packet->type);

	/* Linux reads the counter of any packet that precedes a loss. */
	packet->ccval = is_datagram ? window_counter_next(&tx->counter, round_trip(tx), now)
				    : tx->counter.value;
	if ((is_datagram || packet->type == PACKET_SYNC || packet->type == PACKET_SYNCACK) &&
	    feature_value(tx->env->features, LOCAL, FEATURE_SEND_RTT_ESTIMATE))
		rtt_estimate_write(writer, tx->rate.rtt); /* RFC 6323 3.3 */
}

static void sent(void *state, const struct sent_packet *packet, bool backlog, nanos now)
{
	struct sender *tx = state;
	uint64_t size = tfrc_size(packet->payload_length);

	(void)backlog;
	pacer_sent(&tx->pacer, size, now);
	window_counter_sent(&tx->counter, packet->ccval, now);
	loss_reports_sent(&tx->losses, tx->env->window->gss, round_trip(tx), now);
	rate_usage_sent(&tx->usage, size, now);
	tx->not_before = now + tx->profile->min_interval;
	if (tx->timeout_at == NEVER)
		restart_timer(tx, now);
	tx->idle = false;
}

/* ---- Feedback ---- */

static enum option_verdict take_option(void *state, const struct packet *packet,
				       const struct option *option)
{
	struct sender *tx = state;

	if (option->type == OPTION_DROPPED_PACKETS && !tx->profile->counts_drops)
		return OPTION_IGNORED;
	return feedback_read(&tx->feedback, packet, option);
}

static void count_events(struct sender *tx, uint64_t events)
{
	tx->env->counters->congestion_events += events;
	for (; events > 0; events--)
		rate_usage_loss_event(&tx->usage);
}

static bool treat_as_marked(struct sender *tx, seqno seq)
{
	/* In slow start, half the rate is what the path has been seen to carry. */
	double bytes = tx->rate.allowed / 2 * in_seconds(round_trip(tx));
	bool is_new = loss_reports_add_mark(&tx->losses, seq, tx->env->window->gss,
					    fmax(bytes / tx->rate.equation_size, 0.5));

	count_events(tx, is_new);
	return is_new;
}

static struct reader_news reader_news(const struct ack_news *news)
{
	return (struct reader_news){ .slow = news->slow_receiver, .drops = news->buffer_drops };
}

static void take_feedback(struct sender *tx, const struct packet *packet,
			  const struct ack_news *news, bool marked, nanos now)
{
	const struct ccid_env *env = tx->env;
	struct loss_news losses = loss_reports_take(&tx->losses, &tx->feedback, env->nonces,
						    env->window->gss, round_trip(tx));
	struct rate_news update = {
		.rtt = news->rtt,
		.receive_rate = tx->feedback.receive_rate,
		.data_limited =
			news->named &&
			rate_usage_data_limited(&tx->usage, news->named->time, round_trip(tx)),
		.had_credit = news->named &&
			      rate_usage_had_credit(&tx->usage, news->named->time, round_trip(tx)),
		.reader = reader_news(news),
	};
	double mean_size = rate_usage_mean_size(&tx->usage);

	if (mean_size > 0)
		set_size(tx, mean_size);
	count_events(tx, losses.events);
	marked |= losses.wrong_nonce && treat_as_marked(tx, packet->ack);
	update.new_loss = marked || losses.events > 0;
	tx->rate.ceded = env->rate_ceded;
	update.p = loss_reports_rate(&tx->losses);
	tfrc_rate_feedback(&tx->rate, &update, now);
	tx->last_feedback = packet->seq;
	restart_timer(tx, now);
}

static void take_acknowledgement(struct sender *tx, const struct packet *packet,
				 const struct ack_news *news, nanos now)
{
	const struct sent_packet *named = news->named;
	bool marked = news->treat_as_marked && treat_as_marked(tx, news->newest_congested);

	/* RFC 4342 8.1. Below the floor, an acknowledgement does not mean that a round is over. */
	if (news->newly_named && packet_is_datagram(named->type) && news->rtt >= TFRC_MIN_ROUND)
		window_counter_acked(&tx->counter, named->ccval);

	if (feedback_is_complete(&tx->feedback) &&
	    (!tx->rate.has_feedback || seq_after(packet->seq, tx->last_feedback))) {
		take_feedback(tx, packet, news, marked, now);
	} else {
		if (marked)
			tfrc_rate_heed_mark(&tx->rate, loss_reports_rate(&tx->losses));
		tfrc_rate_heed_reader(&tx->rate, reader_news(news), now);
	}
	pace(tx, now);
}

static void received(void *state, const struct arrival *arrival, const struct ack_news *news,
		     nanos now)
{
	struct sender *tx = state;

	if (tx->has_data)
		take_acknowledgement(tx, arrival->packet, news, now);
	else
		begin_with_size(tx, tx->env->max_packet_size, now);
	feedback_clear(&tx->feedback);
}

static nanos deadline(const void *state)
{
	const struct sender *tx = state;

	return tx->timeout_at;
}

/* Once idling can cost no more, the timer rests until the next datagram. */
static void expire(void *state, nanos now)
{
	struct sender *tx = state;

	tx->env->counters->timeouts += !tx->idle;
	tx->timeout_at = NEVER;
	sent_log_empty_pipe(tx->env->sent); /* so that a full log cannot hold us for ever */
	if (tfrc_rate_expire(&tx->rate, tx->idle, now))
		restart_timer(tx, now);
	pace(tx, now);
}

/* ---- Figures ---- */

/* The most bytes per second that the minimum interval lets datagrams of this size carry. */
static double usable_rate(const struct sender *tx, double size)
{
	nanos interval = tx->profile->min_interval;

	return interval ? fmin(tx->rate.allowed, size / in_seconds(interval)) : tx->rate.allowed;
}

static uint64_t packets_in(const struct sender *tx, double rate, nanos time)
{
	return tx->has_data ? max_u64((uint64_t)(rate * in_seconds(time) / tx->rate.size), 1) : 1;
}

/* By what is really sent, since it spaces our acks of acks (RFC 4342 6.3). */
static uint64_t window(const void *state)
{
	const struct sender *tx = state;

	return packets_in(tx, fmin(tx->rate.received, tx->rate.allowed), round_trip(tx));
}

/* The timeout is four round trips, or stands in for them. */
static uint64_t reach(const void *state)
{
	const struct sender *tx = state;

	return packets_in(tx, usable_rate(tx, tx->rate.size), tfrc_rate_timeout(&tx->rate) / 4);
}

static void describe(const void *state, struct dccp_info *info)
{
	const struct sender *tx = state;

	info->allowed_rate_bps =
		(uint64_t)ceil(8 * usable_rate(tx, (double)tx->env->max_packet_size));
	info->loss_event_rate_ppm = (uint64_t)ceil(tx->rate.p * 1e6);
}

const struct ccid_sender tfrc_sender = {
	.state_size = sizeof(struct sender),
	.negotiate = negotiate,
	.start = start,
	.send_time = send_time,
	.prepare = prepare,
	.sent = sent,
	.option = take_option,
	.received = received,
	.deadline = deadline,
	.expire = expire,
	.window = window,
	.reach = reach,
	.describe = describe,
};
