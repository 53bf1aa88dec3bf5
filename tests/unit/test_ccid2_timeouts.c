/* CCID 2's timeouts, the probes that avoid them, and the undoing of needless reductions. */
#include "tests/unit/ccid2_peer.h"

static void timeout_restarts_from_one_and_backs_off(void **state)
{
	struct script *s = *state;
	nanos timeout = SCRIPT_RTT + 250 * MILLISECOND;
	struct peer peer;
	uint64_t before;

	s->app.options.peer_timeout = s->app.options.mtu_probing = 0;
	peer_begin(&peer, state, 20, 2000);
	before = cwnd(s);
	skip_packets(s);
	for (int i = 0; i < 10; i++, timeout = min_u64(2 * timeout, 64 * SECOND)) {
		advance(s, timeout - 1);
		assert_int_equal(skip_packets(s), 0);
		advance(s, 1);
		assert_int_equal(cwnd(s), 1);
		if (i < 9)
			assert_int_equal(skip_packets(s), 1);
	}
	for (int i = 0; i < 8; i++)
		peer_round_trip(&peer);
	assert_in_range(cwnd(s), before / 2, before / 2 + 3); /* slow start ended at half */
	assert_int_equal(app_info(&s->app).congestion_events, 0);
	peer_finish(&peer);
}

/* Sends in bulk, and returns the last packet of a full window that the peer has not answered. */
static seqno fill_window(struct peer *peer, void **state)
{
	struct script *s = script_restart(state, false);

	peer_begin(peer, state, 30, 2000);
	skip_packets(s);
	return s->app.conn->first.window.gss;
}

static void halving_is_undone_if_the_datagram_was_only_late(void **state)
{
	for (int marked = 0; marked < 2; marked++) {
		struct peer peer;
		seqno last = fill_window(&peer, state);
		uint64_t before = cwnd(peer.s);
		uint8_t others = (uint8_t)GOT(before - 1);

		assert_int_equal(last - peer.log.newest, before);
		peer_sends(peer.s, ACK, .ack = last,
			   .options = BYTES(VECTOR, 4, others, MISSED(1)));
		assert_int_equal(cwnd(peer.s), before / 2);
		peer_sends(peer.s, ACK, .ack = last,
			   .options = BYTES(VECTOR, 4, others, marked ? MARKED(1) : GOT(1)));
		assert_int_equal(cwnd(peer.s), marked ? before / 2 : before);
		peer_finish(&peer);
	}
}

static void timeout_is_undone_if_nothing_was_lost(void **state)
{
	for (int lost = 0; lost < 2; lost++) {
		struct peer peer;
		seqno last = fill_window(&peer, state);
		uint64_t before = cwnd(peer.s);

		advance(peer.s, 300 * MILLISECOND);
		assert_int_equal(cwnd(peer.s), 1);
		peer_sends(peer.s, ACK, .ack = last - before + 2,
			   .options = BYTES(VECTOR, 4, GOT(1), lost ? MISSED(1) : GOT(1)));
		assert_int_equal(cwnd(peer.s), lost ? 1 : before);
		assert_int_equal(peer.s->app.conn->first.sent.in_flight, cwnd(peer.s));
		peer_finish(&peer);
	}
}

/* Only the way to the peer is down, and its packets go on timing the last that it got. */
static void stale_acknowledgements_do_not_end_the_backoff(void **state)
{
	struct script *s = open_connection(state);
	seqno last = s->our_seq;
	nanos arrived = s->now;

	we_send(s, 100, 100, 0);
	for (int i = 0; i < 100; i++) {
		uint8_t elapsed[6] = { OPTION_ELAPSED_TIME };

		advance(s, 100 * MILLISECOND);
		elapsed[1] = (uint8_t)(2 + option_encode_elapsed(elapsed + 2,
								 s->now - arrived - SCRIPT_RTT));
		peer_sends(s, ACK, .ack = last, .options = { elapsed, elapsed[1] });
		skip_packets(s);
	}
	assert_int_equal(app_info(&s->app).timeouts, 5);
}

