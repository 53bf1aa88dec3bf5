#include "proxy/carrier/direct/direct.h"

#include "common/clock.h"
#include "proxy/ends/sockets.h"

#include <errno.h>
#include <stdlib.h>

static void *on_accepted(void *owner, struct conn *conn)
{
	struct direct_listener *listener = owner;
	const struct carrier_connection from = { .carrier = listener->common.carrier };
	struct direct_connection *connection = direct_connection_new(&from, listener->station);

	if (!connection)
		return NULL;
	connection->conn = conn;
	connection->listener = listener;
	connection->was_open = true;
	news_post(connection, NEWS_ACCEPTED | NEWS_OPENED);
	return connection;
}

void direct_hand_over(struct direct_connection *connection)
{
	const struct carrier_listener *listener = &connection->listener->common;
	const struct tuple *tuple = conn_tuple(connection->conn);
	struct sockaddr_storage peer;

	connection->listener = NULL;
	address_to_sockaddr(&tuple->remote, tuple->remote_port, &peer);
	listener->callbacks->accepted(listener->owner, &connection->common, &peer);
}

static void on_listening(evutil_socket_t fd, short what, void *argument)
{
	const struct carrier_listener *listener = argument;

	(void)fd, (void)what;
	listener->callbacks->listening(listener->owner);
}

static void refuse_waiting(const struct direct_listener *listener)
{
	struct direct_connection *connection;

	TAILQ_FOREACH (connection, &listener->station->with_news, among_news) {
		if (connection->listener != listener)
			continue;
		connection->listener = NULL;
		direct_close(&connection->common, "the relay has stopped listening");
	}
}

void direct_close_listener(struct carrier_listener *common)
{
	struct direct_listener *listener = (struct direct_listener *)common;

	if (listener->listener) {
		refuse_waiting(listener);
		listener_close(listener->listener, clock_now());
	}
	if (listener->station)
		station_release(listener->station);
	if (listener->listening)
		event_free(listener->listening);
	free(listener);
}

/* Returns 0 or an errno. */
static int open_listener(struct direct_listener *listener, const struct sockaddr_storage *address)
{
	struct carrier *carrier = listener->common.carrier;
	struct listen_request request = {
		.options = &as_direct_carrier(carrier)->options,
		.via = carrier->via,
		.callbacks = &news_callbacks,
		.accepted = on_accepted,
		.owner = listener,
	};
	struct udp_endpoint endpoint = { .port = (uint16_t)request.options->udp_port };

	if (sockaddr_split(address, &request.address, &request.port) < 0)
		return errno;
	listener->listening = event_new(carrier->base, -1, 0, on_listening, listener);
	if (!listener->listening)
		return ENOMEM;
	endpoint.address = request.address;
	listener->station = station_hold(carrier, &endpoint);
	if (!listener->station)
		return errno;
	return stack_listen(listener->station->stack, &request, &listener->listener);
}

struct carrier_listener *direct_listen(const struct carrier_listener *from,
				       const struct sockaddr_storage *address,
				       char problem[PROBLEM_SIZE])
{
	struct direct_listener *listener = malloc(sizeof(*listener));
	int error = ENOMEM;

	if (listener) {
		*listener = (struct direct_listener){ .common = *from };
		error = open_listener(listener, address);
		if (!error) {
			event_active(listener->listening, 0, 0);
			return &listener->common;
		}
		direct_close_listener(&listener->common);
	}
	describe_problem(problem, "%s%s", direct_trouble(error),
			 error == EADDRINUSE
				 ? "; choose another port, or stop its owner, which `ss -ulp` shows"
				 : udp_advice(error));
	errno = error;
	return NULL;
}
