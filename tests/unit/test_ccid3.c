/* CCID 3 and CCID 4 as packet scripts. The round trip is 10 ms. */
#include "ccid/tfrc_equation.h"
#include "common/bytes.h"
#include "tests/unit/script.h"

#include <math.h>

enum {
	RTT_ESTIMATE = 128,
	LOSS_EVENT_RATE = 192,
	LOSS_INTERVALS,
	RECEIVE_RATE,
	DROPPED_PACKETS
};

#define BE24(n) (uint8_t)((n) >> 16), (uint8_t)((n) >> 8), (uint8_t)(n)
#define RATE(bytes) RECEIVE_RATE, 6, 0, BE24(bytes)
#define INVERSE_P(n) LOSS_EVENT_RATE, 6, 0, BE24(n)
#define NO_LOSS LOSS_EVENT_RATE, 6, 255, 255, 255, 255
#define INTERVAL(lossless, lossy, data) BE24(lossless), BE24(lossy), BE24(data)
#define TEN_MS RTT_ESTIMATE, 4, 0x27, 0x10

static const uint8_t zeroes[1000];
#define KILOBYTE ((struct bytes){ zeroes, sizeof(zeroes) })

static struct script *open_with(void **state, uint8_t ccid, bool rtt_estimate)
{
	struct script *s = script_restart(state, false);

	s->app.options.tx_ccids = s->app.options.rx_ccids = ccid;
	s->app.options.rtt_estimate = rtt_estimate;
	return open_as_client(state);
}

static uint64_t number_in(const struct script *s, uint8_t type)
{
	struct option option;

	assert_true(has_option(s, type, &option));
	return get_be(option.data, option.length);
}

static uint64_t packets_per_rtt(const struct script *s)
{
	return (app_info(&s->app).allowed_rate_bps + 400000) / 800000;
}

/* We send a datagram, and a round trip later the peer acknowledges it with these options. */
static void exchange(struct script *s, struct bytes options)
{
	seqno seq;

	skip_packets(s);
	we_send(s, 1, 1000, 0);
	seq = expect_packet(s, DATA)->seq;
	advance(s, SCRIPT_RTT);
	peer_sends(s, ACK, .ack = seq, .options = options);
}

/* ---- Negotiation ---- */

/* Linux would leave a later Change unanswered for ever. */
static void a_client_asks_for_the_rtt_estimate_on_its_request_alone(void **state)
{
	struct script *s = *state;
	const struct features *features;

	s->app.options.tx_ccids = 3;
	app_connect(&s->app);
	advance(s, 0);
	expect_packet(s, REQUEST,
		      .options = BYTES(MANDATORY, CHANGE_L, 4, CCID, 3, CHANGE_L, 5, 128, 1, 0));
	peer_sends(s, RESPONSE,
		   .options = BYTES(CONFIRM_R, 5, CCID, 3, 3, CONFIRM_L, 5, CCID, 3, 3, CONFIRM_R,
				    3, 128));
	expect_packet(s, ACK);
	features = &s->app.conn->first.features;
	assert_int_equal(feature_value(features, REMOTE, FEATURE_CCID), 3);
	assert_true(feature_is_stable(features, LOCAL, FEATURE_SEND_RTT_ESTIMATE));
	assert_true(feature_is_stable(features, REMOTE, FEATURE_SEND_RTT_ESTIMATE));
}

/* RFC 4342 8.4 and RFC 6323 3.2.2, as Linux and as that RFC ask */
static void its_features_exist_only_under_it(void **state)
{
	struct script *s = start_listening(state);

	peer_sends(s, REQUEST,
		   .options = BYTES(CHANGE_L, 4, CCID, 3, CHANGE_R, 4, CCID, 3, MANDATORY, CHANGE_R,
				    4, 192, 1, MANDATORY, CHANGE_R, 4, 128, 1));
	expect_packet(s, RESPONSE,
		      .options = BYTES(CONFIRM_L, 6, 192, 1, 1, 0, CONFIRM_L, 6, 128, 1, 1, 0));

	script_restart(state, false);
	s = open_connection(state);
	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 4, 192, 1, CHANGE_R, 4, 128, 1));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_L, 3, 192, CONFIRM_L, 3, 128));
}

/* ---- The receiver ---- */

