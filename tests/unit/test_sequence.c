/* Sequence and acknowledgement windows, Sync, and short numbers (RFC 4340 7). */
#include "tests/unit/script.h"

/* Whether the packet was taken. */
#define accepts(s, kind, ...) accepted(s, (struct step){ .type = PACKET_##kind, __VA_ARGS__ })

static bool accepted(struct script *s, struct step step)
{
	uint64_t before = app_info(&s->app).packets_received;

	script_send(s, step);
	skip_packets(s);
	return app_info(&s->app).packets_received > before;
}

static void stray_reset_is_survived(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, RESET, .seq = s->peer_seq + 5000);
	expect_packet(s, SYNC, .ack = s->peer_seq);
	expect_state(s, OPEN);
}

/* 7.5.1: a quarter of the window lies behind GSR, and at first it begins at ISR. */
static void sequence_window_has_exact_edges(void **state)
{
	struct script *s = open_connection(state);
	seqno isr = s->peer_seq - 1, gsr = s->peer_seq + 75;

	assert_false(accepts(s, DATA, .seq = isr - 1));
	assert_false(accepts(s, DATA, .seq = gsr + 1));
	assert_true(accepts(s, DATA, .seq = gsr));
	assert_false(accepts(s, DATA, .seq = gsr - 25));
	assert_true(accepts(s, DATA, .seq = gsr - 24));
	assert_int_equal(s->app.datagrams, 2);
	assert_int_equal(app_info(&s->app).dropped_out_of_window, 3);
}

static void only_acks_from_awl_to_gss_are_valid_after_2000_packets(void **state)
{
	struct script *s = *state;

	s->app.next_iss = SEQ_MASK - 1950; /* so the window straddles the wrap */
	open_connection(state);
	assert_false(accepts(s, ACK, .ack = s->our_seq - 2)); /* before ISS */
	for (int i = 0; i < 2000; i++)
		assert_true(accepts(s, SYNC));
	assert_int_equal(app_feature(&s->app, LOCAL, FEATURE_SEQUENCE_WINDOW), 100);

	assert_false(accepts(s, ACK, .ack = seq_sub(s->our_seq, 100)));
	assert_false(accepts(s, ACK, .ack = s->our_seq + 1));
	assert_true(accepts(s, ACK, .ack = s->our_seq));
	assert_true(accepts(s, ACK, .ack = seq_sub(s->our_seq, 99)));
}

/* 7.5.3 */
static void packets_that_end_a_connection_must_be_the_newest(void **state)
{
	struct script *s = open_as_client(state);
	seqno old_ack = s->our_seq, skipped;

	assert_true(accepts(s, SYNC));
	skipped = ++s->peer_seq;
	assert_true(accepts(s, ACK));
	for (enum packet_type type = PACKET_CLOSEREQ; type <= PACKET_RESET; type++) {
		assert_false(accepted(s, (struct step){ type, .seq = skipped }));
		assert_false(accepted(s, (struct step){ type, .ack = old_ack }));
	}
	expect_state(s, OPEN);
}

/* 7.5.6, from both sides */
static void sync_recovers_from_a_burst_of_loss(void **state)
{
	struct script *s = open_connection(state);

	advance(s, SECOND);
	s->peer_seq += 1000;
	peer_sends(s, DATA);
	expect_packet(s, SYNC, .ack = s->peer_seq);
	peer_sends(s, SYNCACK);
	peer_sends(s, DATA);
	assert_int_equal(s->app.datagrams, 1);

	advance(s, SECOND);
	skip_packets(s);
	s->peer_seq += 1000000;
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK, .ack = s->peer_seq);
}

static void invalid_syncs_are_ignored_and_an_active_connection_is_stricter(void **state)
{
	struct script *s = open_connection(state);
	seqno far = s->peer_seq + 1000;

	peer_sends(s, SYNC, .seq = far);
	peer_sends(s, SYNCACK, .seq = far);
	advance(s, 3 * SCRIPT_RTT);
	peer_sends(s, SYNC, .seq = far, .ack = s->our_seq + 1);
	peer_sends(s, SYNC, .seq = s->peer_seq - 1000);
	expect_silence(s);
	peer_sends(s, SYNC, .seq = far);
	expect_packet(s, SYNCACK, .ack = far);
}

