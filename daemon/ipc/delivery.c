/*
 * What a connection's client is told: OPENED, then what its outbox holds, then END, after which the
 * descriptor is closed. Announcements are flags rather than queue entries, so that no full queue
 * can lose them.
 */
#include "ipc/client.h"

#include "ipc/admission.h"

#include <errno.h>

/* Events may overfill the receive queue by this much, so that datagrams do not crowd them out. */
#define EVENT_ALLOWANCE (256 * 1024UL)

static void put_mps(const struct connection *connection, struct wire_writer *message)
{
	struct wire_mps size = { (uint32_t)conn_max_packet_size(connection->conn),
				 connection->mps_changes };

	WIRE_PUT(message, WIRE_MPS, &size);
}

static void put_ending(const struct conn_ending *ending, struct wire_writer *message)
{
	struct wire_end end = { ending->error, ending->reset_code, ending->reset_by_peer };

	wire_put(message, WIRE_END, &end, sizeof(end), ending->text.bytes, ending->text.length);
}

void delivery_describe(const struct client *client, struct wire_writer *message)
{
	const struct conn *conn = client->connection.conn;

	client_put_name(client, conn_tuple(conn), message);
	WIRE_PUT(message, WIRE_OPTIONS, conn_options(conn));
	put_mps(&client->connection, message);
}

static void put_info(const struct conn *conn, struct wire_writer *message)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	size_t path_count = conn_paths(conn, paths);
	struct dccp_info info;

	conn_info(conn, &info);
	WIRE_PUT(message, WIRE_INFO, &info);
	for (size_t i = 0; i < path_count; i++)
		WIRE_PUT(message, WIRE_PATH, &paths[i]);
}

void delivery_report(const struct client *client, struct wire_writer *message)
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
		put_mps(connection, &message);
		error = client->quiet ? 0 : client_write(client, &message);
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

	delivery_report(client, &message);
	note_write(client, client_write(client, &message));
}

void delivery_flush(struct client *client)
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
	} else if (!client->blocked) {
		conn_reader_caught_up(connection->conn);
	}
}

void delivery_reject(struct client *client)
{
	static const struct conn_ending ending = { .error = EPROTO, .reset_code = -1 };
	uint8_t bytes[64];
	struct wire_writer message = WIRE_WRITER(bytes);

	put_ending(&ending, &message);
	(void)client_write(client, &message); /* a courtesy */
	conn_abort(client->connection.conn, NULL);
}

/* While its account squeezes it, an outbox is written at once, and takes more only when empty. */
static size_t within_account(const struct client *client, size_t limit)
{
	if (!account_is_full(client->account))
		return limit;
	client_report_pressure(client);
	return account_squeezes(client->account, client->connection.outbox.charged) ? 1 : limit;
}

/*
 * A block for each of many stalled sockets would take an account far past its limit. So once that
 * is exhausted, an outbox, which then holds this record alone, keeps nothing that the kernel
 * refuses.
 */
static bool put(struct client *client, enum wire_type type, const void *fields,
		size_t fields_length, const void *tail, size_t tail_length)
{
	struct outbox *outbox = &client->connection.outbox;
	struct block_pool *pool = &client->server->pool;

	if (!outbox_put(outbox, pool, type, fields, fields_length, tail, tail_length))
		return false;
	if (!account_is_exhausted(client->account))
		return true;
	try_output(client);
	if (client->blocked)
		outbox_clear(outbox, pool);
	return !client->blocked;
}

enum delivery delivery_datagram(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct client *client = owner;
	struct outbox *outbox = &client->connection.outbox;
	size_t limit = within_account(client,
				      (size_t)conn_options(client->connection.conn)->receive_queue);
	struct wire_datagram fields = { flags };
	size_t size = wire_size(sizeof(fields), length);

	/* A burst within one pass must not be taken for a slow reader. */
	if (outbox->bytes + size > limit / 2)
		try_output(client);
	client_touch(client);
	if (client->connection.deaf || (outbox->bytes > 0 && outbox->bytes + size > limit) ||
	    !put(client, WIRE_DATAGRAM, &fields, sizeof(fields), data, length))
		return DELIVERY_NO_ROOM;
	return client->blocked && outbox->bytes > limit / 2 ? DELIVERY_TAKEN_SLOWLY
							    : DELIVERY_TAKEN;
}

void delivery_event(void *owner, const struct dccp_event *event)
{
	struct client *client = owner;
	struct connection *connection = &client->connection;
	const struct socket_options *options = conn_options(connection->conn);
	size_t allowance = within_account(client, EVENT_ALLOWANCE);
	size_t limit = within_account(client, (size_t)options->receive_queue + EVENT_ALLOWANCE);

	client_touch(client);
	if (event->type == DCCP_EVENT_MPS) {
		connection->announce_mps = true;
		connection->mps_changes++;
	}
	if (event->type == DCCP_EVENT_PATH)
		log_path(client, event);
	if (connection->deaf || !options_want_event(options, event->type))
		return;
	if (connection->outbox.bytes > allowance)
		try_output(client);
	if (connection->outbox.bytes >= limit ||
	    !put(client, WIRE_EVENT, event, sizeof(*event), NULL, 0))
		client->server->stats.dropped_events++;
}
