/*
 * Where other TFRCs have failed: LANs, stalls, bunches, pauses, and the list in RFC 6323. Most run
 * twice: by the window counter, and with the RTT Estimate option.
 */
#include "ccid/tfrc_equation.h"
#include "tests/sim/tfrc_rig.h"

#define LAN_RTT (30 * MICROSECOND)
#define GIGABIT (1000 * MBIT)
#define RTT (100 * MILLISECOND)

static struct flow_rig *open_flow(void **state, uint8_t ccid, nanos rtt, bool rtt_estimate)
{
	struct flow_rig *rig = rig_new(state, ccid, rtt);

	rig->pair->server.app.options.rtt_estimate = rtt_estimate;
	pair_open(rig->pair);
	assert_int_equal(app_feature(&rig->pair->server.app, REMOTE, FEATURE_SEND_RTT_ESTIMATE),
			 rtt_estimate && ccid != 2);
	return rig;
}

static struct flow_rig *open_lan(void **state, uint8_t ccid, bool rtt_estimate)
{
	struct flow_rig *rig = open_flow(state, ccid, LAN_RTT, rtt_estimate);

	rig->sender.lateness = rig->receiver.lateness = 100 * MICROSECOND;
	rig_limit(rig, GIGABIT, MILLISECOND);
	return rig;
}

static uint16_t counters_seen;
static bool strips_timestamps;

static bool watch_counters(struct end *end, struct in_transit *packet)
{
	struct option_reader reader = option_reader_for(&packet->packet);
	struct option option;
	uint8_t header[PACKET_MAX_HEADER];

	counters_seen |= (uint16_t)(1U << packet->packet.ccval);
	while (strips_timestamps && option_next(&reader, &option)) {
		if (option.type != OPTION_TIMESTAMP)
			continue;
		memset(packet->bytes + (option.data - packet->bytes) - 2, OPTION_PADDING, 6);
		memcpy(packet->bytes, header,
		       packet_write_header(&packet->packet, &end->app.tuple, header));
	}
	return true;
}

static void an_rtt_near_zero_breaks_nothing(void **state)
{
	static const nanos rtts[] = { 0, MICROSECOND, 3 * MICROSECOND, 50 * MICROSECOND };

	for (size_t row = 0; row < 4 * ARRAY_SIZE(rtts); row++) {
		struct flow_rig *rig = rig_new(state, 3, rtts[row / 4]);

		counters_seen = 0;
		strips_timestamps = row & 1;
		rig->pair->server.app.options.rtt_estimate = row % 4 >= 2;
		rig->pair->client.filter = rig->pair->server.filter = watch_counters;
		pair_open(rig->pair);
		rig_send(rig, 1000, 50 * MBIT);
		rig_run(rig, 20 * MILLISECOND);
		assert_near(rig_run(rig, 200 * MILLISECOND), 50 * MBIT, 0.01);
		assert_true(__builtin_popcount(counters_seen) > 8);
		assert_in_range(sender_info(rig).allowed_rate_bps, 50 * MBIT, 150 * MBIT);
	}
}

static uint64_t lan_peak(struct flow_rig *rig)
{
	rig_send(rig, 1400, 0);
	rig_run(rig, SECOND / 2);
	return rig_run(rig, SECOND / 2);
}

static void on_a_lan_it_keeps_up_with_ccid2_on_less_feedback(void **state)
{
	uint64_t ccid2 = lan_peak(open_lan(state, 2, false));

	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_lan(state, 3, option);

		assert_in_range(lan_peak(rig), ccid2 * 8 / 10, GIGABIT);
		assert_in_range(rig->feedbacks, 500, 1100);
		assert_in_range(rig->sender.wake_ups, 1, rig->datagrams / 5);
	}
}

static void a_receiver_that_stalls_does_not_collapse_the_rate(void **state)
{
	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_lan(state, 3, option);

		rig->receiver.stall = 20 * MILLISECOND;
		rig_limit(rig, 200 * MBIT, 5 * MILLISECOND);
		rig_send(rig, 1400, 0);
		rig_run(rig, SECOND);
		for (int tenths = 0; tenths < 20; tenths++)
			assert_true(rig_run(rig, SECOND / 10) > 130 * MBIT);
		assert_int_equal(sender_info(rig).timeouts, 0);
		assert_int_equal(
			rig->pair->server.packets[PACKET_SYNC] + sender_info(rig).syncs_sent, 0);
	}
}

