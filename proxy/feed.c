#include "proxy/feed.h"

#include "common/clock.h"
#include "common/macros.h"
#include "proxy/ends/gather.h"
#include "proxy/engine/backlog.h"

#include <stdlib.h>

/* For a receiver to answer a caller, and to confirm the end of a live stream. */
#define PATIENCE (10 * SECOND)
#define LONGEST_REST (10 * MILLISECOND) /* before gather_for_audience() */
#define TICK (250 * MILLISECOND)

#define LOST "some of it was lost or dropped on the way"
#define CUT "the connection to its receiver ended"
#define FILE_CUT CUT "; a file cannot resume, so send it again"

struct feed {
	LIST_ENTRY(feed) link;
	struct relay *relay;
	struct feed_source source;
	char name[ENDPOINT_TEXT_SIZE];
	struct event *turn;
	/* Those whose fate it awaits. Viewers of a live stream join them only when it ends. */
	LIST_HEAD(, relay_flow) flows;

	/* In a fan-out, what was put since the last turn. A large audience makes it wait. */
	struct backlog gathered;
	struct backlog_pool blocks;
	nanos rest_end;
	bool has_dropped;

	bool is_heard, is_held, has_begun, is_ending, is_over;
	bool is_broken; /* for every receiver */
	bool is_unconfirmed;
	const char *trouble; /* the first */
	nanos patient_since;
	uint64_t unconnected_before; /* the relay's `no_connection` at the start */
};

static bool listens(const struct feed *feed)
{
	return feed->relay->config->dccp.listens;
}

static bool fans_out(const struct feed *feed)
{
	return listens(feed) && !feed->source.is_file;
}

static bool is_viewer(const struct relay_flow *flow)
{
	return flow->channel.state == CHANNEL_OPEN && !flow->feed && !flow->channel.is_finishing;
}

static void wake(struct feed *feed)
{
	event_active(feed->turn, EV_TIMEOUT, 0);
}

static void wake_after_rest(struct feed *feed, nanos now)
{
	const struct timeval wait = clock_timeval(feed->rest_end - min_u64(now, feed->rest_end));

	if (now >= feed->rest_end || evtimer_add(feed->turn, &wait) < 0)
		wake(feed);
}

static void note_trouble(struct feed *feed, const char *trouble)
{
	if (!feed->trouble)
		feed->trouble = trouble;
}

static void note_cut(struct feed *feed)
{
	note_trouble(feed, feed->source.is_file ? FILE_CUT : CUT);
}

/* ---- Its flows ---- */

static void attach(struct feed *feed, struct relay_flow *flow)
{
	flow->feed = feed;
	LIST_INSERT_HEAD(&feed->flows, flow, in_feed);
	flow->carries_file = feed->source.is_file;
	if (feed->source.is_file)
		engine_carry_file(flow->channel.engine);
	if (feed->is_ending)
		engine_end_stream(flow->channel.engine, feed->is_broken);
}

static void detach(struct relay_flow *flow)
{
	LIST_REMOVE(flow, in_feed);
	flow->feed = NULL;
	flow->insists = false;
}

static void open_flow(struct feed *feed, nanos now)
{
	struct relay_flow *flow = NULL;

	if (flow_table_has_room(feed->relay, now))
		flow = flow_new(feed->relay, feed->name, feed->source.flow_id, now);
	if (!flow)
		return;
	flow_table_place(flow, now);
	flow->insists = true;
	attach(feed, flow);
}

static void find_receivers(struct feed *feed)
{
	struct relay_flow *flow;

	TAILQ_FOREACH (flow, &feed->relay->flows, link) {
		if (!is_viewer(flow) || !channel_stream(&flow->channel).is_agreed)
			continue;
		if (fans_out(feed))
			feed->is_heard = true;
		else if (channel_status(&flow->channel).offered_bytes == 0)
			attach(feed, flow);
	}
}

