/* Ack Ratio, and when CCID 2 acknowledges (RFC 4341 6 and RFC 4340 11.3), as packet scripts. */
#include "tests/unit/ccid2_peer.h"

#include "ccid/ack_ratio.h"

static uint64_t announced_ratio(const struct script *s)
{
	return feature_announced(&s->app.conn->first.features, FEATURE_ACK_RATIO);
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

	peer_round_trip(peer);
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

	peer_begin(&peer, state, 60, 5000);
	peer.lose = 1;
	peer_round_trip(&peer);
	assert_in_range(count_acks_of_acks(&peer, &datagrams), 1, 5);

	peer_sends(peer.s, DATA);
	acks = count_acks_of_acks(&peer, &datagrams);
	assert_in_range(acks, datagrams / 2 - 1, datagrams);

	for (int i = 0; i < 21; i++)
		peer_round_trip(&peer);
	assert_in_range(count_acks_of_acks(&peer, &datagrams), 1, 5);
	peer_finish(&peer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(ack_ratio_doubles_steps_down_and_fits_the_window),
		SCRIPT_TEST(acks_follow_ack_ratio_and_the_timer),
		SCRIPT_TEST(a_batch_gets_two_acks_once_slow_start_is_over),
		SCRIPT_TEST(odd_datagram_of_a_train_waits_twice_its_spacing),
		SCRIPT_TEST(gaps_and_marks_are_acknowledged_at_once),
		SCRIPT_TEST(acks_of_acks_thin_out_when_the_peer_is_quiescent),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
