/* Choosing and changing CCIDs, and what must work under each: reports, rate events, quiescence. */
#include "tests/sim/tfrc_rig.h"

#define RTT (20 * MILLISECOND)

static void both_stream(struct pair *pair)
{
	pair->client.datagram_size = pair->server.datagram_size = 500;
	pair->client.interval = pair->server.interval = 20 * MILLISECOND;
}

/* Both ends agree on the CCID for the data that leaves `from`, and that data flows. */
static void expect_flow(struct pair *pair, const struct end *from, const struct end *to,
			uint64_t ccid)
{
	uint64_t before;

	pair_run(pair, 2 * SECOND);
	before = to->app.datagrams;
	pair_run(pair, SECOND);
	assert_in_range(to->app.datagrams - before, 49, 51);
	assert_int_equal(app_info(&from->app).tx_ccid, ccid);
	assert_int_equal(app_info(&to->app).rx_ccid, ccid);
	assert_true(ccid == 2 || app_feature(&from->app, LOCAL, FEATURE_SEND_RTT_ESTIMATE));
	assert_true(ccid == 2 || app_feature(&to->app, REMOTE, FEATURE_SEND_RTT_ESTIMATE));
	assert_int_equal(from->app.conn->first.features.changing, 0);
}

static void preferences_decide_and_none_means_ccid2(void **state)
{
	static const struct {
		int64_t client_tx, client_rx, server;
		uint64_t up, down;
	} rows[] = {
		{ 0, 0, 0, 2, 2 },
		{ 3, 3, 0, 3, 3 },
		{ 0, 0, 4, 4, 4 },
		{ 3, 0, 0, 3, 2 },
		{ 4, 3, 0, 4, 3 },
		{ 0, 0, DCCP_CCIDS(3, 2, 0), 3, 3 },
		{ DCCP_CCIDS(3, 2, 0), DCCP_CCIDS(3, 2, 0), 2, 2, 2 },
		{ DCCP_CCIDS(3, 4, 0), DCCP_CCIDS(3, 2, 0), DCCP_CCIDS(4, 3, 0), 4, 3 },
	};

	for (size_t row = 0; row < 2 * ARRAY_SIZE(rows); row++) {
		struct pair *pair = rig_new(state, 0, RTT)->pair;
		struct stack_limits limits = STACK_LIMIT_DEFAULTS;

		limits.cookies = row % 2 ? COOKIES_ALWAYS : COOKIES_NEVER;
		stack_set_limits(pair->server.app.stack, &limits);
		pair->client.app.options.tx_ccids = rows[row / 2].client_tx;
		pair->client.app.options.rx_ccids = rows[row / 2].client_rx;
		pair->server.app.options.tx_ccids = pair->server.app.options.rx_ccids =
			rows[row / 2].server;
		both_stream(pair);
		pair_open(pair);
		expect_flow(pair, &pair->client, &pair->server, rows[row / 2].up);
		expect_flow(pair, &pair->server, &pair->client, rows[row / 2].down);
	}
}

static void every_change_of_ccid_works_on_a_lossy_path(void **state)
{
	static const uint8_t tour[] = { 3, 4, 2, 4, 3, 2 };

	for (uint64_t seed = 0; seed < 10; seed++) {
		struct pair *pair = rig_new(state, 0, RTT)->pair;
		struct app *changer = seed % 2 ? &pair->server.app : &pair->client.app;

		pair->random = seed;
		both_stream(pair);
		pair_open(pair);
		for (size_t i = 0; i < ARRAY_SIZE(tour); i++) {
			pair->client.loss = pair->server.loss = 0.2;
			changer->options.tx_ccids = changer->options.rx_ccids = tour[i];
			app_update(changer);
			pair_run(pair, SECOND);
			pair->client.loss = pair->server.loss = 0;
			pair_run(pair, 5 * SECOND);
			expect_flow(pair, &pair->client, &pair->server, tour[i]);
			expect_flow(pair, &pair->server, &pair->client, tour[i]);
		}
	}
}

static void every_datagram_gets_a_true_report(void **state)
{
	for (uint8_t ccid = 3; ccid <= 4; ccid++) {
		struct pair *pair = rig_new(state, ccid, RTT)->pair;
		const uint64_t *outcomes = pair->client.app.outcome_count;

		pair->client.app.options.events = DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY);
		pair_open(pair);
		pair->client.loss = pair->server.loss = 0.05;
		pair->client.datagram_size = 1400;
		pair->client.limit = 1000;
		pair_run(pair, 30 * SECOND);
		assert_in_range(pair->server.app.datagrams, 900, 990);
		assert_int_equal(outcomes[DCCP_OUTCOME_ARRIVED], pair->server.app.datagrams);
		assert_int_equal(outcomes[DCCP_OUTCOME_LOST], 1000 - pair->server.app.datagrams);
	}
}

