/*
 * Calls the peer for a flow. The flow outlives its connections: after one fails or ends it rests
 * for a back-off, then calls again as soon as it has something to send, or at once if it pulls.
 */
#include "proxy/relay_internal.h"

#include "common/clock.h"

static void rest(struct relay_flow *flow, const char *why, nanos spent)
{
	struct relay *relay = flow->relay;
	const char *peer = relay->config->dccp.name;

	retry_later(&flow->call, spent);
	if (!why)
		relay_note(relay, "%s: closed by %s", flow->name, peer);
	else if (retry_is_news(&flow->call, why))
		relay_warn(relay, "%s: no connection to %s, and will keep trying: %s", flow->name,
			   peer, why);
}

void caller_ended(struct relay_flow *flow, const char *why, nanos now)
{
	const struct channel *channel = &flow->channel;

	/* A peer that accepts and at once hangs up is not back yet. */
	if (channel->opened && now - channel->opened > RETRY_MAX)
		retry_succeeded(&flow->call);
	flow->overrun = (struct overrun){ .quiet_until = flow->overrun.quiet_until };
	if (why)
		flow->relay->address_index = flow->address_index + 1;
	resolver_doubt(&flow->relay->dccp_addresses, now);
	rest(flow, why, now - channel->began);
}

void caller_proceed(struct relay_flow *flow, nanos now)
{
	struct relay *relay = flow->relay;
	const struct resolver *peer = &relay->dccp_addresses;
	struct channel *channel = &flow->channel;
	bool insists =
		(flow->insists || relay_config_is_pull(relay->config)) && !relay->is_stopping;
	bool has_data =
		channel_status(channel).has_backlog; /* even if it is stale, more will come */
	char why[PROBLEM_SIZE];

	channel_flush(channel, now);
	if (channel->state != CHANNEL_CLOSED || !(has_data || insists) ||
	    retry_is_pending(&flow->call) || peer->count == 0)
		return;
	flow->address_index = relay->address_index % peer->count;
	if (!channel_connect(channel, &peer->addresses[flow->address_index], now, why))
		caller_ended(flow, why, now);
}

void caller_hurry(struct relay_flow *flow)
{
	if (retry_is_pending(&flow->call))
		event_active(flow->call.timer, EV_TIMEOUT, 0);
}

static void on_rested(evutil_socket_t fd, short what, void *argument)
{
	(void)fd, (void)what;
	caller_proceed(argument, clock_now());
}

bool caller_init(struct relay_flow *flow)
{
	flow->call.timer = evtimer_new(flow->relay->group.base, on_rested, flow);
	return flow->call.timer != NULL;
}
