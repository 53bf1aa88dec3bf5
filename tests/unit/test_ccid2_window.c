/* How CCID 2's window grows and shrinks (RFC 4341 5), as packet scripts. */
#include "tests/unit/ccid2_peer.h"

/* RFC 3390 */
static void initial_window_depends_on_the_packet_size(void **state)
{
	static const uint32_t mtu_and_window[][2] = { { 576, 4 }, { 1500, 3 }, { 9000, 2 } };

	for (size_t i = 0; i < ARRAY_SIZE(mtu_and_window); i++) {
		struct script *s = script_restart(state, false);

		s->app.link_mtu = mtu_and_window[i][0];
		we_send(open_connection(state), 10, 100, 0);
		assert_int_equal(skip_packets(s), mtu_and_window[i][1]);
	}
}

static void slow_start_adds_one_for_two_and_half_ack_ratio_at_most(void **state)
{
	struct script *s = open_connection(state);
	seqno first = s->our_seq + 1;

	we_send(s, 20, SIZE, 0);
	peer_sends(s, ACK, .ack = first, .options = BYTES(VECTOR, 3, GOT(1)));
	assert_int_equal(cwnd(s), 3);
	peer_sends(s, ACK, .ack = first + 1, .options = BYTES(VECTOR, 3, GOT(2)));
	assert_int_equal(cwnd(s), 4);
	peer_sends(s, ACK, .options = BYTES(VECTOR, 3, GOT(6)));
	assert_int_equal(cwnd(s), 5);
	assert_int_equal(s->app.conn->first.sent.in_flight, 5);
}

static void window_halves_once_for_a_window_then_grows_by_one(void **state)
{
	for (int by_mark = 0; by_mark < 2; by_mark++) {
		struct script *s = script_restart(state, false);
		struct peer peer;
		uint64_t before;

		peer_begin(&peer, state, 30, 2000);
		before = cwnd(s);
		*(by_mark ? &peer.mark : &peer.lose) = 5;
		peer_round_trip(&peer);
		assert_in_range(cwnd(s), before / 2, before / 2 + 1);
		peer_round_trip(&peer);
		peer_round_trip(&peer);
		before = cwnd(s);
		for (int i = 0; i < 10; i++)
			peer_round_trip(&peer);
		assert_in_range(cwnd(s), before + 8, before + 10);
		assert_int_equal(app_info(&s->app).congestion_events, 1);

		peer.lose = 1;
		peer_round_trip(&peer);
		assert_int_equal(app_info(&s->app).congestion_events, 2);
		peer_finish(&peer);
	}
}

static void window_never_falls_below_one(void **state)
{
	struct peer peer;

	peer_begin(&peer, state, 8, 100);
	peer.mark = 50;
	for (int i = 0; i < 10; i++)
		assert_true(peer_round_trip(&peer) >= 1);
	assert_int_equal(cwnd(peer.s), 1);
	peer_finish(&peer);
}

static void acks_counted_toward_a_large_window_do_not_inflate_a_small_one(void **state)
{
	struct script *s = *state;
	struct peer peer;

	peer_begin(&peer, state, 60, 2000);
	peer.mark = 1;
	for (int i = 0; i < 12; i++)
		peer_round_trip(&peer);
	send_queue_clear(&s->app.conn->queue);
	peer.ratio = 1000; /* one ack for the whole last window */
	peer_round_trip(&peer);
	peer_answers(&peer, PACKET_ACK);
	peer.ratio = 2;

	advance(s, 10 * SECOND);
	we_send(s, 100, SIZE, 0);
	assert_int_equal(cwnd(s), 3);
	peer_round_trip(&peer);
	assert_int_equal(cwnd(s), 4);
	peer_finish(&peer);
}

/* 5.1 */
static void window_does_not_grow_while_the_application_leaves_it_empty(void **state)
{
	struct peer peer;

	peer_begin(&peer, state, 0, 0);
	for (int i = 0; i < 100; i++) {
		we_send(peer.s, 2, SIZE, 0);
		assert_int_equal(peer_round_trip(&peer), 2);
	}
	assert_int_equal(cwnd(peer.s), 4);
	peer_finish(&peer);
}

