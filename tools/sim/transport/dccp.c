/* An application that uses DCCP itself: one connection, from opening to close. */
#include "tools/sim/transport/dccp.h"

struct dccp_end {
	struct flow *flow;
	struct conn *conn;
	struct stream *sends, *receives; /* either may be NULL */
};

struct dccp_flow {
	struct dccp_end client, server;
	bool is_closing;
};

/* ---- What a stream asks of its end ---- */

static bool has_room(const void *sender)
{
	const struct dccp_end *end = sender;

	return conn_has_room(end->conn);
}

static bool send_datagram(void *sender, const struct dccp_message *message)
{
	struct dccp_end *end = sender;

	return conn_send(end->conn, message) == 0;
}

static void describe(const void *sender, struct dccp_info *info)
{
	const struct dccp_end *end = sender;

	conn_info(end->conn, info);
}

static const struct sender_calls sender_calls = { has_room, send_datagram, describe };

/* ---- What the core tells each end ---- */

static void on_opened(void *owner)
{
	struct dccp_end *end = owner;

	/* Only the open connection knows its limit, which depends on what was negotiated. */
	if (end->sends && flow_check_size(end->flow, conn_max_packet_size(end->conn)))
		stream_begin(end->sends, &sender_calls, end);
}

static enum delivery on_deliver(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct dccp_end *end = owner;

	(void)flags;
	if (end->receives && length >= STAMP_SIZE)
		stream_deliver(end->receives, data, length);
	return DELIVERY_TAKEN;
}

static void on_writable(void *owner)
{
	struct dccp_end *end = owner;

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
	struct dccp_end *end = owner;
	struct flow *flow = end->flow;
	const struct dccp_flow *dccp = flow->state;

	/* Once all is sent, a Close that goes unanswered is no failure of the flow. */
	if (!dccp->is_closing && !flow->error)
		flow->error = conn_ending(end->conn)->error;
	if (end->sends)
		end->sends->exhausted = true;
	flow->is_over |= end == &dccp->client;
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
	struct dccp_end *end = owner;

	if (end->conn)
		return NULL;
	end->conn = conn;
	on_opened(end);
	return end;
}

/* ---- The transport ---- */

int flow_listen(const struct flow *flow, struct listen_request request)
{
	struct listener *listener;

	request.port = (uint16_t)(FIRST_SERVER_PORT + flow->index);
	return stack_listen(flow->network->stacks[flow->back], &request, &listener);
}

int flow_connect(const struct flow *flow, struct connect_request request, struct conn **conn)
{
	if (options_ask_multipath(request.options))
		request.tuple.local_port = 0;
	else
		request.tuple.local = flow->network->addresses[flow->out];
	request.tuple.remote = flow->network->addresses[flow->back];
	request.tuple.remote_port = (uint16_t)(FIRST_SERVER_PORT + flow->index);
	request.link_mtu = (uint32_t)flow->network->run->mtu;
	return stack_connect(flow->network->stacks[flow->out], &request, conn);
}

static bool prepare(struct flow *flow)
{
	struct dccp_flow *dccp = flow->state;
	struct stream *out = flow->streams[flow->out], *back = flow->streams[flow->back];
	const struct listen_request request = { .options = &flow->settings->receiver_options,
						.callbacks = &callbacks,
						.accepted = on_accepted,
						.owner = &dccp->server };

	dccp->client = (struct dccp_end){ .flow = flow, .sends = out, .receives = back };
	dccp->server = (struct dccp_end){ .flow = flow, .sends = back, .receives = out };
	return flow_listen(flow, request) == 0;
}

static void open_connection(struct flow *flow)
{
	struct dccp_flow *dccp = flow->state;
	const struct connect_request request = {
		.tuple.local_port = (uint16_t)(FIRST_CLIENT_PORT + flow->index),
		.options = &flow->settings->options,
		.callbacks = &callbacks,
		.owner = &dccp->client,
	};

	flow->error = flow_connect(flow, request, &dccp->client.conn);
	flow->is_over = flow->error != 0;
}

static void close_connection(struct flow *flow)
{
	struct dccp_flow *dccp = flow->state;

	dccp->is_closing = true;
	conn_close(dccp->client.conn);
}

const struct transport dccp_transport = {
	.state_size = sizeof(struct dccp_flow),
	.prepare = prepare,
	.open = open_connection,
	.close = close_connection,
};
