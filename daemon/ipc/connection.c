/*
 * A client that is a DCCP connection. delivery.c has what is sent to it.
 *
 * Its datagrams go to the stack's queue, and it is not read while that is full. Once no
 * more can come (it hung up, the connection ended, or the daemon is stopping), what the kernel
 * still holds is read regardless: that frees blocked senders, and starts the linger time at once.
 */
#include "ipc/client.h"

#include "ipc/admission.h"
#include "link/links.h"

#include <errno.h>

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
	client_report_pressure(client);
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

/* ---- From the stack ---- */

static void on_opened(void *owner)
{
	struct client *client = owner;

	client->connection.opened = client->connection.announce_open = true;
	log_connection(client, "open");
	client_touch(client);
}

static void on_writable(void *owner)
{
	struct client *client = owner;
	const struct connection *connection = &client->connection;

	if (connection->opened && !connection->announce_open && !connection->input_done)
		client_resume(client);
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
	.deliver = delivery_datagram,
	.writable = on_writable,
	.event = delivery_event,
	.ended = on_ended,
};

/* ---- The role ---- */

static void become_connection(struct client *client)
{
	const struct conn *conn = client->connection.conn;

	/* Failing that, the size that it has will do. */
	(void)wire_size_buffer_for(client->fd, conn_options(conn)->receive_queue);
	client_become(client, &connection_role, conn_id(conn));
}

bool connection_start(struct client *client, const struct request *request, struct verdict *verdict)
{
	struct ipc_server *server = client->server;
	struct socket_options options = server->defaults;
	struct connect_request wish = {
		.tuple = request->tuple,
		.via = request->via,
		.options = &options,
		.handshake_data = request->handshake,
		.handshake_length = request->handshake_length,
		.callbacks = &connection_callbacks,
		.owner = client,
		.user = client->owner.uid,
	};
	int error;

	if (request->tuple.remote_port == 0)
		return refuse(verdict, EINVAL, "cannot connect to port 0");
	request_apply_options(request, &options);
	wish.tuple.remote_udp_port = (uint16_t)options.udp_port;
	if (*request->via && !options_ask_multipath(&options))
		return refuse(verdict, EINVAL,
			      "via needs the option multipath: bond, backup or copy");
	error = links_route(server->links, &wish.tuple, &wish.link_mtu);
	if (error)
		return explain_route(server, error, &wish.tuple, verdict);
	if (options_ask_multipath(&options))
		wish.tuple.local = request->tuple.local;
	else
		ipc_server_open_tuple(server, client->account, &wish.tuple, 0);
	error = stack_connect(server->stack, &wish, &client->connection.conn);
	if (error) {
		links_close_tuple(server->links, &wish.tuple);
		return explain_stack(error, &wish.tuple, verdict);
	}
	client->connection.outbox.account = client->account;
	become_connection(client);
	client_watch_hang_up(client, true);
	return true;
}

void connection_adopt(struct client *client, struct conn *conn)
{
	client->connection.conn = conn;
	client->connection.outbox.account = client->account;
	client->connection.opened = true;
	become_connection(client);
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
	.malformed = delivery_reject,
	.hang_up = on_hang_up,
	.flush = delivery_flush,
	.release = release,
	.options = get_options,
	.set_options = set_options,
	.describe = delivery_describe,
	.report = delivery_report,
};
