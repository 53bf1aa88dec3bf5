/* Management: a JSON object with a "command" comes in, and a JSON object goes out. */
#include "ipc/client.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/macros.h"
#include "link/links.h"

#include <errno.h>
#include <unistd.h>

/* A page is all that one pass of the loop spends on a listing, and must fit in one message. */
#define PAGE_LENGTH 100

static json_t *count(uint64_t value)
{
	return json_integer((json_int_t)min_u64(value, INT64_MAX));
}

/* Like json_pack(), it swallows a NULL and its value, so that one check at the end is enough. */
static json_t *with(json_t *object, const char *key, json_t *value)
{
	if (json_object_set_new(object, key, value) == 0)
		return object;
	json_decref(object);
	return NULL;
}

/* ---- status ---- */

static json_t *describe_stack(const struct stack_stats *stats)
{
	json_t *object = json_object();

#define X(name) object = with(object, #name, count(stats->name));
	STACK_STATS(X)
	return object;
}

static json_t *describe_clients(const struct ipc_stats *stats)
{
	json_t *object = json_object();

	IPC_STATS(X)
#undef X
	return object;
}

static json_t *status(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const struct ipc_server *server = asker->server;
	json_t *object = json_pack("{s:s}", "version", PACKAGE_VERSION);
	struct ipc_stats clients = server->stats;

	(void)request;
	(void)verdict;
	clients.requests_waiting--; /* this one */
	object = with(object, "pid", json_integer(getpid()));
	object = with(object, "uptime_s", count((clock_now() - server->started) / SECOND));
	object = with(object, "links", links_describe(server->links));
	object = with(object, "stack", describe_stack(stack_stats(server->stack)));
	return with(object, "clients", describe_clients(&clients));
}

/* ---- list ---- */

static json_t *endpoint(const struct ip_address *address, uint16_t port)
{
	char text[ENDPOINT_TEXT_SIZE];

	return json_string(endpoint_format(address, port, text));
}

/* Half-open and closing connections have no owner. */
static json_t *with_owner(json_t *object, const struct client *owner)
{
	object = with(object, "pid", owner ? json_integer(owner->owner.pid) : json_null());
	return with(object, "uid", owner ? json_integer(owner->owner.uid) : json_null());
}

static json_t *describe_listener(const struct client *client)
{
	const struct listening *listening = &client->listening;
	json_t *object = json_pack(
		"{s:o, s:s, s:o, s:s, s:o, s:o, s:o}", "id", count(client->id), "state",
		dccp_state_name(listener_state(listening->listener)), "local",
		endpoint(&listening->address, listener_port(listening->listener)), "remote", "*",
		"service", json_integer(listening->options.service), "backlog",
		count(listening->backlog), "waiting", count(listening->waiting));

	return with_owner(object, client);
}

#define LISTED_FIGURES(X)                                                                          \
	X(service)                                                                                 \
	X(tx_ccid)                                                                                 \
	X(rx_ccid)                                                                                 \
	X(max_packet_size)                                                                         \
	X(rtt_us)                                                                                  \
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

static json_t *describe_connection(const struct conn *conn)
{
	const struct flow *flow = conn_flow(conn);
	struct dccp_info info;
	json_t *object;

	conn_info(conn, &info);
	object = json_pack("{s:o, s:s, s:o, s:o}", "id", count(conn_id(conn)), "state",
			   dccp_state_name((enum dccp_state)info.state), "local",
			   endpoint(&flow->local, flow->local_port), "remote",
			   endpoint(&flow->remote, flow->remote_port));
	object = with(object, "local_udp_port", count(flow->local_udp_port));
	object = with(object, "remote_udp_port", count(flow->remote_udp_port));
#define X(name) object = with(object, #name, count(info.name));
	LISTED_FIGURES(X)
#undef X
	return with_owner(object, conn_owner(conn));
}

/* Merges listeners and connections, which are each in order of id. */
static json_t *list_after(const struct ipc_server *server, uint64_t after)
{
	const struct client *listener = TAILQ_FIRST(&server->listeners);
	const struct conn *conn = stack_conn_after(server->stack, after);
	json_t *page = json_array();

	while (listener && listener->id <= after)
		listener = TAILQ_NEXT(listener, siblings);
	for (int i = 0; i < PAGE_LENGTH && (listener || conn); i++) {
		json_t *entry;

		if (listener && (!conn || listener->id < conn_id(conn))) {
			entry = describe_listener(listener);
			after = listener->id;
			listener = TAILQ_NEXT(listener, siblings);
		} else {
			entry = describe_connection(conn);
			after = conn_id(conn);
			conn = stack_conn_after(server->stack, after);
		}
		if (json_array_append_new(page, entry) < 0) {
			json_decref(page);
			return NULL;
		}
	}
	return with(with(json_object(), "sockets", page), "next",
		    listener || conn ? count(after) : json_null());
}

static json_t *list(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const json_t *after = json_object_get(request, "after");

	if (!after || (json_is_integer(after) && json_integer_value(after) >= 0))
		return list_after(asker->server, (uint64_t)json_integer_value(after));
	refuse(verdict, EINVAL, "\"after\" must be a socket's id, or 0");
	return NULL;
}

/* ---- Commands ---- */

static const struct command {
	const char *name;
	/* NULL with no verdict means out of memory. */
	json_t *(*answer)(const struct client *asker, const json_t *request,
			  struct verdict *verdict);
} commands[] = {
	{ "status", status },
	{ "list", list },
};

static json_t *dispatch(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const char *name = json_string_value(json_object_get(request, "command"));

	if (!name) {
		refuse(verdict, EINVAL, "the request names no \"command\"");
		return NULL;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(name, commands[i].name) == 0)
			return commands[i].answer(asker, request, verdict);
	refuse(verdict, EOPNOTSUPP, "dccpd %s has no command '%.64s'", PACKAGE_VERSION, name);
	return NULL;
}

json_t *manage(const struct client *client, const char *text, size_t length,
	       struct verdict *verdict)
{
	json_error_t problem;
	json_t *request, *answer;

	if (length > WIRE_CONTROL_MAX) {
		refuse(verdict, EMSGSIZE, "a management request is limited to %d bytes",
		       WIRE_CONTROL_MAX);
		return NULL;
	}
	request = json_loadb(text, length, JSON_REJECT_DUPLICATES, &problem);
	if (!request) {
		refuse(verdict, EINVAL, "the request is not JSON: %s", problem.text);
		return NULL;
	}
	answer = dispatch(client, request, verdict);
	json_decref(request);
	if (!answer && verdict->error == 0)
		refuse(verdict, ENOMEM, "dccpd is out of memory");
	return answer;
}
