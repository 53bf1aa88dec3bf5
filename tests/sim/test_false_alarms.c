/* Reordering and long Ack Vectors are not congestion, and make no false delivery reports. */
#include "tests/sim/pair.h"

#define MBIT UINT64_C(1000000)
#define SIZE 1316

static struct pair *start(uint64_t seed, int64_t ccid, nanos rtt, nanos jitter)
{
	struct pair *pair = pair_new(seed, false);

	pair_set_rtt(pair, rtt - jitter);
	pair->client.jitter = pair->server.jitter = jitter;
	pair->client.app.options.tx_ccids = ccid;
	pair->client.app.options.events = DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY);
	pair_open(pair);
	pair->client.datagram_size = SIZE;
	return pair;
}

/* Each packet is delayed on its own, in both directions. */
static void stream_is_delivered_whole_through_jitter(void **state)
{
	static const struct {
		uint64_t mbit, rtt_ms, jitter_ms;
	} paths[] = { { 5, 50, 2 }, { 20, 20, 3 }, { 2, 200, 30 }, { 10, 30, 12 } };

	(void)state;
	for (uint64_t run = 0; run < 4 * ARRAY_SIZE(paths); run++) {
		size_t path = run / 4;
		struct pair *pair =
			start(run, 2 + (int64_t)run % 2, paths[path].rtt_ms * MILLISECOND,
			      paths[path].jitter_ms * MILLISECOND);
		const struct app *app = &pair->client.app;
		struct dccp_info early, late;

		pair->client.interval = 8 * SECOND * SIZE / (paths[path].mbit * MBIT);
		pair->client.lifetime = 120 * MILLISECOND;
		pair->client.limit = 15 * SECOND / pair->client.interval;
		pair_run(pair, 5 * SECOND);
		early = app_info(app);
		pair_run(pair, 11 * SECOND);
		late = app_info(app);
		assert_int_equal(late.dropped_expired, early.dropped_expired); /* in slow start */
		assert_int_equal(pair->server.app.datagrams + late.dropped_expired,
				 pair->client.limit);
		/* Until the window has grown to fit the path, a few are taken for lost. */
		assert_in_range(late.lost, 0, pair->client.limit / 500);
		assert_in_range(late.congestion_events - early.congestion_events, 0, 1);
		assert_int_equal(app_feature(app, LOCAL, FEATURE_ACK_RATIO), 2);
		pair_free(pair);
	}
}

/* Slow start overruns the queue, which then drops every other datagram for a round trip. */
static void reports_are_exact_when_a_round_trip_outgrows_an_ack_vector(void **state)
{
	(void)state;
	for (int64_t ccid = 2; ccid <= 3; ccid++) {
		struct pair *pair = start(1, ccid, 100 * MILLISECOND, 0);
		const struct app *app = &pair->client.app;
		uint64_t missing;

		pair->client.rate_bps = 100 * MBIT;
		pair->client.queue = 100 * MILLISECOND;
		pair->client.limit = 30000;
		pair_run(pair, 20 * SECOND);
		missing = 30000 - pair->server.app.datagrams;
		assert_in_range(missing, 500, 3000);
		assert_int_equal(app_info(app).lost, missing);
		assert_int_equal(app->outcome_count[DCCP_OUTCOME_LOST], missing);
		assert_int_equal(app->outcome_count[DCCP_OUTCOME_ARRIVED], 30000 - missing);
		pair_free(pair);
	}
}

static void real_loss_is_still_found_and_heeded_through_jitter(void **state)
{
	(void)state;
	for (int64_t ccid = 2; ccid <= 3; ccid++) {
		uint64_t goodput[2];

		for (nanos jitter = 0; jitter < 2; jitter++) {
			struct pair *pair =
				start(7, ccid, 50 * MILLISECOND, jitter * 8 * MILLISECOND);
			uint64_t drops;

			pair->client.loss = 0.01;
			goodput[jitter] = pair_goodput(pair, 100 * SECOND);
			drops = app_info(&pair->client.app).datagrams_sent -
				pair->server.app.datagrams;
			assert_in_range(app_info(&pair->client.app).lost, drops * 8 / 10,
					drops + 5);
			pair_free(pair);
		}
		assert_in_range(goodput[1], goodput[0] * 8 / 10, goodput[0] * 12 / 10);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(stream_is_delivered_whole_through_jitter),
		cmocka_unit_test(reports_are_exact_when_a_round_trip_outgrows_an_ack_vector),
		cmocka_unit_test(real_loss_is_still_found_and_heeded_through_jitter),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
