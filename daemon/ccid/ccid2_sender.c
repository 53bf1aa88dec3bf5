/*
 * CCID 2's congestion window (RFC 4341 5). The core's sent log keeps the pipe and turns Ack
 * Vectors into news of arrivals, marks and losses; this file decides what they mean for cwnd.
 */
#include "ccid/ccid2.h"

#include "ccid/ack_ratio.h"
#include "common/macros.h"

#define MAX_CWND 65536

/* The least that a timeout allows beyond the RTT: a peer may delay an ack by 0.2 s. */
#define TIMEOUT_MARGIN (250 * MILLISECOND)
#define PROBE_MARGIN (210 * MILLISECOND)
#define INITIAL_TIMEOUT SECOND
#define MAX_TIMEOUT (64 * SECOND)
#define MAX_BACKOFF 8 /* which takes the margin to that */

/* While the timeout backs off, a Sync asks this often whether the path is back. */
#define OUTAGE_PROBE_INTERVAL (2 * SECOND)

/* After a timeout this many windows are paced, in bursts of no more than this long. */
#define PACED_WINDOWS 4
#define PACING_QUANTUM MILLISECOND

/* Such a window makes no burst to speak of, and congestion alone can make it time out twice. */
#define SMALL_CWND 16

/* The window before its last reduction, while that may yet prove needless. */
struct undo {
	uint64_t cwnd; /* 0 if there is nothing to undo */
	uint64_t ssthresh;
};

struct sender {
	const struct ccid_env *env;
	uint64_t cwnd;
	uint64_t ssthresh;
	uint64_t credit;       /* acknowledged datagrams not yet turned into window */
	uint64_t average_size; /* of a datagram, for the allowed rate */
	struct ack_ratio ack_ratio;

	bool recovering;
	seqno recovery_end; /* losses up to here belong to the last congestion event */
	nanos hold_until;   /* after Slow Receiver */
	struct undo undo;
	uint32_t written_off; /* the sent log's count, when we last looked */

	uint64_t peak_pipe; /* the fullest that the pipe has been, since a window ago */
	seqno peak_until;
	nanos last_sent;
	uint64_t last_ratio; /* the Ack Ratio that the last datagram was sent under */
	bool probed;	     /* a Sync has followed it */

	nanos timeout_at;
	unsigned int backoff;
	bool timed_out; /* and no datagram sent since then has been acknowledged */
	uint64_t outage_ssthresh;
	nanos last_sync;

	uint64_t paced_datagrams; /* still to come */
	nanos paced_rtt;	  /* from before the delay that may have caused the timeout */
	nanos next_paced;
};

/* RFC 3390, in packets. */
static uint64_t initial_window(const struct sender *tx)
{
	return clamp_u64(4380 / tx->env->max_packet_size, 2, 4);
}

/* RFC 6298 2 and 5.5, whose minimum of a second is left to the application (RFC 4341 5). */
nanos ccid2_timeout(const struct rtt *rtt, nanos least, unsigned int backoff)
{
	nanos base = rtt_known(rtt) ? rtt->smoothed + max_u64(4 * rtt->variation, TIMEOUT_MARGIN)
				    : INITIAL_TIMEOUT;

	return min_u64(max_u64(base, least) << min_u64(backoff, MAX_BACKOFF), MAX_TIMEOUT);
}

static nanos timeout(const struct sender *tx)
{
	nanos least = (nanos)tx->env->options->min_timeout * MILLISECOND;

	return ccid2_timeout(tx->env->rtt, least, tx->backoff);
}

void ccid2_ask_for_vectors(struct features *features, const struct socket_options *options,
			   bool certain)
{
	(void)options;
	feature_enable(features, REMOTE, FEATURE_SEND_ACK_VECTOR, certain);
}

bool ccid2_has_vectors(const struct ccid_env *env)
{
	return feature_value(env->features, REMOTE, FEATURE_SEND_ACK_VECTOR);
}

uint64_t ccid2_most_in_flight(const struct ccid_env *env)
{
	return feature_value(env->features, LOCAL, FEATURE_SEQUENCE_WINDOW) / 2;
}

static void start(void *state, const struct ccid_env *env, nanos now)
{
	struct sender *tx = state;

	tx->env = env;
	tx->cwnd = initial_window(tx);
	tx->ssthresh = MAX_CWND;
	tx->written_off = env->sent->written_off;
	tx->last_sent = now;
	tx->timeout_at = NEVER;
	ack_ratio_init(&tx->ack_ratio);
}

