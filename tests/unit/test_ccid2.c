/* CCID 2's rules one at a time (RFC 4341), as packet scripts. */
#include "tests/unit/script.h"

#include "ccid/ack_ratio.h"

#define SIZE 1000

static uint64_t cwnd(const struct script *s)
{
	return app_info(&s->app).congestion_window;
}

static uint64_t announced_ratio(const struct script *s)
{
	return feature_announced(&s->app.conn->first.features, FEATURE_ACK_RATIO);
}

/*
 * A receiver with no delayed-ack timer, like Linux: it acknowledges when Ack Ratio datagrams have
 * come, and confirms what we announce.
 */
struct peer {
	struct script *s;
	struct received_log log;
	uint64_t ratio;
	uint64_t unacked;
	unsigned int lose; /* this many datagrams from now on */
	unsigned int mark;
	unsigned int lose_acks;
	struct bytes extra; /* options for its next ack */
	struct option_writer confirms;
};

static void peer_answers(struct peer *peer, enum packet_type type)
{
	struct option_writer *options = &peer->confirms;

	option_put_encoded(options, peer->extra.at, peer->extra.length);
	received_log_write_drops(&peer->log, options);
	received_log_write_vector(&peer->log, options);
	if (peer->lose_acks > 0 && type == PACKET_ACK) {
		peer->lose_acks--;
		peer->s->peer_seq++;
	} else {
		script_send(peer->s,
			    (struct step){ type, .ack = peer->log.newest,
					   .options = { options->bytes, options->length } });
	}
	option_writer_init(options, 900);
	peer->extra = (struct bytes){ 0 };
	peer->unacked = 0;
}

static void peer_receives(struct peer *peer, const struct packet *packet)
{
	struct option_reader reader = option_reader_for(packet);
	bool is_datagram = packet_is_datagram(packet->type);
	bool marked = is_datagram && peer->mark > 0;
	struct option option;

	if (is_datagram && peer->lose > 0) {
		peer->lose--;
		return;
	}
	peer->mark -= marked;
	received_log_add(&peer->log, packet->seq, marked ? ECN_CE : ECN_ECT0, 0, 0);
	while (option_next(&reader, &option)) {
		if (option.type != CHANGE_L)
			continue;
		option_put(&peer->confirms, CONFIRM_R, option.data, option.length);
		if (option.data[0] == ACK_RATIO)
			peer->ratio = option.data[2];
	}
	if (is_datagram && ++peer->unacked >= peer->ratio)
		peer_answers(peer, PACKET_ACK);
	if (packet->type == PACKET_SYNC)
		peer_answers(peer, PACKET_SYNCACK);
}

/* One round trip: the peer gets all that we had sent. Returns how many datagrams that was. */
static unsigned int round_trip(struct peer *peer)
{
	struct script *s = peer->s;
	unsigned int datagrams = 0;
	size_t end = s->sent;

	advance(s, SCRIPT_RTT);
	while (s->examined < end) {
		const struct packet *packet =
			&s->pending[s->examined++ % SCRIPT_MAX_PENDING].packet;

		datagrams += packet_is_datagram(packet->type);
		peer_receives(peer, packet);
	}
	return datagrams;
}

/* Sends in bulk until the window is at least `window`. */
static void begin(struct peer *peer, void **state, uint64_t window, unsigned int datagrams)
{
	struct script *s = *state;

	s->app.options.send_queue = 16 << 20;
	*peer = (struct peer){ .s = open_connection(state), .ratio = 2 };
	assert_true(received_log_init(&peer->log, s->our_seq));
	received_log_add(&peer->log, s->our_seq, ECN_ECT0, 0, 0);
	option_writer_init(&peer->confirms, 900);
	we_send(s, datagrams, SIZE, 0);
	while (cwnd(s) < window)
		round_trip(peer);
}

