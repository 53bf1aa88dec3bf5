/* When CCID 248 sends: within its window, at its pace, and not without feedback (docs/live.md). */
#include "ccid/live.h"

#include "ccid/ccid2.h"
#include "ccid/circuit_breaker.h"
#include "ccid/live_window.h"
#include "ccid/pacer.h"

#include <math.h>

/* How much the pacer may catch up on after a late timer. */
#define PACING_CREDIT (2 * MILLISECOND)

/* A path that has lost a datagram this recently is asked about the end of each burst. */
#define LOSSY_SPELL (10 * SECOND)
#define SHORT_PATH (15 * MILLISECOND)
#define MIN_PROBE_DELAY (3 * MILLISECOND)
#define SLOW_PROBE_MARGIN (50 * MILLISECOND)

struct sender {
	const struct ccid_env *env;
	struct live_window window;
	struct pacer pacer;
	struct circuit_breaker breaker;

	nanos release_at; /* as the pacer last said, if that was later; else 0 */
	nanos last_sent;
	nanos last_sync;
	nanos lossy_until;
	nanos young_until;
	bool has_backlog;

	nanos timeout_at;
	unsigned timeouts; /* since the last feedback */
	nanos silent_since;
};

static double within_breaker(const struct sender *tx, double rate)
{
	return tx->breaker.limit > 0 ? fmin(rate, tx->breaker.limit) : rate;
}

static void set_pace(struct sender *tx, nanos now)
{
	pacer_set_rate(&tx->pacer, within_breaker(tx, live_window_pace(&tx->window)), PACING_CREDIT,
		       now);
}

static void start(void *state, const struct ccid_env *env, nanos now)
{
	struct sender *tx = state;

	tx->env = env;
	tx->timeout_at = NEVER;
	tx->breaker.period_start = now;
	tx->young_until = now + LOSSY_SPELL;
	live_window_init(&tx->window, env, now);
	set_pace(tx, now);
}

static bool has_room(const struct sender *tx)
{
	const struct sent_log *log = tx->env->sent;

	if (tx->timeouts > 0)
		return log->in_flight == 0;
	return (double)log->bytes_in_flight < tx->window.bytes &&
	       log->in_flight < ccid2_most_in_flight(tx->env);
}

static nanos send_time(void *state, const struct datagram *datagram, nanos now)
{
	struct sender *tx = state;
	nanos allowed;

	if (!ccid2_has_vectors(tx->env) || !has_room(tx))
		return NEVER;
	live_window_age(&tx->window, now);
	/* A busy host comes late. It then sends a few at once, which also costs it less. */
	if (tx->release_at) {
		/* The datagram that waited then may have expired, or have taken another path. */
		nanos due = max_u64(tx->release_at, datagram->queued_at);

		tx->pacer.lateness = min_u64(now - min_u64(due, now), rtt_get(tx->env->rtt));
	} else if (now != tx->last_sent) {
		tx->pacer.lateness = 0;
	}
	set_pace(tx, now);
	allowed = pacer_send_time(&tx->pacer, datagram->length, now);
	tx->release_at = allowed > now ? allowed : 0;
	return allowed;
}

static void sent(void *state, const struct sent_packet *packet, bool backlog, nanos now)
{
	struct sender *tx = state;

	live_window_sent(&tx->window, now);
	pacer_sent(&tx->pacer, packet->size, now);
	circuit_breaker_sent(&tx->breaker, packet->size);
	tx->last_sent = now;
	tx->has_backlog = backlog;
	if (tx->timeout_at == NEVER)
		tx->timeout_at = now + ccid2_timeout(tx->env->rtt, 0, tx->timeouts);
}

/* The answer to a Sync shows at once that the path is back, and the timeout is far slower. */
static nanos outage_probe_time(const struct sender *tx, nanos last)
{
	nanos silence = last - min_u64(tx->silent_since, last);

	return last + max_u64(max_u64(rtt_get(tx->env->rtt), SLOW_PROBE_MARGIN), silence / 4);
}

/* On a short path, a first loss can be found late and still be repaired in time. */
static bool may_be_lossy(const struct sender *tx)
{
	return tx->last_sent < tx->lossy_until ||
	       (tx->last_sent < tx->young_until && rtt_least(tx->env->rtt) >= SHORT_PATH);
}