static void idle_time_halves_the_window_for_each_timeout(void **state)
{
	struct peer peer;
	uint64_t before;

	peer_begin(&peer, state, 0, 100);
	while (peer_round_trip(&peer) > 0)
		;
	before = cwnd(peer.s);
	assert_true(before >= 32);
	advance(peer.s, 2 * 260 * MILLISECOND);
	we_send(peer.s, 100, SIZE, 0);
	assert_int_equal(skip_packets(peer.s), before / 4);
	peer_finish(&peer);
}

/* 5.2 */
static void receive_buffer_drops_take_one_each_and_end_slow_start(void **state)
{
	struct peer peer;
	uint64_t before;

	peer_begin(&peer, state, 20, 2000);
	peer.ratio = 1000;
	peer_round_trip(&peer);
	peer.ratio = 2;
	before = cwnd(peer.s);
	for (seqno seq = peer.log.newest - 2; seq <= peer.log.newest; seq++)
		received_log_drop(&peer.log, seq, DROP_RECEIVE_BUFFER);
	peer_answers(&peer, PACKET_ACK);
	assert_int_equal(cwnd(peer.s), before - 3);
	peer_round_trip(&peer); /* whose acks repeat the report */
	assert_in_range(cwnd(peer.s), before - 3, before - 2);
	assert_int_equal(app_info(&peer.s->app).rejected_by_peer, 3);
	assert_int_equal(app_info(&peer.s->app).lost + app_info(&peer.s->app).congestion_events, 0);
	peer_finish(&peer);
}

/* RFC 4340 11.7.2 */
static void other_drop_codes_count_as_marks_or_not_at_all(void **state)
{
	for (unsigned int code = DROP_PROTOCOL; code <= DROP_DELIVERED_CORRUPT; code++) {
		struct script *s = script_restart(state, false);

		we_send(open_connection(state), 10, SIZE, 0);
		peer_sends(s, ACK,
			   .options = BYTES(VECTOR, 3, GOT(3), OPTION_DATA_DROPPED, 3,
					    drop_byte(code, 1)));
		assert_int_equal(app_info(&s->app).congestion_events, code >= DROP_CORRUPT);
		assert_int_equal(app_send(&s->app, 1), code == DROP_NOT_LISTENING ? EPIPE : 0);
	}
}

/* RFC 4340 11.6 */
static void slow_receiver_holds_the_window_for_a_round_trip(void **state)
{
	struct peer peer;
	uint64_t before;

	peer_begin(&peer, state, 20, 2000);
	before = cwnd(peer.s);
	for (int i = 0; i < 5; i++) {
		peer.extra = BYTES(OPTION_SLOW_RECEIVER);
		peer_round_trip(&peer);
	}
	assert_int_equal(cwnd(peer.s), before);
	assert_true(app_info(&peer.s->app).peer_is_slow);
	for (int i = 0; i < 3; i++)
		peer_round_trip(&peer);
	assert_in_range(cwnd(peer.s), before + 2, before + 3);
	assert_false(app_info(&peer.s->app).peer_is_slow);
	peer_finish(&peer);
}

/* RFC 4340 7.5.2 */
static void window_waits_for_a_sequence_window_that_is_not_confirmed(void **state)
{
	struct script *s = open_connection(state);

	we_send(s, 3000, 1, 0);
	for (int i = 0; i < 80; i++) {
		peer_sends(s, ACK, .options = BYTES(VECTOR, 3, (uint8_t)GOT(skip_packets(s))));
		assert_in_range(cwnd(s), 4, 50);
	}
	assert_int_equal(cwnd(s), 50);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(initial_window_depends_on_the_packet_size),
		SCRIPT_TEST(slow_start_adds_one_for_two_and_half_ack_ratio_at_most),
		SCRIPT_TEST(window_halves_once_for_a_window_then_grows_by_one),
		SCRIPT_TEST(window_never_falls_below_one),
		SCRIPT_TEST(acks_counted_toward_a_large_window_do_not_inflate_a_small_one),
		SCRIPT_TEST(window_does_not_grow_while_the_application_leaves_it_empty),
		SCRIPT_TEST(idle_time_halves_the_window_for_each_timeout),
		SCRIPT_TEST(receive_buffer_drops_take_one_each_and_end_slow_start),
		SCRIPT_TEST(other_drop_codes_count_as_marks_or_not_at_all),
		SCRIPT_TEST(slow_receiver_holds_the_window_for_a_round_trip),
		SCRIPT_TEST(window_waits_for_a_sequence_window_that_is_not_confirmed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
