#include "ends.h"

#include "proto/conn.h"
#include "proto/option.h"

#define CLIENT_PORT 40000
#define SERVER_PORT 7000
#define UDP_PORT 6511

/* More idle wake-ups in a row than this, each this soon after the last, are a spinning timer. */
#define MAX_IDLE_RUNS 16
#define SPIN_INTERVAL MICROSECOND

struct end client, server;
nanos virtual_now;
const uint8_t any_payload[1 << 16];

static uint64_t random_state;
static uint64_t packets_sent;

/* ---- The wire ---- */

static void on_random(void *context, void *bytes, size_t length)
{
	(void)context;
	predictable_bytes(&random_state, bytes, length);
}

static size_t find_uplinks(void *context, const struct tuple *peer, const char *via,
			   struct uplink uplinks[DCCP_MAX_PATHS])
{
	const struct end *end = context;
	size_t count = 0;

	(void)peer, (void)via;
	if (end->uplinks_are_unknown)
		return UPLINKS_UNKNOWN;
	for (uint8_t i = 0; i < DCCP_MAX_PATHS; i++) {
		if (!(end->uplinks >> i & 1))
			continue;
		uplinks[count] = (struct uplink){ .address = end->tuple.local,
						  .udp_port = end->tuple.local_udp_port,
						  .mtu = end->mtu };
		uplinks[count++].address.bytes[14] += i;
	}
	return count;
}

const struct subflow *end_choose_subflow(const struct end *end, struct input *input)
{
	const struct conn *conn = end->conn ? end->conn : stack_conn_after(end->stack, 0);
	const struct subflow *subflow = conn ? &conn->first : NULL;

	while (subflow && subflow->next && take_bool(input))
		subflow = subflow->next;
	return subflow;
}

static struct conn *conn_of(const struct end *end, const struct tuple *tuple)
{
	struct conn *conn = stack_conn_after(end->stack, 0);

	while (conn && memcmp(conn_tuple(conn), tuple, sizeof(*tuple)) != 0)
		conn = stack_conn_after(end->stack, conn_id(conn));
	return conn;
}

static void check_output(const struct end *end, const struct outgoing *outgoing,
			 const struct flight *flight)
{
	const struct conn *conn = conn_of(end, outgoing->tuple);
	struct option_reader reader;
	struct option option;
	struct packet packet;

	REQUIRE(packet_parse(&packet, outgoing->tuple, flight->bytes, flight->length) ==
		PACKET_VALID);
	for (reader = option_reader_for(&packet); option_next(&reader, &option);)
		REQUIRE(option.usable);
	REQUIRE(reader.left == 0);
	if (outgoing->may_fragment) {
		REQUIRE(!packet_is_datagram(packet.type)); /* RFC 4340 14.2 */
		return;
	}
	REQUIRE(end->last_size <= end->mtu);
	if (conn && packet.type != PACKET_SYNC) /* which may be a probe */
		REQUIRE(end->last_size <= conn->first.pmtu.current);
}

static void on_output(void *context, const struct outgoing *packet)
{
	struct end *end = context, *peer = end->peer;
	struct flight flight = { .length = packet->header_length + packet->payload_length,
				 .ecn = packet->traffic_class & ECN_CE };

	flight.tuple = peer->tuple;
	flight.tuple.local = packet->tuple->remote;
	flight.tuple.remote = packet->tuple->local;
	flight.bytes = malloc(flight.length);
	REQUIRE(flight.bytes);
	memcpy(flight.bytes, packet->header, packet->header_length);
	if (packet->payload_length > 0)
		memcpy(flight.bytes + packet->header_length, packet->payload,
		       packet->payload_length);
	memcpy(end->last_sent, packet->header, packet->header_length);
	end->last_tuple = *packet->tuple;
	end->last_header_length = packet->header_length;
	end->last_size = flight.length + tuple_overhead(&end->tuple);
	check_output(end, packet, &flight);
	packets_sent++;
	if (peer->inbound_count < MAX_IN_FLIGHT)
		peer->inbound[peer->inbound_count++] = flight;
	else
		free(flight.bytes);
}

struct flight end_take_inbound(struct end *end, size_t index)
{
	struct flight flight = end->inbound[index];

	memmove(&end->inbound[index], &end->inbound[index + 1],
		(--end->inbound_count - index) * sizeof(flight));
	return flight;
}

void end_receive(struct end *end, const struct flight *flight)
{
	struct incoming incoming = { .tuple = flight->tuple,
				     .bytes = flight->bytes,
				     .length = flight->length,
				     .ecn = flight->ecn,
				     .link_mtu = end->mtu };

	stack_input(end->stack, &incoming, virtual_now);
}

nanos ends_deadline(void)
{
	return min_u64(stack_deadline(client.stack), stack_deadline(server.stack));
}

void ends_run(void)
{
	uint64_t sent;

	/* A deadline that is all but due is followed here, so that a spin cannot hide in a jump. */
	for (int idle = 0;; virtual_now = max_u64(virtual_now, ends_deadline())) {
		sent = packets_sent;
		stack_run(client.stack, virtual_now);
		stack_run(server.stack, virtual_now);
		REQUIRE(ends_deadline() > virtual_now);
		if (ends_deadline() > virtual_now + SPIN_INTERVAL)
			return;
		idle = packets_sent == sent ? idle + 1 : 0;
		REQUIRE(idle < MAX_IDLE_RUNS);
	}
}

/* ---- The applications ---- */

static struct end *still_listening(void *owner)
{
	struct end *end = owner;

	REQUIRE(end && end->conn && !end->ended);
	return end;
}

