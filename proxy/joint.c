/*
 * DCCP at both ends is two relays, each with its own keys, latency and repair. Every flow of the
 * first is a feed of the second. Replies, the room for a file and the word that a stream has
 * arrived all travel back, so they hold from end to end.
 */
#include "proxy/feed.h"

#include "common/clock.h"
#include "proxy/flow_id.h"

#include <inttypes.h>

static void on_moved(void *owner)
{
	struct relay_flow *flow = owner;
	enum stream_fate fate = feed_fate(flow->onward);
	bool has_ended = channel_stream(&flow->channel).received != STREAM_GOES_ON;

	if (fate == STREAM_BROKEN)
		relay_warn(flow->relay, "%s: the stream did not reach %s whole: %s", flow->name,
			   flow->relay->config->end.name, feed_trouble(flow->onward));
	if (fate == STREAM_BROKEN && !has_ended)
		channel_abort(&flow->channel, "the relay could not pass the stream on",
			      clock_now());
	else if (fate != STREAM_GOES_ON)
		channel_confirm(&flow->channel, fate != STREAM_BROKEN, clock_now());
	else if (flow->carries_file)
		channel_flush(&flow->channel, clock_now()); /* which offers the sender more room */
}

static void on_reply(void *owner, const uint8_t *bytes, size_t length)
{
	struct relay_flow *flow = owner;
	struct counters *counters = &flow->relay->group.counters;
	nanos now = clock_now();

	counters->udp_in++;
	counters->udp_in_bytes += length;
	channel_queue(&flow->channel, bytes, (uint16_t)length, now);
	flow_table_touch(flow, now);
	flow_wake(flow);
}

/*
 * The onward flow is named after this one, so that the last relay knows
 * it again after a restart.
 */
static struct feed *feed_of(struct relay_flow *flow)
{
	static const struct feed_callbacks callbacks = { .moved = on_moved, .reply = on_reply };
	struct relay *onward = flow->relay->other;
	char id[sizeof("0123456789abcdef")];

	if (flow->onward)
		return flow->onward;
	(void)snprintf(id, sizeof(id), "%" PRIx64, flow->caller_id);
	flow->onward = feed_new(
		onward,
		&(struct feed_source){
			.name = flow->name,
			.flow_id = flow_id_of(onward->config, flow->caller_id ? id : flow->name),
			.is_file = flow->carries_file,
			.callbacks = &callbacks,
			.owner = flow,
		});
	return flow->onward;
}

static void deliver(struct relay_flow *flow, const uint8_t *bytes, size_t length)
{
	struct counters *counters = &flow->relay->group.counters;

	if (!feed_of(flow)) {
		counters->dropped.no_flow++;
		return;
	}
	counters->udp_out++;
	counters->udp_out_bytes += length;
	feed_put(flow->onward, bytes, length, clock_now());
}

static size_t room(struct relay_flow *flow)
{
	return flow->onward ? feed_room(flow->onward) : 0;
}

static void stream_moved(struct relay_flow *flow)
{
	enum stream_fate received = channel_stream(&flow->channel).received;

	if (!flow->carries_file && received == STREAM_GOES_ON)
		return;
	if (!feed_of(flow))
		channel_abort(&flow->channel, "the relay is out of memory", clock_now());
	else if (received != STREAM_GOES_ON)
		feed_end(flow->onward, received == STREAM_BROKEN);
}

static void forget(struct relay_flow *flow)
{
	feed_free(flow->onward);
	flow->onward = NULL;
}

/* What still waits to be played out needs the feed, until the flow is freed or calls again. */
static void disconnected(struct relay_flow *flow, const char *why)
{
	(void)why;
	if (!channel_status(&flow->channel).awaits_gap)
		forget(flow);
}

const struct end_type joint_outlet = {
	.deliver = deliver,
	.room = room,
	.stream_moved = stream_moved,
	.disconnected = disconnected,
	.forget = forget,
};

const struct end_type joint_inlet = {
	.admit = feeds_admit,
	.deliver = feeds_reply,
	.stream_moved = feeds_follow,
	.disconnected = feeds_disconnected,
	.forget = feeds_forget,
};
