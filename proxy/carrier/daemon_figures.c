/* Asks dccpd for the figures of connections, a few at a time, and never waits for an answer. */
#include "proxy/carrier/daemon.h"

#include "common/clock.h"

#include <errno.h>

/* Each query is a connection to the daemon, which limits those of a user. */
#define MAX_QUERIES 32

static struct daemon_carrier *carrier_of(const struct daemon_connection *connection)
{
	return (struct daemon_carrier *)connection->common.carrier;
}

static void end_query(struct daemon_connection *connection)
{
	struct daemon_carrier *carrier = carrier_of(connection);

	if (connection->answered)
		event_free(connection->answered);
	dccp_query_free(connection->query);
	connection->answered = NULL;
	connection->query = NULL;
	TAILQ_REMOVE(&carrier->asked, connection, link);
	carrier->asked_count--;
	carrier->common.measuring--;
	connection->is_measured = false;
}

static void take_paths(struct daemon_connection *connection)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	int count = dccp_get_paths(connection->socket, paths, DCCP_MAX_PATHS, sizeof(*paths));

	if (count >= 0)
		carrier_take_paths(&connection->common, paths, (size_t)count);
}

/* `info` is NULL if there are no figures to be had. */
static void conclude(struct daemon_connection *connection, const struct dccp_info *info)
{
	struct carrier_connection *common = &connection->common;

	end_query(connection);
	if (info) {
		carrier_take_figures(common, info);
		take_paths(connection);
	}
	if (connection->is_stale) {
		connection->is_stale = false;
		daemon_measure(common);
	} else if (connection->is_closed) {
		daemon_connection_free(connection);
	} else if (info) {
		common->callbacks->measured(common->owner, clock_now());
	}
}

static void on_answered(evutil_socket_t fd, short what, void *argument)
{
	struct daemon_connection *connection = argument;
	struct dccp_info info;
	bool has_info = dccp_query_info(connection->query, &info, sizeof(info)) == 0;

	(void)fd, (void)what;
	if (!has_info && errno == EINPROGRESS)
		return;
	event_active(carrier_of(connection)->asking, EV_TIMEOUT, 0);
	conclude(connection, has_info ? &info : NULL);
}

static void ask(struct daemon_carrier *carrier, struct daemon_connection *connection)
{
	TAILQ_REMOVE(&carrier->to_ask, connection, link);
	TAILQ_INSERT_TAIL(&carrier->asked, connection, link);
	carrier->asked_count++;
	connection->query = dccp_ask_info(connection->socket);
	if (connection->query)
		connection->answered =
			event_new(carrier->common.base, dccp_query_fd(connection->query),
				  EV_READ | EV_PERSIST, on_answered, connection);
	if (!connection->answered || event_add(connection->answered, NULL) < 0)
		conclude(connection, NULL);
}

static void on_asking(evutil_socket_t fd, short what, void *argument)
{
	struct daemon_carrier *carrier = argument;

	(void)fd, (void)what;
	while (carrier->asked_count < MAX_QUERIES && !TAILQ_EMPTY(&carrier->to_ask))
		ask(carrier, TAILQ_FIRST(&carrier->to_ask));
	if (carrier->common.measuring == 0)
		carrier->common.settled(carrier->common.owner);
}

void daemon_measure(struct carrier_connection *common)
{
	struct daemon_connection *connection = as_daemon_connection(common);
	struct daemon_carrier *carrier = carrier_of(connection);

	if (connection->is_measured)
		return;
	connection->is_measured = true;
	carrier->common.measuring++;
	TAILQ_INSERT_TAIL(&carrier->to_ask, connection, link);
	event_active(carrier->asking, EV_TIMEOUT, 0);
}

bool daemon_figures_init(struct daemon_carrier *carrier)
{
	TAILQ_INIT(&carrier->to_ask);
	TAILQ_INIT(&carrier->asked);
	carrier->asking = evtimer_new(carrier->common.base, on_asking, carrier);
	return carrier->asking != NULL;
}

void daemon_figures_release(struct daemon_carrier *carrier)
{
	struct daemon_connection *connection, *next;

	for (connection = TAILQ_FIRST(&carrier->asked); connection; connection = next) {
		next = TAILQ_NEXT(connection, link);
		end_query(connection);
		daemon_connection_free(connection);
	}
	for (connection = TAILQ_FIRST(&carrier->to_ask); connection; connection = next) {
		next = TAILQ_NEXT(connection, link);
		daemon_connection_free(connection);
	}
	event_free(carrier->asking);
}
