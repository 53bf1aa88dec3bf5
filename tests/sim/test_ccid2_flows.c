/* CCID 2 between two real stacks: whole flows, and what has gone wrong for other stacks. */
#include "tests/sim/pair.h"

#define MBIT UINT64_C(1000000)

static void bottleneck(struct pair *pair, uint64_t rate, nanos rtt, nanos queue)
{
	pair_set_rtt(pair, rtt);
	pair->client.rate_bps = rate;
	pair->client.queue = queue;
	pair->client.datagram_size = 1400;
}

static void bulk_flow_fills_the_link(void **state)
{
	struct pair *pair = *state;

	bottleneck(pair, 10 * MBIT, 40 * MILLISECOND, 40 * MILLISECOND);
	pair_open(pair);
	pair_run(pair, 5 * SECOND);
	assert_in_range(pair_goodput(pair, 30 * SECOND), 95 * MBIT / 10, 10 * MBIT);
	assert_true(app_info(&pair->client.app).congestion_events > 5);
	assert_int_equal(app_info(&pair->client.app).timeouts, 0);
}

static void every_loss_is_counted_once(void **state)
{
	struct pair *pair = *state;
	struct dccp_info info;

	pair->client.app.options.events = DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY);
	pair_open(pair);
	pair->client.datagram_size = 1000;
	pair->client.limit = 5000;
	pair->client.loss = pair->server.loss = 0.05;
	pair_run(pair, 120 * SECOND);

	info = app_info(&pair->client.app);
	assert_int_equal(info.datagrams_sent, 5000);
	assert_in_range(pair->server.app.datagrams, 4600, 4900);
	assert_int_equal(pair->client.app.outcome_count[DCCP_OUTCOME_ARRIVED],
			 pair->server.app.datagrams);
	assert_int_equal(pair->client.app.outcome_count[DCCP_OUTCOME_LOST],
			 5000 - pair->server.app.datagrams);
	assert_int_equal(info.lost + pair->server.app.datagrams, 5000);
}

static void sequence_window_keeps_ahead_on_a_long_fat_path(void **state)
{
	struct pair *pair = *state;
	struct dccp_info info;

	bottleneck(pair, 100 * MBIT, 200 * MILLISECOND, 3600 * SECOND);
	pair->client.app.options.send_queue = 8 << 20;
	pair_open(pair);
	for (int i = 0; i < 50; i++) {
		pair_run(pair, 100 * MILLISECOND);
		assert_true(app_feature(&pair->server.app, REMOTE, FEATURE_SEQUENCE_WINDOW) >=
			    2 * app_info(&pair->client.app).congestion_window);
	}
	info = app_info(&pair->client.app);
	assert_true(info.congestion_window > 2000);
	assert_int_equal(info.lost + info.timeouts + info.dropped_out_of_window, 0);
	assert_int_equal(pair->client.packets[PACKET_SYNC] + pair->server.packets[PACKET_SYNC], 0);
}

static void steady_flow_has_no_gap_in_fifty_runs(void **state)
{
	(void)state;
	for (uint64_t seed = 1; seed <= 50; seed++) {
		struct pair *pair = pair_new(seed, seed % 2);
		nanos rtt = (1 + seed * seed * 40) * MICROSECOND;

		pair_set_rtt(pair, rtt);
		pair_open(pair);
		pair->client.datagram_size = 1316;
		pair->client.interval = 1316 * 8 * SECOND / (4 * MBIT);
		pair_run(pair, 20 * rtt); /* slow start */
		assert_in_range(pair->server.longest_gap, 0, max_u64(rtt, pair->client.interval));
		pair->server.longest_gap = 0;
		pair_run(pair, 10 * SECOND);
		assert_in_range(pair->server.longest_gap, 1, 2 * pair->client.interval);
		assert_int_equal(app_info(&pair->client.app).timeouts, 0);
		pair_free(pair);
	}
}

static bool limit_syncs(struct end *end, struct in_transit *packet)
{
	nanos(*times)[8] = end->pair->context;
	nanos *oldest = &times[end == &end->pair->server][end->packets[PACKET_SYNC] % 8];

	if (packet->packet.type == PACKET_SYNC) {
		assert_true(end->pair->now - *oldest >= SECOND);
		*oldest = end->pair->now;
	}
	return true;
}