/* 5.1, after RFC 2861: half the window goes for each timeout spent idle. */
static void decay_after_idle(struct sender *tx, nanos now)
{
	uint64_t periods = (now - tx->last_sent) / timeout(tx);
	uint64_t restart = initial_window(tx);

	if (periods == 0 || tx->cwnd <= restart)
		return;
	tx->ssthresh = max_u64(tx->ssthresh, 3 * tx->cwnd / 4);
	tx->cwnd = max_u64(tx->cwnd >> min_u64(periods, 32), restart);
	tx->credit = 0;
	tx->undo.cwnd = 0;
	tx->last_sent = now;
	ack_ratio_apply(&tx->ack_ratio, tx->env, tx->cwnd, now);
}

static nanos send_time(void *state, const struct datagram *datagram, nanos now)
{
	struct sender *tx = state;

	(void)datagram;
	if (!ccid2_has_vectors(tx->env))
		return NEVER;
	if (tx->env->sent->in_flight == 0)
		decay_after_idle(tx, now);
	return tx->env->sent->in_flight < tx->cwnd ? max_u64(tx->next_paced, now) : NEVER;
}

/*
 * A path that has stalled hands over its acks in a clump, and the window would answer in one burst
 * that overflows a shallow queue. So it is spread over a round trip, as section 5 allows.
 */
static void pace(struct sender *tx, nanos now)
{
	nanos rtt = min_u64(tx->paced_rtt, rtt_get(tx->env->rtt));
	uint64_t next_window = tx->cwnd < tx->ssthresh ? 3 * tx->cwnd / 2 : tx->cwnd;

	tx->paced_datagrams--;
	if (tx->cwnd <= SMALL_CWND)
		return;
	tx->next_paced =
		max_u64(tx->next_paced + PACING_QUANTUM, now) - PACING_QUANTUM + rtt / next_window;
}

static void sent(void *state, const struct sent_packet *packet, bool backlog, nanos now)
{
	struct sender *tx = state;
	uint64_t pipe = tx->env->sent->in_flight;

	(void)backlog;
	if (pipe >= tx->peak_pipe || !seq_before(tx->env->window->gar, tx->peak_until)) {
		tx->peak_pipe = pipe;
		tx->peak_until = tx->env->window->gss;
	}
	tx->average_size = tx->average_size
				   ? (7 * tx->average_size + packet->payload_length + 4) / 8
				   : packet->payload_length;
	tx->last_sent = now;
	tx->last_ratio = feature_announced(tx->env->features, FEATURE_ACK_RATIO);
	tx->probed = false;
	if (tx->paced_datagrams > 0)
		pace(tx, now);
	if (tx->timeout_at == NEVER)
		tx->timeout_at = now + timeout(tx);
}

/*
 * A receiver without a delayed-ack timer, such as Linux, says nothing about fewer than Ack Ratio
 * datagrams. That happens at the end of a burst, or when the window has just fallen below the
 * ratio, and is no reason for a timeout.
 */
static nanos held_ack_time(const struct sender *tx)
{
	uint64_t pipe = tx->env->sent->in_flight;

	if (tx->probed || pipe == 0 || pipe >= tx->last_ratio)
		return NEVER;
	return min_u64(tx->last_sent + rtt_get(tx->env->rtt) + (pipe < tx->cwnd ? PROBE_MARGIN : 0),
		       tx->timeout_at);
}

static nanos probe_time(const void *state)
{
	const struct sender *tx = state;
	nanos interval = max_u64(OUTAGE_PROBE_INTERVAL, 2 * rtt_get(tx->env->rtt));

	if (!tx->timed_out || tx->env->sent->in_flight == 0)
		return held_ack_time(tx);
	return min_u64(held_ack_time(tx), max_u64(tx->last_sent, tx->last_sync) + interval);
}

static void prepare(void *state, struct packet *packet, struct option_writer *writer, nanos now)
{
	struct sender *tx = state;

	(void)writer;
	if (packet->type != PACKET_SYNC)
		return;
	tx->last_sync = now;
	if (held_ack_time(tx) <= now) {
		tx->probed = true;
		tx->timeout_at = now + timeout(tx);
	}
}

