/* The carrier that goes through dccpd, from the inside. All its sockets are DCCP_ASYNC. */
#ifndef PROXY_CARRIER_DAEMON_H
#define PROXY_CARRIER_DAEMON_H

#include "proxy/carrier/carrier.h"

#include <sys/queue.h>

struct daemon_connection {
	struct carrier_connection common;
	struct dccp_socket *socket;
	struct event *readable;
	struct event *writable;
	bool is_accepted;
	bool is_open;
	bool is_closed; /* it stays only for its last figures */

	TAILQ_ENTRY(daemon_connection) link; /* while it is measured */
	bool is_measured;
	bool is_stale; /* it has closed since its query began */
	struct dccp_query *query;
	struct event *answered;
};

TAILQ_HEAD(daemon_connections, daemon_connection);

struct daemon_carrier {
	struct carrier common;
	struct daemon_connections to_ask;
	struct daemon_connections asked;
	size_t asked_count;
	struct event *asking;
};

static inline struct daemon_connection *as_daemon_connection(struct carrier_connection *connection)
{
	return (struct daemon_connection *)connection;
}

/* ---- daemon.c ---- */

/* With the carrier's options. NULL: see dccp_last_error(). */
struct dccp_socket *daemon_socket(const struct carrier *carrier);
/* Takes the socket, even if it fails for lack of memory. */
struct daemon_connection *daemon_connection_new(const struct carrier_connection *from,
						struct dccp_socket *socket);
void daemon_connection_free(struct daemon_connection *connection);

/* ---- daemon_listener.c ---- */

struct carrier_listener *daemon_listen(const struct carrier_listener *from,
				       const struct sockaddr_storage *address,
				       char problem[PROBLEM_SIZE]);
void daemon_close_listener(struct carrier_listener *common);

/* ---- daemon_figures.c ---- */

bool daemon_figures_init(struct daemon_carrier *carrier);
void daemon_figures_release(struct daemon_carrier *carrier);
/* A closed connection is freed once it is measured. */
void daemon_measure(struct carrier_connection *common);

#endif
