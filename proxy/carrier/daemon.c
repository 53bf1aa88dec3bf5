/* Connections through dccpd. */
#include "proxy/carrier/daemon.h"

#include "common/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Full batches that one turn may read, before other flows have theirs. */
#define BATCHES_IN_A_TURN 4

/* Shared by all connections: none is in use between turns of the loop. */
static struct dccp_message incoming[DCCP_BATCH];
static uint8_t incoming_bytes[DCCP_BATCH][UINT16_MAX];

struct dccp_socket *daemon_socket(const struct carrier *carrier)
{
	const struct option_choices *options = &carrier->options;
	struct dccp_socket *socket = dccp_open(DCCP_ASYNC);

	if (socket && carrier->via && dccp_set_via(socket, carrier->via) < 0) {
		dccp_close(socket);
		return NULL;
	}
	for (unsigned option = 0; socket && option < SOCKET_OPTION_COUNT; option++) {
		if (options->chosen & OPTION_BIT(option) &&
		    dccp_set_option(socket, option, options_get(&options->values, option)) < 0) {
			dccp_close(socket);
			return NULL;
		}
	}
	return socket;
}

/* With what the library last said. */
static void report_failure(struct daemon_connection *connection, nanos now)
{
	char why[PROBLEM_SIZE * 2];
	bool was_refused = errno == ECONNREFUSED;

	(void)snprintf(why, sizeof(why), "%s", dccp_last_error());
	carrier_report_failure(&connection->common, why,
			       was_refused ? dccp_reset_code(connection->socket, NULL, 0) : -1,
			       now);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
	struct daemon_connection *connection = argument;
	const struct connection_callbacks *callbacks = connection->common.callbacks;
	void *owner = connection->common.owner;
	nanos now = clock_now();
	int count = DCCP_BATCH;

	(void)fd, (void)what;
	for (int i = 0; i < BATCHES_IN_A_TURN && count == DCCP_BATCH; i++) {
		count = dccp_recv_batch(connection->socket, incoming, DCCP_BATCH);
		if (count >= 0 && !callbacks->received(owner, incoming, (size_t)count, now))
			return;
	}
	if (count >= 0 || errno == EAGAIN || errno == EINTR)
		return;
	if (errno == EPIPE)
		callbacks->ended(owner, NULL, now);
	else
		report_failure(connection, now);
}

static void continue_connecting(struct daemon_connection *connection, nanos now)
{
	const struct carrier_connection *common = &connection->common;
	bool is_open = connection->is_accepted || dccp_connect_result(connection->socket) == 0;

	if (!is_open && errno != EINPROGRESS) {
		report_failure(connection, now);
	} else if (event_add(is_open ? connection->readable : connection->writable, NULL) < 0) {
		common->callbacks->ended(common->owner, "out of memory", now);
	} else if (is_open) {
		connection->is_open = true;
		common->callbacks->opened(common->owner, now);
	}
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
	struct daemon_connection *connection = argument;

	(void)fd, (void)what;
	if (connection->is_open)
		connection->common.callbacks->writable(connection->common.owner, clock_now());
	else
		continue_connecting(connection, clock_now());
}

static void stop_watching(struct daemon_connection *connection)
{
	if (connection->readable)
		event_free(connection->readable);
	if (connection->writable)
		event_free(connection->writable);
	connection->readable = connection->writable = NULL;
}

void daemon_connection_free(struct daemon_connection *connection)
{
	stop_watching(connection);
	dccp_close(connection->socket);
	free(connection->common.paths);
	free(connection);
}

struct daemon_connection *daemon_connection_new(const struct carrier_connection *from,
						struct dccp_socket *socket)
{
	struct daemon_connection *connection = malloc(sizeof(*connection));
	struct event_base *base = from->carrier->base;
	int fd = dccp_fd(socket);

