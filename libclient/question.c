/*
 * Questions about a socket: each is a short connection of its own to the daemon. Putting one and
 * taking its answer are two steps, so the caller chooses whether to wait in between.
 */
#include "libclient/socket.h"

#include "common/macros.h"
#include "libclient/error.h"

#include <poll.h>
#include <string.h>
#include <sys/socket.h>

#define ABORT_TEXT_MAX 1024

const struct wish wish_for_figures = { .operation = WIRE_OP_QUERY };

static void set_peek_offset(int fd, int offset)
{
	/* Linux has had it for Unix sockets since 3.4. */
	(void)setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &offset, sizeof(offset));
}

static bool daemon_has_closed(int fd)
{
	struct pollfd watch = { .fd = fd, .events = POLLRDHUP };

	return poll(&watch, 1, 0) > 0 && watch.revents & POLLRDHUP;
}

/* The daemon's last word lies behind whatever the program has yet to read. */
static void peek_for_ending(struct dccp_socket *socket)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	ssize_t length = 0;
	int error = errno;

	socket_lock(socket);
	for (int offset = 0; !socket->ended; offset += (int)length) {
		set_peek_offset(socket->fd, offset);
		length = ipc_read(socket->fd, bytes, sizeof(bytes), MSG_PEEK | MSG_TRUNC);
		if (length < 0 && errno == EAGAIN)
			break;
		if (length <= 0)
			socket_end(socket, ENETDOWN);
		else
			socket_absorb(socket, bytes, min_u64((size_t)length, sizeof(bytes)));
	}
	set_peek_offset(socket->fd, -1);
	socket_unlock(socket);
	errno = error;
}

bool socket_has_ended(struct dccp_socket *socket)
{
	int error = errno;

	if (!socket->ended && !socket->awaits_reply && daemon_has_closed(socket->fd))
		peek_for_ending(socket);
	errno = error;
	return socket->ended;
}

static void put_head(const struct dccp_socket *socket, enum wire_operation operation,
		     struct wire_writer *message)
{
	struct wire_request request = { .version = WIRE_VERSION,
					.operation = operation,
					.instance = socket->name.instance,
					.id = socket->name.id };

	WIRE_PUT(message, WIRE_REQUEST, &request);
}

int question_put(struct dccp_socket *socket, const struct wish *wish, nanos deadline,
		 struct question *question)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);

	socket_lock(socket);
	put_head(socket, wish->operation, &message);
	question->serial = ++socket->serial;
	socket_unlock(socket);
	question->operation = wish->operation;
	if (wish->option)
		WIRE_PUT(&message, WIRE_OPTION, wish->option);
	if (wish->text)
		wire_put(&message, WIRE_TEXT, NULL, 0, wish->text,
			 strnlen(wish->text, ABORT_TEXT_MAX));
	question->fd = ipc_begin(&socket->daemon, &message, deadline);
	return question->fd < 0 ? -1 : 0;
}

/* Answers can be taken in any order, and an old one must not undo what is known since. */
static void absorb_answer(struct dccp_socket *socket, const struct question *question,
			  const struct wire_writer *answer)
{
	struct socket_options options = socket->options;
	struct dccp_info info = socket->info;

	socket_absorb(socket, answer->bytes, answer->length);
	if (question->serial < socket->options_serial)
		socket->options = options;
	if (question->serial < socket->info_serial && !socket->ended)
		socket->info = info;
	else if (question->operation == WIRE_OP_QUERY)
		socket->info_serial = question->serial;
}

int question_take(struct dccp_socket *socket, const struct question *question, nanos deadline)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer answer = WIRE_WRITER(bytes);

	if (ipc_receive(question->fd, &socket->daemon, &answer, deadline) < 0) {
		if (errno == ESRCH)
			peek_for_ending(socket);
		return socket_has_ended(socket) ? 0 : -1;
	}
	socket_lock(socket);
	if (!socket->ended) /* another thread may have read the last figures meanwhile */
		absorb_answer(socket, question, &answer);
	socket_unlock(socket);
	return 0;
}

int socket_ask(struct dccp_socket *socket, const struct wish *wish, nanos deadline)
{
	struct question question;
	int result = 0;

	if (socket_has_ended(socket))
		return 0;
	if (question_put(socket, wish, deadline, &question) < 0)
		return socket_has_ended(socket) ? 0 : -1;
	if (deadline != NO_WAIT)
		result = question_take(socket, &question, deadline);
	ipc_close(question.fd);
	return result < 0 && errno == EINPROGRESS ? ipc_fail_silent(&socket->daemon) : result;
}

int socket_refresh(struct dccp_socket *socket, nanos deadline)
{
	if (socket->phase == PHASE_FRESH)
		return 0;
	if (socket_await_reply(socket) < 0)
		return -1;
	if (deadline != NO_WAIT)
		return socket_ask(socket, &wish_for_figures, deadline);
	(void)socket_has_ended(socket);
	return 0;
}

void socket_send_options(struct dccp_socket *socket)
{
	while (socket->options_unsent && !socket->awaits_reply && !socket->ended) {
		uint8_t bytes[WIRE_CONTROL_MAX];
		struct wire_writer message = WIRE_WRITER(bytes);
		uint64_t option = (uint64_t)__builtin_ctzll(socket->options_unsent);
		struct wire_option change = { option, options_get(&socket->options, option) };
		int fd;

		/* One to a request, since the daemon refuses a request as a whole. */
		put_head(socket, WIRE_OP_SET_OPTIONS, &message);
		WIRE_PUT(&message, WIRE_OPTION, &change);
		fd = ipc_begin(&socket->daemon, &message, NO_WAIT);
		if (fd < 0)
			return;
		ipc_close(fd);
		socket->options_unsent &= ~OPTION_BIT(option);
		socket->options_serial = ++socket->serial;
	}
}
