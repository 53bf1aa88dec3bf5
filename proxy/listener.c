/*
 * Listens on DCCP. Each connection gets a UDP socket of its own, so the program behind TO sees one
 * source for each of the caller's, and its replies find their way back.
 */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "proxy/backoff.h"

#include <errno.h>
#include <stdlib.h>

struct listener {
	struct relay relay;
	struct dccp_socket *socket; /* NULL while the daemon is away */
	struct event *readable;
	struct event *retry;
	struct backoff backoff;
};

struct guest {
	struct relay_flow flow;
	struct udp_socket udp;
	struct event *readable;
};

static void on_reply(evutil_socket_t fd, short what, void *argument)
{
	struct guest *guest = argument;
	struct udp_datagram datagrams[UDP_BATCH];
	size_t count = udp_receive(&guest->udp, datagrams);
	nanos now = clock_now();

	(void)fd, (void)what;
	relay_check_udp(&guest->flow);
	for (size_t i = 0; i < count; i++)
		channel_queue(&guest->flow.channel, datagrams[i].bytes, datagrams[i].length,
			      datagrams[i].arrival);
	if (count > 0)
		guest->flow.last_active = now;
	channel_flush(&guest->flow.channel, now);
}

static void free_guest(struct relay_flow *flow)
{
	struct guest *guest = (struct guest *)flow;

	if (guest->readable)
		event_free(guest->readable);
	udp_close(&guest->udp);
	free(guest);
}

static int connect_to_target(struct relay *relay, struct udp_socket *udp)
{
	const struct endpoint *to = &relay->config->udp;

	for (size_t i = 0; i < to->address_count; i++) {
		if (udp_connect(udp, &to->addresses[i], &relay->group.counters) == 0)
			return 0;
	}
	return -1;
}

/* NULL with errno set. */
static struct guest *new_guest(struct relay *relay)
{
	struct guest *guest = calloc(1, sizeof(*guest));

	if (!guest)
		return NULL;
	if (connect_to_target(relay, &guest->udp) < 0) {
		free(guest);
		return NULL;
	}
	guest->flow.udp = &guest->udp;
	guest->readable =
		event_new(relay->group.base, guest->udp.fd, EV_READ | EV_PERSIST, on_reply, guest);
	if (!guest->readable || event_add(guest->readable, NULL) < 0) {
		free_guest(&guest->flow);
		errno = ENOMEM;
		return NULL;
	}
	relay_check_buffer(relay, &guest->udp);
	return guest;
}

static void name_peer(struct dccp_socket *socket, char name[ENDPOINT_TEXT_SIZE])
{
	struct sockaddr_storage peer;
	struct ip_address address = { 0 };
	uint16_t port = 0;

	if (dccp_peer_address(socket, &peer) == 0)
		(void)address_from_sockaddr((struct sockaddr *)&peer, sizeof(peer), &address,
					    &port);
	endpoint_format(&address, port, name);
}

static void turn_away(struct relay *relay, struct dccp_socket *socket, const char *why)
{
	relay->group.counters.connections_refused++;
	(void)dccp_abort(socket, why); /* if it fails, the connection is over anyway */
	dccp_close(socket);
}

static void ended(struct relay_flow *flow, const char *why, nanos now)
{
	(void)now;
	if (why)
		relay_warn(flow->relay, "%s: connection lost: %s", flow->name, why);
	else
		relay_note(flow->relay, "%s: closed by the caller", flow->name);
	relay_remove_flow(flow);
}

static void admit(struct relay *relay, struct dccp_socket *socket, nanos now)
{
	struct guest *guest;
	const char *why;

	if (!relay_has_room(relay, now)) {
		turn_away(relay, socket, "the relay has reached max_flows");
		return;
	}
	guest = new_guest(relay);
	if (!guest) {
		relay_warn(relay, "cannot open a socket to %s: %s", relay->config->udp.name,
			   strerror(errno));
		turn_away(relay, socket, "the relay cannot reach its UDP address");
		return;
	}
	name_peer(socket, guest->flow.name);
	relay_add_flow(relay, &guest->flow, now);
	why = channel_adopt(&guest->flow.channel, socket, now);
	if (why)
		ended(&guest->flow, why, now);
	else
		relay_note(relay, "%s: accepted", guest->flow.name);
}

static void close_socket(struct listener *listener)
{
	if (listener->readable)
		event_free(listener->readable);
	if (listener->socket)
		dccp_close(listener->socket);
	listener->readable = NULL;
	listener->socket = NULL;
}

static void retry_later(struct listener *listener)
{
	struct timeval wait = clock_timeval(backoff_next(&listener->backoff));

	close_socket(listener);
	if (evtimer_add(listener->retry, &wait) < 0)
		log_error("cannot listen again: out of memory");
}

static void on_call(evutil_socket_t fd, short what, void *argument)
{
	struct listener *listener = argument;
	struct dccp_socket *socket = dccp_accept(listener->socket, DCCP_NONBLOCK);

	(void)fd, (void)what;
	if (socket) {
		listener->backoff = (struct backoff){ 0 };
		admit(&listener->relay, socket, clock_now());
	} else if (errno == EMFILE || errno == ENOMEM) {
		listener->relay.group.counters.connections_refused++;
		relay_warn(&listener->relay, "%s", dccp_last_error());
	} else if (errno != EAGAIN && errno != EINTR) {
		relay_warn(&listener->relay, "stopped listening on %s, and will keep trying: %s",
			   listener->relay.config->dccp.name, dccp_last_error());
		retry_later(listener);
	}
}

/* Returns NULL, or why it failed. */
static const char *open_socket(struct listener *listener)
{
	const struct relay_config *config = listener->relay.config;
	const struct sockaddr_storage *address = &config->dccp.addresses[0];

	listener->socket = channel_socket(config);
	if (!listener->socket ||
	    dccp_bind(listener->socket, (const struct sockaddr *)address, sizeof(*address)) < 0 ||
	    dccp_listen(listener->socket, 0) < 0)
		return dccp_last_error();
	listener->readable = event_new(listener->relay.group.base, dccp_fd(listener->socket),
				       EV_READ | EV_PERSIST, on_call, listener);
	if (!listener->readable || event_add(listener->readable, NULL) < 0)
		return "out of memory";
	relay_note(&listener->relay, "listening on %s, relaying to %s", config->dccp.name,
		   config->udp.name);
	return NULL;
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
	(void)fd, (void)what;
	if (open_socket(argument))
		retry_later(argument);
}

static bool start(struct relay *relay)
{
	struct listener *listener = (struct listener *)relay;
	const char *why;

	listener->retry = evtimer_new(relay->group.base, on_retry, listener);
	why = listener->retry ? open_socket(listener) : "out of memory";
	if (why)
		log_error("cannot listen on %s: %s", relay->config->dccp.name, why);
	return !why;
}

static void stop_input(struct relay *relay)
{
	struct listener *listener = (struct listener *)relay;
	struct relay_flow *flow;

	(void)event_del(listener->retry);
	close_socket(listener);
	LIST_FOREACH (flow, &relay->flows, link) {
		struct guest *guest = (struct guest *)flow;

		on_reply(guest->udp.fd, EV_READ, guest);
		(void)event_del(guest->readable);
	}
}

static void release(struct relay *relay)
{
	struct listener *listener = (struct listener *)relay;

	close_socket(listener);
	if (listener->retry)
		event_free(listener->retry);
}

const struct relay_role listener_role = {
	.size = sizeof(struct listener),
	.start = start,
	.stop_input = stop_input,
	.release = release,
	.ended = ended,
	.free_flow = free_guest,
};
