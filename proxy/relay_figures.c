/* What a relay learns by asking the daemon about its connections. */
#include "proxy/relay_internal.h"

#include "common/macros.h"

void relay_settled(void *argument)
{
	struct relay *relay = argument;
	void (*measured)(void *argument) = relay->measured;

	relay->measured = NULL;
	if (measured)
		measured(relay->measured_argument);
}

void relay_ask_figures(struct relay *relay)
{
	struct relay_flow *flow;

	TAILQ_FOREACH (flow, &relay->flows, link)
		channel_measure(&flow->channel);
}

bool relay_awaits_figures(const struct relay *relay)
{
	return relay->group.carrier->measuring > 0;
}

void relay_measure(struct relay *relay, void (*measured)(void *argument), void *argument)
{
	relay_ask_figures(relay);
	if (relay->measured || !relay_awaits_figures(relay)) {
		measured(argument);
		return;
	}
	relay->measured = measured;
	relay->measured_argument = argument;
}

static void take_paths(struct relay_figures *figures, const struct carrier_connection *connection)
{
	if (connection->path_count <= figures->path_count)
		return;
	figures->path_count = connection->path_count;
	memcpy(figures->paths, connection->paths, connection->path_count * sizeof(*figures->paths));
}

void relay_figures(struct relay *relay, struct relay_figures *figures)
{
	struct relay_flow *flow;

	*figures = (struct relay_figures){ .flows = relay->flow_count };
	TAILQ_FOREACH (flow, &relay->flows, link) {
		const struct dccp_info *info = channel_info(&flow->channel);
		uint64_t target;

		if (!info)
			continue;
		target = engine_target_bps(flow->channel.engine, info);
		if (target > 0 && (figures->target_bps == 0 || target < figures->target_bps))
			figures->target_bps = target;
		if (figures->open_flows++ == 0 || info->allowed_rate_bps < figures->allowed_bps)
			figures->allowed_bps = info->allowed_rate_bps;
		take_paths(figures, flow->channel.connection);
		figures->rtt_us = max_u64(figures->rtt_us, info->rtt_us);
		figures->queue_delay_us = max_u64(figures->queue_delay_us, info->queue_delay_us);
	}
	if (relay->end->count)
		relay->end->count(relay);
	figures->counters = relay->group.counters;
	if (figures->open_flows > 0)
		figures->state = RELAY_CONNECTED;
	else if (!relay->is_ready)
		figures->state = RELAY_WAITING;
	else
		figures->state = relay->flow_count > 0 ? RELAY_CONNECTING : RELAY_LISTENING;
}
