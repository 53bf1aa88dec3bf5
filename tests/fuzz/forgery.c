#include "forgery.h"

#include "proto/multipath/internal.h"

#define OPTION_ROOM (PACKET_MAX_HEADER - 28) /* beside the longest fixed header */

static void deliver(struct end *end, const struct tuple *tuple, struct packet *packet,
		    enum ecn_codepoint ecn)
{
	uint8_t header[PACKET_MAX_HEADER];
	struct flight flight = { .tuple = *tuple, .ecn = ecn };
	size_t header_length;

	if (packet->cscov > packet->payload_length / 4 + 1)
		packet->cscov = 0;
	header_length = packet_write_header(packet, tuple, header);
	flight.length = header_length + packet->payload_length;
	flight.bytes = malloc(flight.length);
	REQUIRE(flight.bytes);
	memcpy(flight.bytes, header, header_length);
	memcpy(flight.bytes + header_length, packet->payload, packet->payload_length);
	end_receive(end, &flight);
	free(flight.bytes);
}

/* Mostly a step or two either way. */
static seqno near(seqno number, struct input *input)
{
	uint64_t choice = take(input, 1);
	uint64_t distance = choice & 0x80 ? take_scaled(input, 48) : choice >> 1;

	return choice & 1 ? seq_sub(number, distance) : seq_add(number, distance);
}

static void add_options(struct option_writer *writer, struct input *input)
{
	static const uint8_t types[] = { 0,  1,	 2,  32, 33, 34, 35,  36,  37,	38,  39,
					 40, 41, 42, 43, 44, 46, 128, 192, 193, 194, 195 };
	static const uint8_t lengths[] = { 4, 0, 1, 2, 3, 6, 7, 8, 10, 19, 28, 100, 253 };

	for (size_t left = take_below(input, 6); left > 0; left--) {
		uint8_t data[OPTION_MAX_DATA] = { 0 };
		uint8_t type = TAKE_ONE_OF(input, types);
		size_t length = type < OPTION_CHANGE_L ? 0 : TAKE_ONE_OF(input, lengths);
		struct input given = take_bytes(input, min_u64(length, 28));

		memcpy(data, given.next, given.left);
		if (length > given.left)
			memset(data + given.left, (int)take(input, 1), length - given.left);
		if (type == OPTION_PADDING) {
			given = take_bytes(input, take_below(input, 16));
			(void)option_put_encoded(writer, given.next, given.left);
		} else {
			(void)option_put(writer, type, data, length);
		}
	}
}

/* What only a peer that has the keys can say. */
static void add_suboption(struct option_writer *writer, const struct multipath *mp,
			  struct input *input)
{
	static const enum suboption_type types[] = { MP_ADDADDR, MP_REMOVEADDR, MP_PRIO,
						     MP_CLOSE,	 MP_FAST_CLOSE, MP_RTT,
						     MP_SEQ };
	struct mp_signal signal = { .type = TAKE_ONE_OF(input, types),
				    .address = mp->conn->first.tuple.remote };

	signal.address_id = signal.priority = (uint8_t)take(input, 1);
	signal.nonce = (uint32_t)take(input, 1);
	signal.address.bytes[14] += signal.address_id % 8;
	if (signal.type == MP_CLOSE || signal.type == MP_FAST_CLOSE) {
		suboption_put_close(writer, signal.type, mp->own.key);
	} else if (signal.type == MP_RTT) {
		suboption_put_rtt(writer, take_scaled(input, 48), 0);
	} else if (signal.type != MP_SEQ) {
		suboption_put_signal(writer, &signal);
		proof_put(writer, &mp->peer, &mp->own, statement_of_signal(&signal));
	}
	suboption_put_seq(writer, near(mp->resequencer.newest, input));
}