/* 5.1: a window that the application does not fill has not been tested, and must not grow. */
static bool may_grow(const struct sender *tx, nanos now)
{
	bool filled =
		tx->cwnd < tx->ssthresh ? tx->cwnd < 2 * tx->peak_pipe : tx->cwnd <= tx->peak_pipe;
	bool in_doubt = tx->recovering && !seq_after(tx->env->sent->first_open, tx->recovery_end);

	return filled && !in_doubt && now >= tx->hold_until &&
	       tx->cwnd < min_u64(ccid2_most_in_flight(tx->env), MAX_CWND);
}

/* How many datagrams make the window one larger in congestion avoidance (RFC 6356 3). */
static uint64_t price_of_growth(const struct sender *tx)
{
	return (uint64_t)((double)tx->cwnd / tx->env->growth_share);
}

static void grow(struct sender *tx, uint64_t acked)
{
	if (tx->cwnd < tx->ssthresh) {
		uint64_t ratio = feature_value(tx->env->features, LOCAL, FEATURE_ACK_RATIO);

		tx->credit += min_u64(acked, ratio);
		tx->cwnd = min_u64(tx->cwnd + tx->credit / 2, tx->ssthresh);
		tx->credit %= 2;
		return;
	}
	tx->credit += acked;
	if (tx->credit >= price_of_growth(tx)) {
		tx->credit -= price_of_growth(tx);
		tx->cwnd++;
	}
}

static void halve(struct sender *tx)
{
	tx->undo = (struct undo){ tx->cwnd, tx->ssthresh };
	tx->timed_out = false;
	tx->cwnd = max_u64(tx->cwnd / 2, 1);
	tx->ssthresh = max_u64(tx->cwnd, 2);
	tx->env->counters->congestion_events++;
	tx->credit = 0;
	tx->recovering = true;
	tx->recovery_end = tx->env->window->gss;
}

static bool is_marked(const struct ack_news *news)
{
	return news->marked > 0 || news->treat_as_marked;
}

static bool is_new_congestion(const struct sender *tx, const struct ack_news *news)
{
	/* What an outage swallows after the timeout says nothing more about the path's size. */
	if (!news->congested || (tx->timed_out && !is_marked(news)))
		return false;
	return !tx->recovering || seq_after(news->newest_congested, tx->recovery_end);
}

/*
 * DCCP repeats no packet, so an acknowledgement is never ambiguous. A reduction was needless if
 * the datagrams that caused it have all arrived since, and nothing else has called for one.
 */
static void undo_if_needless(struct sender *tx, const struct ack_news *news)
{
	struct sent_log *log = tx->env->sent;

	if (is_marked(news) || news->slow_receiver || news->buffer_drops > 0 ||
	    log->written_off != tx->written_off)
		tx->undo.cwnd = 0;
	tx->written_off = log->written_off;
	if (tx->undo.cwnd == 0 || news->arrived == 0 ||
	    (tx->timed_out ? sent_log_has_hole(log) : log->presumed_lost > 0))
		return;
	if (tx->timed_out)
		sent_log_refill_pipe(log);
	tx->cwnd = max_u64(tx->cwnd, tx->undo.cwnd);
	tx->ssthresh = max_u64(tx->ssthresh, tx->undo.ssthresh);
	tx->undo.cwnd = 0;
	tx->recovering = tx->timed_out = false;
}

static void leave_slow_start(struct sender *tx)
{
	tx->ssthresh = min_u64(tx->ssthresh, tx->cwnd);
	tx->outage_ssthresh = tx->ssthresh;
}

/* 5.2. Drop Code 0 is no sign of congestion (RFC 4340 11.7.2). */
static void heed_receiver(struct sender *tx, const struct ack_news *news, nanos now)
{
	tx->cwnd -= min_u64(news->buffer_drops, tx->cwnd - 1);
	tx->credit = min_u64(tx->credit, price_of_growth(tx));
	if (news->slow_receiver)
		tx->hold_until = now + rtt_get(tx->env->rtt);
	if (news->slow_receiver || news->buffer_drops > 0)
		leave_slow_start(tx);
}

