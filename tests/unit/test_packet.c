/* The wire format: headers, checksums, options and sequence arithmetic (RFC 4340 5, 7.6, 9). */
#include "tests/unit/script.h"

#include "proto/checksum.h"
#include "proto/crc32c.h"

static const struct tuple tuple = {
	{ { [10] = 0xff, 0xff, 192, 0, 2, 1 } },
	{ { [10] = 0xff, 0xff, 192, 0, 2, 2 } },
	.link = 0,
};

static size_t encode(const struct packet *packet, uint8_t *bytes)
{
	size_t length = packet_write_header(packet, &tuple, bytes);

	if (packet->payload_length > 0)
		memcpy(bytes + length, packet->payload, packet->payload_length);
	return length + packet->payload_length;
}

static void response_has_the_layout_of_5_3(void **state)
{
	const struct packet packet = { 0x1122,
				       0x3344,
				       PACKET_RESPONSE,
				       .ccval = 9,
				       .seq = 0xa1a2a3a4a5a6,
				       .ack = 0xb1b2b3b4b5b6,
				       .service = 0xc1c2c3c4,
				       .options = (const uint8_t[]){ 2 },
				       .options_length = 1 };
	const uint8_t expected[] = {
		0x11, 0x22, 0x33, 0x44, 8,    0x90, 0,	  0, /* the checksum is blanked */
		3,    0,    0xa1, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6, 0, 0, 0xb1, 0xb2,
		0xb3, 0xb4, 0xb5, 0xb6, 0xc1, 0xc2, 0xc3, 0xc4, 2, 0, 0,    0,
	};
	uint8_t bytes[PACKET_MAX_HEADER];

	(void)state;
	assert_int_equal(encode(&packet, bytes), sizeof(expected));
	bytes[6] = bytes[7] = 0;
	assert_memory_equal(bytes, expected, sizeof(expected));
}

static void every_type_survives_the_round_trip_and_no_truncation_does(void **state)
{
	static const size_t fixed[] = { 20, 28, 16, 24, 24, 24, 24, 28, 24, 24, 20 };
	uint8_t bytes[PACKET_MAX_HEADER];

	(void)state;
	for (enum packet_type type = 0; type < PACKET_TYPE_COUNT; type++) {
		struct packet in = { 1, 2, type, .seq = SEQ_MASK, .ack = 7 }, out;
		size_t length = encode(&in, bytes);

		assert_int_equal(length, fixed[type]);
		assert_int_equal(packet_parse(&out, &tuple, bytes, length), PACKET_VALID);
		assert_string_equal(packet_type_name(out.type), packet_type_name(type));
		assert_int_equal(out.seq, SEQ_MASK);
		assert_int_equal(out.ack, packet_has_ack(type) ? 7 : 0);
		while (length-- > 0)
			assert_int_equal(packet_parse(&out, &tuple, bytes, length),
					 PACKET_MALFORMED);

		in.short_seqnos = true;
		assert_int_equal(packet_parse(&out, &tuple, bytes, encode(&in, bytes)),
				 type >= PACKET_DATA && type <= PACKET_DATAACK ? PACKET_VALID
									       : PACKET_MALFORMED);
	}
}

/* 8.5, step 1 */
static void bad_packets_are_counted_and_not_answered(void **state)
{
	static const struct {
		size_t at;
		uint8_t value;
	} malformed[] = { { 4, 3 }, { 4, 7 }, { 5, 4 }, { 8, 11 << 1 | 1 }, { 8, 15 << 1 | 1 } };
	struct script *s = *state;
	struct packet data = { 1, 2, PACKET_DATA, .payload = (const uint8_t *)"12345678",
			       .payload_length = 8 };
	uint8_t bytes[PACKET_MAX_HEADER];
	size_t length;

	for (size_t i = 0; i < ARRAY_SIZE(malformed); i++) {
		length = encode(&data, bytes);
		bytes[malformed[i].at] = malformed[i].value;
		peer_sends_raw(s, bytes, length);
	}
	length = encode(&data, bytes);
	bytes[length - 1] ^= 1;
	peer_sends_raw(s, bytes, length);
	expect_silence(s);
	assert_int_equal(stack_stats(s->app.stack)->dropped_malformed, ARRAY_SIZE(malformed));
	assert_int_equal(stack_stats(s->app.stack)->dropped_bad_checksum, 1);
}

