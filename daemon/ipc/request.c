/* A client's first message, and the reply to it. */
#include "ipc/client.h"

#include "common/macros.h"
#include "ipc/admission.h"
#include "ipc/permission.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* A request being served. An operation adds its records to `reply`, or gives a verdict. */
struct exchange {
	struct client *client;
	struct request request;
	struct wire_writer reply;
	struct verdict verdict;
};

static void put_reply(struct wire_writer *message, int error, const char *text)
{
	struct wire_reply reply = { WIRE_VERSION, error };

	message->length = 0;
	wire_put(message, WIRE_REPLY, &reply, sizeof(reply), text, strlen(text));
}

void request_turn_away(struct client *client, const struct verdict *verdict)
{
	struct wire_writer reply = WIRE_WRITER(client->server->output);

	put_reply(&reply, verdict->error, verdict->text);
	(void)client_write(client, &reply); /* a courtesy */
	client_drop(client);
}

static bool open_socket(struct exchange *exchange)
{
	struct client *client = exchange->client;
	const struct request *request = &exchange->request;
	bool connecting = request->head.operation == WIRE_OP_CONNECT;

	client->batch = request->head.batch;
	client->quiet = request->head.flags & WIRE_QUIET;
	if (!client_may_bind(client, request->tuple.local_port))
		return refuse(&exchange->verdict, EACCES,
			      "DCCP port %u is below %d, which only root and dccpd's own user may "
			      "use; choose a higher one",
			      request->tuple.local_port, FIRST_UNPRIVILEGED_PORT);
	if (!client_admit(client, &exchange->verdict) ||
	    !(connecting ? connection_start : listener_start)(client, request, &exchange->verdict))
		return false;
	client->role->describe(client, &exchange->reply);
	return true;
}

static struct client *find_target(struct exchange *exchange)
{
	const struct client *asker = exchange->client;
	const struct wire_request *head = &exchange->request.head;
	struct client *target = client_find(asker->server, head->id);

	if (!target || head->instance != asker->server->instance)
		refuse(&exchange->verdict, ESRCH, "dccpd has no socket %" PRIu64, head->id);
	else if (!client_may_see_client(asker, target))
		refuse(&exchange->verdict, EPERM, "socket %" PRIu64 " belongs to another user",
		       head->id);
	else
		return target;
	return NULL;
}

static bool query(struct exchange *exchange)
{
	const struct client *target = find_target(exchange);

	if (!target)
		return false;
	target->role->describe(target, &exchange->reply);
	target->role->report(target, &exchange->reply);
	return true;
}

static bool set_options(struct exchange *exchange)
{
	struct client *target = find_target(exchange);
	const struct request *request = &exchange->request;
	uint64_t wanted = request->options_set;
	struct socket_options options;
	int error;

	if (!target)
		return false;
	if (target->role == &listener_role)
		wanted &= ~OPTION_BIT(DCCP_OPT_SERVICE);
	for (uint64_t i = 0; i < SOCKET_OPTION_COUNT; i++)
		if (wanted & OPTION_BIT(i) && !option_spec(i)->while_open)
			return refuse(&exchange->verdict, EISCONN,
				      "%s can only be set before connect or listen",
				      option_spec(i)->name);
	options = *target->role->options(target);
	request_apply_options(request, &options);
	if (wanted != request->options_set &&
	    !listener_set_services(target->listening.listener, (uint32_t)options.service,
				   request->services, request->service_count))
		return refuse(&exchange->verdict, EADDRINUSE,
			      "another listener on that port has that Service Code");
	error = target->role->set_options(target, &options);
	if (error)
		return explain_stack(error, &request->tuple, &exchange->verdict);
	target->role->describe(target, &exchange->reply);
	return true;
}

static bool abort_connection(struct exchange *exchange)
{
	const struct request *request = &exchange->request;
	struct client *target = find_target(exchange);
	char text[RESET_TEXT_MAX + 1] = "";
	size_t length = request->text_length;

	if (!target)
		return false;
	if (target->role != &connection_role)
		return refuse(&exchange->verdict, ENOTCONN, "a listener cannot be aborted");
	if (length > RESET_TEXT_MAX) {
		/* RFC 4340 5.6 wants UTF-8, so cut between characters. */
		for (length = RESET_TEXT_MAX; length && (request->text[length] & 0xc0) == 0x80;)
			length--;
	}
	memcpy(text, request->text, length);
	conn_abort(target->connection.conn, *text ? text : NULL);
	return true;
}

static bool give_defaults(struct exchange *exchange)
{
	WIRE_PUT(&exchange->reply, WIRE_OPTIONS, &exchange->client->server->defaults);
	return true;
}

static bool answer_management(struct exchange *exchange)
{
	const struct request *request = &exchange->request;
	json_t *answer =
		manage(exchange->client, request->text, request->text_length, &exchange->verdict);
	char *text;

	if (!answer)
		return false;
	text = json_dumps(answer, JSON_COMPACT);
	json_decref(answer);
	if (!text)
		return refuse(&exchange->verdict, ENOMEM, "dccpd is out of memory");
	wire_put(&exchange->reply, WIRE_TEXT, NULL, 0, text, strlen(text));
	free(text);
	return !exchange->reply.overflowed ||
	       refuse(&exchange->verdict, EMSGSIZE, "the answer is too long for one message");
}

static bool perform(struct exchange *exchange)
{
	static bool (*const operations[])(struct exchange *) = {
		[WIRE_OP_CONNECT] = open_socket,
		[WIRE_OP_LISTEN] = open_socket,
		[WIRE_OP_QUERY] = query,
		[WIRE_OP_SET_OPTIONS] = set_options,
		[WIRE_OP_ABORT] = abort_connection,
		[WIRE_OP_DEFAULTS] = give_defaults,
		[WIRE_OP_MANAGE] = answer_management,
	};
	uint32_t operation = exchange->request.head.operation;

	if (operation >= ARRAY_SIZE(operations) || !operations[operation])
		return refuse(&exchange->verdict, EOPNOTSUPP,
			      "dccpd %s has no operation %" PRIu32 "; upgrade it", PACKAGE_VERSION,
			      operation);
	put_reply(&exchange->reply, 0, "");
	return operations[operation](exchange);
}

static bool on_message(struct client *client, const uint8_t *bytes, size_t length)
{
	struct exchange exchange = { .client = client,
				     .reply = WIRE_WRITER(client->server->output) };

	client->server->stats.requests++;
	if (!decode_request(bytes, length, &exchange.request, &exchange.verdict) ||
	    !perform(&exchange))
		put_reply(&exchange.reply, exchange.verdict.error, exchange.verdict.text);
	/* A new socket has room for one message, so failure means that the client has left. */
	if (client_write(client, &exchange.reply) != 0 || client->role == &request_role ||
	    (client->role == &listener_role && exchange.request.head.flags & WIRE_TRIAL))
		client_drop(client);
	return exchange.verdict.error != EPROTO;
}

const struct role request_role = {
	.read_budget = 1, /* what follows is for the next role */
	.message = on_message,
	.end_of_input = client_drop,
	.shutdown = client_drop,
};