static void restart_timer(struct sender *tx, const struct ack_news *news, nanos now)
{
	/* RFC 6298 5.7: a fresh sample ends the back-off, so a path that returns is used soon. */
	if (news->rtt && news->newly_named)
		tx->backoff = 0;
	if (tx->env->sent->in_flight == 0)
		tx->timeout_at = NEVER;
	else if (news->arrived + news->lost > 0)
		tx->timeout_at = now + timeout(tx);
	else
		tx->timeout_at = min_u64(tx->timeout_at, now + timeout(tx));
}

static void take_news(struct sender *tx, const struct ack_news *news, nanos now)
{
	if (is_new_congestion(tx, news))
		halve(tx);
	undo_if_needless(tx, news);
	if (tx->timed_out && news->acked > 0) {
		tx->timed_out = false;
		tx->undo.cwnd = 0;
	}
	/* A datagram that was taken for lost may yet turn up with a mark. */
	if (tx->recovering && seq_after(tx->env->sent->first, tx->recovery_end))
		tx->recovering = false;
	heed_receiver(tx, news, now);
	if (news->acked > 0 && !news->congested && news->buffer_drops == 0 && may_grow(tx, now))
		grow(tx, news->acked);
	restart_timer(tx, news, now);
}

static void lost(void *state, const struct ack_news *news, nanos now)
{
	struct sender *tx = state;

	take_news(tx, news, now);
	ack_ratio_apply(&tx->ack_ratio, tx->env, tx->cwnd, now);
}

static void received(void *state, const struct arrival *arrival, const struct ack_news *news,
		     nanos now)
{
	struct sender *tx = state;

	take_news(tx, news, now);
	ack_ratio_observe(&tx->ack_ratio, tx->env, arrival, news->acked, tx->cwnd, now);
	ack_ratio_apply(&tx->ack_ratio, tx->env, tx->cwnd, now);
}

static nanos deadline(const void *state)
{
	const struct sender *tx = state;

	return tx->timeout_at;
}

static void first_timeout(struct sender *tx)
{
	uint64_t half = max_u64(tx->cwnd / 2, 2);

	tx->undo = (struct undo){ tx->cwnd, max_u64(tx->ssthresh, tx->cwnd) };
	tx->outage_ssthresh = half;
	if (tx->cwnd >= tx->ssthresh && tx->cwnd > SMALL_CWND)
		tx->outage_ssthresh = max_u64(3 * tx->cwnd / 4, tx->ssthresh);
	tx->ssthresh = half;
	tx->paced_datagrams = PACED_WINDOWS * tx->cwnd;
	tx->paced_rtt = rtt_get(tx->env->rtt);
}

/*
 * Not even a lone datagram gets through. That is an outage, which says nothing about the path's
 * size. So a window that was past slow start is remembered as if we had been idle (5.1).
 */
static void repeated_timeout(struct sender *tx)
{
	tx->ssthresh = tx->outage_ssthresh;
	tx->undo.cwnd = (tx->undo.cwnd + 1) / 2;
}

static void expire(void *state, nanos now)
{
	struct sender *tx = state;

	if (tx->timed_out)
		repeated_timeout(tx);
	else
		first_timeout(tx);
	tx->timed_out = true;
	tx->cwnd = 1;
	tx->credit = 0;
	tx->recovering = false;
	tx->backoff += timeout(tx) < MAX_TIMEOUT;
	tx->timeout_at = NEVER;
	tx->env->counters->timeouts++;
	sent_log_empty_pipe(tx->env->sent);
	ack_ratio_apply(&tx->ack_ratio, tx->env, tx->cwnd, now);
}

static uint64_t window(const void *state)
{
	const struct sender *tx = state;

	return tx->cwnd;
}

static void describe(const void *state, struct dccp_info *info)
{
	const struct sender *tx = state;
	uint64_t size = tx->average_size ? tx->average_size : tx->env->max_packet_size;

	info->congestion_window = tx->cwnd;
	info->allowed_rate_bps = tx->cwnd * size * 8 * (SECOND / MICROSECOND) /
				 max_u64(rtt_get(tx->env->rtt) / MICROSECOND, 1);
}

const struct ccid_sender ccid2_sender = {
	.state_size = sizeof(struct sender),
	.awaits_dupacks = true,
	.negotiate = ccid2_ask_for_vectors,
	.start = start,
	.send_time = send_time,
	.prepare = prepare,
	.sent = sent,
	.received = received,
	.lost = lost,
	.deadline = deadline,
	.expire = expire,
	.probe_time = probe_time,
	.window = window,
	.describe = describe,
};
