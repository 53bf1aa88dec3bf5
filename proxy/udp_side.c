/*
 * What an inlet and an outlet of UDP have in common: the URL's name, its
 * sockets, and their errors.
 */
#include "proxy/relay_internal.h"

#include "common/clock.h"

#include <errno.h>

static void on_resolved(void *owner, const char *news)
{
	struct relay *relay = owner;

	if (relay->inlet && !relay->is_stopping)
		udp_input_follow_name(relay->inlet);
	if (relay->output)
		udp_output_follow(relay->output);
	relay_resolved(relay, news);
}

static void on_news(void *owner, enum log_level level, const char *text)
{
	struct relay *relay = owner;

	if (level == LOG_LEVEL_INFO)
		relay_note(relay, "%s", text);
	else
		relay_warn(relay, "%s", text);
}

bool udp_side_prepare(struct relay *relay)
{
	const struct relay_config *config = relay->config;

	relay->udp = (struct udp_end){
		.base = relay->group.base,
		.url = &config->end,
		.route = &config->route,
		.addresses = &relay->udp_addresses,
		.counters = &relay->group.counters,
		.gather = config->gather,
		.gathers_steady = config->dccp.is_direct,
		.latency = engine_own_latency_ms(&config->engine) * MILLISECOND,
		.tell = on_news,
		.owner = relay,
	};
	return resolver_start(&relay->udp_addresses, relay->group.base, &config->end, on_resolved,
			      relay);
}

bool udp_side_open(struct relay *relay, char problem[PROBLEM_SIZE])
{
	errno = EINPROGRESS;
	return relay->udp_addresses.count > 0 || refuse(problem, "its name is not known yet");
}

void udp_side_follow_network(struct relay *relay)
{
	resolver_doubt(&relay->udp_addresses, clock_now());
	if (relay->inlet)
		udp_input_follow_network(relay->inlet);
	if (relay->output)
		udp_output_follow(relay->output);
}

void udp_side_count(struct relay *relay)
{
	udp_input_count_overflow(relay->inlet);
	udp_output_count_overflow(relay->output);
}

void udp_side_stop(struct relay *relay)
{
	udp_input_stop(relay->inlet);
	udp_output_stop(relay->output);
}

void udp_side_release(struct relay *relay)
{
	outlets_expire(relay, NEVER);
	udp_input_close(relay->inlet);
	udp_output_free(relay->output);
	resolver_release(&relay->udp_addresses);
}

void udp_side_check(struct relay_flow *flow, struct udp_socket *socket, const struct udp_peer *peer)
{
	int error = socket->last_error;
	char name[ENDPOINT_TEXT_SIZE];

	socket->last_error = 0;
	if (error && flow->outlet)
		udp_output_doubt(flow->relay->output, error);
	if (error == 0 || error == flow->reported_error)
		return;
	flow->reported_error = error;
	relay_warn(flow->relay, "cannot send to %s: %s",
		   peer ? endpoint_format(&peer->remote, peer->port, name)
			: flow->relay->config->end.name,
		   udp_end_trouble(&flow->relay->udp, error));
}
