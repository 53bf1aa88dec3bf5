/*
 * What happens to data on its way in and out: checksums, drops, ECN, DSCP
 * (RFC 4340 9, 11.7, 12).
 */
#include "tests/unit/script.h"

#define DROPPED OPTION_DATA_DROPPED

/* The CRC-32c of "123456789", low byte first. */
#define CRC OPTION_DATA_CHECKSUM, 6, 0x83, 0x92, 0x06, 0xe3

static void expect_drop_report(struct script *s, enum drop_code code)
{
	advance(s, 50 * MILLISECOND);
	expect_packet(s, ACK, .ack = s->peer_seq, .options = BYTES(DROPPED, 3, drop_byte(code, 1)));
}

/* 5.4 */
static void empty_datagram_is_data_and_a_padded_ack_is_not(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, ACK, .payload = TEXT("padding"));
	assert_int_equal(s->app.datagrams, 0);
	peer_sends(s, DATA);
	assert_int_equal(s->app.datagrams, 1);
	assert_int_equal(s->app.last_length, 0);
	we_send(s, 1, 0, 0);
	assert_int_equal(expect_packet(s, DATA)->payload_length, 0);
}

/* 8.1.3 */
static void request_data_is_delivered_once_after_the_handshake(void **state)
{
	struct script *s = *state;
	struct listen_request request = app_listen_request(&s->app);

	request.handshake_data = (const uint8_t *)"welcome";
	request.handshake_length = 7;
	assert_int_equal(stack_listen(s->app.stack, &request, &s->app.listener), 0);
	peer_sends(s, REQUEST, .payload = TEXT("hello"));
	expect_packet(s, RESPONSE, .payload = TEXT("welcome"));
	assert_false(has_option(s, DROPPED, NULL));
	peer_sends(s, REQUEST, .payload = TEXT("hello"));
	expect_packet(s, RESPONSE, .payload = TEXT("welcome"), .options = BYTES(DROPPED, 3, 0x80));
	assert_int_equal(s->app.datagrams, 0);

	peer_sends(s, ACK);
	assert_int_equal(s->app.datagrams, 1);
	assert_int_equal(s->app.last_flags, DCCP_MSG_HANDSHAKE);
	assert_memory_equal(s->app.last_datagram, "hello", 5);
}

static void client_repeats_its_data_and_takes_one_response(void **state)
{
	struct script *s = *state;
	struct connect_request request = app_connect_request(&s->app);

	request.handshake_data = (const uint8_t *)"hello";
	request.handshake_length = 5;
	assert_int_equal(stack_connect(s->app.stack, &request, &s->app.conn), 0);
	advance(s, SECOND);
	expect_packet(s, REQUEST, .payload = TEXT("hello"));
	expect_packet(s, REQUEST, .payload = TEXT("hello"));
	peer_sends(s, RESPONSE, .payload = TEXT("welcome"));
	peer_sends(s, RESPONSE, .payload = TEXT("welcome"));
	assert_int_equal(s->app.datagrams, 1);
	assert_int_equal(s->app.last_flags, DCCP_MSG_HANDSHAKE);
}

static void listener_can_refuse_request_data(void **state)
{
	struct script *s = *state;

	s->app.options.handshake_data = false;
	peer_sends(start_listening(state), REQUEST, .payload = TEXT("hello"));
	expect_packet(s, RESPONSE, .options = BYTES(DROPPED, 3, 0x80));
	peer_sends(s, ACK);
	assert_int_equal(s->app.accepted, 1);
	assert_int_equal(s->app.datagrams, 0);
}

/* 9.2.1 */
static void partial_coverage_is_taken_only_down_to_the_minimum(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, DATA, .cscov = 3, .payload = TEXT("123456789"));
	expect_drop_report(s, DROP_PROTOCOL);

	s = script_restart(state, false);
	s->app.options.min_coverage = 3;
	open_connection(state);
	peer_sends(s, DATA, .cscov = 2, .payload = TEXT("123456789"));
	expect_drop_report(s, DROP_PROTOCOL);
	peer_sends(s, DATA, .cscov = 3, .payload = TEXT("123456789"));
	assert_int_equal(s->app.datagrams, 1);
	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 5, MIN_COVERAGE, 4, 0));
	assert_int_equal(app_feature(&s->app, LOCAL, FEATURE_MIN_COVERAGE), 4);
}

