/*
 * The first request, and the wait for a handshake.
 *
 * A connect that does not block must end with the descriptor turning writable, but a Unix socket
 * is writable from the start. So we shrink its buffer and fill it with padding, which the daemon
 * leaves unread until it has written the outcome.
 */
#include "libclient/socket.h"

#include "common/clock.h"
#include "common/macros.h"
#include "libclient/error.h"

#include <poll.h>
#include <string.h>
#include <sys/socket.h>

/* Linux calls a socket writable up to a quarter of its buffer, which is 4.5 KiB at least. */
#define PADDING_SIZE 2048

/* A daemon of release 0.1 refuses an option that it lacks, but it never reads a hint. */
#define HINTED DCCP_OPT_LIVE_CCID

static void put_request(const struct dccp_socket *socket, const struct wire_request *request,
			const struct wire_endpoint *remote, struct wire_writer *message)
{
	const struct setup *setup = &socket->setup;
	struct wire_option hint = { HINTED, options_get(&socket->options, HINTED) };
	struct wire_request head = *request;

	head.flags |= WIRE_KNOWS_LIVE;
	wire_put(message, WIRE_REQUEST, &head, sizeof(head), &hint,
		 setup->options_set & OPTION_BIT(HINTED) ? sizeof(hint) : 0);
	WIRE_PUT(message, WIRE_LOCAL, &socket->name.local);
	if (remote || setup->invites)
		WIRE_PUT(message, WIRE_REMOTE, remote ? remote : &socket->name.remote);
	for (uint64_t i = 0; i < SOCKET_OPTION_COUNT; i++) {
		struct wire_option option = { i, options_get(&socket->options, i) };

		if (setup->options_set & OPTION_BIT(i) && i != HINTED)
			WIRE_PUT(message, WIRE_OPTION, &option);
	}
	for (size_t i = 0; i < setup->service_count; i++)
		WIRE_PUT(message, WIRE_SERVICE, &setup->services[i]);
	if (*setup->via)
		wire_put(message, WIRE_VIA, NULL, 0, setup->via, strlen(setup->via));
	if (setup->handshake_length > 0)
		wire_put(message, WIRE_HANDSHAKE, NULL, 0, setup->handshake,
			 setup->handshake_length);
}

static int make_unwritable(int fd)
{
	static const struct {
		struct wire_header header;
		uint8_t tail[PADDING_SIZE];
	} padding = { .header = { .type = WIRE_PADDING, .tail_length = PADDING_SIZE } };
	int least = 0;

	/* If the daemon has closed, the outcome is already there. */
	if (send(fd, &padding, sizeof(padding), MSG_DONTWAIT | MSG_NOSIGNAL) < 0 &&
	    errno != EPIPE && errno != ECONNRESET)
		return fail_system("cannot write to dccpd");
	if (setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &least, sizeof(least)) < 0)
		return fail_system("cannot size a socket's buffer");
	return 0;
}

/* Keeps the present error as the reason why the socket never started. */
static int give_up(struct dccp_socket *socket)
{
	int error = errno;

	socket->ending.refusal = strdup(dccp_last_error());
	socket->phase = PHASE_FAILED;
	socket_end(socket, error);
	socket->awaits_reply = false;
	errno = error;
	return -1;
}

void socket_read_reply(struct dccp_socket *socket, nanos deadline)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer reply = WIRE_WRITER(bytes);

	if (!socket->awaits_reply)
		return;
	if (ipc_receive(socket->fd, &socket->daemon, &reply, deadline) == 0) {
		socket_absorb(socket, bytes, reply.length);
		socket->awaits_reply = false;
		socket_send_options(socket);
	} else if (errno != EINPROGRESS) {
		(void)give_up(socket);
	}
}

int socket_await_reply(struct dccp_socket *socket)
{
	nanos deadline = socket->awaits_reply ? socket_deadline(socket) : NO_WAIT;

	while (socket->awaits_reply) {
		nanos now = clock_now();

		socket_lock(socket);
		socket_read_reply(socket, NO_WAIT);
		socket_unlock(socket);
		if (!socket->awaits_reply || socket->async)
			break;
		if (now >= deadline)
			return ipc_fail_silent(&socket->daemon);
		/* Briefly, because another thread may take the reply. */
		(void)ipc_wait(socket->fd, POLLIN, min_u64(deadline, now + IPC_MOMENT));
	}
	return 0;
}