static void a_steady_stream_on_a_lan_loses_nothing(void **state)
{
	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_lan(state, 3, option);

		rig->receiver.stall = 20 * MILLISECOND;
		rig->sender.lateness = 2 * MILLISECOND;
		rig->pair->client.lifetime = 20 * MILLISECOND;
		rig_send(rig, 1316, 20 * MBIT);
		assert_near(rig_run(rig, 9 * SECOND / 2), 20 * MBIT, 0.002);
		assert_int_equal(sender_info(rig).dropped_expired + rig->pair->client.link_drops,
				 0);
		assert_in_range(rig->feedbacks, 1, rig->datagrams * 6 / 10);
	}
}

/* RFC 5348 4.6 */
static void a_backlog_after_idling_bursts_one_round_trip_at_most(void **state)
{
	struct flow_rig *rig = open_flow(state, 3, RTT, true);

	rig_send(rig, 1000, 5 * MBIT);
	rig_run(rig, 5 * SECOND);
	rig_send(rig, 0, 0);
	rig_run(rig, 5 * SECOND);
	rig->sender.wake_ups = 0;
	rig_run(rig, 5 * SECOND);
	assert_int_equal(rig->sender.wake_ups, 0);
	assert_in_range(sender_info(rig).allowed_rate_bps, 4 * 80000, 8 * 80000);

	rig->sender.largest_burst = 0;
	for (int i = 0; i < 1000; i++)
		app_send(&rig->pair->client.app, 1000);
	rig_run(rig, RTT / 2);
	assert_in_range(rig->sender.largest_burst, 1, sender_info(rig).allowed_rate_bps / 80000);
	rig_run(rig, 2 * SECOND);
	assert_int_equal(sender_info(rig).queued_datagrams, 0);
}

static void voice_with_pauses_is_served_promptly(void **state)
{
	for (uint8_t ccid = 3; ccid <= 4; ccid++) {
		struct flow_rig *rig = rig_new(state, ccid, 600 * MILLISECOND);
		const uint64_t *outcomes = rig->pair->client.app.outcome_count;

		rig->pair->client.app.options.events = DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY);
		rig->pair->client.lifetime = 200 * MILLISECOND;
		pair_open(rig->pair);
		for (int spurt = 0; spurt < 12; spurt++) {
			uint64_t expired = sender_info(rig).dropped_expired, sent = rig->datagrams;

			rig_send(rig, 160, 64000);
			rig_run(rig, MILLISECOND);
			assert_int_equal(rig->datagrams, sent + 1);
			rig_run(rig, 990 * MILLISECOND);
			rig_send(rig, 0, 0);
			rig_run(rig, 2 * SECOND);
			/* The first two are spent in slow start, which takes three round trips. */
			assert_int_equal(sender_info(rig).dropped_expired > expired, spurt < 2);
			assert_int_equal(sender_info(rig).queue_delay_us > 1000, spurt < 2);
		}
		assert_int_equal(outcomes[DCCP_OUTCOME_EXPIRED], sender_info(rig).dropped_expired);
		assert_int_equal(outcomes[DCCP_OUTCOME_EXPIRED] + outcomes[DCCP_OUTCOME_ARRIVED],
				 12 * 50);
	}
}

static void the_rate_returns_after_an_outage(void **state)
{
	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_flow(state, 3, RTT / 2, option);

		rig_limit(rig, 5 * MBIT, RTT / 2);
		rig_send(rig, 1000, 0);
		rig_run(rig, 10 * SECOND);
		rig->pair->client.loss = rig->pair->server.loss = 1;
		rig_run(rig, 5 * SECOND);
		assert_true(sender_info(rig).allowed_rate_bps < 50000);
		rig->pair->client.loss = rig->pair->server.loss = 0;
		rig_run(rig, 3 * SECOND);
		assert_true(rig_run(rig, 2 * SECOND) > 4 * MBIT);
	}
}