static void choose_fields(struct packet *packet, struct input *input)
{
	uint64_t bits = take(input, 2);

	packet->type = (PACKET_DATAACK + (bits & 0xf)) % PACKET_TYPE_COUNT;
	packet->ccval = bits >> 4 & 0xf;
	packet->cscov = bits >> 8 & 0xf;
	packet->short_seqnos = (bits >> 12 & 3) == 3;
	if (packet->type == PACKET_RESET)
		packet->reset.code = (uint8_t)take(input, 1);
}

void forge_packet(struct end *end, struct input *input)
{
	const struct subflow *subflow = end_choose_subflow(end, input);
	const struct tuple tuple = subflow ? subflow->tuple : end->tuple;
	struct window window = subflow ? subflow->window : (struct window){ 0 };
	struct packet packet = { .source_port = tuple.remote_port,
				 .destination_port = tuple.local_port,
				 .service = (uint32_t)end->options.service,
				 .payload = any_payload };
	struct option_writer options;
	uint64_t choice = take(input, 1);
	size_t count = choice & 0x04 ? 1 + take_below(input, 40) : 1;
	size_t stride = choice & 0x08 ? take(input, 1) : 1;

	choose_fields(&packet, input);
	if (choice >> 4 == 0xf) {
		packet.source_port += (uint16_t)take_below(input, 8);
		packet.service -= (uint32_t)take_below(input, 2);
	}
	packet.seq = near(window.gsr + 1, input);
	packet.ack = near(window.gss, input);
	packet.payload_length = take_scaled(input, 12);
	option_writer_init(&options, OPTION_ROOM);
	if (subflow && subflow->conn->multipath && take_bool(input))
		add_suboption(&options, subflow->conn->multipath, input);
	add_options(&options, input);
	packet.options = options.bytes;
	packet.options_length = options.length;
	for (; count > 0; count--, packet.seq = seq_add(packet.seq, stride))
		deliver(end, &tuple, &packet, choice & ECN_CE);
}

void tamper_with_packet(struct end *end, struct input *input)
{
	uint64_t choice = take(input, 1);
	struct option_writer options;
	struct flight flight;
	struct packet packet;

	if (end->inbound_count == 0)
		return;
	flight = end_take_inbound(end, 0);
	REQUIRE(packet_parse(&packet, &flight.tuple, flight.bytes, flight.length) == PACKET_VALID);
	option_writer_init(&options, OPTION_ROOM);
	if (choice & 0x01)
		add_options(&options, input);
	if (!(choice & 0x02))
		(void)option_put_encoded(&options, packet.options, packet.options_length);
	if (choice & 0x04)
		add_options(&options, input);
	for (size_t left = choice >> 3 & 3; left > 0 && options.length > 0; left--) {
		size_t at = take_below(input, options.length);

		options.bytes[at] = (uint8_t)take(input, 1);
	}
	if (choice & 0x20)
		choose_fields(&packet, input);
	if (choice & 0x40)
		packet.ack = near(packet.ack, input);
	if (choice & 0x80 && packet.payload_length > 0)
		flight.bytes[flight.length - 1]++;
	packet.options = options.bytes;
	packet.options_length = options.length;
	deliver(end, &flight.tuple, &packet, flight.ecn);
	free(flight.bytes);
}

void forge_path_error(struct end *end, struct input *input)
{
	struct path_error error = { .tuple = end->last_tuple,
				    .quoted_size = (uint32_t)end->last_size };
	uint8_t *quoted;

	error.kind = take_below(input, PATH_PROHIBITED + 1);
	error.mtu = (uint32_t)take_scaled(input, 12);
	error.quoted_length =
		end->last_header_length - take_below(input, end->last_header_length + 1);
	error.quoted = quoted = exact_copy(end->last_sent, error.quoted_length);
	if (take_bool(input) && error.quoted_length > 0) {
		size_t at = take_below(input, error.quoted_length);

		quoted[at] ^= (uint8_t)take(input, 1);
		error.quoted_size = (uint32_t)take(input, 2);
	}
	stack_path_error(end->stack, &error, virtual_now);
	free(quoted);
}