/* No congestion control sends a Sequence Window into the void, so the numbers are moved by hand. */
static void flow_resumes_after_losing_more_than_a_window_both_ways(void **state)
{
	struct pair *pair = *state;
	struct end *ends[] = { &pair->client, &pair->server };
	uint64_t before[2];
	nanos times[2][8] = { 0 };

	pair->context = times;
	pair_open(pair);
	for (int i = 0; i < 2; i++) {
		ends[i]->filter = limit_syncs;
		ends[i]->datagram_size = 100;
		ends[i]->interval = MILLISECOND;
		ends[i]->lifetime = 100 * MILLISECOND;
	}
	pair_run(pair, 2 * SECOND);
	for (int i = 0; i < 2; i++) {
		uint64_t window = app_feature(&ends[i]->app, LOCAL, FEATURE_SEQUENCE_WINDOW);

		ends[i]->loss = 1;
		for (uint64_t lost = 0; lost < 2 * window; lost++)
			subflow_send_control(&ends[i]->app.conn->first, PACKET_ACK);
		ends[i]->loss = 0;
	}
	pair_run(pair, 3 * SECOND);
	for (int i = 0; i < 2; i++) {
		assert_true(app_info(&ends[i]->app).dropped_out_of_window > 0);
		before[i] = ends[i]->app.datagrams;
	}
	pair_run(pair, SECOND);
	for (int i = 0; i < 2; i++)
		assert_in_range(ends[i]->app.datagrams - before[i], 990, 1100);
}

static void flow_resumes_soon_after_a_partition(void **state)
{
	struct pair *pair = *state;

	pair_open(pair);
	pair->client.datagram_size = 1316;
	pair->client.interval = 2 * MILLISECOND;
	pair->client.lifetime = 120 * MILLISECOND;
	pair_run(pair, 2 * SECOND);
	pair->client.loss = pair->server.loss = 1;
	pair_run(pair, 35 * SECOND);
	assert_in_range(app_info(&pair->client.app).timeouts, 6, 8);
	assert_in_range(app_info(&pair->client.app).queued_datagrams, 0, 65);
	pair->client.loss = pair->server.loss = 0;
	pair_run(pair, 4 * SECOND);
	assert_in_range(pair_goodput(pair, SECOND), 5 * MBIT, 6 * MBIT);
}

static bool lose_first_ack(struct end *end, struct in_transit *packet)
{
	return packet->packet.type != PACKET_ACK || end->packets[PACKET_ACK] > 1;
}

static void data_opens_the_connection_when_the_first_ack_is_lost(void **state)
{
	static const size_t sizes[] = { 10, 1436 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct pair *pair = pair_new(1, false);

		pair->server.app.options.ecn =
			DCCP_ECN_OFF; /* so the Ack has a Confirm that matters */
		pair->client.filter = lose_first_ack;
		pair->client.datagram_size = sizes[i];
		pair->client.limit = 1;
		pair_start(pair);
		pair_run(pair, 30 * MILLISECOND);
		assert_int_equal(pair->client.link_drops, 1);
		assert_int_equal(pair->server.app.accepted, 1);
		assert_int_equal(pair->server.app.datagrams, 1);
		pair_free(pair);
	}
}

static void marks_replace_drops(void **state)
{
	struct pair *pair = *state;
	struct dccp_info info;

	bottleneck(pair, 10 * MBIT, 40 * MILLISECOND, SECOND);
	pair->client.mark_after = 40 * MILLISECOND;
	pair->client.app.options.ecn = DCCP_ECN_NONCE;
	pair_open(pair);
	assert_in_range(pair_goodput(pair, 60 * SECOND), 9 * MBIT, 10 * MBIT);
	info = app_info(&pair->client.app);
	assert_true(info.ecn_marked >= info.congestion_events && info.congestion_events > 10);
	assert_int_equal(info.lost + pair->client.link_drops + pair->client.app.ended, 0);
}

/* A receiver that hides marks must guess the nonces that they destroyed. */
static bool hide_marks(struct end *end, struct in_transit *packet)
{
	if (packet_is_datagram(packet->packet.type) && random_chance(&end->pair->random, 0.05))
		packet->ecn = ECN_ECT0;
	return true;
}

static void hidden_marks_end_in_an_aggression_penalty(void **state)
{
	struct pair *pair = *state;

	bottleneck(pair, 10 * MBIT, 40 * MILLISECOND, SECOND);
	pair->client.app.options.ecn = DCCP_ECN_NONCE;
	pair->client.filter = hide_marks;
	pair_open(pair);
	pair_run(pair, 60 * SECOND);
	assert_true(app_info(&pair->client.app).congestion_events > 0);
	assert_int_equal(conn_ending(pair->client.app.conn)->error, EPROTO);
	assert_int_equal(conn_ending(pair->server.app.conn)->reset_code,
			 DCCP_RESET_AGGRESSION_PENALTY);
}

