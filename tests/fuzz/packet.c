/* The packet and option parsers. What they accept must come back the same when written again. */
#include "fuzz.h"

#include "proto/multipath/suboption.h"

static void require_same(const struct packet *a, const struct packet *b)
{
	REQUIRE(a->source_port == b->source_port && a->destination_port == b->destination_port);
	REQUIRE(a->type == b->type && a->ccval == b->ccval && a->cscov == b->cscov);
	REQUIRE(a->short_seqnos == b->short_seqnos && a->seq == b->seq && a->ack == b->ack);
	REQUIRE(a->service == b->service && memcmp(&a->reset, &b->reset, sizeof(a->reset)) == 0);
	REQUIRE(a->options_length == b->options_length && a->payload_length == b->payload_length);
	REQUIRE(memcmp(a->options, b->options, a->options_length) == 0);
	REQUIRE(memcmp(a->payload, b->payload, a->payload_length) == 0);
}

/* `damage` picks a bit. The checksum must notice its change if, and only if, it covers it. */
static void check_round_trip(const struct packet *packet, const struct tuple *tuple, size_t length,
			     size_t damage)
{
	uint8_t header[PACKET_MAX_HEADER];
	size_t header_length = packet_write_header(packet, tuple, header);
	size_t covered = packet->cscov ? header_length + (size_t)(packet->cscov - 1) * 4 : length;
	size_t at = damage / 8 % length;
	uint8_t *bytes = malloc(length);
	struct packet again;

	REQUIRE(bytes && header_length + packet->payload_length == length);
	memcpy(bytes, header, header_length);
	memcpy(bytes + header_length, packet->payload, packet->payload_length);
	REQUIRE(packet_parse(&again, tuple, bytes, length) == PACKET_VALID);
	require_same(packet, &again);

	/* Damage to Data Offset or CsCov moves the coverage itself, so the sum may still fit. */
	bytes[at] ^= 1 << damage % 8;
	if (at != 4 && at != 5)
		REQUIRE((packet_parse(&again, tuple, bytes, length) == PACKET_VALID) ==
			(at >= covered));
	free(bytes);
}

static void check_option(const struct packet *carrier, const struct option *option)
{
	struct packet packet = *carrier;
	struct option_writer writer;
	struct option_reader reader;
	struct option again;

	(void)option_blame(option, DCCP_RESET_OPTION_ERROR);
	if (!option->usable)
		return;
	option_writer_init(&writer, sizeof(writer.bytes));
	REQUIRE(!option->mandatory || option_put(&writer, OPTION_MANDATORY, NULL, 0));
	REQUIRE(option_put(&writer, option->type, option->data, option->length));
	packet.options = writer.bytes;
	packet.options_length = writer.length;
	reader = option_reader_for(&packet);
	REQUIRE(option_next(&reader, &again) && again.usable && again.type == option->type);
	REQUIRE(again.mandatory == option->mandatory && again.length == option->length);
	REQUIRE(again.length == 0 || memcmp(again.data, option->data, again.length) == 0);
	REQUIRE(!option_next(&reader, &again));
}

static void check_options(const struct packet *packet)
{
	struct option_reader reader = option_reader_for(packet);
	struct suboptions found;
	struct option option;

	suboptions_read(&found, packet);
	for (size_t i = 0; i < found.signal_count; i++)
		require_readable(found.signals[i].hmac, found.signals[i].hmac ? MP_HMAC_SIZE : 0);
	for (size_t count = 1; option_next(&reader, &option); count++) {
		REQUIRE(count <= packet->options_length);
		REQUIRE(option.length == 0 || (option.data >= packet->options &&
					       option.data + option.length <= packet->payload));
		check_option(packet, &option);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct tuple tuples[] = {
		{ .local = { { [10] = 0xff, 0xff, 192, 0, 2, 1 } },
		  .remote = { { [10] = 0xff, 0xff, 192, 0, 2, 2 } } },
		{ .local = { { 0x20, 0x01, 0x0d, 0xb8, [15] = 1 } },
		  .remote = { { 0x20, 0x01, 0x0d, 0xb8, [15] = 2 } } },
	};
	struct input input = { data, size };
	const struct tuple *tuple = &TAKE_ONE_OF(&input, tuples);
	size_t damage = take(&input, 2);
	struct packet packet, quoted;

	if (packet_parse(&packet, tuple, input.next, input.left) == PACKET_MALFORMED)
		return 0;
	REQUIRE(packet_parse_quoted(&quoted, input.next, input.left));
	REQUIRE(input.left > packet.payload_length);
	REQUIRE(quoted.type == packet.type && quoted.seq == packet.seq);
	check_options(&packet);
	check_round_trip(&packet, tuple, input.left, damage);
	return 0;
}