/* 5.7 */
static void syncack_names_its_sync_and_a_sync_acknowledges_nothing(void **state)
{
	struct script *s = open_connection(state);
	seqno late = ++s->peer_seq;

	we_send(s, 3, 100, 0);
	skip_packets(s);
	peer_sends(s, SYNC, .options = BYTES(VECTOR, 3, GOT(3)));
	expect_packet(s, SYNCACK);
	assert_int_equal(s->app.conn->first.sent.in_flight, 3);
	peer_sends(s, SYNC, .seq = late);
	expect_packet(s, SYNCACK, .ack = late);
	assert_false(has_option(s, VECTOR, NULL));
}

/* 7.5.4 */
static void at_most_eight_syncs_leave_in_a_second(void **state)
{
	struct script *s = open_connection(state);

	for (int i = 0; i <= 1000; i++) {
		peer_sends(s, DATA, .seq = s->peer_seq + 5000);
		advance(s, MILLISECOND);
	}
	assert_in_range(app_info(&s->app).syncs_sent, 7, 8);
}

/* 8.5, step 7 */
static void unexpected_types_earn_a_sync(void **state)
{
	static const enum packet_type at_server[] = { PACKET_CLOSEREQ, PACKET_RESPONSE,
						      PACKET_REQUEST };
	static const enum packet_type at_client[] = { PACKET_REQUEST, PACKET_RESPONSE };
	struct script *s = open_connection(state);

	for (size_t i = 0; i < ARRAY_SIZE(at_server) + ARRAY_SIZE(at_client); i++) {
		if (i == ARRAY_SIZE(at_server)) {
			script_restart(state, false);
			s = open_as_client(state);
		}
		script_send(s, (struct step){ .type = i < 3 ? at_server[i] : at_client[i - 3] });
		expect_packet(s, SYNC, .ack = s->peer_seq);
		expect_state(s, OPEN);
		advance(s, 200 * MILLISECOND);
	}
}

static void request_delayed_from_the_handshake_is_harmless(void **state)
{
	struct script *s = start_listening(state);
	seqno delayed;

	peer_sends(s, REQUEST);
	expect_packet(s, RESPONSE);
	delayed = ++s->peer_seq;
	peer_sends(s, ACK);
	skip_packets(s);
	peer_sends(s, REQUEST, .seq = delayed);
	expect_silence(s);
	expect_state(s, OPEN);
}

static void duplicates_are_delivered_once(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, DATA);
	peer_sends(s, DATA);
	peer_sends(s, DATA, .seq = s->peer_seq);
	peer_sends(s, DATA, .seq = s->peer_seq - 1);
	assert_int_equal(s->app.datagrams, 2);
	assert_int_equal(app_info(&s->app).dropped_duplicate, 2);
}

/* 7.5.2: a receiver's acknowledgements need a window too. */
static void window_widens_when_the_peer_acknowledges_far_behind(void **state)
{
	struct script *s = open_connection(state);
	seqno old = s->our_seq;

	for (int i = 0; i < 21; i++)
		assert_true(accepts(s, SYNC));
	peer_sends(s, ACK, .ack = old);
	expect_packet(s, ACK, .options = BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 210));
}

/* 7.6.1 */
static void short_numbers_are_ignored_unless_allowed(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, SHORT_SEQNOS, 1, 0));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 5, SHORT_SEQNOS, 0, 0));
	peer_sends(s, DATA, .short_seqnos = true);
	expect_silence(s);
	assert_int_equal(s->app.datagrams, 0);
}

