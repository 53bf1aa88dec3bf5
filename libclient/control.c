/* Figures, abort and options. They wait for the daemon, unless the socket is DCCP_ASYNC. */
#include "libclient/socket.h"

#include "common/macros.h"
#include "libclient/error.h"

#include <inttypes.h>
#include <string.h>

int socket_give_info(struct dccp_socket *socket, struct dccp_info *info, size_t size)
{
	int result = 0;

	socket_lock(socket);
	if (socket->ended && socket->ending.end.error == ENETDOWN) {
		result = socket_fail_ended(socket);
	} else if (!socket->ended && socket->phase != PHASE_FRESH && socket->info_serial == 0) {
		result = fail_plainly(EAGAIN, "no figures have come yet; see dccp_ask_info()");
	} else {
		memset(info, 0, size);
		memcpy(info, &socket->info, min_u64(size, sizeof(socket->info)));
	}
	socket_unlock(socket);
	return result;
}

int dccp_get_info(struct dccp_socket *socket, struct dccp_info *info, size_t size)
{
	if (socket_refresh(socket, socket_deadline(socket)) < 0)
		return -1;
	return socket_give_info(socket, info, size);
}

int dccp_abort(struct dccp_socket *socket, const char *text)
{
	struct wish wish = { .operation = WIRE_OP_ABORT, .text = text };

	if (socket->phase != PHASE_CONNECTING && socket->phase != PHASE_CONNECTED)
		return fail_plainly(ENOTCONN, "the socket is not connected");
	if (socket_await_reply(socket) < 0)
		return -1;
	/* It has no name yet, but the daemon aborts a handshake whose client shuts down. */
	if (socket->awaits_reply)
		return dccp_shutdown(socket);
	if (socket_ask(socket, &wish, socket_deadline(socket)) < 0)
		return -1;
	socket->shut = true;
	return 0;
}

/* ---- Options ---- */

static int fail_unknown(enum dccp_option option)
{
	return fail(ENOPROTOOPT, "libdccp %s has no option %d", dccp_version(), (int)option);
}

/* With the lock held. */
static void put_option(struct dccp_socket *socket, const struct wire_option *change)
{
	options_put(&socket->options, change->option, change->value);
	socket->setup.options_set |= OPTION_BIT(change->option);
	socket->options_serial = ++socket->serial;
}

static int change_option(struct dccp_socket *socket, const struct wire_option *change)
{
	struct wish wish = { .operation = WIRE_OP_SET_OPTIONS, .option = change };

	if (socket_await_reply(socket) < 0 ||
	    (!socket->async && socket_ask(socket, &wish, ipc_deadline()) < 0))
		return -1;
	socket_lock(socket);
	put_option(socket, change);
	if (socket->async) {
		socket->options_unsent |= OPTION_BIT(change->option);
		socket_send_options(socket);
	}
	socket_unlock(socket);
	return 0;
}

int dccp_set_option(struct dccp_socket *socket, enum dccp_option option, int64_t value)
{
	const struct option_spec *spec = option_spec(option);
	struct wire_option change = { option, value };
	bool fresh;

	if (!spec)
		return fail_unknown(option);
	if (!option_accepts(option, value))
		return fail(EINVAL, "%" PRId64 " is not a valid value for %s; see dccp-options(7)",
			    value, spec->name);
	socket_lock(socket);
	fresh = socket->phase == PHASE_FRESH;
	if (fresh)
		put_option(socket, &change);
	socket_unlock(socket);
	if (fresh)
		return 0;
	if (!spec->while_open)
		return fail(EISCONN, "%s can only be set before connect or listen", spec->name);
	for (; socket; socket = socket->sibling)
		if (change_option(socket, &change) < 0)
			return -1;
	return 0;
}

static int get_default(enum dccp_option option, int64_t *value)
{
	static const struct wire_request request = { .version = WIRE_VERSION,
						     .operation = WIRE_OP_DEFAULTS };
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);
	struct socket_options defaults;
	struct sockaddr_un daemon;
	struct wire_record record;

	WIRE_PUT(&message, WIRE_REQUEST, &request);
	if (ipc_locate(&daemon) < 0 || ipc_ask(&daemon, &message, ipc_deadline()) < 0 ||
	    ipc_find(&message, WIRE_OPTIONS, &record) < 0)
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
	if (socket_await_reply(socket) < 0)
		return -1;
	socket_lock(socket);
	known = socket->name.id != 0 || socket->setup.options_set & OPTION_BIT(option);
	if (known)
		*value = options_get(&socket->options, option);
	socket_unlock(socket);
	if (!known && socket->async)
		return fail_plainly(EAGAIN,
				    "dccpd tells its defaults in answer to connect or listen");
	return known ? 0 : get_default(option, value);
}
