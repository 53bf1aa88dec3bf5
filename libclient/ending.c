/* What the daemon says about a socket, and how its end is explained to people. */
#include "libclient/socket.h"

#include "common/address.h"
#include "common/macros.h"
#include "common/text.h"
#include "libclient/error.h"

#include <inttypes.h>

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

static const char *reset_advice(int code)
{
	switch (code) {
	case DCCP_RESET_NO_CONNECTION:
	case DCCP_RESET_CONNECTION_REFUSED:
		return "; is a program listening on that port?";
	case DCCP_RESET_BAD_SERVICE_CODE:
		return "; give both ends the same Service Code (service=)";
	case DCCP_RESET_TOO_BUSY:
		return "; try again later";
	case DCCP_RESET_ENCAPSULATED_PORT_REUSE:
		return "; the server takes one connection from each UDP port, so try again";
	case DCCP_RESET_OPTION_ERROR:
	case DCCP_RESET_MANDATORY_ERROR:
		return "; do the two ends have a CCID in common (ccid=)?";
	default:
		return "";
	}
}

static int fail_reset(const struct dccp_socket *socket, const char *what, const char *peer)
{
	const struct ending *ending = &socket->ending;
	char text[TEXT_ESCAPED_SIZE(ENDING_TEXT_MAX)];
	int code = ending->end.reset_code;

	text_escape(text, sizeof(text), ending->text, ending->text_length);
	return fail(ending->end.error, "%s %s: %s with Reset Code %d (%s)%s%.400s%s%s", what, peer,
		    !ending->end.reset_by_peer		? "reset by this end"
		    : ending->end.error == ECONNREFUSED ? "refused"
							: "reset by the peer",
		    code, dccp_reset_name(code), *text ? ", saying \"" : "", text,
		    *text ? "\"" : "", socket->phase == PHASE_FAILED ? reset_advice(code) : "");
}

/* A handshake that ended with no Reset: the path is at fault, or the peer has no such link. */
static int fail_unreached(const struct dccp_socket *socket, const char *peer)
{
	int64_t waited = socket->options.connect_timeout, udp_port = socket->options.udp_port;
	int error = socket->ending.end.error;

	if (error == ETIMEDOUT && udp_port)
		return fail(
			error,
			"cannot connect to %s: no answer in %" PRId64 " ms; likely causes are a "
			"host that is down, and a firewall or NAT that keeps out UDP port %" PRId64,
			peer, waited, udp_port);
	if (error == ETIMEDOUT)
		return fail(error,
			    "cannot connect to %s: no answer in %" PRId64
			    " ms; likely causes are a "
			    "host that is down, no route there or back, and a firewall or NAT that "
			    "drops DCCP (IP protocol 33); dccp+udp:// gets through most of those",
			    peer, waited);
	if (error == ECONNREFUSED && udp_port)
		return fail(error,
			    "cannot connect to %s: its UDP port %" PRId64 " is closed; does dccpd "
			    "run there with --udp, and at that port (udp_port=)?",
			    peer, udp_port);
	return fail(error, "cannot connect to %s: %s%s", peer, error_name(error),
		    error == ENOPROTOOPT
			    ? "; that host has no native DCCP, so run dccpd there with "
			      "--host, or try dccp+udp://"
			    : "");
}

int socket_fail_ended(const struct dccp_socket *socket)
{
	bool opened = socket->phase != PHASE_FAILED;
	const char *what = opened ? "lost the connection to" : "cannot connect to";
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
	if (!opened && (error == ETIMEDOUT || socket->ending.end.reset_code < 0))
		return fail_unreached(socket, peer);
	if (error == ETIMEDOUT)
		return fail(error, "%s %s: it stopped answering; the peer or the path is down",
			    what, peer);
	if (socket->ending.end.reset_code >= 0)
		return fail_reset(socket, what, peer);
	return fail(error, "%s %s: %s", what, peer, error_name(error));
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