static void short_numbers_cross_their_wrap(void **state)
{
	struct script *s = *state;

	s->app.options.short_seqnos = true;
	s->app.next_iss = 0x7fffffc;
	s->peer_seq = 0x3fffffa;
	open_connection(state);
	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, SHORT_SEQNOS, 1, 0));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 6, SHORT_SEQNOS, 1, 1, 0));
	for (int i = 0; i < 4; i++) {
		peer_sends(s, DATA, .short_seqnos = true);
		peer_sends(s, DATAACK, .short_seqnos = true);
		assert_true(expect_packet(s, ACK, .ack = s->peer_seq)->short_seqnos);
	}
	assert_int_equal(s->app.datagrams, 8);
	conn_close(s->app.conn);
	advance(s, 0);
	assert_false(expect_packet(s, CLOSEREQ, .ack = s->peer_seq)->short_seqnos);
}

/* Until the peer has read that Confirm, it drops short packets. */
static void confirm_that_allows_short_numbers_has_long_ones(void **state)
{
	struct script *s = *state;

	s->app.options.short_seqnos = true;
	open_connection(state);
	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 4, SHORT_SEQNOS, 1));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_L, 6, SHORT_SEQNOS, 1, 1, 0));
	assert_false(s->last.packet.short_seqnos);
}

/* 7.5.5: merely not to send them would leave the door open to forged ones. */
static void wide_window_withdraws_short_numbers(void **state)
{
	struct script *s = *state;

	s->app.options.short_seqnos = true;
	open_connection(state);
	peer_sends(s, ACK,
		   .options = BYTES(CHANGE_L, 5, SHORT_SEQNOS, 1, 0, CHANGE_L, 9, SEQUENCE_WINDOW,
				    0, 0, 0, 1, 0, 0));
	expect_packet(s, ACK, .options = BYTES(CHANGE_R, 4, SHORT_SEQNOS, 0));
	peer_sends(s, ACK, .options = BYTES(CONFIRM_L, 6, SHORT_SEQNOS, 0, 1, 0));
	assert_false(accepts(s, DATA, .short_seqnos = true));

	advance(s, SCRIPT_RTT);
	negotiation_widen_window(&s->app.conn->first, 1000);
	app_update(&s->app);
	advance(s, 0);
	expect_packet(s, ACK, .options = BYTES(CHANGE_L, 4, SHORT_SEQNOS, 0));
}

/* 5.1, 7.2 */
static void ports_and_initial_numbers_come_from_the_generator(void **state)
{
	struct script *s = *state;
	struct packet first = { 0 };
	seqno seq_bits = 0;
	unsigned int port_bits = 0;

	s->app.tuple.local_port = 0;
	for (int i = 0; i < 64; i++) {
		const struct packet *request = &start_connecting(state)->last.packet;

		if (i == 0)
			first = *request;
		seq_bits |= request->seq ^ first.seq;
		port_bits |= request->source_port ^ first.source_port;
		assert_in_range(request->source_port, 32768, 65535);
	}
	assert_int_equal(seq_bits, SEQ_MASK);
	assert_int_equal(port_bits, 0x7fff);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(stray_reset_is_survived),
		SCRIPT_TEST(sequence_window_has_exact_edges),
		SCRIPT_TEST(only_acks_from_awl_to_gss_are_valid_after_2000_packets),
		SCRIPT_TEST(packets_that_end_a_connection_must_be_the_newest),
		SCRIPT_TEST(sync_recovers_from_a_burst_of_loss),
		SCRIPT_TEST(invalid_syncs_are_ignored_and_an_active_connection_is_stricter),
		SCRIPT_TEST(syncack_names_its_sync_and_a_sync_acknowledges_nothing),
		SCRIPT_TEST(at_most_eight_syncs_leave_in_a_second),
		SCRIPT_TEST(unexpected_types_earn_a_sync),
		SCRIPT_TEST(request_delayed_from_the_handshake_is_harmless),
		SCRIPT_TEST(duplicates_are_delivered_once),
		SCRIPT_TEST(window_widens_when_the_peer_acknowledges_far_behind),
		SCRIPT_TEST(short_numbers_are_ignored_unless_allowed),
		SCRIPT_TEST(short_numbers_cross_their_wrap),
		SCRIPT_TEST(confirm_that_allows_short_numbers_has_long_ones),
		SCRIPT_TEST(wide_window_withdraws_short_numbers),
		SCRIPT_TEST(ports_and_initial_numbers_come_from_the_generator),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