static void partial_coverage_is_sent_only_while_the_peer_takes_it(void **state)
{
	struct script *s = open_connection(state);

	s->app.options.send_coverage = 3;
	app_update(&s->app);
	we_send(s, 1, 100, 0);
	assert_int_equal(
		expect_packet(s, DATA, .options = BYTES(CHANGE_R, 5, MIN_COVERAGE, 3, 0))->cscov,
		0);
	peer_sends(s, ACK,
		   .options = BYTES(CONFIRM_L, 6, MIN_COVERAGE, 3, 2, 3, VECTOR, 3, GOT(1)));
	we_send(s, 1, 7, 0); /* shorter than the coverage */
	assert_int_equal(expect_packet(s, DATA)->cscov, 0);
	we_send(s, 1, 8, 0);
	assert_int_equal(expect_packet(s, DATA)->cscov, 3);

	peer_sends(s, ACK, .options = BYTES(VECTOR, 3, GOT(2), DROPPED, 3, 0x80));
	we_send(s, 1, 8, 0);
	assert_int_equal(expect_packet(s, DATA)->cscov, 0);
}

/* 9.3 */
static void data_checksum_is_sent_and_its_check_is_required(void **state)
{
	struct script *s = open_connection(state);
	size_t before = conn_max_packet_size(s->app.conn);
	char digits[] = "123456789";

	s->app.options.data_checksum = true;
	app_update(&s->app);
	app_send(&s->app, 9, .data = digits);
	advance(s, 0);
	expect_packet(s, DATA,
		      .options = BYTES(CRC, MANDATORY, CHANGE_R, 4, CHECK_DATA_CHECKSUM, 1));
	assert_int_equal(s->app.last_event[DCCP_EVENT_MPS], before - 8);
}

static void corrupt_data_is_dropped_or_flagged_and_always_reported(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, DATA, .options = BYTES(CRC), .payload = TEXT("123456789"));
	peer_sends(s, DATA, .options = BYTES(CRC), .payload = TEXT("123456780"));
	expect_drop_report(s, DROP_CORRUPT);
	assert_int_equal(s->app.datagrams, 1);
	assert_int_equal(s->app.last_flags, 0);

	s->app.options.deliver_corrupt = true;
	app_update(&s->app);
	peer_sends(s, DATAACK, .options = BYTES(CRC), .payload = TEXT("123456780"));
	expect_drop_report(s, DROP_DELIVERED_CORRUPT);
	assert_int_equal(s->app.last_flags, DCCP_MSG_CORRUPT);

	peer_sends(s, ACK);
	peer_sends(s, SYNC, .options = BYTES(CRC), .payload = TEXT("padding"));
	expect_packet(s, SYNCACK, .options = BYTES(DROPPED, 3, drop_byte(DROP_CORRUPT, 1)));
}

/* 11.6, 11.7 */
static void full_receive_queue_is_reported_as_received_but_dropped(void **state)
{
	struct script *s = open_connection(state);

	s->app.delivery = DELIVERY_NO_ROOM;
	peer_sends(s, DATA);
	peer_sends(s, DATA);
	expect_silence(s); /* a slow reader's acks wait for the timer */
	advance(s, 50 * MILLISECOND);
	expect_packet(s, ACK,
		      .options = BYTES(OPTION_SLOW_RECEIVER, DROPPED, 3, 0xa1, VECTOR, 3, GOT(4)));

	s->app.delivery = DELIVERY_TAKEN;
	peer_sends(s, DATA);
	peer_sends(s, DATA);
	expect_packet(s, ACK, .options = BYTES(DROPPED, 4, 1, 0xa1));
	assert_false(has_option(s, OPTION_SLOW_RECEIVER, NULL));
	peer_sends(s, DATAACK);
	peer_sends(s, DATA);
	expect_packet(s, ACK);
	assert_false(has_option(s, DROPPED, NULL));
}

static void a_reader_that_catches_up_releases_the_held_ack(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, DATA);
	conn_reader_caught_up(s->app.conn); /* it was never slow */
	s->app.delivery = DELIVERY_TAKEN_SLOWLY;
	peer_sends(s, DATA);
	advance(s, MILLISECOND);
	expect_silence(s);
	conn_reader_caught_up(s->app.conn);
	advance(s, 0);
	expect_packet(s, ACK, .ack = s->peer_seq);
	assert_false(has_option(s, OPTION_SLOW_RECEIVER, NULL));
}