/* RFC 5348 6.3 and RFC 4342 6 */
static void the_first_datagram_is_answered_at_once(void **state)
{
	for (uint8_t ccid = 3; ccid <= 4; ccid++) {
		struct script *s = open_with(state, ccid, false);

		peer_sends(s, DATA, .payload = KILOBYTE);
		expect_packet(s, ACK, .ack = s->peer_seq,
			      .options = BYTES(OPTION_ELAPSED_TIME, 4, 0, 0, RATE(0), NO_LOSS,
					       LOSS_INTERVALS, 12, 0, INTERVAL(3, 0, 0)));
		assert_int_equal(has_option(s, DROPPED_PACKETS, NULL), ccid == 4);
	}
}

/* RFC 4342 8.4 */
static void other_acks_carry_both_rates_for_a_peer_that_asks(void **state)
{
	struct script *s = open_with(state, 3, false);

	peer_sends(s, DATA, .payload = KILOBYTE);
	expect_packet(s, ACK);
	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 4, 192, 1));
	expect_packet(s, ACK, .options = BYTES(NO_LOSS, RATE(100000)));
	assert_false(has_option(s, LOSS_INTERVALS, NULL));
}

/* RFC 4342 10.3 */
static void feedback_follows_the_counter_or_else_a_timer(void **state)
{
	struct script *s = open_with(state, 3, false);

	peer_sends(s, DATA, .payload = KILOBYTE);
	expect_packet(s, ACK);
	for (uint8_t counter = 1; counter <= 4; counter++) {
		expect_silence(s);
		advance(s, 2 * MILLISECOND);
		peer_sends(s, DATA, .ccval = counter, .payload = KILOBYTE);
	}
	peer_sends(s, DATA, .ccval = 4, .payload = KILOBYTE); /* in the same batch */
	advance(s, 1);
	expect_packet(s, ACK, .ack = s->peer_seq);

	peer_sends(s, DATA, .ccval = 4, .payload = KILOBYTE);
	advance(s, SCRIPT_RTT / 2);
	expect_silence(s);
	advance(s, SECOND);
	expect_packet(s, ACK, .ack = s->peer_seq);
	expect_silence(s);
}

/* RFC 5348 6.3.1: the first interval stands for the rate so far, 10 packets a round trip. */
static void the_first_loss_is_reported_at_once_with_a_made_up_interval(void **state)
{
	struct script *s = open_with(state, 3, true);

	for (int i = 0; i < 35; i++) {
		advance(s, MILLISECOND);
		peer_sends(s, DATA, .options = BYTES(TEN_MS), .payload = KILOBYTE);
	}
	skip_packets(s);
	advance(s, MILLISECOND);
	peer_sends(s, DATA, .options = BYTES(TEN_MS), .payload = KILOBYTE, .ecn = ECN_CE);
	expect_packet(s, ACK, .options = BYTES(RATE(1000000)));
	assert_true(fabs(tfrc_equation(1 / (double)number_in(s, LOSS_EVENT_RATE)) - 10) < 0.5);
}

/* The same section: if the very first is marked, it stands for half a packet. */
static void a_marked_first_datagram_allows_half_a_packet_a_round(void **state)
{
	struct script *s = open_with(state, 3, true);

	peer_sends(s, DATA, .options = BYTES(TEN_MS), .payload = KILOBYTE, .ecn = ECN_CE);
	expect_packet(s, ACK, .options = BYTES(INVERSE_P(5)));
	assert_int_equal(llround(tfrc_interval_for(0.5)), 5);
}