static void finish(struct peer *peer)
{
	received_log_free(&peer->log);
}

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

		begin(&peer, state, 30, 2000);
		before = cwnd(s);
		*(by_mark ? &peer.mark : &peer.lose) = 5;
		round_trip(&peer);
		assert_in_range(cwnd(s), before / 2, before / 2 + 1);
		round_trip(&peer);
		round_trip(&peer);
		before = cwnd(s);
		for (int i = 0; i < 10; i++)
			round_trip(&peer);
		assert_in_range(cwnd(s), before + 8, before + 10);
		assert_int_equal(app_info(&s->app).congestion_events, 1);

		peer.lose = 1;
		round_trip(&peer);
		assert_int_equal(app_info(&s->app).congestion_events, 2);
		finish(&peer);
	}
}

static void window_never_falls_below_one(void **state)
{
	struct peer peer;

	begin(&peer, state, 8, 100);
	peer.mark = 50;
	for (int i = 0; i < 10; i++)
		assert_true(round_trip(&peer) >= 1);
	assert_int_equal(cwnd(peer.s), 1);
	finish(&peer);
}

static void timeout_restarts_from_one_and_backs_off(void **state)
{
	struct script *s = *state;
	nanos timeout = SCRIPT_RTT + 250 * MILLISECOND;
	struct peer peer;
	uint64_t before;

	s->app.options.peer_timeout = s->app.options.mtu_probing = 0;
	begin(&peer, state, 20, 2000);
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
		round_trip(&peer);
	assert_in_range(cwnd(s), before / 2, before / 2 + 3); /* slow start ended at half */
	assert_int_equal(app_info(&s->app).congestion_events, 0);
	finish(&peer);
}

/* Sends in bulk, and returns the last packet of a full window that the peer has not answered. */
static seqno fill_window(struct peer *peer, void **state)
{
	struct script *s = script_restart(state, false);

	begin(peer, state, 30, 2000);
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
		finish(&peer);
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
		finish(&peer);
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

static void acks_counted_toward_a_large_window_do_not_inflate_a_small_one(void **state)
{
	struct script *s = *state;
	struct peer peer;

	begin(&peer, state, 60, 2000);
	peer.mark = 1;
	for (int i = 0; i < 12; i++)
		round_trip(&peer);
	send_queue_clear(&s->app.conn->queue);
	peer.ratio = 1000; /* one ack for the whole last window */
	round_trip(&peer);
	peer_answers(&peer, PACKET_ACK);
	peer.ratio = 2;

	advance(s, 10 * SECOND);
	we_send(s, 100, SIZE, 0);
	assert_int_equal(cwnd(s), 3);
	round_trip(&peer);
	assert_int_equal(cwnd(s), 4);
	finish(&peer);
}

/* 5.1 */
static void window_does_not_grow_while_the_application_leaves_it_empty(void **state)
{
	struct peer peer;

	begin(&peer, state, 0, 0);
	for (int i = 0; i < 100; i++) {
		we_send(peer.s, 2, SIZE, 0);
		assert_int_equal(round_trip(&peer), 2);
	}
	assert_int_equal(cwnd(peer.s), 4);
	finish(&peer);
}

static void idle_time_halves_the_window_for_each_timeout(void **state)
{
	struct peer peer;
	uint64_t before;

	begin(&peer, state, 0, 100);
	while (round_trip(&peer) > 0)
		;
	before = cwnd(peer.s);
	assert_true(before >= 32);
	advance(peer.s, 2 * 260 * MILLISECOND);
	we_send(peer.s, 100, SIZE, 0);
	assert_int_equal(skip_packets(peer.s), before / 4);
	finish(&peer);
}

static void raise_ratio_to_8_or_more(struct peer *peer)
{
	while (peer->ratio < 8) {
		peer->lose_acks = 1;
		round_trip(peer);
		assert_true(app_info(&peer->s->app).queued_datagrams > 0);
	}
}

/* A round trip may go by for a Sync to fetch an ack that the peer holds. */
static void expect_progress(struct peer *peer)
{
	unsigned int datagrams = round_trip(peer);

	assert_true(datagrams + round_trip(peer) > 0);
}

static void lone_datagram_that_the_peer_holds_costs_no_timeout(void **state)
{
	struct peer peer;

	begin(&peer, state, 0, 1);
	for (int i = 0; i < 100; i++)
		round_trip(&peer);
	assert_int_equal(app_info(&peer.s->app).syncs_sent, 1);
	assert_int_equal(app_info(&peer.s->app).timeouts + peer.s->app.conn->first.sent.in_flight,
			 0);

	we_send(peer.s, 1, SIZE, 0); /* but silence after the Sync is one */
	advance(peer.s, 500 * MILLISECOND);
	assert_int_equal(app_info(&peer.s->app).timeouts, 1);
	finish(&peer);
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

		begin(&peer, state, 30, 3000);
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
			round_trip(&peer);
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
		finish(&peer);
	}
}