static void on_opened(void *owner)
{
	struct end *end = still_listening(owner);

	REQUIRE(!end->opened);
	end->opened = true;
}

static enum delivery on_deliver(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct end *end = still_listening(owner);

	require_readable(data, length);
	REQUIRE(!(flags & DCCP_MSG_CORRUPT) || conn_options(end->conn)->deliver_corrupt);
	return end->appetite;
}

static void on_writable(void *owner)
{
	REQUIRE(conn_has_room(still_listening(owner)->conn));
}

static void on_event(void *owner, const struct dccp_event *event)
{
	struct end *end = still_listening(owner);

	REQUIRE(event->type != DCCP_EVENT_MPS || event->value < end->mtu);
}

static void on_ended(void *owner)
{
	struct end *end = still_listening(owner);

	REQUIRE(conn_ending(end->conn)->text.length <= RESET_TEXT_MAX);
	end->ended = true;
}

static const struct conn_callbacks callbacks = { on_opened, on_deliver, on_writable, on_event,
						 on_ended };

static void *on_accepted(void *owner, struct conn *conn)
{
	struct end *end = owner;

	if (end->conn)
		return NULL;
	end->conn = conn;
	end->opened = true;
	return end;
}

void end_open(struct end *end, struct input *input)
{
	size_t handshake_length = min_u64(take_scaled(input, 10), DCCP_MAX_HANDSHAKE_DATA);
	const uint8_t *handshake_data = handshake_length ? any_payload : NULL;
	struct connect_request connect = { .tuple = end->tuple,
					   .link_mtu = end->mtu,
					   .options = &end->options,
					   .handshake_data = handshake_data,
					   .handshake_length = handshake_length,
					   .callbacks = &callbacks,
					   .owner = end };
	struct listen_request listen = { .port = SERVER_PORT,
					 .options = &end->options,
					 .handshake_data = handshake_data,
					 .handshake_length = handshake_length,
					 .callbacks = &callbacks,
					 .accepted = on_accepted,
					 .owner = end };

	if (end == &client && !end->conn) {
		if (options_ask_multipath(&end->options)) {
			connect.tuple.local = (struct ip_address){ 0 };
			connect.tuple.local_port = 0;
		}
		(void)stack_connect(end->stack, &connect, &end->conn);
	} else if (end == &server && !end->listener) {
		if (take_bool(input)) {
			listen.address = end->tuple.local;
			listen.invited = &end->tuple;
		}
		(void)stack_listen(end->stack, &listen, &end->listener);
	}
}

void end_release(struct end *end)
{
	if (end->conn)
		conn_release(end->conn);
	end->conn = NULL;
	end->opened = end->ended = false;
}

void end_choose_options(struct end *end, struct input *input)
{
	for (size_t left = take_below(input, 8); left > 0; left--) {
		uint64_t option;
		int64_t value;

		if (take_option(input, &option, &value))
			options_put(&end->options, option, value);
	}
}

/* ---- Beginning and end ---- */

static void start_end(struct end *end, const struct stack_limits *limits, struct input *input)
{
	static const uint32_t mtus[] = { 1500, 1280, 576, LARGEST_MTU };
	static const int64_t ccids[] = { 0, 2, 3, 4, DCCP_CCID_LIVE, DCCP_CCID_LIVE };
	struct stack_driver driver = { .context = end,
				       .random = on_random,
				       .output = on_output,
				       .find_uplinks = find_uplinks };

	end->mtu = TAKE_ONE_OF(input, mtus);
	if (!ip_is_v4(&end->tuple.local))
		end->mtu = (uint32_t)max_u64(end->mtu, 1280);
	end->options = (struct socket_options)SOCKET_OPTION_DEFAULTS;
	end->options.tx_ccids = TAKE_ONE_OF(input, ccids);
	end->options.multipath = DCCP_MULTIPATH_ACCEPT + (int64_t)take_below(input, 4);
	end->uplinks = (uint8_t)(1 | take(input, 1));
	end_choose_options(end, input);
	end->stack = stack_new(&driver, limits);
	REQUIRE(end->stack);
	end_open(end, input);
}

void ends_start(struct input *input)
{
	static const struct ip_address families[] = { { { [10] = 0xff, 0xff, 192, 0, 2, 1 } },
						      { { 0x20, 0x01, 0x0d, 0xb8, [15] = 1 } } };
	struct stack_limits limits = STACK_LIMIT_DEFAULTS;
	struct ip_address here = TAKE_ONE_OF(input, families), there = here;

	there.bytes[15]++;
	client = (struct end){ .peer = &server, .tuple = { .local = here, .remote = there } };
	server = (struct end){ .peer = &client, .tuple = { .local = there, .remote = here } };
	client.tuple.local_port = server.tuple.remote_port = CLIENT_PORT;
	server.tuple.local_port = client.tuple.remote_port = SERVER_PORT;
	if (take_bool(input))
		client.tuple.local_udp_port = client.tuple.remote_udp_port =
			server.tuple.local_udp_port = server.tuple.remote_udp_port = UDP_PORT;
	virtual_now = 1000 * SECOND;
	random_state = take(input, 1);
	limits.cookies = take_below(input, COOKIES_NEVER + 1);
	limits.cookie_threshold = 2;
	limits.max_half_open = 3;
	limits.max_timewait = 1;
	start_end(&server, &limits, input);
	start_end(&client, &limits, input);
	ends_run();
}

static void free_end(struct end *end)
{
	stack_free(end->stack);
	while (end->inbound_count > 0)
		free(end->inbound[--end->inbound_count].bytes);
}

void ends_free(void)
{
	free_end(&client);
	free_end(&server);
}
