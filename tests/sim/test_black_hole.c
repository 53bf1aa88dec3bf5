/* Finding the path MTU where ICMP is filtered (RFC 8899). */
#include "tests/sim/pair.h"

static void start_stream(struct pair *pair)
{
	pair_open(pair);
	pair->client.datagram_size = UINT16_MAX; /* always as large as allowed */
	pair->client.interval = 10 * MILLISECOND;
	pair->client.lifetime = 100 * MILLISECOND;
}

static void size_is_found_exactly_and_the_stream_goes_on(void **state)
{
	static const struct {
		bool ipv6;
		size_t mtu;
	} paths[] = {
		{ false, 1420 }, { false, 1200 }, { false, 900 }, { true, 1392 }, { true, 1280 }
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		struct pair *pair = pair_new(i, paths[i].ipv6);
		uint64_t before;

		pair->client.mtu = paths[i].mtu;
		start_stream(pair);
		pair_run(pair, 10 * SECOND);
		assert_int_equal(app_info(&pair->client.app).path_mtu, paths[i].mtu);
		assert_int_equal(pair->client.app.last_event[DCCP_EVENT_MPS],
				 conn_max_packet_size(pair->client.app.conn));
		before = pair->server.app.datagrams;
		pair_run(pair, SECOND);
		assert_in_range(pair->server.app.datagrams - before, 99, 111);
		pair_free(pair);
	}
}

static void size_falls_in_mid_stream_and_recovers(void **state)
{
	struct pair *pair = *state;

	start_stream(pair);
	pair_run(pair, 5 * SECOND);
	assert_int_equal(pair->client.packets[PACKET_SYNC], 0);
	pair->client.mtu = 1300;
	pair_run(pair, 10 * SECOND);
	assert_int_equal(app_info(&pair->client.app).path_mtu, 1300);
	pair->client.mtu = 0;
	pair_run(pair, 600 * SECOND);
	assert_int_equal(app_info(&pair->client.app).path_mtu, 1500);
}

static void small_datagrams_that_pass_do_not_hide_it(void **state)
{
	struct pair *pair = *state;

	pair->client.mtu = 1300;
	start_stream(pair);
	pair->client.datagram_size = 100;
	for (int i = 0; i < 10; i++) {
		app_send(&pair->client.app, conn_max_packet_size(pair->client.app.conn));
		pair_run(pair, 500 * MILLISECOND);
	}
	assert_int_equal(app_info(&pair->client.app).path_mtu, 1300);
}

static void outage_and_random_loss_are_not_taken_for_one(void **state)
{
	struct pair *pair = *state;

	start_stream(pair);
	pair->client.loss = pair->server.loss = 0.05;
	pair_run(pair, 300 * SECOND);
	pair->client.loss = 1;
	pair_run(pair, 60 * SECOND);
	pair->client.loss = 0;
	pair_run(pair, 10 * SECOND);
	assert_int_equal(pair->client.app.event_count[DCCP_EVENT_MPS], 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(size_is_found_exactly_and_the_stream_goes_on),
		PAIR_TEST(size_falls_in_mid_stream_and_recovers),
		PAIR_TEST(small_datagrams_that_pass_do_not_hide_it),
		PAIR_TEST(outage_and_random_loss_are_not_taken_for_one),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