static void lost_acks_raise_ack_ratio_and_a_clean_path_lowers_it(void **state)
{
	struct pair *pair = *state;

	bottleneck(pair, 50 * MBIT, 40 * MILLISECOND, 40 * MILLISECOND);
	pair_open(pair);
	pair_run(pair, 2 * SECOND);
	assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_ACK_RATIO), 2);
	pair->server.loss = 0.1;
	pair_run(pair, 3 * SECOND);
	assert_in_range(app_feature(&pair->server.app, REMOTE, FEATURE_ACK_RATIO), 4,
			app_info(&pair->client.app).congestion_window / 2 + 1);
	pair->server.loss = 0;
	pair_run(pair, 30 * SECOND);
	assert_int_equal(app_feature(&pair->server.app, REMOTE, FEATURE_ACK_RATIO), 2);
}

static bool expect_short_vector(struct end *end, struct in_transit *packet)
{
	struct option_reader reader = option_reader_for(&packet->packet);
	struct option option;

	(void)end;
	while (option_next(&reader, &option))
		if (option.type == OPTION_ACK_VECTOR_0)
			assert_in_range(option.length, 1, 40);
	return true;
}

/* Over a million packets, so anything kept for each packet would show. */
static void state_stays_small_in_a_long_two_way_flow(void **state)
{
	struct pair *pair = *state;
	struct end *ends[] = { &pair->client, &pair->server };

	pair_open(pair);
	for (int i = 0; i < 2; i++) {
		ends[i]->datagram_size = 8;
		ends[i]->loss = 0.002;
		ends[i]->filter = expect_short_vector;
		ends[i]->rate_bps = 2 * MBIT;
		ends[i]->queue = SECOND;
	}
	pair_run(pair, 400 * SECOND);
	assert_true(pair->client.app.datagrams + pair->server.app.datagrams > 1000000);
	for (int i = 0; i < 2; i++) {
		const struct conn *conn = ends[i]->app.conn;
		struct window_widths widths = negotiation_widths(&conn->first);

		assert_in_range(widths.local, 100, 10000);
		assert_in_range(conn->first.sent.capacity, 1, widths.local);
		assert_in_range(conn->first.received.capacity * 64, 1, widths.remote);
	}
}

struct reader {
	uint64_t backlog;
	nanos last;
};

/* Reads 500 datagrams a second from a queue of 400. */
static void read_slowly(struct end *end, uint64_t arrivals)
{
	struct reader *reader = end->pair->context;
	uint64_t done = (end->pair->now - reader->last) / (2 * MILLISECOND);

	reader->last += done * 2 * MILLISECOND;
	reader->backlog += arrivals - min_u64(done, reader->backlog);
	end->app.delivery = reader->backlog > 200 ? DELIVERY_TAKEN_SLOWLY : DELIVERY_TAKEN;
	if (reader->backlog >= 400)
		end->app.delivery = DELIVERY_NO_ROOM;
}

static void queue_for_reader(struct end *end, const uint8_t *data, size_t length)
{
	(void)data;
	(void)length;
	read_slowly(end, 1);
}

static void slow_reader_slows_its_sender_and_is_not_loss(void **state)
{
	struct pair *pair = *state;
	struct reader reader = { 0 };
	struct dccp_info info;

	bottleneck(pair, 1000 * MBIT, 100 * MICROSECOND, SECOND);
	pair->context = &reader;
	pair->on_datagram = queue_for_reader;
	pair_open(pair);
	for (int i = 0; i < 20000; i++) {
		pair_run(pair, MILLISECOND);
		read_slowly(&pair->server, 0);
	}
	info = app_info(&pair->client.app);
	assert_in_range(pair->server.app.datagrams, 10000, 10400);
	assert_in_range(info.datagrams_sent, 10000, 11000); /* the link could carry 1.7 million */
	assert_int_equal(info.lost + info.congestion_events + info.timeouts, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		PAIR_TEST(bulk_flow_fills_the_link),
		PAIR_TEST(every_loss_is_counted_once),
		PAIR_TEST(sequence_window_keeps_ahead_on_a_long_fat_path),
		cmocka_unit_test(steady_flow_has_no_gap_in_fifty_runs),
		PAIR_TEST(flow_resumes_after_losing_more_than_a_window_both_ways),
		PAIR_TEST(flow_resumes_soon_after_a_partition),
		cmocka_unit_test(data_opens_the_connection_when_the_first_ack_is_lost),
		PAIR_TEST(marks_replace_drops),
		PAIR_TEST(hidden_marks_end_in_an_aggression_penalty),
		PAIR_TEST(lost_acks_raise_ack_ratio_and_a_clean_path_lowers_it),
		PAIR_TEST(state_stays_small_in_a_long_two_way_flow),
		PAIR_TEST(slow_reader_slows_its_sender_and_is_not_loss),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
