#include "tools/sim/connection.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* How often a flow looks whether it has sent everything. */
#define WATCH_INTERVAL (100 * MILLISECOND)

/* ---- What the core tells each end ---- */

/* Only the open connection knows its limit, which depends on what was negotiated. */
static void refuse_size(struct connection *connection, size_t largest)
{
	(void)snprintf(connection->complaint, sizeof(connection->complaint),
		       "%s: size %" PRIu64
		       " exceeds the largest datagram, %zu; lower it or raise mtu",
		       connection->settings->name, connection->settings->size, largest);
	connection->agenda->failure = connection->complaint;
}

static void on_opened(void *owner)
{
	struct connection_end *end = owner;

	if (!end->sends)
		return;
	end->sends->conn = end->conn;
	if (end->connection->settings->size > conn_max_packet_size(end->conn))
		refuse_size(end->connection, conn_max_packet_size(end->conn));
	else
		stream_begin(end->sends);
}

static enum delivery on_deliver(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct connection_end *end = owner;

	(void)flags;
	if (end->peer->sends && length >= STAMP_SIZE)
		stream_deliver(end->peer->sends, data, length);
	return DELIVERY_TAKEN;
}

static void on_writable(void *owner)
{
	struct connection_end *end = owner;

	if (end->sends)
		stream_resume(end->sends);
}

static void on_event(void *owner, const struct dccp_event *event)
{
	(void)owner;
	(void)event;
}

static void on_ended(void *owner)
{
	struct connection_end *end = owner;
	struct connection *connection = end->connection;

	/* Once all is sent, a Close that goes unanswered is no failure of the flow. */
	if (!connection->is_closing && !connection->error)
		connection->error = conn_ending(end->conn)->error;
	if (end->sends)
		end->sends->exhausted = true;
	connection->is_over |= end == &connection->client;
}

static const struct conn_callbacks callbacks = {
	.opened = on_opened,
	.deliver = on_deliver,
	.writable = on_writable,
	.event = on_event,
	.ended = on_ended,
};

static void *on_accepted(void *owner, struct conn *conn)
{
	struct connection_end *end = owner;

	if (end->conn)
		return NULL;
	end->conn = conn;
	on_opened(end);
	return end;
}

/* ---- What happens by the clock ---- */

static void close_if_drained(void *subject)
{
	struct connection *connection = subject;
	bool drained = true;

	if (connection->is_over)
		return;
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		if (connection->streams[direction])
			drained &= stream_is_drained(connection->streams[direction]);
	if (drained) {
		connection->is_closing = true;
		conn_close(connection->client.conn);
	} else {
		agenda_add(connection->agenda, connection->agenda->now + WATCH_INTERVAL,
			   close_if_drained, connection);
	}
}

static void connect_client(void *subject)
{
	struct connection *connection = subject;

	connection->error = stack_connect(connection->client_stack, &connection->request,
					  &connection->client.conn);
	connection->is_over = connection->error != 0;
	close_if_drained(connection);
}

static void stop_sources(void *subject)
{
	struct connection *connection = subject;

	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		if (connection->streams[direction])
			connection->streams[direction]->exhausted = true;
}

/* ---- Setting up ---- */

static bool add_stream(struct connection *connection, struct connection_end *end,
		       enum direction direction, struct chance chance)
{
	end->sends = connection->streams[direction] = calloc(1, sizeof(struct stream));
	if (end->sends)
		stream_init(end->sends, connection->agenda, connection->settings, chance);
	return end->sends != NULL;
}

bool connection_start(struct connection *connection, const struct flow_settings *settings,
		      size_t index, const struct connection_place *place)
{
	enum direction out = settings->direction == REVERSE ? REVERSE : FORWARD;
	enum direction back = out == FORWARD ? REVERSE : FORWARD;
	uint64_t seed = place->run->seed;
	const struct listen_request listen = {
		.address = place->addresses[back],
		.port = (uint16_t)(FIRST_SERVER_PORT + index),
		.options = &settings->receiver_options,
		.callbacks = &callbacks,
		.accepted = on_accepted,
		.owner = &connection->server,
	};
	struct listener *listener;

	*connection = (struct connection){
		.settings = settings,
		.agenda = place->agenda,
		.client_stack = place->stacks[out],
		.request = { .tuple = { .local = place->addresses[out],
					.remote = listen.address,
					.local_port = (uint16_t)(FIRST_CLIENT_PORT + index),
					.remote_port = listen.port },
			     .link_mtu = (uint32_t)place->run->mtu,
			     .options = &settings->options,
			     .callbacks = &callbacks,
			     .owner = &connection->client },
		.client = { .connection = connection, .peer = &connection->server },
		.server = { .connection = connection, .peer = &connection->client },
	};
	agenda_add(place->agenda, settings->start, connect_client, connection);
	if (settings->stop != NEVER)
		agenda_add(place->agenda, settings->stop, stop_sources, connection);
	return add_stream(connection, &connection->client, out,
			  chance_new(seed, CHANCE_SOURCE, 2 * index)) &&
	       (settings->direction != BOTH_WAYS ||
		add_stream(connection, &connection->server, back,
			   chance_new(seed, CHANCE_SOURCE, 2 * index + 1))) &&
	       stack_listen(place->stacks[back], &listen, &listener) == 0;
}

void connection_free(struct connection *connection)
{
	free(connection->streams[FORWARD]);
	free(connection->streams[REVERSE]);
}
