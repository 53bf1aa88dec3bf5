#include "proxy/carrier/direct/direct.h"

#include "common/address.h"
#include "common/macros.h"
#include "libclient/explanation.h"
#include "proxy/ends/sockets.h"

#include <errno.h>
#include <stdlib.h>

static struct direct_connection *as_direct(struct carrier_connection *connection)
{
	return (struct direct_connection *)connection;
}

/* ---- Opening ---- */

struct direct_connection *direct_connection_new(const struct carrier_connection *from,
						struct station *station)
{
	struct direct_connection *connection = malloc(sizeof(*connection));

	if (!connection)
		return NULL;
	*connection = (struct direct_connection){ .common = *from, .station = station };
	STAILQ_INIT(&connection->letters);
	station->holders++;
	return connection;
}

/* Returns 0 or an errno. */
static int call(struct direct_connection *connection, const struct sockaddr_storage *address)
{
	const struct station *station = connection->station;
	struct connect_request request = {
		.options = &as_direct_carrier(connection->common.carrier)->options,
		.via = connection->common.carrier->via,
		.callbacks = &news_callbacks,
		.owner = connection,
	};
	struct tuple *tuple = &request.tuple;
	int error;

	if (sockaddr_split(address, &tuple->remote, &tuple->remote_port) < 0)
		return errno;
	tuple->remote_udp_port = (uint16_t)request.options->udp_port;
	error = links_route(station->links, tuple, &request.link_mtu);
	if (error)
		return error;
	if (options_ask_multipath(request.options))
		tuple->local = (struct ip_address){ 0 };
	else
		links_open_tuple(station->links, tuple, 0);
	error = stack_connect(station->stack, &request, &connection->conn);
	if (error)
		links_close_tuple(station->links, tuple);
	return error;
}

static struct carrier_connection *direct_connect(const struct carrier_connection *from,
						 const struct sockaddr_storage *address,
						 char problem[PROBLEM_SIZE])
{
	static const struct udp_endpoint any_port;
	struct direct_carrier *carrier = as_direct_carrier(from->carrier);
	struct direct_connection *connection = NULL;
	char peer[ENDPOINT_TEXT_SIZE];
	int error;

	if (!carrier->calling)
		carrier->calling = station_hold(from->carrier, &any_port);
	if (carrier->calling)
		connection = direct_connection_new(from, carrier->calling);
	error = connection ? call(connection, address) : errno;
	if (connection && !error) {
		station_wake(connection->station);
		return &connection->common;
	}
	if (connection)
		direct_connection_free(connection);
	sockaddr_format(address, peer);
	describe_problem(problem, "cannot connect to %s: %s", peer,
			 error == ENETUNREACH && from->carrier->via ? NO_UPLINK_TEXT
								    : direct_trouble(error));
	errno = error;
	return NULL;
}

const char *direct_trouble(int error)
{
	switch (error) {
	case EINVAL:
		return "DCCP needs a unicast address that is not link-local";
	case EPROTONOSUPPORT:
		return "dccp-proxy " PACKAGE_VERSION " lacks a CCID that was asked for (ccid=)";
	case ENETUNREACH:
		return "there is no route";
	default:
		return strerror(error);
	}
}

/* ---- While it is open ---- */

static size_t direct_packet_size(struct carrier_connection *common)
{
	return conn_max_packet_size(as_direct(common)->conn);
}

static size_t direct_send(struct carrier_connection *common, const struct dccp_message *packets,
			  size_t count)
{
	struct direct_connection *connection = as_direct(common);
	size_t largest = conn_max_packet_size(connection->conn), sent = 0;

	if (connection->has_ended || !conn_has_room(connection->conn))
		return 0;
	for (; sent < count && packets[sent].length <= largest; sent++)
		(void)conn_send(connection->conn, &packets[sent]); /* it counts a refusal */
	news_post(connection, 0);
	return sent;
}

static void direct_push(struct carrier_connection *common)
{
	station_push(as_direct(common));
}

static bool direct_set_option(struct carrier_connection *common, enum dccp_option option,
			      int64_t value)
{
	struct direct_connection *connection = as_direct(common);
	struct socket_options options = *conn_options(connection->conn);

	if (!option_accepts(option, value))
		return false;
	options_put(&options, option, value);
	station_wake(connection->station);
	return conn_set_options(connection->conn, &options) == 0;
}

static void take_figures(struct direct_connection *connection)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	struct dccp_info info;

	conn_info(connection->conn, &info);
	carrier_take_figures(&connection->common, &info);
	carrier_take_paths(&connection->common, paths, conn_paths(connection->conn, paths));
}