/* The rest of a file is of no use, but that of a live stream is. */
static void drop_flows(struct feed *feed)
{
	struct relay_flow *flow, *next;

	for (flow = LIST_FIRST(&feed->flows); flow; flow = next) {
		next = LIST_NEXT(flow, in_feed);
		detach(flow);
		if (feed->source.is_file)
			flow_free(flow);
		else
			flow_finish(flow);
	}
}

static void judge(struct feed *feed, struct relay_flow *flow)
{
	struct stream_status status = channel_stream(&flow->channel);

	if (status.is_agreed)
		flow->insists = false;
	feed->is_heard |= status.is_agreed;
	if (status.sent == STREAM_GOES_ON)
		return;
	if (status.sent == STREAM_BROKEN)
		note_trouble(feed, LOST);
	feed->is_unconfirmed |= status.sent == STREAM_UNCONFIRMED;
	detach(flow);
	flow_finish(flow);
}

/* ---- Its turn in the loop ---- */

static void give_gathered(const struct feed *feed, struct relay_flow *flow, nanos now)
{
	for (const struct backlog_entry *each = feed->gathered.first; each; each = each->next)
		channel_queue(&flow->channel, each->bytes, (uint16_t)each->length, each->arrival);
	if (feed->gathered.first)
		flow_table_touch(flow, now);
}