/* 5.1, 15. The two changes cancel in the checksum. */
static void reserved_bits_are_ignored(void **state)
{
	struct packet packet = { 0x2001, 2, PACKET_DATA, .seq = 5 };
	uint8_t bytes[PACKET_MAX_HEADER];
	size_t length = encode(&packet, bytes);

	(void)state;
	bytes[8] += 0x20;
	bytes[9] += 1;
	bytes[0] = bytes[1] = 0;
	assert_int_equal(packet_parse(&packet, &tuple, bytes, length), PACKET_VALID);
	assert_int_equal(packet.type, PACKET_DATA);
	assert_int_equal(packet.seq, 5);
}

static void coverage_protects_only_its_bytes(void **state)
{
	struct packet in = { 1,
			     2,
			     PACKET_DATA,
			     .cscov = 2,
			     .payload = (const uint8_t *)"1234567",
			     .payload_length = 7 },
		      out;
	uint8_t bytes[PACKET_MAX_HEADER];
	size_t length = encode(&in, bytes);

	(void)state;
	bytes[16 + 4] ^= 1;
	assert_int_equal(packet_parse(&out, &tuple, bytes, length), PACKET_VALID);
	bytes[16 + 3] ^= 1;
	assert_int_equal(packet_parse(&out, &tuple, bytes, length), PACKET_BAD_CHECKSUM);
}

static void checksum_matches_the_plain_sum_at_every_length(void **state)
{
	uint8_t bytes[301];
	uint64_t random = 1;

	(void)state;
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (uint8_t)random_next(&random);
	for (size_t length = 0; length < sizeof(bytes); length++) {
		uint32_t sum = 0;

		for (size_t i = 0; i < length; i++)
			sum += (uint32_t)bytes[1 + i] << (i % 2 ? 0 : 8);
		while (sum >> 16)
			sum = (sum & 0xffff) + (sum >> 16);
		assert_int_equal(checksum_finish(checksum_add(0, bytes + 1, length)), 0xffff - sum);
	}
}

static void crc32c_has_its_check_value(void **state)
{
	(void)state;
	assert_int_equal(crc32c((const uint8_t *)"123456789", 9), 0xe3069283);
	assert_int_equal(crc32c(NULL, 0), 0);
}

static void crc32c_is_the_same_in_hardware_and_software(void **state)
{
	uint8_t bytes[100];
	uint64_t random = 1;

	(void)state;
	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = (uint8_t)random_next(&random);
	for (size_t start = 0; start < 8; start++)
		for (size_t length = 0; start + length <= sizeof(bytes); length++)
			assert_int_equal(crc32c(bytes + start, length),
					 crc32c_portable(bytes + start, length));
}

static void checksum_loses_no_carry_in_the_largest_packet(void **state)
{
	static uint8_t bytes[UINT16_MAX];

	(void)state;
	memset(bytes, 0xff, sizeof(bytes));
	assert_int_equal(checksum_finish(checksum_add(0, bytes, sizeof(bytes))), 0x00ff);
}

static void sequence_numbers_wrap(void **state)
{
	(void)state;
	assert_true(seq_before(SEQ_MASK, 0) && seq_after(0, SEQ_MASK) && !seq_before(5, 5));
	assert_true(seq_within(0, SEQ_MASK - 1, 1) && !seq_within(2, SEQ_MASK - 1, 1));
	assert_int_equal(seq_extend(0x000002, 0x5fffffe), 0x6000002);
	assert_int_equal(seq_extend(0xfffffe, 0x6000002), 0x5fffffe);
	assert_int_equal(seq_extend(0x000001, SEQ_MASK), 1);
	assert_int_equal(seq_extend(0xffffff, 1), SEQ_MASK);
}

