/* A listener or a connection as JSON. dccpctl(8) lists the members; none may ever be removed. */
#include "ipc/manage.h"

#include "common/address.h"
#include "common/text.h"
#include "libclient/explanation.h"
#include "proto/feature.h"

/* Members of struct dccp_info. A page of rows must fit in one message. */
#define LISTED_FIGURES(X)                                                                          \
	X(service)                                                                                 \
	X(tx_ccid)                                                                                 \
	X(rx_ccid)                                                                                 \
	X(max_packet_size)                                                                         \
	X(rtt_us)                                                                                  \
	X(min_rtt_us)                                                                              \
	X(delivery_rate_bps)                                                                       \
	X(target_bps)                                                                              \
	X(allowed_rate_bps)                                                                        \
	X(loss_event_rate_ppm)                                                                     \
	X(queued_datagrams)                                                                        \
	X(queued_bytes)                                                                            \
	X(datagrams_sent)                                                                          \
	X(datagrams_received)                                                                      \
	X(bytes_sent)                                                                              \
	X(bytes_received)                                                                          \
	X(lost)                                                                                    \
	X(ecn_marked)                                                                              \
	X(dropped_expired)                                                                         \
	X(dropped_receive_queue)

#define FURTHER_FIGURES(X)                                                                         \
	X(path_mtu)                                                                                \
	X(congestion_window)                                                                       \
	X(peer_is_slow)                                                                            \
	X(peer_stopped_receiving)                                                                  \
	X(queue_delay_us)                                                                          \
	X(packets_sent)                                                                            \
	X(packets_received)                                                                        \
	X(syncs_sent)                                                                              \
	X(congestion_events)                                                                       \
	X(timeouts)                                                                                \
	X(rejected_by_peer)                                                                        \
	X(dropped_queue_full)                                                                      \
	X(dropped_too_large)                                                                       \
	X(dropped_at_close)                                                                        \
	X(dropped_not_listening)                                                                   \
	X(dropped_corrupt)                                                                         \
	X(dropped_protocol)                                                                        \
	X(dropped_out_of_window)                                                                   \
	X(dropped_duplicate)

/* Members of struct dccp_path. */
#define PATH_FIGURES(X)                                                                            \
	X(priority)                                                                                \
	X(path_mtu)                                                                                \
	X(rtt_us)                                                                                  \
	X(min_rtt_us)                                                                              \
	X(congestion_window)                                                                       \
	X(allowed_rate_bps)                                                                        \
	X(delivery_rate_bps)                                                                       \
	X(datagrams_sent)                                                                          \
	X(datagrams_received)                                                                      \
	X(bytes_sent)                                                                              \
	X(bytes_received)                                                                          \
	X(lost)                                                                                    \
	X(outages)

static json_t *endpoint(const struct ip_address *address, uint16_t port)
{
	char text[ENDPOINT_TEXT_SIZE];

	return json_string(endpoint_format(address, port, text));
}

static json_t *describe_options(const struct socket_options *options)
{
	json_t *object = json_object();

	for (uint64_t i = 0; i < SOCKET_OPTION_COUNT; i++)
		object = json_with(object, option_spec(i)->name,
				   json_integer(options_get(options, i)));
	return object;
}

static json_t *describe_listener(const struct client *client, bool in_full)
{
	const struct listening *listening = &client->listening;
	json_t *object = json_pack(
		"{s:o, s:s, s:o, s:s, s:o, s:o, s:o}", "id", json_count(client->id), "state",
		dccp_state_name(listener_state(listening->listener)), "local",
		endpoint(&listening->address, listener_port(listening->listener)), "remote", "*",
		"service", json_integer(listening->options.service), "backlog",
		json_count(listening->backlog), "waiting", json_count(listening->waiting));

	object = json_with(object, "pid", json_integer(client->owner.pid));
	object = json_with(object, "uid", json_integer(client->owner.uid));
	return in_full ? json_with(object, "options", describe_options(&listening->options))
		       : object;
}