/* RFC 6323 3.2.1 and 3.4: a lone packet counts as one for each round trip. */
static void the_receiver_uses_the_senders_rtt_in_any_length(void **state)
{
	const struct {
		struct bytes option;
		uint64_t rate;
	} rows[] = {
		{ BYTES(RTT_ESTIMATE, 3, 200), 1000000 }, /* under the floor of 1 ms */
		{ BYTES(RTT_ESTIMATE, 4, 0x4e, 0x20), 50000 },
		{ BYTES(RTT_ESTIMATE, 5, BE24(250000)), 4000 },
		{ BYTES(RTT_ESTIMATE, 3, 0), 1000 }, /* half a second, backed off once */
		{ BYTES(RTT_ESTIMATE, 5, 255, 255, 255), 1000 },
		{ BYTES(OPTION_PADDING), 2000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct script *s = open_with(state, 3, true);

		peer_sends(s, DATA, .options = rows[i].option, .payload = KILOBYTE);
		advance(s, 2 * SECOND);
		skip_packets(s);
		peer_sends(s, DATA, .options = rows[i].option, .payload = KILOBYTE);
		advance(s, 1);
		expect_packet(s, ACK);
		assert_int_equal(number_in(s, RECEIVE_RATE), rows[i].rate);
	}
}

/* RFC 6323 3.3 */
static void a_bad_rtt_estimate_is_an_option_error(void **state)
{
	struct script *s = open_with(state, 3, true);

	peer_sends(s, DATA, .options = BYTES(RTT_ESTIMATE, 6, 9, 8, 7, 6));
	expect_reset(s, OPTION_ERROR, 128, 6, 9);

	s = open_with(state, 4, true);
	peer_sends(s, DATA, .options = BYTES(RTT_ESTIMATE, 2));
	expect_reset(s, OPTION_ERROR, 128, 2, 0);

	s = open_with(state, 3, false);
	peer_sends(s, DATA, .options = BYTES(RTT_ESTIMATE, 2));
	expect_state(s, OPEN);
}

/* ---- The sender ---- */

/* RFC 6323 3.3 */
static void data_and_syncs_carry_the_estimate_if_it_was_agreed(void **state)
{
	struct script *s = open_with(state, 3, true);

	we_send(s, 1, conn_max_packet_size(s->app.conn), 0);
	while (!packet_is_datagram(s->pending[s->examined].packet.type))
		s->examined++;
	expect_packet(s, DATA, .options = BYTES(TEN_MS));
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK, .options = BYTES(TEN_MS));
	peer_sends(s, DATA, .seq = s->peer_seq + 5000);
	expect_packet(s, SYNC, .options = BYTES(TEN_MS));

	s = open_with(state, 3, false);
	we_send(s, 1, 100, 0);
	expect_packet(s, DATA);
	assert_false(has_option(s, RTT_ESTIMATE, NULL));
}

static void linuxs_feedback_counts_but_less_does_not(void **state)
{
	struct script *s = open_with(state, 3, false);

	exchange(s, BYTES(INVERSE_P(10)));
	exchange(s, BYTES(RATE(5000000)));
	peer_sends(s, DATA, .options = BYTES(RATE(5000000), INVERSE_P(10)));
	assert_int_equal(packets_per_rtt(s), 4);

	exchange(s, BYTES(RATE(5000000), INVERSE_P(100)));
	assert_int_equal(app_info(&s->app).loss_event_rate_ppm, 10000);
	assert_int_equal(packets_per_rtt(s), 11);
}

static void loss_intervals_outrank_the_loss_event_rate(void **state)
{
	struct script *s = open_with(state, 3, false);

	exchange(s, BYTES(RATE(5000000), NO_LOSS, LOSS_INTERVALS, 21, 0, INTERVAL(0, 1, 1),
			  INTERVAL(2, 0, 50)));
	assert_int_equal(app_info(&s->app).loss_event_rate_ppm, 20000);
	assert_int_equal(app_info(&s->app).congestion_events, 1);
}

static void overtaken_feedback_is_ignored(void **state)
{
	struct script *s = open_with(state, 3, false);

	s->peer_seq++;
	exchange(s, BYTES(RATE(5000000), INVERSE_P(100)));
	peer_sends(s, ACK, .seq = s->peer_seq - 1, .options = BYTES(RATE(5000000), NO_LOSS));
	assert_int_equal(app_info(&s->app).loss_event_rate_ppm, 10000);
}

static struct script *sending_20(void **state)
{
	struct script *s = open_with(state, 3, false);

	for (int i = 0; i < 6; i++)
		exchange(s, BYTES(RATE(1000000), NO_LOSS));
	assert_int_equal(packets_per_rtt(s), 20);
	return s;
}

/* RFC 4342 5.2 */
static void slow_receiver_and_buffer_drops_hold_it_to_the_receive_rate(void **state)
{
	struct script *s = sending_20(state);

	exchange(s, BYTES(RATE(1000000), NO_LOSS, OPTION_SLOW_RECEIVER));
	assert_int_equal(packets_per_rtt(s), 10);
	exchange(s, BYTES(RATE(1000000), NO_LOSS, VECTOR, 3, GOT(1), OPTION_DATA_DROPPED, 3, 0xa0));
	assert_int_equal(packets_per_rtt(s), 9);
	exchange(s, BYTES(RATE(900000), NO_LOSS));
	assert_int_equal(packets_per_rtt(s), 18);
	assert_int_equal(app_info(&s->app).loss_event_rate_ppm, 0);
}