static void writer_pads_and_refuses_what_does_not_fit(void **state)
{
	static const uint8_t data[255];
	struct option_writer writer;

	(void)state;
	option_writer_init(&writer, 22);
	assert_true(option_put(&writer, 23, NULL, 0));
	assert_true(option_put(&writer, 67, data, 7));
	assert_false(option_put(&writer, 68, data, 255));
	assert_true(option_put(&writer, CONFIRM_L, data, 4));
	assert_false(option_put(&writer, 220, data, 3));
	assert_true(writer.overflowed);
	assert_int_equal(writer.length, 16);
	assert_memory_equal(writer.bytes, ((const uint8_t[]){ 23, 67, 9 }), 3);
}

/* 5.8 and 5.8.2: each row is an Ack's options, and the Reset that they earn, if any. */
static void options_are_ignored_or_fatal_as_5_8_says(void **state)
{
	const struct {
		struct bytes options;
		struct reset_reason reset;
	} rows[] = {
		{ BYTES(3, 31, 45, 2, 127, 3, 9, 130, 2, 200, 2), { 0 } },
		{ BYTES(OPTION_TIMESTAMP, 3, 1, OPTION_TIMESTAMP_ECHO, 7, 1, 2, 3, 4, 5), { 0 } },
		{ BYTES(50, 1, MANDATORY, 3), { 0 } },
		{ BYTES(50, 9, MANDATORY, 3), { 0 } },
		{ BYTES(0, 0, 0, 50), { 0 } },
		{ BYTES(MANDATORY, 0, 3), { 0 } },
		{ BYTES(MANDATORY, OPTION_SLOW_RECEIVER), { 0 } },
		{ BYTES(MANDATORY, 3), { DCCP_RESET_MANDATORY_ERROR, { 3 } } },
		{ BYTES(MANDATORY, 50, 5, 7, 8, 9), { DCCP_RESET_MANDATORY_ERROR, { 50, 7, 8 } } },
		{ BYTES(MANDATORY, 200, 3, 7), { DCCP_RESET_MANDATORY_ERROR, { 200, 7 } } },
		{ BYTES(MANDATORY, 44, 4, 1, 2), { DCCP_RESET_MANDATORY_ERROR, { 44, 1, 2 } } },
		{ BYTES(MANDATORY, 41, 200), { DCCP_RESET_MANDATORY_ERROR, { 41 } } },
		{ BYTES(0, 0, 0, MANDATORY), { DCCP_RESET_OPTION_ERROR, { MANDATORY } } },
		{ BYTES(MANDATORY, MANDATORY), { DCCP_RESET_OPTION_ERROR, { MANDATORY } } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct script *s;

		script_restart(state, false);
		s = open_connection(state);
		peer_sends(s, DATA,
			   .options = rows[i].options); /* nothing on Data can reset (7.5.5) */
		peer_sends(s, ACK, .options = rows[i].options);
		if (rows[i].reset.code) {
			expect_packet(s, RESET, .ack = s->peer_seq, .reset = rows[i].reset);
			expect_end(s, EPROTO);
		}
		expect_silence(s);
	}
}

/* 13.1 to 13.3 */
static void timestamp_is_echoed_once_with_the_time_held(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, DATA, .options = BYTES(OPTION_TIMESTAMP, 6, 1, 2, 3, 4));
	advance(s, 50 * MILLISECOND);
	expect_packet(s, ACK,
		      .options = BYTES(OPTION_TIMESTAMP_ECHO, 8, 1, 2, 3, 4, 0x13, 0x88,
				       OPTION_ELAPSED_TIME, 4, 0x13, 0x88));
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK);
	assert_false(has_option(s, OPTION_TIMESTAMP_ECHO, NULL));

	peer_sends(s, SYNC, .options = BYTES(OPTION_TIMESTAMP, 6, 5, 6, 7, 8));
	expect_packet(s, SYNCACK, .options = BYTES(OPTION_TIMESTAMP_ECHO, 6, 5, 6, 7, 8));
	peer_sends(s, ACK, .options = BYTES(OPTION_TIMESTAMP, 6, 0, 0, 0, 9));
	advance(s, SECOND);
	we_send(s, 1, 1, 0);
	expect_packet(s, DATAACK,
		      .options = BYTES(OPTION_TIMESTAMP_ECHO, 10, 0, 0, 0, 9, 0, 1, 0x86, 0xa0,
				       OPTION_ELAPSED_TIME, 6, 0, 1, 0x86, 0xa0));
}

