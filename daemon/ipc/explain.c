/* Refusals and endings, in words for clients and for the log. */
#include "ipc/client.h"

#include "common/address.h"
#include "common/log.h"
#include "common/text.h"
#include "libclient/explanation.h"
#include "link/links.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define ADDRESSES_TEXT_SIZE 120

static const char *list_addresses(const struct links *links, char text[ADDRESSES_TEXT_SIZE])
{
	json_t *described = links_describe(links), *link, *address;
	size_t i, j;

	*text = '\0';
	json_array_foreach (described, i, link) {
		json_array_foreach (json_object_get(link, "addresses"), j, address) {
			const char *shown = json_string_value(address);
			size_t used = strlen(text);

			if (strcmp(shown, "0.0.0.0") == 0)
				shown = "this host's IPv4 addresses";
			else if (strcmp(shown, "::") == 0)
				shown = "this host's IPv6 addresses";
			(void)snprintf(text + used, ADDRESSES_TEXT_SIZE - used, "%s%s",
				       used ? ", " : "", shown);
		}
	}
	json_decref(described);
	return *text ? text : "none";
}

bool explain_route(const struct ipc_server *server, int error, const struct tuple *tuple,
		   struct verdict *verdict)
{
	char local[ADDRESS_TEXT_SIZE], remote[ADDRESS_TEXT_SIZE], ours[ADDRESSES_TEXT_SIZE];

	address_format(&tuple->local, local);
	address_format(&tuple->remote, remote);
	switch (error) {
	case EINVAL:
		return refuse(
			verdict, error,
			"cannot reach %s: DCCP needs a unicast address that is not link-local",
			remote);
	case EAFNOSUPPORT:
		return refuse(verdict, error,
			      "cannot reach %s from %s, which is of the other family", remote,
			      local);
	case EADDRNOTAVAIL:
		return refuse(verdict, error, "%s is not an address of dccpd, which has %s", local,
			      list_addresses(server->links, ours));
	case EPROTONOSUPPORT:
		return refuse(
			verdict, error, "%s",
			tuple_is_in_udp(tuple)
				? "dccpd has no UDP link for dccp+udp; start it with --udp 6511"
				: "dccpd has only DCCP in UDP; use dccp+udp://, or start it with "
				  "--host or --address");
	case ENETUNREACH:
		if (tuple_is_in_udp(tuple) || links_have_kind(server->links, "host"))
			return refuse(verdict, error, "cannot reach %s: there is no route from %s",
				      remote, list_addresses(server->links, ours));
		return refuse(
			verdict, error,
			"cannot reach %s: dccpd has no IPv%d address; give it one (--address)",
			remote, ip_is_v4(&tuple->remote) ? 4 : 6);
	default:
		return refuse(verdict, error, "cannot reach %s: %s", remote, strerror(error));
	}
}

bool explain_stack(int error, const struct tuple *tuple, struct verdict *verdict)
{
	switch (error) {
	case EADDRINUSE:
		return refuse(verdict, error,
			      "port %u is in use; `sudo dccpctl list -p --sport %u` shows by whom",
			      tuple->local_port, tuple->local_port);
	case EADDRNOTAVAIL:
		return refuse(verdict, error, "no local port is free; try again later");
	case EPROTONOSUPPORT:
		return refuse(verdict, error, "dccpd %s lacks a CCID that was asked for (ccid=)",
			      PACKAGE_VERSION);
	case ENETUNREACH:
		return refuse(verdict, error, "%s", NO_UPLINK_TEXT);
	case ENOBUFS:
		return refuse(verdict, error,
			      "dccpd is at its limit of connections; raise max_connections");
	default:
		return refuse(verdict, error, "dccpd cannot do that: %s", strerror(error));
	}
}

void log_connection(const struct client *client, const char *what)
{
	const struct tuple *tuple = conn_tuple(client->connection.conn);
	char local[ENDPOINT_TEXT_SIZE], remote[ENDPOINT_TEXT_SIZE];

	if (log_enabled(LOG_LEVEL_DEBUG))
		log_debug("connection %" PRIu64 " of process %ld, %s with %s: %s", client->id,
			  (long)client->owner.pid,
			  endpoint_format(&tuple->local, tuple->local_port, local),
			  endpoint_format(&tuple->remote, tuple->remote_port, remote), what);
}

void log_path(const struct client *client, const struct dccp_event *event)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	char text[EXPLANATION_SIZE];

	conn_paths(client->connection.conn, paths);
	log_limited(event->value == DCCP_PATH_OPENED ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO,
		    "connection %" PRIu64 ": %s", client->id,
		    explain_path(&paths[event->tag], (enum dccp_path_news)event->value, text));
}

void log_ending(const struct client *client)
{
	const struct conn_ending *ending = conn_ending(client->connection.conn);
	const struct tuple *tuple = conn_tuple(client->connection.conn);
	char remote[ENDPOINT_TEXT_SIZE], text[TEXT_ESCAPED_SIZE(RESET_TEXT_MAX)];

	/* Whoever fails to connect is told why, and may well try every second. */
	if (ending->error == 0 || !client->connection.opened) {
		log_connection(client, ending->error ? strerror(ending->error) : "closed");
		return;
	}
	endpoint_format(&tuple->remote, tuple->remote_port, remote);
	text_escape(text, sizeof(text), ending->text.bytes, ending->text.length);
	if (ending->reset_code < 0 || ending->error == ETIMEDOUT)
		log_limited(LOG_LEVEL_INFO, "connection %" PRIu64 " with %s ended: %s", client->id,
			    remote, strerror(ending->error));
	else
		log_limited(LOG_LEVEL_INFO,
			    "connection %" PRIu64 " with %s was reset by %s: %s%s%s", client->id,
			    remote, ending->reset_by_peer ? "the peer" : "this end",
			    dccp_reset_name(ending->reset_code), *text ? ": " : "", text);
}