/* RFC 4340 11.7.2 */
static void corruption_is_a_mark_and_a_protocol_drop_is_nothing(void **state)
{
	struct script *s = sending_20(state);

	exchange(s, BYTES(RATE(1000000), NO_LOSS, VECTOR, 3, GOT(1), OPTION_DATA_DROPPED, 3, 0x80));
	assert_int_equal(packets_per_rtt(s), 20);
	exchange(s, BYTES(VECTOR, 3, GOT(1), OPTION_DATA_DROPPED, 3, 0xb0));
	assert_int_equal(packets_per_rtt(s), 10);
	assert_int_equal(app_info(&s->app).congestion_events, 1);
}

/* RFC 4342 8.6.1 and 9.1 */
static void nonces_are_echoed_and_a_wrong_echo_counts_once(void **state)
{
	struct script *s = *state;
	uint8_t sum = 0;

	s->app.options.tx_ccids = s->app.options.rx_ccids = 3;
	s->app.options.ecn = DCCP_ECN_NONCE;
	open_as_client(state);
	peer_sends(s, ACK, .ecn = ECN_ECT1);
	peer_sends(s, DATA, .ecn = ECN_ECT1);
	expect_packet(s, ACK, .options = BYTES(LOSS_INTERVALS, 12, 0, INTERVAL(4, 0x800000, 0)));

	for (seqno before = s->our_seq, round = 0; round < 20; round++) {
		uint8_t echo;

		skip_packets(s);
		we_send(s, 1, 1000, 0);
		expect_packet(s, DATA);
		sum ^= (s->last.traffic_class & 3) == ECN_ECT1;
		echo = (uint8_t)((sum ^ (round >= 15)) << 7);
		advance(s, SCRIPT_RTT);
		peer_sends(s, ACK,
			   .options = BYTES(RATE(1000000), LOSS_INTERVALS, 12, 0,
					    BE24(s->our_seq - before), echo, 0, 0, BE24(0)));
		assert_int_equal(app_info(&s->app).congestion_events, round >= 15);
	}
	assert_true(app_info(&s->app).loss_event_rate_ppm > 0);
}

/* RFC 5622 5: 1460 bytes in the equation, less the headers' share; here 36 of 100 bytes. */
static void ccid4_prices_small_packets_as_full_ones(void **state)
{
	struct script *s = open_with(state, 4, false);
	uint64_t expected = (uint64_t)(8 * 1460 * 0.64 * tfrc_equation(0.25) / 0.01);

	we_send(s, 1, 64, 0);
	advance(s, SCRIPT_RTT);
	peer_sends(s, ACK, .options = BYTES(RATE(5000000), INVERSE_P(4)));
	assert_in_range(app_info(&s->app).allowed_rate_bps, expected, expected + 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(a_client_asks_for_the_rtt_estimate_on_its_request_alone),
		SCRIPT_TEST(its_features_exist_only_under_it),
		SCRIPT_TEST(the_first_datagram_is_answered_at_once),
		SCRIPT_TEST(other_acks_carry_both_rates_for_a_peer_that_asks),
		SCRIPT_TEST(feedback_follows_the_counter_or_else_a_timer),
		SCRIPT_TEST(the_first_loss_is_reported_at_once_with_a_made_up_interval),
		SCRIPT_TEST(a_marked_first_datagram_allows_half_a_packet_a_round),
		SCRIPT_TEST(the_receiver_uses_the_senders_rtt_in_any_length),
		SCRIPT_TEST(a_bad_rtt_estimate_is_an_option_error),
		SCRIPT_TEST(data_and_syncs_carry_the_estimate_if_it_was_agreed),
		SCRIPT_TEST(linuxs_feedback_counts_but_less_does_not),
		SCRIPT_TEST(loss_intervals_outrank_the_loss_event_rate),
		SCRIPT_TEST(overtaken_feedback_is_ignored),
		SCRIPT_TEST(slow_receiver_and_buffer_drops_hold_it_to_the_receive_rate),
		SCRIPT_TEST(corruption_is_a_mark_and_a_protocol_drop_is_nothing),
		SCRIPT_TEST(nonces_are_echoed_and_a_wrong_echo_counts_once),
		SCRIPT_TEST(ccid4_prices_small_packets_as_full_ones),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
