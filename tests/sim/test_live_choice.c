/* When two ends choose CCID 248, and that offering it costs nothing when they do not. */
#include "tests/sim/pair.h"

#define LIVE DCCP_CCID_LIVE
#define LIVE_OR_2 DCCP_CCIDS(LIVE, 2, 0)

struct wish {
	int64_t ccids;
	enum dccp_live_ccid live;
};

static const struct wish any = { 0, DCCP_LIVE_ACCEPT };
static const struct wish relay = { 0, DCCP_LIVE_PREFER };
static const struct wish released = { 0, DCCP_LIVE_OFF };

static struct wish naming(int64_t ccids)
{
	return (struct wish){ ccids, DCCP_LIVE_ACCEPT };
}

static void set_wish(struct end *end, struct wish wish)
{
	end->app.options.tx_ccids = end->app.options.rx_ccids = wish.ccids;
	end->app.options.live_ccid = wish.live;
}

static struct pair *start(struct wish caller, struct wish listener, bool cookies)
{
	struct pair *pair = pair_new(1, false);

	set_wish(&pair->client, caller);
	set_wish(&pair->server, listener);
	pair->server.app.stack->limits.cookies = cookies ? COOKIES_ALWAYS : COOKIES_NEVER;
	pair_start(pair);
	return pair;
}

static void expect_data_both_ways(struct pair *pair, uint64_t ccid)
{
	struct app *apps[] = { &pair->client.app, &pair->server.app };

	for (size_t i = 0; i < ARRAY_SIZE(apps); i++) {
		uint64_t before = apps[!i]->datagrams;

		assert_int_equal(app_info(apps[i]).tx_ccid, ccid);
		assert_int_equal(app_info(apps[i]).rx_ccid, ccid);
		app_send(apps[i], 100);
		pair_run(pair, SECOND);
		assert_int_equal(apps[!i]->datagrams, before + 1);
		assert_int_equal(apps[i]->conn->first.features.changing, 0);
	}
}

static void the_two_wishes_decide(void **state)
{
	const struct {
		struct wish caller, listener;
		uint64_t chosen;
	} rows[] = {
		{ any, any, 2 },
		{ relay, any, LIVE },
		{ relay, relay, LIVE },
		{ relay, released, 2 },
		{ relay, naming(2), 2 },
		{ relay, naming(3), 3 },
		{ relay, naming(4), 4 },
		{ relay, naming(DCCP_CCIDS(2, LIVE, 0)), 2 },
		{ any, relay, 2 },
		{ released, relay, 2 },
		{ naming(DCCP_CCIDS(3, LIVE, 0)), relay, 3 },
		{ naming(LIVE), any, LIVE },
		{ naming(LIVE_OR_2), any, LIVE },
		{ naming(LIVE_OR_2), released, 2 },
		{ any, naming(LIVE), LIVE },
		{ released, naming(LIVE_OR_2), 2 },
		{ { LIVE, DCCP_LIVE_OFF }, any, LIVE },
	};

	(void)state;
	for (size_t i = 0; i < 2 * ARRAY_SIZE(rows); i++) {
		struct pair *pair = start(rows[i / 2].caller, rows[i / 2].listener, i % 2);

		pair_run(pair, SECOND);
		expect_data_both_ways(pair, rows[i / 2].chosen);
		pair_free(pair);
	}
}

/* RFC 4340 10 */
static void an_end_that_takes_nothing_else_fails_with_one_that_lacks_it(void **state)
{
	(void)state;
	for (int listener_insists = 0; listener_insists < 2; listener_insists++) {
		struct pair *pair = listener_insists ? start(released, naming(LIVE), false)
						     : start(naming(LIVE), released, false);

		pair_run(pair, SECOND);
		assert_int_equal(pair->client.app.ended, 1);
		assert_int_equal(pair->server.app.accepted, 0);
		pair_free(pair);
	}
}

static void a_declined_offer_costs_no_packet(void **state)
{
	const struct wish listeners[] = { released, naming(2) };

	(void)state;
	for (size_t i = 0; i < 2 * ARRAY_SIZE(listeners); i++) {
		struct pair *plain = start(released, released, i % 2);
		struct pair *pair = start(relay, listeners[i / 2], i % 2);

		pair_run(plain, 10 * SECOND);
		pair_run(pair, 10 * SECOND);
		assert_memory_equal(pair->client.packets, plain->client.packets,
				    sizeof(pair->client.packets));
		assert_memory_equal(pair->server.packets, plain->server.packets,
				    sizeof(pair->server.packets));
		pair_free(plain);
		pair_free(pair);
	}
}

static void either_end_can_change_to_it_and_back(void **state)
{
	static const uint8_t tour[] = { LIVE, 3, LIVE, 2, LIVE, 4 };

	(void)state;
	for (int by_server = 0; by_server < 2; by_server++) {
		struct pair *pair = start(any, any, false);
		struct end *changer = by_server ? &pair->server : &pair->client;

		pair_run(pair, SECOND);
		for (size_t i = 0; i < ARRAY_SIZE(tour); i++) {
			set_wish(changer, naming(tour[i]));
			app_update(&changer->app);
			pair_run(pair, 10 * SECOND); /* the least time between two changes */
			expect_data_both_ways(pair, tour[i]);
		}
		pair_free(pair);
	}
}

static void every_ccid_has_the_paths_figures(void **state)
{
	static const uint8_t ccids[] = { 2, 3, 4, LIVE };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(ccids); i++) {
		struct pair *pair = start(naming(ccids[i]), any, false);
		struct dccp_info info = app_info(&pair->client.app);

		assert_int_equal(info.min_rtt_us, 0);
		assert_int_equal(info.delivery_rate_bps, 0);
		pair->client.rate_bps = 1000000;
		pair->client.queue = 200 * MILLISECOND;
		pair->client.datagram_size = 1400;
		pair_run(pair, 4 * SECOND);
		info = app_info(&pair->client.app);
		assert_in_range(info.min_rtt_us, 20000, 22000);
		assert_in_range(info.delivery_rate_bps, 700000, 1100000);
		pair_free(pair);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_two_wishes_decide),
		cmocka_unit_test(an_end_that_takes_nothing_else_fails_with_one_that_lacks_it),
		cmocka_unit_test(a_declined_offer_costs_no_packet),
		cmocka_unit_test(either_end_can_change_to_it_and_back),
		cmocka_unit_test(every_ccid_has_the_paths_figures),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
