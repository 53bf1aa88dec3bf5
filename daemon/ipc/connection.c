/*
 * A client that is a DCCP connection.
 *
 * Inward, its datagrams go to the stack's queue, and it is not read while that is full. Once no
 * more can come (it hung up, the connection ended, or the daemon is stopping), what the kernel
 * still holds is read regardless: that frees blocked senders, and starts the linger time at once.
 *
 * Outward, it is told OPENED, then what the outbox holds, then END, and the descriptor is closed.
 * Announcements are flags rather than queue entries, so that no full queue can lose them.
 */
#include "ipc/client.h"

#include "link/links.h"

#include <errno.h>

/* Events may overfill the receive queue by this much, so that datagrams do not crowd them out. */
#define EVENT_ALLOWANCE (256 * 1024UL)

/* ---- To the client ---- */

static void put_mps(const struct conn *conn, struct wire_writer *message)
{
	struct wire_value size = { (uint32_t)conn_max_packet_size(conn) };

	WIRE_PUT(message, WIRE_MPS, &size);
}

static void put_ending(const struct conn_ending *ending, struct wire_writer *message)
{
	struct wire_end end = { ending->error, ending->reset_code, ending->reset_by_peer };

	wire_put(message, WIRE_END, &end, sizeof(end), ending->text, ending->text_length);
}

static void describe(const struct client *client, struct wire_writer *message)
{
	const struct conn *conn = client->connection.conn;

	client_put_name(client, conn_flow(conn), message);
	WIRE_PUT(message, WIRE_OPTIONS, conn_options(conn));
	put_mps(conn, message);
}

static void put_info(const struct conn *conn, struct wire_writer *message)
{
	struct dccp_info info;

	conn_info(conn, &info);
	WIRE_PUT(message, WIRE_INFO, &info);
}

static void report(const struct client *client, struct wire_writer *message)
{
	const struct connection *connection = &client->connection;

	if (connection->ended)
		put_ending(conn_ending(connection->conn), message);
	put_info(connection->conn, message);
}

static bool is_gone(int error)
{
	return error == EPIPE || error == ECONNRESET;
}

/* Returns 0 or an errno. */
static int write_output(struct client *client)
{
	struct connection *connection = &client->connection;

	if (connection->announce_open || connection->announce_mps) {
		uint8_t bytes[64];
		struct wire_writer message = WIRE_WRITER(bytes);
		int error;

		if (connection->announce_open)
			wire_put(&message, WIRE_OPENED, NULL, 0, NULL, 0);
		put_mps(connection->conn, &message);
		error = client_write(client, &message);
		if (error && !is_gone(error))
			return error;
		/* Only now may its padding be read, which makes it writable. */
		if (connection->announce_open && !connection->input_done)
			client_resume(client);
		connection->announce_open = connection->announce_mps = false;
		if (error)
			return error;
	}
	return outbox_write(&connection->outbox, &client->server->pool, client->fd, client->batch);
}

static void note_write(struct client *client, int error)
{
	if (is_gone(error)) {
		client->connection.deaf = true;
		outbox_clear(&client->connection.outbox, &client->server->pool);
	} else if (error) {
		client_block(client);
	}
}

static void try_output(struct client *client)
{
	if (client->connection.opened && !client->connection.deaf && !client->blocked)
		note_write(client, write_output(client));
}

static void write_ending(struct client *client)
{
	uint8_t bytes[WIRE_CONTROL_MAX];
	struct wire_writer message = WIRE_WRITER(bytes);

	report(client, &message);
	note_write(client, client_write(client, &message));
}

static void flush(struct client *client)
{
	struct connection *connection = &client->connection;

	try_output(client);
	if (connection->deaf) {
		if (connection->input_done)
			client_drop(client);
	} else if (connection->ended && !client->blocked &&
		   (connection->input_done || !connection->opened)) {
		write_ending(client);
		if (!client->blocked)
			client_drop(client);
	}
}

/* ---- From the client ---- */

static void drain_input(struct client *client)
{
	struct connection *connection = &client->connection;

	connection->draining = true;
	(void)shutdown(client->fd, SHUT_RD); /* its sends fail from now on */
	if (!connection->opened && !connection->ended)
		conn_abort(connection->conn, NULL);
	else if (connection->opened && !connection->announce_open && !connection->input_done)
		client_resume(client);
}

static bool on_message(struct client *client, const uint8_t *bytes, size_t length)
{
	struct connection *connection = &client->connection;
	struct wire_reader reader = { bytes, length };
	struct wire_record record;

	if (!message_holds_only(bytes, length, WIRE_SEND))
		return false;
	while (wire_next(&reader, &record)) {
		struct dccp_message message = decode_send(&record);

		if (record.type == WIRE_SEND)
			(void)conn_send(connection->conn, &message); /* it counts a refusal */
	}
	if (!connection->draining && !conn_has_room(connection->conn)) {
		client_pause(client);
		if (!client->is_watched)
			client_watch_hang_up(client, true);
	}
	return true;
}

static void on_end_of_input(struct client *client)
{
	client->connection.input_done = true;
	client_pause(client);
	conn_close(client->connection.conn);
	/* If it has only shut down, it reads on until the end. */
	client_watch_hang_up(client, false);
	client_touch(client);
}

