#include "libclient/explanation.h"

#include "common/macros.h"
#include "common/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define QUOTE_SIZE 401
#define CAUSE_SIZE 640

#define write_cause(cause, ...) (void)snprintf(cause, CAUSE_SIZE, __VA_ARGS__)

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

static void explain_reset(const struct failed_connection *failed, char cause[CAUSE_SIZE])
{
	char quote[QUOTE_SIZE];
	int code = failed->reset_code;

	text_escape(quote, sizeof(quote), failed->text, failed->text_length);
	write_cause(cause, "%s with Reset Code %d (%s)%s%s%s%s",
		    !failed->reset_by_peer	    ? "reset by this end"
		    : failed->error == ECONNREFUSED ? "refused"
						    : "reset by the peer",
		    code, dccp_reset_name(code), *quote ? ", saying \"" : "", quote,
		    *quote ? "\"" : "", failed->was_open ? "" : reset_advice(code));
}

/* A handshake that ended with no Reset: the path is at fault, or the peer has no such link. */
static void explain_unreached(const struct failed_connection *failed, char cause[CAUSE_SIZE])
{
	int64_t waited = failed->options->connect_timeout, udp_port = failed->options->udp_port;

	if (failed->error == ETIMEDOUT && udp_port)
		write_cause(cause,
			    "no answer in %" PRId64 " ms; likely causes are a host that is down, "
			    "and a firewall or NAT that keeps out UDP port %" PRId64,
			    waited, udp_port);
	else if (failed->error == ETIMEDOUT)
		write_cause(cause,
			    "no answer in %" PRId64 " ms; likely causes are a host that is down, "
			    "no route there or back, and a firewall or NAT that drops DCCP (IP "
			    "protocol 33); dccp+udp:// gets through most of those",
			    waited);
	else if (failed->error == ECONNREFUSED && udp_port)
		write_cause(cause,
			    "its UDP port %" PRId64 " is closed; does a relay listen there with "
			    "dccp+direct://, or dccpd with --udp, and at that port (udp_port=)?",
			    udp_port);
	else
		write_cause(cause, "%s%s", failed->error_name,
			    failed->error == ENOPROTOOPT
				    ? "; that host has no native DCCP, so run dccpd there with "
				      "--host, or try dccp+udp://"
				    : "");
}

const char *explain_failure(const struct failed_connection *failed, char text[EXPLANATION_SIZE])
{
	char cause[CAUSE_SIZE];

	if (!failed->was_open && (failed->error == ETIMEDOUT || failed->reset_code < 0))
		explain_unreached(failed, cause);
	else if (failed->error == ETIMEDOUT)
		write_cause(cause, "it stopped answering; the peer or the path is down");
	else if (failed->reset_code >= 0)
		explain_reset(failed, cause);
	else
		write_cause(cause, "%s", failed->error_name);
	(void)snprintf(text, EXPLANATION_SIZE, "%s %s: %s",
		       failed->was_open ? "lost the connection to" : "cannot connect to",
		       failed->peer, cause);
	return text;
}

/* ---- Paths ---- */

const char *path_state_name(uint64_t state)
{
	static const char *const names[] = {
		[DCCP_PATH_STATE_JOINING] = "joining", [DCCP_PATH_STATE_ACTIVE] = "active",
		[DCCP_PATH_STATE_STANDBY] = "standby", [DCCP_PATH_STATE_LATE] = "late",
		[DCCP_PATH_STATE_LOST] = "lost",
	};

	return state < ARRAY_SIZE(names) ? names[state] : "unknown";
}

static struct ip_address address_of(const uint8_t bytes[16])
{
	struct ip_address address;

	memcpy(address.bytes, bytes, sizeof(address.bytes));
	return address;
}

const char *path_end_format(const uint8_t address[16], uint64_t port, char text[ENDPOINT_TEXT_SIZE])
{
	const struct ip_address end = address_of(address);

	return endpoint_format(&end, (uint16_t)port, text);
}

const char *explain_path(const struct dccp_path *path, enum dccp_path_news news,
			 char text[EXPLANATION_SIZE])
{
	static const char *const verdicts[] = {
		[DCCP_PATH_OPENED] = "is open",
		[DCCP_PATH_UNANSWERED] =
			"does not open; check the firewall, and that rp_filter is not 1",
		[DCCP_PATH_LOST] = "is lost",
		[DCCP_PATH_BACK] = "is back",
	};
	char local[ADDRESS_TEXT_SIZE], peer[ADDRESS_TEXT_SIZE], name[TEXT_ESCAPED_SIZE(16)];
	struct ip_address from, to;

	if (news == DCCP_PATH_DECLINED) {
		(void)snprintf(text, EXPLANATION_SIZE,
			       "the peer has no multipath, or has turned it off, so only one path "
			       "is used");
		return text;
	}
	from = address_of(path->local_address);
	to = address_of(path->peer_address);
	text_escape(name, sizeof(name), path->interface, strlen(path->interface));
	(void)snprintf(text, EXPLANATION_SIZE, "the path from %s%s%s to %s %s",
		       address_format(&from, local), *name ? " on " : "", name,
		       address_format(&to, peer), verdicts[news]);
	return text;
}