static void application_can_ask_for_slow_receiver_or_stop_reading(void **state)
{
	struct script *s = open_connection(state);

	s->app.options.slow_receiver = s->app.options.stop_receiving = true;
	app_update(&s->app);
	s->app.options.stop_receiving = false; /* too late */
	app_update(&s->app);
	peer_sends(s, DATA);
	expect_drop_report(s, DROP_NOT_LISTENING);
	assert_true(has_option(s, OPTION_SLOW_RECEIVER, NULL));
	assert_int_equal(s->app.datagrams, 0);
}

/* 12, RFC 8311 6 */
static void data_and_acks_carry_ect0_and_the_dscp(void **state)
{
	struct script *s = *state;

	s->app.options.dscp = 46;
	open_connection(state);
	assert_int_equal(s->last.traffic_class, 46 << 2 | ECN_ECT0);
	we_send(s, 3, 10, 0);
	for (int i = 0; i < 3; i++) {
		expect_packet(s, DATA);
		assert_int_equal(s->last.traffic_class, 46 << 2 | ECN_ECT0);
		assert_false(s->last.may_fragment);
	}
	peer_sends(s, ACK, .options = BYTES(MANDATORY, CHANGE_L, 4, ECN_INCAPABLE, 1));
	expect_packet(s, ACK);
	assert_int_equal(s->last.traffic_class, 46 << 2 | ECN_NOT_ECT);
}

/* 12.1, 12.2 */
static void without_ecn_data_waits_for_the_confirm_and_marks_are_not_read(void **state)
{
	struct script *s = *state;

	s->app.options.ecn = DCCP_ECN_OFF;
	peer_sends(start_listening(state), REQUEST,
		   .options = BYTES(CHANGE_R, 4, SEND_ACK_VECTOR, 1));
	expect_packet(s, RESPONSE, .options = BYTES(MANDATORY, CHANGE_L, 4, ECN_INCAPABLE, 1));
	peer_sends(s, DATAACK);
	expect_packet(s, ACK, .options = BYTES(DROPPED, 3, 0x80));
	assert_int_equal(s->last.traffic_class, ECN_NOT_ECT);

	peer_sends(s, DATAACK, .options = BYTES(CONFIRM_R, 5, ECN_INCAPABLE, 1, 1));
	peer_sends(s, DATA, .ecn = ECN_ECT1);
	advance(s, 1); /* the end of the batch */
	expect_packet(s, ACK, .options = BYTES(VECTOR, 3, GOT(2)));
	assert_int_equal(s->app.datagrams, 2);
}

static void wrong_nonce_sum_counts_as_a_mark(void **state)
{
	for (int lie = 0; lie < 2; lie++) {
		struct script *s = script_restart(state, false);
		int sum = lie;

		s->app.options.ecn = DCCP_ECN_NONCE;
		we_send(open_connection(state), 3, 10, 0);
		for (int i = 0; i < 3; i++) {
			expect_packet(s, DATA);
			sum ^= s->last.traffic_class == ECN_ECT1;
		}
		peer_sends(s, ACK, .options = BYTES((uint8_t)(VECTOR + sum), 3, GOT(3)));
		assert_int_equal(app_info(&s->app).congestion_events, lie);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(empty_datagram_is_data_and_a_padded_ack_is_not),
		SCRIPT_TEST(request_data_is_delivered_once_after_the_handshake),
		SCRIPT_TEST(client_repeats_its_data_and_takes_one_response),
		SCRIPT_TEST(listener_can_refuse_request_data),
		SCRIPT_TEST(partial_coverage_is_taken_only_down_to_the_minimum),
		SCRIPT_TEST(partial_coverage_is_sent_only_while_the_peer_takes_it),
		SCRIPT_TEST(data_checksum_is_sent_and_its_check_is_required),
		SCRIPT_TEST(corrupt_data_is_dropped_or_flagged_and_always_reported),
		SCRIPT_TEST(full_receive_queue_is_reported_as_received_but_dropped),
		SCRIPT_TEST(a_reader_that_catches_up_releases_the_held_ack),
		SCRIPT_TEST(application_can_ask_for_slow_receiver_or_stop_reading),
		SCRIPT_TEST(data_and_acks_carry_ect0_and_the_dscp),
		SCRIPT_TEST(without_ecn_data_waits_for_the_confirm_and_marks_are_not_read),
		SCRIPT_TEST(wrong_nonce_sum_counts_as_a_mark),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