/* 6.1: the rules for Ack Ratio, apart from any window that moves. */
static void ack_ratio_doubles_steps_down_and_fits_the_window(void **state)
{
	struct script *s = open_connection(state);
	const struct ccid_env *env = &s->app.conn->first.env;
	struct packet ack = { .type = PACKET_ACK };
	struct ack_ratio ratio;

#define OBSERVE(acked, window, ...)                                                                \
	(ack_ratio_observe(&ratio, env, &(struct arrival){ &ack, __VA_ARGS__ }, acked, window,     \
			   s->now += SECOND),                                                      \
	 ack_ratio_apply(&ratio, env, window, s->now), announced_ratio(s))

	ack_ratio_init(&ratio);
	assert_int_equal(OBSERVE(0, 4, .ecn = ECN_CE), 2);
	assert_int_equal(OBSERVE(0, 8, .ecn = ECN_CE), 4);
	assert_int_equal(OBSERVE(7, 8, .gap = 0), 4);
	assert_int_equal(OBSERVE(1, 8, .gap = 0), 3);

	/* An ack is lost once three later ones have come, and not if it was only late. */
	assert_int_equal(OBSERVE(0, 100, .gap = 1), 3);
	ack.seq = SEQ_MASK;
	assert_int_equal(OBSERVE(0, 100, .late = true), 3);
	assert_int_equal(OBSERVE(0, 100, .gap = 1), 3);
	assert_int_equal(OBSERVE(0, 100, .gap = 0), 3);
	assert_int_equal(OBSERVE(0, 100, .gap = 0), 6);
	assert_int_equal(OBSERVE(332, 100, .gap = 0), 6); /* cwnd / (R^2 - R) windows */
	assert_int_equal(OBSERVE(1, 100, .gap = 0), 5);

	assert_int_equal(OBSERVE(0, 5, .gap = 0), 3);
	assert_int_equal(OBSERVE(0, 1, .gap = 0), 1);
	assert_int_equal(OBSERVE(0, 4, .gap = 0), 2);
#undef OBSERVE
}