static void on_hang_up(struct client *client)
{
	if (client->connection.input_done)
		client_drop(client);
	else
		drain_input(client);
}

static void on_malformed(struct client *client)
{
	static const struct conn_ending ending = { .error = EPROTO, .reset_code = -1 };
	uint8_t bytes[64];
	struct wire_writer message = WIRE_WRITER(bytes);

	put_ending(&ending, &message);
	(void)client_write(client, &message); /* a courtesy */
	conn_abort(client->connection.conn, NULL);
}

/* ---- From the stack ---- */

static void on_opened(void *owner)
{
	struct client *client = owner;

	client->connection.opened = client->connection.announce_open = true;
	log_connection(client, "open");
	client_touch(client);
}

static enum delivery on_deliver(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct client *client = owner;
	struct outbox *outbox = &client->connection.outbox;
	size_t limit = (size_t)conn_options(client->connection.conn)->receive_queue;
	struct wire_datagram fields = { flags };
	size_t size = wire_size(sizeof(fields), length);

	/* A burst within one pass must not be taken for a slow reader. */
	if (outbox->bytes + size > limit / 2)
		try_output(client);
	client_touch(client);
	if (client->connection.deaf || (outbox->bytes > 0 && outbox->bytes + size > limit) ||
	    !outbox_put(outbox, &client->server->pool, WIRE_DATAGRAM, &fields, sizeof(fields), data,
			length))
		return DELIVERY_NO_ROOM;
	return client->blocked && outbox->bytes > limit / 2 ? DELIVERY_TAKEN_SLOWLY
							    : DELIVERY_TAKEN;
}

static void on_writable(void *owner)
{
	struct client *client = owner;
	const struct connection *connection = &client->connection;

	if (connection->opened && !connection->announce_open && !connection->input_done)
		client_resume(client);
}

static void on_event(void *owner, const struct dccp_event *event)
{
	struct client *client = owner;
	struct connection *connection = &client->connection;
	const struct socket_options *options = conn_options(connection->conn);

	client_touch(client);
	if (event->type == DCCP_EVENT_MPS)
		connection->announce_mps = true;
	if (connection->deaf || !(options->events & DCCP_EVENT_BIT(event->type)))
		return;
	if (connection->outbox.bytes > EVENT_ALLOWANCE)
		try_output(client);
	if (connection->outbox.bytes >= (size_t)options->receive_queue + EVENT_ALLOWANCE ||
	    !outbox_put(&connection->outbox, &client->server->pool, WIRE_EVENT, event,
			sizeof(*event), NULL, 0))
		client->server->stats.dropped_events++;
}

static void on_ended(void *owner)
{
	struct client *client = owner;

	client->connection.ended = true;
	log_ending(client);
	drain_input(client);
	client_touch(client);
}

const struct conn_callbacks connection_callbacks = {
	.opened = on_opened,
	.deliver = on_deliver,
	.writable = on_writable,
	.event = on_event,
	.ended = on_ended,
};

/* ---- The role ---- */

bool connection_start(struct client *client, const struct request *request, struct verdict *verdict)
{
	struct ipc_server *server = client->server;
	struct socket_options options = server->defaults;
	struct connect_request wish = {
		.flow = request->flow,
		.options = &options,
		.handshake_data = request->handshake,
		.handshake_length = request->handshake_length,
		.callbacks = &connection_callbacks,
		.owner = client,
	};
	int error;

	if (request->flow.remote_port == 0)
		return refuse(verdict, EINVAL, "cannot connect to port 0");
	error = links_route(server->links, &wish.flow, &wish.link_mtu);
	if (error)
		return explain_route(server, error, &request->flow, verdict);
	request_apply_options(request, &options);
	error = stack_connect(server->stack, &wish, &client->connection.conn);
	if (error)
		return explain_stack(error, &wish.flow, verdict);
	client_become(client, &connection_role, conn_id(client->connection.conn));
	client_watch_hang_up(client, true);
	return true;
}

void connection_adopt(struct client *client, struct conn *conn)
{
	client->connection.conn = conn;
	client->connection.opened = true;
	client_become(client, &connection_role, conn_id(conn));
	client_resume(client);
	log_connection(client, "accepted");
}

static const struct socket_options *get_options(const struct client *client)
{
	return conn_options(client->connection.conn);
}

static int set_options(struct client *client, const struct socket_options *options)
{
	return conn_set_options(client->connection.conn, options);
}

static void release(struct client *client)
{
	if (!client->connection.ended)
		log_connection(client, "closed by its program");
	outbox_clear(&client->connection.outbox, &client->server->pool);
	conn_release(client->connection.conn);
}

const struct role connection_role = {
	.read_budget = READ_BUDGET,
	.message = on_message,
	.end_of_input = on_end_of_input,
	.shutdown = drain_input,
	.malformed = on_malformed,
	.hang_up = on_hang_up,
	.flush = flush,
	.release = release,
	.options = get_options,
	.set_options = set_options,
	.describe = describe,
	.report = report,
};