/* One viewer at a time, since its state then stays in the processor's cache. */
static void serve_viewers(struct feed *feed, void (*send)(struct relay_flow *flow))
{
	nanos now = clock_now(), rest = LONGEST_REST;
	struct relay_flow *flow, *next;
	size_t audience = 0, count;

	for (flow = TAILQ_FIRST(&feed->relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		if (!is_viewer(flow))
			continue;
		give_gathered(feed, flow, now);
		rest = min_u64(rest, channel_status(&flow->channel).latency / GATHER_LATENCY_SHARE);
		audience++;
		send(flow);
	}
	count = backlog_expire(&feed->gathered, NEVER);
	if (audience == 0)
		feed->relay->group.counters.dropped.no_connection += count;
	if (count > 0)
		feed->rest_end = now + gather_for_audience(rest, audience);
}

static void send_now(struct relay_flow *flow)
{
	channel_push(&flow->channel, clock_now());
}

static void send_what_was_put(struct feed *feed, nanos now)
{
	struct relay_flow *flow;

	LIST_FOREACH (flow, &feed->flows, in_feed) {
		if (listens(feed))
			channel_flush(&flow->channel, now);
		else
			caller_proceed(flow, now);
	}
	if (fans_out(feed))
		serve_viewers(feed, send_now);
}

/* NULL if it may wait for ever: for a caller, or for the slow reader of a file. */
static const char *reason_to_give_up(const struct feed *feed)
{
	if (!listens(feed) && !feed->is_heard)
		return feed->is_held || feed->is_ending ? "no receiver took it within 10 seconds"
							: NULL;
	return feed->is_ending && !feed->source.is_file
		       ? "its receiver did not confirm its end within 10 seconds"
		       : NULL;
}

static bool has_nothing_to_wait_for(const struct feed *feed)
{
	if (!LIST_EMPTY(&feed->flows))
		return false;
	if (fans_out(feed))
		return feed->is_ending;
	return feed->is_heard && (feed->is_ending || (feed->source.is_file && feed->trouble));
}

static void on_turn(evutil_socket_t fd, short what, void *argument)
{
	struct feed *feed = argument;
	const struct timeval tick = clock_timeval(TICK);
	nanos now = clock_now();
	struct relay_flow *flow, *next;
	const char *reason;

	(void)fd, (void)what;
	if (feed->is_over)
		return;
	if (listens(feed) && (fans_out(feed) ? !feed->is_heard : !feed->has_begun))
		find_receivers(feed);
	else if (!listens(feed) && LIST_EMPTY(&feed->flows) && !feed->is_heard)
		open_flow(feed, now);
	send_what_was_put(feed, now);
	for (flow = LIST_FIRST(&feed->flows); flow; flow = next) {
		next = LIST_NEXT(flow, in_feed);
		judge(feed, flow);
	}
	reason = reason_to_give_up(feed);
	if (reason && now >= feed->patient_since + PATIENCE) {
		feed->trouble = reason;
		feed->is_over = true;
		drop_flows(feed);
	}
	feed->is_over |= has_nothing_to_wait_for(feed);
	if ((reason || feed->source.is_file) && !evtimer_pending(feed->turn, NULL) &&
	    evtimer_add(feed->turn, &tick) < 0)
		relay_warn(feed->relay, "cannot set a timer: %s", "out of memory");
	feed->source.callbacks->moved(feed->source.owner);
}

/* ---- For its owner ---- */

struct feed *feed_new(struct relay *relay, const struct feed_source *source)
{
	struct feed *feed = malloc(sizeof(*feed));

	if (!feed)
		return NULL;
	*feed = (struct feed){ .relay = relay,
			       .source = *source,
			       .turn = evtimer_new(relay->group.base, on_turn, feed),
			       .is_held = source->is_file,
			       .patient_since = clock_now(),
			       .unconnected_before = relay->group.counters.dropped.no_connection };
	if (!feed->turn) {
		free(feed);
		return NULL;
	}
	feed->gathered.pool = &feed->blocks;
	(void)snprintf(feed->name, sizeof(feed->name), "%s", source->name);
	LIST_INSERT_HEAD(&relay->feeds, feed, link);
	wake(feed);
	return feed;
}

void feed_free(struct feed *feed)
{
	if (!feed)
		return;
	if (fans_out(feed))
		serve_viewers(feed, flow_wake);
	backlog_pool_release(&feed->blocks);
	drop_flows(feed);
	LIST_REMOVE(feed, link);
	event_free(feed->turn);
	free(feed);
}

void feed_put(struct feed *feed, const uint8_t *bytes, size_t length, nanos now)
{
	struct relay *relay = feed->relay;
	struct relay_flow *flow;

	relay->group.counters.udp_in++;
	relay->group.counters.udp_in_bytes += length;
	if (feed->source.is_file && !feed->has_begun)
		LIST_FOREACH (flow, &feed->flows, in_feed)
			if (flow->channel.state == CHANNEL_OPEN)
				channel_keep_all(&flow->channel);
	feed->has_begun = true;
	LIST_REMOVE(feed, link);
	LIST_INSERT_HEAD(&relay->feeds, feed, link);
	wake_after_rest(feed, now);
	if (fans_out(feed)) {
		size_t dropped = backlog_push(&feed->gathered, bytes, (uint16_t)length, now);

		relay->group.counters.dropped.backlog_full += dropped;
		feed->has_dropped |= dropped > 0;
		return;
	}
	if (LIST_EMPTY(&feed->flows) && !feed->source.is_file)
		open_flow(feed, now);
	if (LIST_EMPTY(&feed->flows)) {
		relay->group.counters.dropped.no_flow++;
		note_trouble(feed, LOST);
	}
	LIST_FOREACH (flow, &feed->flows, in_feed) {
		if (feed->source.is_file)
			engine_queue_file(flow->channel.engine, bytes, (uint16_t)length, now);
		else
			channel_queue(&flow->channel, bytes, (uint16_t)length, now);
		flow_table_touch(flow, now);
	}
}

/* Viewers of several streams at once are left to watch the others. */
static void gather_viewers(struct feed *feed)
{
	struct relay_flow *flow;

	if (LIST_FIRST(&feed->relay->feeds) == feed && !LIST_NEXT(feed, link))
		TAILQ_FOREACH (flow, &feed->relay->flows, link)
			if (is_viewer(flow))
				attach(feed, flow);
}

void feed_end(struct feed *feed, bool is_broken)
{
	const struct counters *counters = &feed->relay->group.counters;
	struct relay_flow *flow;

	if (feed->is_ending)
		return;
	if (fans_out(feed))
		serve_viewers(feed, flow_wake);
	feed->is_ending = true;
	feed->is_broken = is_broken || feed->has_dropped ||
			  (!listens(feed) && (feed->trouble || counters->dropped.no_connection >
								       feed->unconnected_before));
	feed->patient_since = clock_now();
	if (feed->is_broken)
		note_trouble(feed, LOST);
	LIST_FOREACH (flow, &feed->flows, in_feed) {
		flow->insists = !channel_stream(&flow->channel).is_agreed;
		engine_end_stream(flow->channel.engine, feed->is_broken);
	}
	if (fans_out(feed))
		gather_viewers(feed);
	wake(feed);
}

void feed_hold(struct feed *feed)
{
	feed->is_held = true;
	wake(feed);
}

bool feed_is_file(const struct feed *feed)
{
	return feed->source.is_file;
}

bool feed_is_heard(const struct feed *feed)
{
	return feed->is_heard;
}

/* Many receivers share a relay's memory, which must never be what drops a part of a file. */
size_t feed_room(const struct feed *feed)
{
	size_t memory = feed->relay->config->engine.max_memory / 2;
	size_t room = SIZE_MAX, receivers = 0;
	const struct relay_flow *flow;

	LIST_FOREACH (flow, &feed->flows, in_feed) {
		room = min_u64(room, channel_stream(&flow->channel).room);
		memory -= min_u64(memory, channel_status(&flow->channel).held_bytes);
		receivers++;
	}
	return receivers ? min_u64(room, memory / receivers / (2UL * FILE_DATAGRAM_SIZE)) : 0;
}

enum stream_fate feed_fate(const struct feed *feed)
{
	if (!feed->is_over)
		return STREAM_GOES_ON;
	if (feed->trouble)
		return STREAM_BROKEN;
	return feed->is_unconfirmed ? STREAM_UNCONFIRMED : STREAM_WHOLE;
}

const char *feed_trouble(const struct feed *feed)
{
	return feed->trouble;
}

/* ---- For the relay ---- */

const char *feeds_admit(struct relay_flow *flow)
{
	const struct feed *feed;

	LIST_FOREACH (feed, &flow->relay->feeds, link)
		if (listens(feed) && feed->source.is_file && feed->has_begun)
			return "the relay has already begun to send its file to others";
	return NULL;
}

/* A viewer's reply goes to the feed that sent last. */
void feeds_reply(struct relay_flow *flow, const uint8_t *bytes, size_t length)
{
	struct counters *counters = &flow->relay->group.counters;
	const struct feed *feed = flow->feed;

	if (!feed && flow->relay->config->dccp.listens)
		feed = LIST_FIRST(&flow->relay->feeds);
	if (!feed || !feed->source.callbacks->reply) {
		counters->dropped.no_flow++;
		return;
	}
	counters->udp_out++;
	counters->udp_out_bytes += length;
	feed->source.callbacks->reply(feed->source.owner, bytes, length);
}

void feeds_follow(struct relay_flow *flow)
{
	struct feed *feed;

	if (flow->feed)
		wake(flow->feed);
	else
		LIST_FOREACH (feed, &flow->relay->feeds, link)
			wake(feed);
}

void feeds_forget(struct relay_flow *flow)
{
	struct feed *feed = flow->feed;

	if (!feed)
		return;
	if (feed->has_begun)
		note_cut(feed);
	detach(flow);
	feed->is_heard &= feed->has_begun;
	wake(feed);
}

/* A caller tries again, unless that would leave a hole in a file, or the stream is over anyway. */
void feeds_disconnected(struct relay_flow *flow, const char *why)
{
	struct feed *feed = flow->feed;

	if (!feed || listens(feed))
		return;
	if (why && strstr(why, RELAY_IS_FULL))
		feed->patient_since = clock_now(); /* its turn will come */
	if (!feed->has_begun) {
		if (feed->is_heard)
			feed->patient_since = clock_now();
		feed->is_heard = false;
		flow->insists = true;
		return;
	}
	if (flow->channel.opened)
		note_cut(feed);
	if (feed->is_heard && (feed->source.is_file || feed->is_ending)) {
		note_cut(feed);
		detach(flow);
		flow->channel.is_finishing = true;
		wake(feed);
	}
}
