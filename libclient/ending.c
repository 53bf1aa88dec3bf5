/* What the daemon says about a socket, and how its end is explained to people. */
#include "libclient/socket.h"

#include "common/address.h"
#include "common/macros.h"
#include "common/text.h"
#include "libclient/error.h"
#include "libclient/explanation.h"

static void absorb_end(struct dccp_socket *socket, const struct wire_record *record)
{
	struct ending *ending = &socket->ending;

	wire_fields(record, &ending->end, sizeof(ending->end));
	ending->text_length = min_u64(record->tail_length, sizeof(ending->text));
	memcpy(ending->text, record->tail, ending->text_length);
	socket->ended = true;
}

static void absorb_mps(struct dccp_socket *socket, const struct wire_record *record)
{
	struct wire_mps size;

	wire_fields(record, &size, sizeof(size));
	if (size.changes < socket->mps_changes)
		return;
	socket->mps_changes = size.changes;
	socket->max_packet_size = (uint32_t)min_u64(size.value, UINT16_MAX);
}

static void absorb_options(struct dccp_socket *socket, const struct wire_record *record)
{
	struct socket_options ours = socket->options;

	wire_fields(record, &socket->options, sizeof(socket->options));
	for (uint64_t i = 0; i < SOCKET_OPTION_COUNT; i++)
		if (socket->options_unsent & OPTION_BIT(i))
			options_put(&socket->options, i, options_get(&ours, i));
}

void socket_absorb(struct dccp_socket *socket, const uint8_t *message, size_t length)
{
	struct wire_reader reader = { message, length };
	struct wire_record record;

	while (wire_next(&reader, &record)) {
		switch (record.type) {
		case WIRE_SOCKET:
			wire_fields(&record, &socket->name, sizeof(socket->name));
			break;
		case WIRE_OPTIONS:
			absorb_options(socket, &record);
			break;
		case WIRE_INFO:
			wire_fields(&record, &socket->info, sizeof(socket->info));
			socket->path_count = 0;
			break;
		case WIRE_PATH:
			socket_absorb_path(socket, &record);
			break;
		case WIRE_MPS:
			absorb_mps(socket, &record);
			break;
		case WIRE_END:
			absorb_end(socket, &record);
			break;
		default:
			break;
		}
	}
}

void socket_end(struct dccp_socket *socket, int error)
{
	if (socket->ended)
		return;
	socket->ending.end = (struct wire_end){ .error = error, .reset_code = -1 };
	socket->info.state = DCCP_STATE_CLOSED;
	socket->ended = true;
}

static int fail_explained(const struct dccp_socket *socket, const char *peer)
{
	const struct ending *ending = &socket->ending;
	const struct failed_connection failed = {
		.peer = peer,
		.options = &socket->options,
		.was_open = socket->phase != PHASE_FAILED,
		.error = ending->end.error,
		.error_name = error_name(ending->end.error),
		.reset_code = ending->end.reset_code,
		.reset_by_peer = ending->end.reset_by_peer,
		.text = ending->text,
		.text_length = ending->text_length,
	};
	char text[EXPLANATION_SIZE];

	return fail(failed.error, "%s", explain_failure(&failed, text));
}

int socket_fail_ended(const struct dccp_socket *socket)
{
	bool opened = socket->phase != PHASE_FAILED;
	int error = socket->ending.end.error;
	char peer[ENDPOINT_TEXT_SIZE];
	struct ip_address address;

	memcpy(address.bytes, socket->name.remote.address, sizeof(address.bytes));
	endpoint_format(&address, socket->name.remote.port, peer);
	if (socket->ending.refusal)
		return fail(error, "%s", socket->ending.refusal);
	if (error == ENETDOWN)
		return fail(error, "dccpd at %s has stopped; open a new socket once it is back",
			    socket->daemon.sun_path);
	if (socket->phase == PHASE_LISTENING)
		return fail_plainly(error, "the listener has been shut down");
	if (error == 0)
		return fail(opened ? EPIPE : ECONNABORTED, "the connection to %s is closed", peer);
	return fail_explained(socket, peer);
}

int dccp_reset_code(struct dccp_socket *socket, char *text, size_t size)
{
	const struct ending *ending = &socket->ending;
	int code;

	if (socket_refresh(socket, socket_deadline(socket)) < 0)
		return -1;
	socket_lock(socket);
	code = socket->ended ? ending->end.reset_code : -1;
	if (text)
		text_escape(text, size, ending->text, ending->text_length);
	socket_unlock(socket);
	return code >= 0 ? code : fail_plainly(ENOMSG, "no Reset has ended the connection");
}
