/* What every flow does, whichever two sides it has. */
#include "proxy/relay_internal.h"

#include "common/clock.h"

#include <stdlib.h>

static const char *on_opened(void *owner, nanos now)
{
	struct relay_flow *flow = owner;
	struct relay *relay = flow->relay;
	const struct relay_config *config = relay->config;
	const char *refusal;

	if (!flow->has_place && !flow_table_has_room(relay, now))
		return RELAY_IS_FULL;
	refusal = relay->end->admit ? relay->end->admit(flow) : NULL;
	if (refusal)
		return refusal;
	if (!flow->has_place)
		flow_table_place(flow, now);
	if (config->dccp.listens)
		relay_note(relay, "%s: accepted", flow->name);
	else
		relay_note(relay, "%s: connected to %s", flow->name, config->dccp.name);
	return NULL;
}

static void on_identified(void *owner, uint64_t flow_id)
{
	struct relay_flow *flow = owner;

	flow->caller_id = flow_id;
	if (flow->relay->end->identified)
		flow->relay->end->identified(flow);
}

static void on_deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct relay_flow *flow = owner;

	flow->relay->end->deliver(flow, bytes, length);
}

static void on_delivered(void *owner, nanos now)
{
	struct relay_flow *flow = owner;

	flow_table_touch(flow, now);
	if (flow->relay->end->delivered)
		flow->relay->end->delivered(flow);
}

static size_t on_room(void *owner)
{
	struct relay_flow *flow = owner;

	return flow->relay->end->room ? flow->relay->end->room(flow) : SIZE_MAX;
}

void flow_wake(struct relay_flow *flow)
{
	event_active(flow->woken, EV_TIMEOUT, 0);
}

static void on_stream_moved(void *owner)
{
	flow_wake(owner);
}

static void on_woken(evutil_socket_t fd, short what, void *argument)
{
	struct relay_flow *flow = argument;
	const struct relay *relay = flow->relay;
	struct stream_status status = channel_stream(&flow->channel);
	nanos now = clock_now();

	(void)fd, (void)what;
	flow->carries_file |= status.takes_file;
	if (relay->config->dccp.listens)
		channel_flush(&flow->channel, now);
	else
		caller_proceed(flow, now);
	if (status.takes_file && relay->config->end.listens)
		channel_abort(&flow->channel, "both ends are senders", now);
	else if (relay->end->stream_moved)
		relay->end->stream_moved(flow);
	else if (status.received != STREAM_GOES_ON)
		channel_confirm(&flow->channel, status.received == STREAM_WHOLE, now);
}

void flow_finish(struct relay_flow *flow)
{
	flow->channel.is_finishing = true;
	flow_wake(flow);
}

static void on_measured(void *owner, nanos now)
{
	relay_follow_paths(owner, now);
	relay_check_rate(owner, now);
}

static void on_ended(void *owner, const char *why, nanos now)
{
	struct relay_flow *flow = owner;
	struct relay *relay = flow->relay;

	if (relay->end->disconnected)
		relay->end->disconnected(flow, why);
	flow->carries_file &= flow->feed != NULL;
	if (relay->is_stopping) {
		flow_free(flow);
	} else if (flow->channel.is_finishing) {
		if (why)
			relay_warn(relay, "%s: connection lost: %s", flow->name, why);
		flow_free(flow);
	} else if (relay->config->dccp.listens) {
		listener_ended(flow, why);
	} else {
		caller_ended(flow, why, now);
	}
}

struct relay_flow *flow_new(struct relay *relay, const char *name, uint64_t id, nanos now)
{
	static const struct channel_callbacks callbacks = {
		.opened = on_opened,
		.identified = on_identified,
		.deliver = on_deliver,
		.delivered = on_delivered,
		.room = on_room,
		.stream_moved = on_stream_moved,
		.measured = on_measured,
		.ended = on_ended,
	};
	struct relay_flow *flow = calloc(1, sizeof(*flow));

	if (!flow)
		return NULL;
	flow->relay = relay;
	if (!channel_init(&flow->channel, &relay->group, &callbacks, flow, id)) {
		free(flow);
		return NULL;
	}
	flow->last_active = now;
	(void)snprintf(flow->name, sizeof(flow->name), "%.*s", (int)sizeof(flow->name) - 1, name);
	flow_table_add(flow);
	flow->woken = evtimer_new(relay->group.base, on_woken, flow);
	if (!flow->woken || (!relay->config->dccp.listens && !caller_init(flow))) {
		flow_free(flow);
		return NULL;
	}
	relay->group.counters.flows++;
	if (!evtimer_pending(relay->sweep, NULL))
		relay_schedule_sweep(relay);
	return flow;
}

void flow_free(struct relay_flow *flow)
{
	engine_end_playout(flow->channel.engine, clock_now());
	flow_table_remove(flow);
	flow->relay->end->forget(flow);
	channel_release(&flow->channel);
	if (flow->woken)
		event_free(flow->woken);
	if (flow->call.timer)
		event_free(flow->call.timer);
	free(flow);
}
