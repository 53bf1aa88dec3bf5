/* Listens on DCCP, and makes a flow for each caller that it admits. */
#include "proxy/relay_internal.h"

#include "common/clock.h"

#include <errno.h>

void listener_ended(struct relay_flow *flow, const char *why)
{
	if (!why)
		relay_note(flow->relay, "%s: closed by the caller", flow->name);
	else if (flow->channel.opened)
		relay_warn(flow->relay, "%s: connection lost: %s", flow->name, why);
	else
		relay_warn(flow->relay, "%s: refused: %s", flow->name, why);
	flow_free(flow);
}

static void turn_away(struct relay *relay, struct dccp_socket *socket, const char *why)
{
	relay->group.counters.connections_refused++;
	(void)dccp_abort(socket, why); /* if it fails, the connection is over anyway */
	dccp_close(socket);
}

/* Callers that have shown no key must not be able to keep out one that has it. */
static void make_room(struct relay *relay)
{
	struct relay_flow *flow;

	if (relay->flow_count < relay->config->max_flows)
		return;
	TAILQ_FOREACH (flow, &relay->flows, link) {
		if (flow->channel.state == CHANNEL_SECURING) {
			relay->group.counters.connections_refused++;
			listener_ended(flow, "a newer caller took the place of its DTLS handshake");
			return;
		}
	}
}

static void admit(struct relay *relay, struct dccp_socket *socket, nanos now)
{
	const struct prefixes *allowed = &relay->config->allowed;
	char name[ENDPOINT_TEXT_SIZE];
	struct ip_address address = { 0 };
	struct sockaddr_storage peer;
	struct relay_flow *flow;
	uint16_t port = 0;
	const char *why;
	bool is_known =
		dccp_peer_address(socket, &peer) == 0 &&
		address_from_sockaddr((struct sockaddr *)&peer, sizeof(peer), &address, &port) == 0;

	endpoint_format(&address, port, name);
	if (allowed->count > 0 && !(is_known && prefixes_hold(allowed, &address))) {
		relay_warn(relay, "%s: refused: its address is not in allow", name);
		turn_away(relay, socket, "the relay does not allow this address");
		return;
	}
	make_room(relay);
	if (!relay_has_room(relay, now)) {
		turn_away(relay, socket, "the relay has reached max_flows");
		return;
	}
	flow = flow_new(relay, name, now);
	if (!flow) {
		turn_away(relay, socket, "the relay is out of memory");
		return;
	}
	why = channel_adopt(&flow->channel, socket, now);
	if (why)
		listener_ended(flow, why);
}

static void on_call(evutil_socket_t fd, short what, void *argument)
{
	struct relay *relay = argument;
	struct dccp_socket *socket = dccp_accept(relay->listener, DCCP_NONBLOCK);

	(void)fd, (void)what;
	if (socket) {
		admit(relay, socket, clock_now());
	} else if (errno == EMFILE || errno == ENOMEM) {
		relay->group.counters.connections_refused++;
		relay_warn(relay, "%s", dccp_last_error());
	} else if (errno != EAGAIN && errno != EINTR) {
		relay_reopen(relay, dccp_last_error());
		listener_close(relay);
	}
}

const char *listener_open(struct relay *relay)
{
	const struct sockaddr_storage *address = &relay->dccp_addresses.addresses[0];

	relay->listener = channel_socket(relay->config);
	if (!relay->listener ||
	    dccp_bind(relay->listener, (const struct sockaddr *)address, sizeof(*address)) < 0 ||
	    dccp_listen(relay->listener, 0) < 0) {
		listener_close(relay);
		return dccp_last_error();
	}
	relay->calls = event_new(relay->group.base, dccp_fd(relay->listener), EV_READ | EV_PERSIST,
				 on_call, relay);
	if (relay->calls && event_add(relay->calls, NULL) == 0)
		return NULL;
	listener_close(relay);
	errno = ENOMEM;
	return "out of memory";
}

void listener_close(struct relay *relay)
{
	int error = errno;

	if (relay->calls)
		event_free(relay->calls);
	if (relay->listener)
		dccp_close(relay->listener);
	relay->calls = NULL;
	relay->listener = NULL;
	errno = error;
}