/* 5.2 */
static void receive_buffer_drops_take_one_each_and_end_slow_start(void **state)
{
	struct peer peer;
	uint64_t before;

	begin(&peer, state, 20, 2000);
	peer.ratio = 1000;
	round_trip(&peer);
	peer.ratio = 2;
	before = cwnd(peer.s);
	for (seqno seq = peer.log.newest - 2; seq <= peer.log.newest; seq++)
		received_log_drop(&peer.log, seq, DROP_RECEIVE_BUFFER);
	peer_answers(&peer, PACKET_ACK);
	assert_int_equal(cwnd(peer.s), before - 3);
	round_trip(&peer); /* whose acks repeat the report */
	assert_in_range(cwnd(peer.s), before - 3, before - 2);
	assert_int_equal(app_info(&peer.s->app).rejected_by_peer, 3);
	assert_int_equal(app_info(&peer.s->app).lost + app_info(&peer.s->app).congestion_events, 0);
	finish(&peer);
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

	begin(&peer, state, 20, 2000);
	before = cwnd(peer.s);
	for (int i = 0; i < 5; i++) {
		peer.extra = BYTES(OPTION_SLOW_RECEIVER);
		round_trip(&peer);
	}
	assert_int_equal(cwnd(peer.s), before);
	assert_true(app_info(&peer.s->app).peer_is_slow);
	for (int i = 0; i < 3; i++)
		round_trip(&peer);
	assert_in_range(cwnd(peer.s), before + 2, before + 3);
	assert_false(app_info(&peer.s->app).peer_is_slow);
	finish(&peer);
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

/* ---- The receiver (RFC 4340 11.3) ---- */

static void acks_follow_ack_ratio_and_the_timer(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, DATA);
	expect_silence(s);
	peer_sends(s, DATA);
	expect_packet(s, ACK, .ack = s->peer_seq);

	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, ACK_RATIO, 0, 10));
	expect_packet(s, ACK);
	for (int i = 0; i < 31; i++)
		peer_sends(s, DATA);
	for (seqno back = 21; back < 30; back -= 10)
		expect_packet(s, ACK, .ack = s->peer_seq - back);
	advance(s, 50 * MILLISECOND - 1);
	expect_silence(s);
	advance(s, 1);
	expect_packet(s, ACK, .ack = s->peer_seq);
	peer_sends(s, ACK); /* acks are not acknowledged for their own sake */
	advance(s, SECOND);
	expect_silence(s);
}

static size_t acks_for_a_batch_of_twenty(struct script *s)
{
	size_t acks;

	advance(s, 60 * MILLISECOND);
	skip_packets(s);
	for (int i = 0; i < 20; i++)
		peer_sends(s, DATA);
	advance(s, 1);
	acks = s->sent - s->examined;
	assert_int_equal(s->pending[(s->sent - 1) % SCRIPT_MAX_PENDING].packet.ack, s->peer_seq);
	return acks;
}

static void a_batch_gets_two_acks_once_slow_start_is_over(void **state)
{
	struct script *s = open_connection(state);

	assert_int_equal(acks_for_a_batch_of_twenty(s), 10);
	peer_sends(s, DATA, .ecn = ECN_CE);
	assert_int_equal(acks_for_a_batch_of_twenty(s), 2);
	s->peer_seq++; /* a loss is still told of at once, three times */
	assert_int_equal(acks_for_a_batch_of_twenty(s), NUMDUPACK + 1);
	advance(s, SECOND);
	s->peer_seq++; /* after a pause or an outage, slow start begins again */
	for (int i = 0; i < NUMDUPACK; i++)
		peer_sends(s, DATA);
	assert_int_equal(acks_for_a_batch_of_twenty(s), 10);

	s = script_restart(state, false);
	open_connection(state);
	s->app.conn->first.rtt.smoothed = MILLISECOND;
	assert_int_equal(acks_for_a_batch_of_twenty(s), 2);
}

static void odd_datagram_of_a_train_waits_twice_its_spacing(void **state)
{
	static const nanos spacing_and_wait[][2] = {
		{ 0, 1 }, /* the end of a batch */
		{ 100 * MICROSECOND, 2 * MILLISECOND },
		{ 3 * MILLISECOND, 6 * MILLISECOND },
		{ 40 * MILLISECOND, 50 * MILLISECOND },
	};

	for (size_t i = 0; i < ARRAY_SIZE(spacing_and_wait); i++) {
		struct script *s = script_restart(state, false);

		open_connection(state);
		for (int n = 0; n < 3; n++) {
			advance(s, spacing_and_wait[i][0]);
			peer_sends(s, DATA);
		}
		expect_packet(s, ACK, .ack = s->peer_seq - 1);
		advance(s, spacing_and_wait[i][1] - 1);
		expect_silence(s);
		advance(s, 1);
		expect_packet(s, ACK, .ack = s->peer_seq);
	}
}