static void reordering_leaves_no_loss_and_no_wrong_nonce(void **state)
{
	struct flow_rig *rig = rig_new(state, 3, RTT);
	struct pair *pair = rig->pair;

	pair->client.app.options.ecn = DCCP_ECN_NONCE;
	pair_open(pair);
	pair->client.jitter = RTT / 2;
	rig_send(rig, 1000, 4 * MBIT);
	rig_run(rig, 20 * SECOND);
	pair->client.jitter = 0;
	rig_run(rig, SECOND);
	/* Every event was undone by a late packet, and no nonce sum has left one of its own. */
	assert_true(sender_info(rig).congestion_events > 0);
	assert_int_equal(sender_info(rig).loss_event_rate_ppm, 0);
}

static void the_rate_event_follows_a_bottleneck_under_every_ccid(void **state)
{
	for (uint8_t ccid = 2; ccid <= 4; ccid++) {
		struct flow_rig *rig = rig_new(state, ccid, RTT);
		struct app *app = &rig->pair->client.app;

		app->options.events = DCCP_EVENT_BIT(DCCP_EVENT_RATE);
		pair_open(rig->pair);
		assert_int_equal(app->event_count[DCCP_EVENT_RATE], 1);
		rig_send(rig, 1400, 0);
		for (int step = 0; step < 3; step++) {
			uint64_t link = step == 1 ? MBIT / 4 : MBIT;

			rig_limit(rig, link, 200 * MILLISECOND);
			rig_run(rig, 20 * SECOND);
			assert_in_range(app->last_event[DCCP_EVENT_RATE], link / 2, link * 3 / 2);
		}
		assert_in_range(app->event_count[DCCP_EVENT_RATE], 3, 100);
	}
}

static void ccid2s_noise_on_a_lan_makes_few_events(void **state)
{
	struct flow_rig *rig = rig_new(state, 2, 30 * MICROSECOND);
	struct app *app = &rig->pair->client.app;

	app->options.events = DCCP_EVENT_BIT(DCCP_EVENT_RATE);
	rig->sender.lateness = rig->receiver.lateness = 200 * MICROSECOND;
	rig_limit(rig, 100 * MBIT, MILLISECOND);
	pair_open(rig->pair);
	rig_send(rig, 1400, 0);
	rig_run(rig, 3 * SECOND);
	assert_in_range(app->event_count[DCCP_EVENT_RATE], 1, 3);
	assert_in_range(app->last_event[DCCP_EVENT_RATE], 50 * MBIT, 400 * MBIT);
}

/* The share of the server's datagrams, in percent, that carry an acknowledgement. */
static uint64_t acking_share(struct pair *pair)
{
	uint64_t *packets = pair->server.packets;

	pair_run(pair, SECOND);
	packets[PACKET_DATA] = packets[PACKET_DATAACK] = 0;
	pair_run(pair, SECOND);
	return 100 * packets[PACKET_DATAACK] / (packets[PACKET_DATA] + packets[PACKET_DATAACK]);
}

/* RFC 4340 11.1: toward a quiescent client, only acks of acks remain, a few in each round trip. */
static void quiescence_is_detected_or_announced(void **state)
{
	for (int row = 0; row < 4; row++) {
		struct pair *pair = rig_new(state, (uint8_t)(2 + row / 2), 5 * RTT)->pair;
		bool announced = row % 2;
		uint64_t active, quiescent;

		pair->client.app.options.announce_quiescence = true;
		pair->server.app.options.announce_quiescence = announced;
		pair->server.datagram_size = 500;
		pair->server.interval = pair->client.interval = 2 * MILLISECOND;
		pair_open(pair);
		assert_int_equal(app_feature(&pair->client.app, LOCAL, FEATURE_ANNOUNCE_QUIESCENCE),
				 announced);
		for (int burst = 0; burst < 3; burst++) {
			pair->client.datagram_size = 500;
			pair_run(pair, 5 * SECOND);
			active = acking_share(pair);
			assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_QUIESCENT),
					 !announced);

			pair->client.datagram_size = 0;
			quiescent = acking_share(pair);
			assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_QUIESCENT),
					 1);
			assert_in_range(active, 90, 100);
			assert_in_range(quiescent, 1, 15);
		}
	}
}

static void announced_quiescence_survives_loss(void **state)
{
	struct pair *pair = rig_new(state, 3, RTT)->pair;

	pair->client.app.options.announce_quiescence = true;
	pair->server.app.options.announce_quiescence = true;
	pair_open(pair);
	app_send(&pair->client.app, 100);
	pair_run(pair, 199 * MILLISECOND);
	assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_QUIESCENT), 0);
	pair->client.loss = 1;
	pair_run(pair, RTT);
	pair->client.loss = 0;
	assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_QUIESCENT), 0);
	pair_run(pair, 10 * RTT);
	assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_QUIESCENT), 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(preferences_decide_and_none_means_ccid2),
		RIG_TEST(every_change_of_ccid_works_on_a_lossy_path),
		RIG_TEST(every_datagram_gets_a_true_report),
		RIG_TEST(reordering_leaves_no_loss_and_no_wrong_nonce),
		RIG_TEST(the_rate_event_follows_a_bottleneck_under_every_ccid),
		RIG_TEST(ccid2s_noise_on_a_lan_makes_few_events),
		RIG_TEST(quiescence_is_detected_or_announced),
		RIG_TEST(announced_quiescence_survives_loss),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