/* ---- RFC 6323 2.1. A lone packet's Receive Rate shows the receiver's idea of the RTT. ---- */

static nanos receivers_rtt(struct flow_rig *rig)
{
	rig_send(rig, 0, 0);
	rig_run(rig, 5 * SECOND);
	app_send(&rig->pair->client.app, 1000);
	rig_run(rig, SECOND);
	return 8000 * SECOND / rig->receive_rate_bps;
}

/* The first problem: counters that always differ by 5. The path has changed since the handshake. */
static void a_slow_sender_is_followed(void **state)
{
	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_flow(state, 3, RTT / 5, option);

		pair_set_rtt(rig->pair, RTT);
		rig_send(rig, 1000, 16000);
		assert_near(rig_run(rig, 60 * SECOND), 16000, 0.01);
		assert_near(receivers_rtt(rig), RTT, 0.01);
	}
}

/* The second: holes, so that few counters are adjacent. */
static void heavy_loss_leaves_the_rtt_known(void **state)
{
	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_flow(state, 3, RTT / 5, option);

		pair_set_rtt(rig->pair, RTT);
		rig->lose_every = 7;
		rig_send(rig, 1000, 0);
		rig_run(rig, 30 * SECOND);
		assert_near(rig_run(rig, 30 * SECOND), 80000 * tfrc_equation(1 / 7.0) * 6 / 7,
			    0.03);
		rig->lose_every = 0;
		while (sender_info(rig).queued_datagrams > 0) {
			rig_send(rig, 0, 0);
			rig_run(rig, SECOND);
		}
		assert_near(receivers_rtt(rig), RTT, option ? 0.01 : 0.25);
	}
}

/* The third: 32 packets with one timestamp, every three round trips. */
static void bunches_give_a_sane_receive_rate(void **state)
{
	for (int option = 0; option <= 1; option++) {
		struct flow_rig *rig = open_flow(state, 3, 10 * MILLISECOND, option);

		rig->receiver.bunch = 32;
		rig_send(rig, 1250, 10 * MBIT);
		rig_run(rig, 2 * SECOND);
		rig->peak_receive_rate_bps = 0;
		assert_near(rig_run(rig, 4 * SECOND), 10 * MBIT, 0.01);
		/*
		 * One bunch in one round trip would be 32 Mbit/s. The counter that corrects this
		 * ticks each 3 ms for 2.5, and without the option the RTT rests on it too.
		 */
		assert_in_range(rig->receive_rate_bps, 9 * MBIT, rig->peak_receive_rate_bps);
		assert_in_range(rig->peak_receive_rate_bps, 9 * MBIT, (option ? 12 : 20) * MBIT);
	}
}

/* The fourth: a loss before the receiver has any sample of its own. */
static void an_early_loss_is_recovered_from(void **state)
{
	for (uint64_t row = 0; row < 4; row++) {
		struct flow_rig *rig = open_flow(state, 3, 20 * MILLISECOND, row % 2);

		rig->lose_number = 1 + row / 2;
		rig_limit(rig, 5 * MBIT, 20 * MILLISECOND);
		rig_send(rig, 1000, 0);
		rig_run(rig, SECOND / 10);
		assert_int_equal(sender_info(rig).congestion_events, 1);
		rig_run(rig, SECOND);
		assert_true(rig_run(rig, SECOND) > 4 * MBIT);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(an_rtt_near_zero_breaks_nothing),
		RIG_TEST(on_a_lan_it_keeps_up_with_ccid2_on_less_feedback),
		RIG_TEST(a_receiver_that_stalls_does_not_collapse_the_rate),
		RIG_TEST(a_steady_stream_on_a_lan_loses_nothing),
		RIG_TEST(a_backlog_after_idling_bursts_one_round_trip_at_most),
		RIG_TEST(voice_with_pauses_is_served_promptly),
		RIG_TEST(the_rate_returns_after_an_outage),
		RIG_TEST(a_slow_sender_is_followed),
		RIG_TEST(heavy_loss_leaves_the_rtt_known),
		RIG_TEST(bunches_give_a_sane_receive_rate),
		RIG_TEST(an_early_loss_is_recovered_from),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
