/* A listener at dccpd. */
#include "proxy/carrier/daemon.h"

#include <errno.h>
#include <stdlib.h>

struct daemon_listener {
	struct carrier_listener common;
	struct dccp_socket *socket;
	struct event *readable;
	bool is_listening;
};

static void hand_over(const struct carrier_listener *listener, struct dccp_socket *socket)
{
	const struct carrier_connection from = { .carrier = listener->carrier };
	struct sockaddr_storage peer = { 0 };
	struct daemon_connection *connection;

	(void)dccp_peer_address(socket, &peer); /* or it stays unspecified */
	connection = daemon_connection_new(&from, socket);
	if (!connection) {
		listener->callbacks->missed(listener->owner, "out of memory");
		return;
	}
	connection->is_accepted = true;
	event_active(connection->writable, EV_WRITE, 0);
	listener->callbacks->accepted(listener->owner, &connection->common, &peer);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
	struct daemon_listener *listener = argument;
	const struct carrier_listener *common = &listener->common;
	struct dccp_socket *socket;

	(void)fd, (void)what;
	if (!listener->is_listening) {
		listener->is_listening = dccp_listen_result(listener->socket) == 0;
		if (listener->is_listening)
			common->callbacks->listening(common->owner);
		else if (errno != EINPROGRESS)
			common->callbacks->failed(common->owner, errno, dccp_last_error());
		return;
	}
	socket = dccp_accept(listener->socket, DCCP_ASYNC);
	if (socket)
		hand_over(common, socket);
	else if (errno == EMFILE || errno == ENOMEM)
		common->callbacks->missed(common->owner, dccp_last_error());
	else if (errno != EAGAIN && errno != EINTR)
		common->callbacks->failed(common->owner, errno, dccp_last_error());
}

void daemon_close_listener(struct carrier_listener *common)
{
	struct daemon_listener *listener = (struct daemon_listener *)common;

	if (listener->readable)
		event_free(listener->readable);
	dccp_close(listener->socket);
	free(listener);
}

struct carrier_listener *daemon_listen(const struct carrier_listener *from,
				       const struct sockaddr_storage *address,
				       char problem[PROBLEM_SIZE])
{
	struct dccp_socket *socket = daemon_socket(from->carrier);
	struct daemon_listener *listener;

	if (!socket || dccp_bind(socket, (const struct sockaddr *)address, sizeof(*address)) < 0 ||
	    (dccp_listen(socket, 0) < 0 && errno != EINPROGRESS)) {
		describe_problem(problem, "%s", dccp_last_error());
		dccp_close(socket);
		return NULL;
	}
	listener = malloc(sizeof(*listener));
	if (listener) {
		*listener = (struct daemon_listener){ .common = *from, .socket = socket };
		listener->readable = event_new(from->carrier->base, dccp_fd(socket),
					       EV_READ | EV_PERSIST, on_readable, listener);
		if (listener->readable && event_add(listener->readable, NULL) == 0)
			return &listener->common;
		daemon_close_listener(&listener->common);
	} else {
		dccp_close(socket);
	}
	describe_problem(problem, "out of memory");
	errno = ENOMEM;
	return NULL;
}
