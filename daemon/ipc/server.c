#include "ipc/server.h"

#include "common/clock.h"
#include "common/log.h"
#include "ipc/admission.h"
#include "ipc/client.h"
#include "ipc/closer.h"

#include <errno.h>
#include <event2/event.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#define ACCEPT_BUDGET 64 /* in one pass */
#define MAX_REQUESTS_WAITING 1024
#define ACCEPT_PAUSE (50 * MILLISECOND)

/* Newcomers wait in the kernel's backlog meanwhile. */
static void pause_accepting(struct ipc_server *server)
{
	struct timeval pause = clock_timeval(ACCEPT_PAUSE);

	if (event_add(server->accept_retry, &pause) == 0)
		(void)event_del(server->acceptor);
}

static void on_accept_retry(int fd, short what, void *context)
{
	struct ipc_server *server = context;

	(void)fd;
	(void)what;
	if (event_add(server->acceptor, NULL) < 0)
		pause_accepting(server);
}

/* Returns 0 or an errno. */
static int accept_client(struct ipc_server *server)
{
	struct ucred owner;
	socklen_t length = sizeof(owner);
	struct verdict verdict;
	struct client *client;
	int fd;

	if (server->stats.requests_waiting >= MAX_REQUESTS_WAITING)
		return EBUSY;
	if (closer_is_behind())
		return EINPROGRESS;
	fd = accept4(server->file.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (fd < 0)
		return errno;
	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &owner, &length) < 0) {
		closer_take_connected(fd);
		return 0;
	}
	client = client_new(server, fd, &owner);
	if (!client)
		return ENOMEM;
	if (!client_admit_request(client, &verdict))
		request_turn_away(client, &verdict);
	return 0;
}

static const char *explain_pause(int error)
{
	switch (error) {
	case EBUSY:
		return "too many have yet to send a request";
	case EINPROGRESS:
		return "the sockets of earlier ones are slow to close";
	default:
		return strerror(error);
	}
}

static void on_acceptable(int fd, short what, void *context)
{
	struct ipc_server *server = context;
	int error = 0;

	(void)fd;
	(void)what;
	for (int i = 0; i < ACCEPT_BUDGET && error == 0; i++)
		error = accept_client(server);
	if (error == 0 || error == EAGAIN || error == EINTR || error == ECONNABORTED)
		return;
	log_limited(LOG_LEVEL_WARNING, "new clients must wait: %s", explain_pause(error));
	pause_accepting(server);
}

static bool start_events(struct ipc_server *server)
{
	server->hangup_fd = epoll_create1(EPOLL_CLOEXEC);
	if (server->hangup_fd < 0)
		return false;
	server->hangups = event_new(server->base, server->hangup_fd, EV_READ | EV_PERSIST,
				    clients_poll_hang_ups, NULL);
	server->acceptor = event_new(server->base, server->file.fd, EV_READ | EV_PERSIST,
				     on_acceptable, server);
	server->accept_retry = evtimer_new(server->base, on_accept_retry, server);
	return server->hangups && server->acceptor && server->accept_retry &&
	       event_add(server->hangups, NULL) == 0 && event_add(server->acceptor, NULL) == 0;
}

struct ipc_server *ipc_server_open(struct event_base *base, struct stack *stack,
				   struct links *links, struct captures *captures,
				   const struct socket_setup *setup)
{
	struct ipc_server *server = calloc(1, sizeof(*server));

	if (!server) {
		log_error("out of memory");
		return NULL;
	}
	server->base = base;
	server->stack = stack;
	server->links = links;
	server->captures = captures;
	server->defaults = (struct socket_options)SOCKET_OPTION_DEFAULTS;
	server->limits = (struct ipc_limits)IPC_LIMIT_DEFAULTS;
	server->started = clock_now();
	server->own_user = setup->owner;
	server->hangup_fd = -1;
	TAILQ_INIT(&server->others);
	TAILQ_INIT(&server->listeners);
	TAILQ_INIT(&server->touched);
	if (socket_file_open(&server->file, setup)) {
		if (RAND_bytes((uint8_t *)&server->instance, sizeof(server->instance)) == 1 &&
		    start_events(server))
			return server;
		log_error("cannot serve %s: %s", ipc_server_path(server), strerror(errno));
	}
	ipc_server_free(server);
	return NULL;
}

void ipc_server_set_defaults(struct ipc_server *server, const struct socket_options *options)
{
	server->defaults = *options;
}

void ipc_server_set_limits(struct ipc_server *server, const struct ipc_limits *limits)
{
	server->limits = *limits;
}

const char *ipc_server_path(const struct ipc_server *server)
{
	return server->file.address.sun_path;
}

void ipc_server_set_reload_hook(struct ipc_server *server, ipc_reload_hook *hook, void *context)
{
	server->reload = hook;
	server->reload_context = context;
}

bool ipc_server_reload(struct ipc_server *server, struct reload_outcome *outcome)
{
	*outcome = (struct reload_outcome){ 0 };
	if (server->reload)
		return server->reload(server->reload_context, outcome);
	(void)snprintf(outcome->error, sizeof(outcome->error), "there are no settings to reload");
	return false;
}

void ipc_server_flush(struct ipc_server *server)
{
	clients_flush(server);
}

bool ipc_server_pending(const struct ipc_server *server)
{
	return !TAILQ_EMPTY(&server->touched);
}

static void free_event(struct event **event)
{
	if (*event)
		event_free(*event);
	*event = NULL;
}

/* Listeners go first, so that no connection arrives meanwhile. */
static void stop_listening(struct ipc_server *server)
{
	free_event(&server->acceptor);
	free_event(&server->accept_retry);
	socket_file_withdraw(&server->file);
	while (!TAILQ_EMPTY(&server->listeners))
		client_drop(TAILQ_FIRST(&server->listeners));
}

void ipc_server_shutdown(struct ipc_server *server)
{
	struct client *client, *next;

	stop_listening(server);
	for (client = TAILQ_FIRST(&server->others); client; client = next) {
		next = TAILQ_NEXT(client, siblings);
		client->role->shutdown(client);
	}
}

bool ipc_server_idle(const struct ipc_server *server)
{
	return server->stats.sockets == 0;
}

void ipc_server_free(struct ipc_server *server)
{
	struct client *client;

	if (!server)
		return;
	stop_listening(server);
	while ((client = TAILQ_FIRST(&server->others))) {
		if (client->role == &connection_role)
			conn_abort(client->connection.conn, NULL);
		client_drop(client);
	}
	clients_flush(server);
	free_event(&server->hangups);
	if (server->hangup_fd >= 0)
		close(server->hangup_fd);
	block_pool_clear(&server->pool);
	socket_file_close(&server->file);
	free(server);
}