	if (!connection) {
		dccp_close(socket);
		return NULL;
	}
	*connection = (struct daemon_connection){
		.common = *from,
		.socket = socket,
		.readable = event_new(base, fd, EV_READ | EV_PERSIST, on_readable, connection),
		.writable = event_new(base, fd, EV_WRITE, on_writable, connection),
	};
	if (connection->readable && connection->writable &&
	    event_add(connection->writable, NULL) == 0)
		return connection;
	daemon_connection_free(connection);
	return NULL;
}

static struct carrier_connection *daemon_connect(const struct carrier_connection *from,
						 const struct sockaddr_storage *address,
						 char problem[PROBLEM_SIZE])
{
	struct dccp_socket *socket = daemon_socket(from->carrier);
	struct daemon_connection *connection;

	if (!socket ||
	    (dccp_connect(socket, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
	     errno != EINPROGRESS)) {
		describe_problem(problem, "%s", dccp_last_error());
		dccp_close(socket);
		return NULL;
	}
	connection = daemon_connection_new(from, socket);
	if (connection)
		return &connection->common;
	describe_problem(problem, "out of memory");
	errno = ENOMEM;
	return NULL;
}

static size_t daemon_packet_size(struct carrier_connection *common)
{
	ssize_t size = dccp_max_packet_size(as_daemon_connection(common)->socket);

	return size > 0 ? (size_t)size : 0;
}

static void daemon_shut_down(struct carrier_connection *common)
{
	/* It fails only if the connection is over, which the reader is about to learn. */
	(void)dccp_shutdown(as_daemon_connection(common)->socket);
}

static size_t daemon_send(struct carrier_connection *common, const struct dccp_message *packets,
			  size_t count)
{
	struct daemon_connection *connection = as_daemon_connection(common);
	int sent = dccp_send_batch(connection->socket, packets, count);

	if (sent >= 0)
		return (size_t)sent;
	if (errno != EMSGSIZE && (errno != EAGAIN || event_add(connection->writable, NULL) < 0))
		daemon_shut_down(common); /* the reader reports why */
	return 0;
}

static bool daemon_set_option(struct carrier_connection *common, enum dccp_option option,
			      int64_t value)
{
	return dccp_set_option(as_daemon_connection(common)->socket, option, value) == 0;
}

/* The last query also keeps the close from overtaking an abort. */
static void daemon_close(struct carrier_connection *common, const char *refusal)
{
	struct daemon_connection *connection = as_daemon_connection(common);

	if (!connection->is_open && !connection->is_accepted) {
		daemon_connection_free(connection);
		return;
	}
	stop_watching(connection);
	if (!refusal || dccp_abort(connection->socket, refusal) < 0)
		daemon_shut_down(common);
	connection->is_closed = true;
	connection->is_stale = connection->query != NULL;
	daemon_measure(common);
}

static void daemon_free(struct carrier *common)
{
	struct daemon_carrier *carrier = (struct daemon_carrier *)common;

	daemon_figures_release(carrier);
	free(carrier);
}

struct carrier *daemon_carrier_new(const struct carrier *from)
{
	static const struct carrier_type type = {
		.connect = daemon_connect,
		.listen = daemon_listen,
		.close_listener = daemon_close_listener,
		.packet_size = daemon_packet_size,
		.send = daemon_send,
		.set_option = daemon_set_option,
		.measure = daemon_measure,
		.shut_down = daemon_shut_down,
		.close = daemon_close,
		.free = daemon_free,
	};
	struct daemon_carrier *carrier = malloc(sizeof(*carrier));

	if (!carrier)
		return NULL;
	*carrier = (struct daemon_carrier){ .common = *from };
	carrier->common.type = &type;
	if (!daemon_figures_init(carrier)) {
		free(carrier);
		return NULL;
	}
	for (size_t i = 0; i < DCCP_BATCH; i++) {
		incoming[i].data = incoming_bytes[i];
		incoming[i].capacity = sizeof(incoming_bytes[i]);
	}
	return &carrier->common;
}