/* The figures are at hand, so none is ever awaited. */
static void direct_measure(struct carrier_connection *common)
{
	take_figures(as_direct(common));
	news_post(as_direct(common), NEWS_MEASURED);
}

/* ---- Ending ---- */

static void direct_shut_down(struct carrier_connection *common)
{
	conn_close(as_direct(common)->conn);
	station_wake(as_direct(common)->station);
}

void direct_close(struct carrier_connection *common, const char *refusal)
{
	struct direct_connection *connection = as_direct(common);

	take_figures(connection);
	connection->is_closed = true;
	TAILQ_INSERT_TAIL(&as_direct_carrier(common->carrier)->closed, connection, among_closed);
	if (connection->has_ended)
		news_post(connection, NEWS_ENDED);
	else if (refusal)
		conn_abort(connection->conn, refusal);
	direct_shut_down(common);
}

void direct_connection_free(struct direct_connection *connection)
{
	struct station *station = connection->station;

	if (connection->conn) {
		take_figures(connection);
		conn_release(connection->conn);
	}
	if (connection->is_closed)
		TAILQ_REMOVE(&as_direct_carrier(connection->common.carrier)->closed, connection,
			     among_closed);
	news_forget(connection);
	free(connection->common.paths);
	free(connection);
	station_release(station);
}

static void tell_failure(const struct direct_connection *connection, nanos now)
{
	const struct conn_ending *ending = conn_ending(connection->conn);
	const struct tuple *tuple = conn_tuple(connection->conn);
	char peer[ENDPOINT_TEXT_SIZE], why[EXPLANATION_SIZE];
	const struct failed_connection failed = {
		.peer = endpoint_format(&tuple->remote, tuple->remote_port, peer),
		.options = conn_options(connection->conn),
		.was_open = connection->was_open,
		.error = ending->error,
		.error_name = strerror(ending->error),
		.reset_code = ending->reset_code,
		.reset_by_peer = ending->reset_by_peer,
		.text = ending->text.bytes,
		.text_length = ending->text.length,
	};

	carrier_report_failure(&connection->common, explain_failure(&failed, why),
			       connection->was_open ? -1 : ending->reset_code, now);
}

void direct_tell_end(struct direct_connection *connection, nanos now)
{
	if (connection->is_closed)
		direct_connection_free(connection);
	else if (conn_ending(connection->conn)->error)
		tell_failure(connection, now);
	else
		connection->common.callbacks->ended(connection->common.owner, NULL, now);
}

/* ---- The carrier ---- */

/* No daemon stays behind to send what a connection still holds, so its peer is told of the loss. */
static void give_up(struct direct_connection *connection)
{
	struct dccp_info info;

	station_run(connection->station);
	conn_info(connection->conn, &info);
	if (info.state == DCCP_STATE_OPEN || info.state == DCCP_STATE_PARTOPEN) {
		conn_abort(connection->conn, "the relay is stopping");
		station_run(connection->station);
	}
	direct_connection_free(connection);
}

static void direct_free(struct carrier *common)
{
	struct direct_carrier *carrier = as_direct_carrier(common);
	struct direct_connection *next;

	for (struct direct_connection *each = TAILQ_FIRST(&carrier->closed); each; each = next) {
		next = TAILQ_NEXT(each, among_closed);
		give_up(each);
	}
	if (carrier->calling)
		station_release(carrier->calling);
	free(carrier);
}

struct carrier *direct_carrier_new(const struct carrier *from)
{
	static const struct carrier_type type = {
		.connect = direct_connect,
		.listen = direct_listen,
		.close_listener = direct_close_listener,
		.packet_size = direct_packet_size,
		.send = direct_send,
		.push = direct_push,
		.set_option = direct_set_option,
		.measure = direct_measure,
		.shut_down = direct_shut_down,
		.close = direct_close,
		.free = direct_free,
	};
	struct direct_carrier *carrier = malloc(sizeof(*carrier));

	if (!carrier)
		return NULL;
	*carrier = (struct direct_carrier){ .common = *from, .options = SOCKET_OPTION_DEFAULTS };
	carrier->common.type = &type;
	TAILQ_INIT(&carrier->closed);
	for (unsigned option = 0; option < SOCKET_OPTION_COUNT; option++)
		if (from->options.chosen & OPTION_BIT(option))
			options_put(&carrier->options, option,
				    options_get(&from->options.values, option));
	return &carrier->common;
}
