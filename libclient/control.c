/* Figures, options, abort and management: each is a short connection of its own to the daemon. */
#include "libclient/socket.h"

#include "common/macros.h"
#include "libclient/error.h"

#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define ABORT_TEXT_MAX 1024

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

/* Once the daemon has closed, its last word lies behind whatever the program has yet to read. */
static void find_ending(struct dccp_socket *socket)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	ssize_t length = 0;

	if (socket->ended || !daemon_has_closed(socket->fd))
		return;
	socket_lock(socket);
	for (int offset = 0; !socket->ended; offset += (int)length) {
		set_peek_offset(socket->fd, offset);
		length = channel_read(socket->fd, bytes, sizeof(bytes), MSG_PEEK | MSG_TRUNC);
		if (length <= 0)
			socket_end(socket, ENETDOWN);
		else
			socket_absorb(socket, bytes, min_u64((size_t)length, sizeof(bytes)));
	}
	set_peek_offset(socket->fd, -1);
	socket_unlock(socket);
}

/* Asks the daemon about this socket. That the socket has ended instead is no failure. */
static int ask(struct dccp_socket *socket, enum wire_operation operation,
	       const struct wire_option *option, const char *text)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	struct wire_request request = { .version = WIRE_VERSION, .operation = operation };
	int error;

	find_ending(socket);
	if (socket->ended)
		return 0;
	socket_lock(socket);
	request.instance = socket->name.instance;
	request.id = socket->name.id;
	socket_unlock(socket);
	WIRE_PUT(&message, WIRE_REQUEST, &request);
	if (option)
		WIRE_PUT(&message, WIRE_OPTION, option);
	if (text)
		wire_put(&message, WIRE_TEXT, NULL, 0, text, strnlen(text, ABORT_TEXT_MAX));
	if (channel_ask(&socket->daemon, &message) == 0) {
		socket_lock(socket);
		if (!socket->ended) /* another thread may have read the last figures meanwhile */
			socket_absorb(socket, bytes, message.length);
		socket_unlock(socket);
		return 0;
	}
	error = errno;
	find_ending(socket);
	errno = error;
	return socket->ended ? 0 : -1;
}

int socket_refresh(struct dccp_socket *socket)
{
	return socket->phase == PHASE_FRESH ? 0 : ask(socket, WIRE_OP_QUERY, NULL, NULL);
}

int dccp_get_info(struct dccp_socket *socket, struct dccp_info *info, size_t size)
{
	int result = 0;

	if (socket_refresh(socket) < 0)
		return -1;
	socket_lock(socket);
	if (socket->ended && socket->ending.end.error == ENETDOWN) {
		result = socket_fail_ended(socket);
	} else {
		memset(info, 0, size);
		memcpy(info, &socket->info, min_u64(size, sizeof(socket->info)));
	}
	socket_unlock(socket);
	return result;
}

int dccp_abort(struct dccp_socket *socket, const char *text)
{
	if (socket->phase != PHASE_CONNECTING && socket->phase != PHASE_CONNECTED)
		return fail_plainly(ENOTCONN, "the socket is not connected");
	if (ask(socket, WIRE_OP_ABORT, NULL, text) < 0)
		return -1;
	socket->shut = true;
	return 0;
}

/* ---- Options ---- */

static int fail_unknown(enum dccp_option option)
{
	return fail(ENOPROTOOPT, "libdccp %s has no option %d", dccp_version(), (int)option);
}

static bool put_option(struct dccp_socket *socket, const struct wire_option *change,
		       bool only_if_fresh)
{
	bool allowed;

	socket_lock(socket);
	allowed = !only_if_fresh || socket->phase == PHASE_FRESH;
	if (allowed) {
		options_put(&socket->options, change->option, change->value);
		socket->setup.options_set |= OPTION_BIT(change->option);
	}
	socket_unlock(socket);
	return allowed;
}

int dccp_set_option(struct dccp_socket *socket, enum dccp_option option, int64_t value)
{
	const struct option_spec *spec = option_spec(option);
	struct wire_option change = { option, value };

	if (!spec)
		return fail_unknown(option);
	if (!option_accepts(option, value))
		return fail(EINVAL, "%" PRId64 " is not a valid value for %s; see libdccp(3)",
			    value, spec->name);
	if (put_option(socket, &change, true))
		return 0;
	if (!spec->while_open)
		return fail(EISCONN, "%s can only be set before connect or listen", spec->name);
	if (ask(socket, WIRE_OP_SET_OPTIONS, &change, NULL) < 0)
		return -1;
	put_option(socket, &change, false);
	return 0;
}

/* Makes a request that names no socket, and finds the record of type `wanted` in the reply. */
static int consult(struct wire_writer *message, enum wire_type wanted, struct wire_record *record)
{
	struct sockaddr_un daemon;
	struct wire_reader reader;

	if (channel_locate(&daemon) < 0 || channel_ask(&daemon, message) < 0)
		return -1;
	reader = (struct wire_reader){ message->bytes, message->length };
	while (wire_next(&reader, record))
		if (record->type == wanted)
			return 0;
	return fail_plainly(EPROTO, "dccpd's reply is incomplete");
}

static int get_default(enum dccp_option option, int64_t *value)
{
	static const struct wire_request request = { .version = WIRE_VERSION,
						     .operation = WIRE_OP_DEFAULTS };
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	struct socket_options defaults;
	struct wire_record record;

	WIRE_PUT(&message, WIRE_REQUEST, &request);
	if (consult(&message, WIRE_OPTIONS, &record) < 0)
		return -1;
	wire_fields(&record, &defaults, sizeof(defaults));
	*value = options_get(&defaults, option);
	return 0;
}

int dccp_get_option(struct dccp_socket *socket, enum dccp_option option, int64_t *value)
{
	bool known;

	if (!option_spec(option))
		return fail_unknown(option);
	socket_lock(socket);
	known = socket->name.id != 0 || socket->setup.options_set & OPTION_BIT(option);
	if (known)
		*value = options_get(&socket->options, option);
	socket_unlock(socket);
	return known ? 0 : get_default(option, value);
}

/* ---- Management ---- */

char *dccp_manage(const char *request)
{
	static const struct wire_request head = { .version = WIRE_VERSION,
						  .operation = WIRE_OP_MANAGE };
	struct wire_writer message = { .bytes = malloc(WIRE_MESSAGE_MAX),
				       .capacity = WIRE_MESSAGE_MAX };
	char *reply = (char *)message.bytes;
	struct wire_record record;

	if (!reply) {
		error_set(ENOMEM, "out of memory");
		return NULL;
	}
	WIRE_PUT(&message, WIRE_REQUEST, &head);
	wire_put(&message, WIRE_TEXT, NULL, 0, request, strlen(request));
	if (consult(&message, WIRE_TEXT, &record) < 0) {
		free(reply);
		return NULL;
	}
	memmove(reply, record.tail, record.tail_length);
	reply[record.tail_length] = '\0';
	return reply;
}