static json_t *describe_features(const struct features *features)
{
	json_t *object = json_object();

	for (enum feature_id id = 0; id < FEATURE_COUNT; id++)
		object = json_with(object, feature_name(id),
				   json_pack("{s:o, s:o}", "local",
					     json_count(feature_value(features, LOCAL, id)),
					     "remote",
					     json_count(feature_value(features, REMOTE, id))));
	return object;
}

/* The text is the peer's, in any encoding; escaping makes it fit for JSON. */
static json_t *describe_reset(const struct conn_ending *ending)
{
	char text[TEXT_ESCAPED_SIZE(RESET_TEXT_MAX)];

	if (ending->reset_code < 0)
		return json_null();
	return json_pack("{s:i, s:s, s:b, s:s}", "code", ending->reset_code, "name",
			 dccp_reset_name(ending->reset_code), "by_peer", ending->reset_by_peer,
			 "text",
			 text_escape(text, sizeof(text), ending->text.bytes, ending->text.length));
}

#define X(name) object = json_with(object, #name, json_count(info->name));

static json_t *describe_path(const struct dccp_path *info)
{
	char name[TEXT_ESCAPED_SIZE(sizeof(info->interface))];
	char local[ENDPOINT_TEXT_SIZE], remote[ENDPOINT_TEXT_SIZE];
	json_t *object =
		json_pack("{s:s, s:s, s:s, s:s}", "interface",
			  text_escape(name, sizeof(name), info->interface, strlen(info->interface)),
			  "local", path_end_format(info->local_address, info->local_port, local),
			  "remote", path_end_format(info->peer_address, info->peer_port, remote),
			  "state", path_state_name(info->state));

	PATH_FIGURES(X)
	return object;
}

static json_t *describe_paths(const struct conn *conn)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	size_t count = conn_paths(conn, paths);
	json_t *array = json_array();

	for (size_t i = 0; i < count; i++) {
		if (json_array_append_new(array, describe_path(&paths[i])) < 0) {
			json_decref(array);
			return NULL;
		}
	}
	return array;
}

static json_t *with_details(json_t *object, const struct conn *conn, const struct dccp_info *info)
{
	const struct features *features = conn_features(conn);
	const struct client *owner = conn_owner(conn);

	FURTHER_FIGURES(X)
	object = json_with(object, "role", json_string(features->is_server ? "server" : "client"));
	object = json_with(object, "unread_bytes",
			   json_count(owner ? owner->connection.outbox.bytes : 0));
	object = json_with(object, "reset", describe_reset(conn_ending(conn)));
	object = json_with(object, "paths", describe_paths(conn));
	object = json_with(object, "features", describe_features(features));
	return json_with(object, "options", describe_options(conn_options(conn)));
}

static json_t *describe_connection(const struct conn *conn, const struct dccp_info *info)
{
	const struct tuple *tuple = conn_tuple(conn);
	const struct client *owner = conn_owner(conn); /* none while half-open or closing */
	struct dccp_path paths[DCCP_MAX_PATHS];
	size_t path_count = conn_paths(conn, paths);
	json_t *object = json_pack("{s:o, s:s, s:o, s:o}", "id", json_count(info->id), "state",
				   dccp_state_name((enum dccp_state)info->state), "local",
				   endpoint(&tuple->local, tuple->local_port), "remote",
				   endpoint(&tuple->remote, tuple->remote_port));

	object = json_with(object, "local_udp_port", json_count(tuple->local_udp_port));
	object = json_with(object, "remote_udp_port", json_count(tuple->remote_udp_port));
	LISTED_FIGURES(X)
	if (path_count > 0)
		object = json_with(object, "path_count", json_count(path_count));
	object = json_with(object, "pid", owner ? json_integer(owner->owner.pid) : json_null());
	return json_with(object, "uid", json_count(conn_user(conn)));
}

json_t *manage_describe(const struct managed_socket *socket, bool in_full)
{
	struct dccp_info info;
	json_t *row;

	if (socket->listener)
		return describe_listener(socket->listener, in_full);
	conn_info(socket->conn, &info);
	row = describe_connection(socket->conn, &info);
	return in_full ? with_details(row, socket->conn, &info) : row;
}
