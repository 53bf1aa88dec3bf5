/* What every flow does, whichever two sides it has. */
#include "proxy/relay_internal.h"

#include "common/clock.h"

#include <errno.h>
#include <stdlib.h>

/* NULL for an outlet, which is connected. */
static const struct udp_peer *peer_of(const struct relay_flow *flow)
{
	const struct relay_config *config = flow->relay->config;

	if (!config->udp.listens)
		return NULL;
	return config->dccp.listens ? &flow->relay->latest_source : &flow->source;
}

static struct udp_socket *socket_of(struct relay_flow *flow)
{
	const struct udp_peer *peer = peer_of(flow);

	return peer ? &udp_input_reader(flow->relay->inlet, peer)->socket
		    : &udp_port_use(flow->outlet, flow)->socket;
}

static const char *on_opened(void *owner, nanos now)
{
	struct relay_flow *flow = owner;
	struct relay *relay = flow->relay;
	const struct relay_config *config = relay->config;

	if (!flow->has_place && !flow_table_has_room(relay, now))
		return "the relay has reached max_flows";
	if (!config->udp.listens && !flow->outlet && !outlet_open(flow)) {
		relay_warn(relay, "cannot open a socket to %s: %s", config->udp.name,
			   udp_end_trouble(&relay->udp, errno));
		return "the relay cannot reach its UDP address";
	}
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

	if (flow->outlet)
		outlet_reclaim(flow, flow_id);
}

static void on_deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct relay_flow *flow = owner;
	const struct udp_peer *peer = peer_of(flow);

	if (peer && peer->port == 0) /* a reply, before any source has spoken */
		flow->relay->group.counters.dropped.no_flow++;
	else
		udp_queue(socket_of(flow), peer, bytes, length);
}

static void on_delivered(void *owner, nanos now)
{
	struct relay_flow *flow = owner;

	flow_table_touch(flow, now);
	udp_flush(socket_of(flow), peer_of(flow));
	flow_check_udp(flow);
}

static void on_measured(void *owner, nanos now)
{
	relay_check_rate(owner, now);
}

static void on_ended(void *owner, const char *why, nanos now)
{
	struct relay_flow *flow = owner;

	if (flow->relay->is_stopping)
		flow_free(flow);
	else if (flow->relay->config->dccp.listens)
		listener_ended(flow, why);
	else
		caller_ended(flow, why, now);
}

struct relay_flow *flow_new(struct relay *relay, const char *name, uint64_t id, nanos now)
{
	static const struct channel_callbacks callbacks = {
		.opened = on_opened,
		.identified = on_identified,
		.deliver = on_deliver,
		.delivered = on_delivered,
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
	if (!relay->config->dccp.listens && !caller_init(flow)) {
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
	outlet_leave(flow);
	inlet_forget(flow);
	channel_release(&flow->channel);
	if (flow->call.timer)
		event_free(flow->call.timer);
	free(flow);
}

void flow_check_udp(struct relay_flow *flow)
{
	const struct udp_peer *peer = peer_of(flow);
	int error = socket_of(flow)->last_error;
	char name[ENDPOINT_TEXT_SIZE];

	socket_of(flow)->last_error = 0;
	if (error && flow->outlet)
		udp_output_doubt(flow->relay->output, error);
	if (error == 0 || error == flow->reported_error)
		return;
	flow->reported_error = error;
	relay_warn(flow->relay, "cannot send to %s: %s",
		   peer ? endpoint_format(&peer->remote, peer->port, name)
			: flow->relay->config->udp.name,
		   udp_end_trouble(&flow->relay->udp, error));
}