/*
 * The loss of a burst's last datagrams shows only in the answer to a later packet (RFC 8985 7). If
 * the application wants to know and the path loses packets, a Sync follows them closely.
 */
static nanos first_probe_delay(const struct sender *tx)
{
	nanos rtt = rtt_get(tx->env->rtt);

	if (!may_be_lossy(tx) || tx->env->sent->unreported == 0 ||
	    (tx->has_backlog && has_room(tx)))
		return 2 * rtt + SLOW_PROBE_MARGIN;
	return max_u64(tx->has_backlog ? rtt / 2 : rtt / 8, MIN_PROBE_DELAY);
}

static nanos probe_time(const void *state)
{
	const struct sender *tx = state;
	nanos last = max_u64(tx->last_sent, tx->last_sync);

	if (tx->timeouts > 0)
		return outage_probe_time(tx, last);
	if (tx->env->sent->in_flight == 0)
		return NEVER;
	return last + max_u64(first_probe_delay(tx), 2 * (last - tx->last_sent));
}

static void prepare(void *state, struct packet *packet, struct option_writer *writer, nanos now)
{
	struct sender *tx = state;

	(void)writer;
	if (packet->type == PACKET_SYNC)
		tx->last_sync = now;
}

static void take_news(void *state, const struct ack_news *news, nanos now)
{
	struct sender *tx = state;
	const struct sent_log *log = tx->env->sent;
	uint32_t missing = ack_news_missing(news);
	bool has_fates = news->arrived + missing > 0;

	if (missing > 0)
		tx->lossy_until = now + LOSSY_SPELL;
	if (tx->timeouts > 0 && has_fates) {
		live_window_resume(&tx->window, tx->timeouts);
		tx->timeouts = 0;
	}
	live_window_news(&tx->window, news, now);
	circuit_breaker_note(&tx->breaker, news->arrived + missing, missing + news->marked,
			     rtt_get(tx->env->rtt), (double)tx->env->pmtu->current, now);
	if (log->in_flight == 0)
		tx->timeout_at = NEVER;
	else if (has_fates)
		tx->timeout_at = now + ccid2_timeout(tx->env->rtt, 0, tx->timeouts);
}

static void received(void *state, const struct arrival *arrival, const struct ack_news *news,
		     nanos now)
{
	if (packet_has_ack(arrival->packet->type) || news->rtt || news->slow_receiver)
		take_news(state, news, now);
}

static nanos deadline(const void *state)
{
	return ((const struct sender *)state)->timeout_at;
}

static void expire(void *state, nanos now)
{
	struct sender *tx = state;

	if (tx->timeouts == 0)
		tx->silent_since = now;
	tx->timeouts += tx->timeouts < UINT8_MAX;
	tx->timeout_at = NEVER;
	tx->env->counters->timeouts++;
	sent_log_empty_pipe(tx->env->sent);
}

static uint64_t window(const void *state)
{
	const struct sender *tx = state;

	return tx->timeouts > 0 ? 1
				: (uint64_t)ceil(tx->window.bytes / (double)tx->env->pmtu->current);
}

/* A wider Sequence Window takes a round trip to be confirmed, in which the start triples. */
static uint64_t reach(const void *state)
{
	const struct sender *tx = state;

	return max_u64(window(state), tx->env->sent->in_flight) * (tx->window.start.is_on ? 3 : 1);
}

static void describe(const void *state, struct dccp_info *info)
{
	const struct sender *tx = state;
	double rate = (double)(window(state) * tx->env->max_packet_size) /
		      in_seconds(max_u64(rtt_get(tx->env->rtt), MICROSECOND));

	info->congestion_window = window(state);
	info->allowed_rate_bps = (uint64_t)(8 * within_breaker(tx, rate));
}

const struct ccid_sender live_sender = {
	.state_size = sizeof(struct sender),
	.negotiate = ccid2_ask_for_vectors,
	.start = start,
	.send_time = send_time,
	.prepare = prepare,
	.sent = sent,
	.received = received,
	.lost = take_news,
	.deadline = deadline,
	.expire = expire,
	.probe_time = probe_time,
	.window = window,
	.reach = reach,
	.describe = describe,
};