static void raise_ratio_to_8_or_more(struct peer *peer)
{
	while (peer->ratio < 8) {
		peer->lose_acks = 1;
		peer_round_trip(peer);
		assert_true(app_info(&peer->s->app).queued_datagrams > 0);
	}
}

/* A round trip may go by for a Sync to fetch an ack that the peer holds. */
static void expect_progress(struct peer *peer)
{
	unsigned int datagrams = peer_round_trip(peer);

	assert_true(datagrams + peer_round_trip(peer) > 0);
}

static void lone_datagram_that_the_peer_holds_costs_no_timeout(void **state)
{
	struct peer peer;

	peer_begin(&peer, state, 0, 1);
	for (int i = 0; i < 100; i++)
		peer_round_trip(&peer);
	assert_int_equal(app_info(&peer.s->app).syncs_sent, 1);
	assert_int_equal(app_info(&peer.s->app).timeouts + peer.s->app.conn->first.sent.in_flight,
			 0);

	we_send(peer.s, 1, SIZE, 0); /* but silence after the Sync is one */
	advance(peer.s, 500 * MILLISECOND);
	assert_int_equal(app_info(&peer.s->app).timeouts, 1);
	peer_finish(&peer);
}

static void full_window_is_probed_only_for_data_that_would_expire(void **state)
{
	static const struct {
		nanos deadline;
		bool peer_is_slow;
		uint64_t syncs; /* 1.5, 4.5 and 10.5 round trips after the last datagram */
	} rows[] = { { 150 * MILLISECOND, false, 3 },
		     { 150 * MILLISECOND, true, 0 },
		     { 10 * SECOND, false, 0 } };

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct script *s = script_restart(state, false);

		open_connection(state);
		if (rows[i].peer_is_slow)
			peer_sends(s, ACK, .options = BYTES(OPTION_SLOW_RECEIVER));
		for (int n = 0; n < 10; n++)
			assert_int_equal(
				app_send(&s->app, SIZE, .deadline = s->now + rows[i].deadline), 0);
		advance(s, 0);
		advance(s, 12 * SCRIPT_RTT);
		assert_int_equal(app_info(&s->app).syncs_sent, rows[i].syncs);
	}
}

static void high_ack_ratio_costs_no_timeout_when_the_window_falls(void **state)
{
	enum {
		BY_MARKS,
		BY_TIMEOUT,
		BY_IDLING
	};

	for (int cause = BY_MARKS; cause <= BY_IDLING; cause++) {
		struct script *s = script_restart(state, false);
		struct peer peer;
		uint64_t timeouts;

		peer_begin(&peer, state, 30, 3000);
		peer.lose = 1; /* ends slow start */
		raise_ratio_to_8_or_more(&peer);
		if (cause == BY_MARKS) {
			for (peer.mark = 1000; cwnd(s) > 1;)
				expect_progress(&peer);
			peer.mark = 0;
		} else if (cause == BY_TIMEOUT) {
			skip_packets(s);
			advance(s, 300 * MILLISECOND);
		} else {
			send_queue_clear(&s->app.conn->queue);
			peer_round_trip(&peer);
			peer_answers(&peer, PACKET_ACK);
			advance(s, 2 * SECOND);
			we_send(s, 1000, SIZE, 0);
		}
		assert_in_range(cwnd(s), 1, 3);
		timeouts = app_info(&s->app).timeouts;
		assert_int_equal(timeouts, cause == BY_TIMEOUT);
		for (int i = 0; i < 6; i++)
			expect_progress(&peer);
		assert_int_equal(app_info(&s->app).timeouts, timeouts);
		peer_finish(&peer);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(timeout_restarts_from_one_and_backs_off),
		SCRIPT_TEST(halving_is_undone_if_the_datagram_was_only_late),
		SCRIPT_TEST(timeout_is_undone_if_nothing_was_lost),
		SCRIPT_TEST(stale_acknowledgements_do_not_end_the_backoff),
		SCRIPT_TEST(lone_datagram_that_the_peer_holds_costs_no_timeout),
		SCRIPT_TEST(full_window_is_probed_only_for_data_that_would_expire),
		SCRIPT_TEST(high_ack_ratio_costs_no_timeout_when_the_window_falls),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
