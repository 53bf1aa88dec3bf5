#include "tools/sim/flow.h"

#include "proxy/engine/counters.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* How often a flow looks whether it has sent everything. */
#define WATCH_INTERVAL (100 * MILLISECOND)

static const struct transport *transport_of(const struct flow *flow)
{
	static const struct transport *const transports[] = {
		[PROTOCOL_DCCP] = &dccp_transport, [PROTOCOL_RELAY] = &relay_transport,
		[PROTOCOL_UDP] = &udp_transport,   [PROTOCOL_RENO] = &tcp_transport,
		[PROTOCOL_CUBIC] = &tcp_transport,
	};

	return transports[flow->settings->protocol];
}

/* ---- What happens by the clock ---- */

static void close_if_drained(void *subject)
{
	struct flow *flow = subject;
	struct agenda *agenda = flow->network->agenda;
	bool drained = true;

	if (flow->is_over)
		return;
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		if (flow->streams[direction])
			drained &= stream_is_drained(flow->streams[direction]);
	if (drained)
		transport_of(flow)->close(flow);
	else
		agenda_add(agenda, agenda->now + WATCH_INTERVAL, close_if_drained, flow);
}

static void open_flow(void *subject)
{
	transport_of(subject)->open(subject);
	close_if_drained(subject);
}

static void stop_sources(void *subject)
{
	struct flow *flow = subject;

	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		if (flow->streams[direction])
			flow->streams[direction]->exhausted = true;
}

/* ---- Its life ---- */

static bool add_stream(struct flow *flow, enum direction direction)
{
	const struct network *network = flow->network;
	uint64_t number = 2 * flow->index + (direction == flow->back);

	flow->streams[direction] =
		stream_new(network->agenda, flow->settings, network->run->time,
			   chance_new(network->run->seed, CHANCE_SOURCE, number));
	return flow->streams[direction] != NULL;
}

bool flow_prepare(struct flow *flow, const struct flow_settings *settings, size_t index,
		  const struct network *network)
{
	flow->settings = settings;
	flow->network = network;
	flow->index = index;
	flow->out = settings->direction == REVERSE ? REVERSE : FORWARD;
	flow->back = opposite(flow->out);
	for (size_t lane = 0; lane < network->lane_count; lane++) {
		flow->routes[lane].link = network->links[lane];
		flow->routes[lane].flow_index = index;
		flow->routes[lane].extra_delay = settings->extra_delay;
	}
	agenda_add(network->agenda, settings->start, open_flow, flow);
	if (settings->stop != NEVER)
		agenda_add(network->agenda, settings->stop, stop_sources, flow);
	flow->state = calloc(1, transport_of(flow)->state_size);
	return flow->state && add_stream(flow, flow->out) &&
	       (settings->direction != BOTH_WAYS || add_stream(flow, flow->back)) &&
	       transport_of(flow)->prepare(flow);
}

void flow_release(struct flow *flow)
{
	if (flow->state && transport_of(flow)->release)
		transport_of(flow)->release(flow);
	free(flow->state);
	stream_free(flow->streams[FORWARD]);
	stream_free(flow->streams[REVERSE]);
}

bool flow_check_size(struct flow *flow, size_t largest)
{
	if (flow->settings->size <= largest)
		return true;
	(void)snprintf(flow->complaint, sizeof(flow->complaint),
		       "%s: size %" PRIu64
		       " exceeds the largest datagram, %zu; lower it or raise mtu",
		       flow->settings->name, flow->settings->size, largest);
	flow->network->agenda->failure = flow->complaint;
	return false;
}

void flow_restart_figures(struct flow *flow)
{
	for (size_t lane = 0; lane < flow->network->lane_count; lane++) {
		struct route *route = &flow->routes[lane];

		route->counts = (struct route_counts){ 0 };
		memset(&route->waits, 0, sizeof(route->waits));
	}
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		if (flow->relay_counters[direction])
			*flow->relay_counters[direction] = (struct counters){ 0 };
		if (flow->streams[direction])
			stream_restart_figures(flow->streams[direction]);
	}
}