static int start(struct dccp_socket *socket, const struct wire_request *request,
		 const struct wire_endpoint *remote)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	nanos deadline = socket_deadline(socket);
	bool can_tell_later = socket->async || (remote && socket->nonblocking);

	put_request(socket, request, remote, &message);
	if (ipc_locate(&socket->daemon) < 0 ||
	    ipc_send(socket->fd, &socket->daemon, &message, deadline) < 0 ||
	    (remote && make_unwritable(socket->fd) < 0))
		return give_up(socket);
	if (remote)
		socket->name.remote = *remote;
	socket->awaits_reply = true;
	socket->phase = remote ? PHASE_CONNECTING : PHASE_LISTENING;
	if (socket->async)
		return 0;
	socket_read_reply(socket, can_tell_later ? clock_now() + IPC_MOMENT : deadline);
	if (socket->awaits_reply && !can_tell_later) {
		(void)ipc_fail_silent(&socket->daemon);
		return give_up(socket);
	}
	return socket->phase == PHASE_FAILED ? socket_fail_ended(socket) : 0;
}

int socket_start(struct dccp_socket *socket, const struct wire_request *request,
		 const struct wire_endpoint *remote)
{
	int result;

	socket_lock(socket);
	if (socket->phase == PHASE_FRESH)
		result = start(socket, request, remote);
	else if (socket->phase == PHASE_CONNECTING)
		result = fail_plainly(EALREADY, "the socket is already connecting");
	else if (socket->phase == PHASE_CONNECTED)
		result = fail_plainly(EISCONN, "the socket is already connected");
	else
		result = fail_plainly(EINVAL, "the socket has been used; open a new one");
	socket_unlock(socket);
	return result;
}

static void read_outcome(struct dccp_socket *socket)
{
	while (socket->phase == PHASE_CONNECTING && !socket->awaits_reply) {
		uint8_t bytes[WIRE_CONTROL_MAX];
		ssize_t length = ipc_read(socket->fd, bytes, sizeof(bytes), 0);
		struct wire_reader reader = { bytes, length > 0 ? (size_t)length : 0 };
		struct wire_record first;

		if (length < 0 && errno == EAGAIN)
			return;
		if (!wire_next(&reader, &first)) {
			socket_end(socket, ENETDOWN);
			socket->phase = PHASE_FAILED;
			return;
		}
		socket_absorb(socket, bytes, (size_t)length);
		if (first.type == WIRE_END) {
			socket->phase = PHASE_FAILED;
		} else if (first.type == WIRE_OPENED) {
			/* The same call has worked on this descriptor before. */
			(void)wire_size_buffer_for(socket->fd, socket->options.send_queue);
			socket->phase = PHASE_CONNECTED;
		}
	}
}

int dccp_connect_result(struct dccp_socket *socket)
{
	int result = 0;

	socket_lock(socket);
	if (socket->phase == PHASE_CONNECTING)
		socket_read_reply(socket, NO_WAIT);
	read_outcome(socket);
	if (socket->phase == PHASE_CONNECTING)
		result = fail_plainly(EINPROGRESS, "the handshake is not over yet");
	else if (socket->phase == PHASE_FAILED)
		result = socket_fail_ended(socket);
	else if (socket->phase != PHASE_CONNECTED)
		result = fail_plainly(ENOTCONN, "the socket is not connected");
	socket_unlock(socket);
	return result;
}

int socket_require_connection(struct dccp_socket *socket, enum dccp_option timeout)
{
	nanos deadline = 0;

	while (socket->phase != PHASE_CONNECTED && dccp_connect_result(socket) < 0)
		if (errno != EINPROGRESS || socket_wait(socket, POLLOUT, timeout, &deadline) < 0)
			return -1;
	return 0;
}

int dccp_connect(struct dccp_socket *socket, const struct sockaddr *address, size_t length)
{
	static const struct wire_request request = { .version = WIRE_VERSION,
						     .operation = WIRE_OP_CONNECT,
						     .batch = DCCP_BATCH };
	struct wire_endpoint remote;

	if (endpoint_from_sockaddr(address, length, &remote) < 0 ||
	    socket_start(socket, &request, &remote) < 0)
		return -1;
	if (socket->nonblocking)
		return fail_plainly(EINPROGRESS, "the handshake is not over yet");
	/* The daemon keeps the time. Another thread may read the outcome, so wait for POLLOUT. */
	while (dccp_connect_result(socket) < 0)
		if (errno != EINPROGRESS || ipc_wait(socket->fd, POLLOUT, NEVER) < 0)
			return -1;
	return 0;
}