static void round_trip_time_leaves_out_the_time_that_the_peer_held_the_packet(void **state)
{
	struct script *s = start_connecting(state);
	struct option stamp;

	assert_true(has_option(s, OPTION_TIMESTAMP, &stamp));
	advance(s, 80 * MILLISECOND);
	peer_sends(s, RESPONSE,
		   .options = BYTES(OPTION_TIMESTAMP_ECHO, 8, stamp.data[0], stamp.data[1],
				    stamp.data[2], stamp.data[3], 0x13, 0x88));
	assert_int_equal(app_info(&s->app).rtt_us, 30000);

	advance(s, 88 * MILLISECOND);
	peer_sends(s, ACK, .options = BYTES(OPTION_ELAPSED_TIME, 4, 0x13, 0x88));
	assert_int_equal(app_info(&s->app).rtt_us, (7 * 30000 + 38000) / 8);
	advance(s, 88 * MILLISECOND);
	peer_sends(s, ACK, .options = BYTES(OPTION_ELAPSED_TIME, 4, 0xff, 0xff)); /* impossible */
	assert_int_equal(app_info(&s->app).rtt_us, 31000);
}

/* 7.7.1 */
static void ndp_count_follows_each_run_of_non_data_packets(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 4, SEND_NDP_COUNT, 1));
	expect_packet(s, ACK, .options = BYTES(OPTION_NDP_COUNT, 3, 1));
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK, .options = BYTES(OPTION_NDP_COUNT, 3, 2));
	we_send(s, 2, 1, 0);
	expect_packet(s, DATA, .options = BYTES(OPTION_NDP_COUNT, 3, 3));
	expect_packet(s, DATA);
	assert_false(has_option(s, OPTION_NDP_COUNT, NULL));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(response_has_the_layout_of_5_3),
		cmocka_unit_test(every_type_survives_the_round_trip_and_no_truncation_does),
		SCRIPT_TEST(bad_packets_are_counted_and_not_answered),
		cmocka_unit_test(reserved_bits_are_ignored),
		cmocka_unit_test(coverage_protects_only_its_bytes),
		cmocka_unit_test(checksum_matches_the_plain_sum_at_every_length),
		cmocka_unit_test(crc32c_has_its_check_value),
		cmocka_unit_test(crc32c_is_the_same_in_hardware_and_software),
		cmocka_unit_test(checksum_loses_no_carry_in_the_largest_packet),
		cmocka_unit_test(sequence_numbers_wrap),
		cmocka_unit_test(writer_pads_and_refuses_what_does_not_fit),
		SCRIPT_TEST(options_are_ignored_or_fatal_as_5_8_says),
		SCRIPT_TEST(timestamp_is_echoed_once_with_the_time_held),
		SCRIPT_TEST(round_trip_time_leaves_out_the_time_that_the_peer_held_the_packet),
		SCRIPT_TEST(ndp_count_follows_each_run_of_non_data_packets),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