static void gaps_and_marks_are_acknowledged_at_once(void **state)
{
	struct script *s = open_connection(state);
	seqno missing = ++s->peer_seq;

	for (int i = 0; i < NUMDUPACK; i++) {
		peer_sends(s, DATA);
		expect_packet(s, ACK, .ack = s->peer_seq);
	}
	peer_sends(s, DATA, .seq = missing);
	expect_packet(s, ACK, .ack = s->peer_seq);

	peer_sends(s, DATA, .ecn = ECN_CE);
	expect_packet(s, ACK, .options = BYTES(VECTOR, 4, MARKED(1), GOT(6)));
	peer_sends(s, DATA, .ecn = ECN_CE); /* once in a round trip is enough */
	expect_silence(s);
}

/* Of the datagrams that one acknowledgement each sets free, how many acknowledge in turn. */
static unsigned int count_acks_of_acks(struct peer *peer, unsigned int *datagrams)
{
	struct script *s = peer->s;
	unsigned int count = 0;

	round_trip(peer);
	*datagrams = 0;
	for (size_t i = s->examined; i < s->sent; i++) {
		count += s->pending[i % SCRIPT_MAX_PENDING].packet.type == PACKET_DATAACK;
		++*datagrams;
	}
	return count;
}

/* 6.2, 6.2.1 */
static void acks_of_acks_thin_out_when_the_peer_is_quiescent(void **state)
{
	struct peer peer;
	unsigned int datagrams, acks;

	begin(&peer, state, 60, 5000);
	peer.lose = 1;
	round_trip(&peer);
	assert_in_range(count_acks_of_acks(&peer, &datagrams), 1, 5);

	peer_sends(peer.s, DATA);
	acks = count_acks_of_acks(&peer, &datagrams);
	assert_in_range(acks, datagrams / 2 - 1, datagrams);

	for (int i = 0; i < 21; i++)
		round_trip(&peer);
	assert_in_range(count_acks_of_acks(&peer, &datagrams), 1, 5);
	finish(&peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(initial_window_depends_on_the_packet_size),
		SCRIPT_TEST(slow_start_adds_one_for_two_and_half_ack_ratio_at_most),
		SCRIPT_TEST(window_halves_once_for_a_window_then_grows_by_one),
		SCRIPT_TEST(window_never_falls_below_one),
		SCRIPT_TEST(timeout_restarts_from_one_and_backs_off),
		SCRIPT_TEST(halving_is_undone_if_the_datagram_was_only_late),
		SCRIPT_TEST(timeout_is_undone_if_nothing_was_lost),
		SCRIPT_TEST(stale_acknowledgements_do_not_end_the_backoff),
		SCRIPT_TEST(acks_counted_toward_a_large_window_do_not_inflate_a_small_one),
		SCRIPT_TEST(window_does_not_grow_while_the_application_leaves_it_empty),
		SCRIPT_TEST(idle_time_halves_the_window_for_each_timeout),
		SCRIPT_TEST(lone_datagram_that_the_peer_holds_costs_no_timeout),
		SCRIPT_TEST(full_window_is_probed_only_for_data_that_would_expire),
		SCRIPT_TEST(high_ack_ratio_costs_no_timeout_when_the_window_falls),
		SCRIPT_TEST(ack_ratio_doubles_steps_down_and_fits_the_window),
		SCRIPT_TEST(receive_buffer_drops_take_one_each_and_end_slow_start),
		SCRIPT_TEST(other_drop_codes_count_as_marks_or_not_at_all),
		SCRIPT_TEST(slow_receiver_holds_the_window_for_a_round_trip),
		SCRIPT_TEST(window_waits_for_a_sequence_window_that_is_not_confirmed),
		SCRIPT_TEST(acks_follow_ack_ratio_and_the_timer),
		SCRIPT_TEST(a_batch_gets_two_acks_once_slow_start_is_over),
		SCRIPT_TEST(odd_datagram_of_a_train_waits_twice_its_spacing),
		SCRIPT_TEST(gaps_and_marks_are_acknowledged_at_once),
		SCRIPT_TEST(acks_of_acks_thin_out_when_the_peer_is_quiescent),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
