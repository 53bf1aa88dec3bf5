/* A socket's birth and death, and what is chosen before it connects or listens. */
#include "libclient/socket.h"

#include "common/address.h"
#include "common/clock.h"
#include "libclient/error.h"

#include <stdlib.h>
#include <unistd.h>

int socket_check_flags(int flags)
{
	return flags & ~(DCCP_NONBLOCK | DCCP_ASYNC)
		       ? fail(EINVAL, "unknown socket flags %#x", flags)
		       : 0;
}

void socket_set_flags(struct dccp_socket *socket, int flags)
{
	for (; socket; socket = socket->sibling) {
		socket->async = flags & DCCP_ASYNC;
		socket->nonblocking = flags & (DCCP_NONBLOCK | DCCP_ASYNC);
	}
}

struct dccp_socket *socket_new(int fd, int flags)
{
	struct dccp_socket *socket = calloc(1, sizeof(*socket));

	if (!socket || pthread_mutex_init(&socket->lock, NULL) != 0) {
		free(socket);
		close(fd);
		error_set(ENOMEM, "out of memory");
		return NULL;
	}
	socket->fd = socket->poll_fd = fd;
	socket->holders = 1;
	socket->news.fd = -1;
	socket_set_flags(socket, flags);
	return socket;
}

struct dccp_socket *dccp_open(int flags)
{
	int fd = socket_check_flags(flags) < 0 ? -1 : ipc_open();

	return fd < 0 ? NULL : socket_new(fd, flags);
}

static void socket_free(struct dccp_socket *socket)
{
	ipc_close(socket->news.fd);
	if (socket->poll_fd != socket->fd)
		ipc_close(socket->poll_fd);
	ipc_close(socket->fd);
	(void)pthread_mutex_destroy(&socket->lock);
	free(socket->inbox.buffer);
	free(socket->paths);
	free(socket->ending.refusal);
	free(socket);
}

/* Only the last close of the descriptor ends the connection, as with any socket after fork(). */
void dccp_close(struct dccp_socket *socket)
{
	int error = errno;

	if (!socket || --socket->holders > 0)
		return;
	for (struct dccp_socket *next; socket; socket = next) {
		next = socket->sibling;
		socket_free(socket);
	}
	errno = error;
}

int dccp_shutdown(struct dccp_socket *socket)
{
	if (socket->phase == PHASE_FRESH || socket->phase == PHASE_FAILED)
		return fail_plainly(ENOTCONN, "the socket is neither connected nor listening");
	for (; socket; socket = socket->sibling) {
		socket->shut = true;
		if (shutdown(socket->fd, SHUT_WR) < 0)
			return fail_system("cannot shut the socket down");
	}
	return 0;
}

int dccp_set_nonblocking(struct dccp_socket *socket, int nonblocking)
{
	socket->nonblocking = nonblocking != 0;
	return 0;
}

int dccp_fd(const struct dccp_socket *socket)
{
	return socket->poll_fd;
}

int socket_wait(struct dccp_socket *socket, short events, enum dccp_option timeout, nanos *deadline)
{
	if (socket->nonblocking)
		return fail_plainly(EAGAIN, "the socket is not ready; poll it and try again");
	if (*deadline == 0) {
		nanos limit;

		socket_lock(socket);
		limit = (nanos)options_get(&socket->options, timeout) * MILLISECOND;
		socket_unlock(socket);
		*deadline = limit ? clock_now() + limit : NEVER;
	}
	return ipc_wait(socket->poll_fd, events, *deadline);
}

/* ---- Addresses ---- */

int endpoint_from_sockaddr(const struct sockaddr *address, size_t length,
			   struct wire_endpoint *endpoint)
{
	struct ip_address ip;
	uint16_t port;
	int error = address_from_sockaddr(address, length, &ip, &port);

	if (error)
		return fail_plainly(error,
				    "the address is not a whole sockaddr_in or sockaddr_in6");
	*endpoint = (struct wire_endpoint){ .port = port };
	memcpy(endpoint->address, ip.bytes, sizeof(ip.bytes));
	return 0;
}

static int give_address(struct dccp_socket *socket, const struct wire_endpoint *endpoint,
			struct sockaddr_storage *address)
{
	struct ip_address ip;

	socket_lock(socket);
	memcpy(ip.bytes, endpoint->address, sizeof(ip.bytes));
	address_to_sockaddr(&ip, endpoint->port, address);
	socket_unlock(socket);
	return 0;
}

int dccp_local_address(struct dccp_socket *socket, struct sockaddr_storage *address)
{
	if (socket_await_reply(socket) < 0)
		return -1;
	return give_address(socket, &socket->name.local, address);
}

int dccp_peer_address(struct dccp_socket *socket, struct sockaddr_storage *address)
{
	if (socket->phase != PHASE_CONNECTING && socket->phase != PHASE_CONNECTED)
		return fail_plainly(ENOTCONN, "the socket is not connected");
	return give_address(socket, &socket->name.remote, address);
}

/* ---- Before connect or listen ---- */

/* Holds the lock if it succeeds. */
static int lock_fresh(struct dccp_socket *socket, const char *function)
{
	socket_lock(socket);
	if (socket->phase == PHASE_FRESH)
		return 0;
	socket_unlock(socket);
	return fail(EINVAL, "%s() must come before connect or listen", function);
}

int dccp_bind(struct dccp_socket *socket, const struct sockaddr *address, size_t length)
{
	struct wire_endpoint local;

	if (endpoint_from_sockaddr(address, length, &local) < 0 || lock_fresh(socket, __func__) < 0)
		return -1;
	socket->name.local = local;
	socket_unlock(socket);
	return 0;
}

int dccp_invite(struct dccp_socket *socket, const struct sockaddr *client, size_t length)
{
	struct wire_endpoint remote;

	if (endpoint_from_sockaddr(client, length, &remote) < 0 || lock_fresh(socket, __func__) < 0)
		return -1;
	socket->name.remote = remote;
	socket->setup.invites = true;
	socket_unlock(socket);
	return 0;
}

int dccp_add_service(struct dccp_socket *socket, uint32_t code)
{
	struct setup *setup = &socket->setup;
	bool room;

	if (!option_accepts(DCCP_OPT_SERVICE, code))
		return fail_plainly(EINVAL, "4294967295 is not a valid Service Code");
	if (lock_fresh(socket, __func__) < 0)
		return -1;
	room = setup->service_count < DCCP_MAX_SERVICES;
	if (room)
		setup->services[setup->service_count++] = code;
	socket_unlock(socket);
	return room ? 0 : fail(ENOSPC, "at most %d Service Codes can be added", DCCP_MAX_SERVICES);
}

int dccp_set_via(struct dccp_socket *socket, const char *uplinks)
{
	size_t length = strlen(uplinks);
	const char *fault = via_fault(uplinks, length);

	if (fault)
		return fail(EINVAL, "via: %s", fault);
	if (lock_fresh(socket, __func__) < 0)
		return -1;
	memcpy(socket->setup.via, uplinks, length + 1);
	socket_unlock(socket);
	return 0;
}

int dccp_set_handshake_data(struct dccp_socket *socket, const void *data, size_t length)
{
	if (length > DCCP_MAX_HANDSHAKE_DATA)
		return fail(EMSGSIZE, "handshake data is limited to %d bytes",
			    DCCP_MAX_HANDSHAKE_DATA);
	if (lock_fresh(socket, __func__) < 0)
		return -1;
	if (length > 0)
		memcpy(socket->setup.handshake, data, length);
	socket->setup.handshake_length = length;
	socket_unlock(socket);
	return 0;
}
