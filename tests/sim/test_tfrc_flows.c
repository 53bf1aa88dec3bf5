/* Whole flows under CCID 3 and CCID 4: their rates, their pacing and their response to the path. */
#include "ccid/tfrc_equation.h"
#include "tests/sim/tfrc_rig.h"

#define RTT (100 * MILLISECOND)

/* Packets of 1000 bytes at 100 ms; the lost ones count toward the rate but do not arrive. */
static void the_steady_rate_follows_the_equation(void **state)
{
	static const uint64_t periods[] = { 5, 10, 30, 100, 1000 };

	for (size_t row = 0; row < 2 * ARRAY_SIZE(periods); row++) {
		struct flow_rig *rig = rig_new(state, 3, RTT);
		uint64_t period = periods[row / 2];
		double p = 1 / (double)period;

		rig->pair->client.app.options.rtt_estimate = row % 2 == 1;
		rig->lose_every = period;
		pair_open(rig->pair);
		rig_send(rig, 1000, 0);
		rig_run(rig, 40 * SECOND);
		assert_near(rig_run(rig, 20 * SECOND), 80000 * tfrc_equation(p) * (1 - p), 0.02);
		assert_near(sender_info(rig).loss_event_rate_ppm, p * 1e6, 0.01);
		assert_near(sender_info(rig).lost, rig->pair->client.link_drops, 0.1);
	}
}

static void marks_slow_it_as_losses_do(void **state)
{
	for (enum dccp_ecn ecn = DCCP_ECN_ON; ecn <= DCCP_ECN_NONCE; ecn++) {
		struct flow_rig *rig = rig_new(state, 3, RTT);

		rig->pair->client.app.options.ecn = ecn;
		rig->mark_every = 100;
		pair_open(rig->pair);
		rig_send(rig, 1000, 0);
		rig_run(rig, 20 * SECOND);
		assert_near(rig_run(rig, 20 * SECOND), 80000 * tfrc_equation(0.01), 0.02);
		assert_near(sender_info(rig).ecn_marked, (double)rig->datagrams / 100, 0.03);
		assert_near(sender_info(rig).congestion_events, (double)rig->datagrams / 100, 0.03);
		assert_int_equal(sender_info(rig).lost, 0);
	}
}

static bool lose_every_third_ack(struct end *end, struct in_transit *packet)
{
	return packet->packet.type != PACKET_ACK || end->packets[PACKET_ACK] % 3 != 0;
}

/* RFC 4342 6.1 */
static void lost_acks_are_not_lost_data(void **state)
{
	struct flow_rig *rig = rig_new(state, 3, RTT);

	pair_open(rig->pair);
	rig->pair->client.filter = lose_every_third_ack;
	rig->pair->server.datagram_size = 1000;
	rig->pair->server.interval = 10 * MILLISECOND;
	rig->pair->server.next_offer = rig->pair->now;
	rig_send(rig, 1400, 20000);
	rig_run(rig, 20 * SECOND);
	assert_true(rig->pair->client.link_drops > 20);
	assert_int_equal(sender_info(rig).loss_event_rate_ppm, 0);
}

/* RFC 5622 5 */
static void ccid4_keeps_10_ms_between_datagrams(void **state)
{
	static const nanos rtts[] = { 30 * MICROSECOND, RTT };

	for (size_t i = 0; i < ARRAY_SIZE(rtts); i++) {
		struct flow_rig *rig = rig_new(state, 4, rtts[i]);

		pair_open(rig->pair);
		rig_send(rig, 100, 0);
		rig_run(rig, 2 * SECOND);
		assert_near(rig_run(rig, 2 * SECOND), 100 * 800, 0.01);
		rig->sender.lateness = 20 * MILLISECOND;
		rig_run(rig, 2 * SECOND);
		assert_int_equal(rig->least_interval, 10 * MILLISECOND);
	}
}

static uint64_t voice_goodput(void **state, uint8_t ccid, uint64_t lose_every)
{
	struct flow_rig *rig = rig_new(state, ccid, RTT);

	rig->lose_every = lose_every;
	pair_open(rig->pair);
	rig_send(rig, 160, 64000);
	rig_run(rig, 30 * SECOND);
	return rig_run(rig, 30 * SECOND);
}

/* RFC 4828 4.4: under heavy loss it is the rate of drops that counts, not that of events. */
static void ccid4_carries_voice_where_ccid3_starves_it(void **state)
{
	assert_near(voice_goodput(state, 4, 10), 64000 * 0.9, 0.01);
	assert_near(voice_goodput(state, 3, 10), 12800 * tfrc_equation(0.1) * 0.9, 0.02);
	assert_near(voice_goodput(state, 4, 4),
		    80 * 1460 * 160 / 196.0 * tfrc_equation(0.25) * 0.75, 0.05);
}

/* The equation sets each rate, so a pacer that lost time to late timers would fall short. */
static void pacing_holds_from_10_kbit_to_a_gigabit(void **state)
{
	static const struct {
		nanos rtt;
		size_t size;
		uint64_t mark_every;
		nanos duration;
		uint64_t at_least_bps;
	} rows[] = {
		{ 500 * MILLISECOND, 360, 10, 200 * SECOND, 10000 },
		{ RTT, 1200, 100, 20 * SECOND, MBIT },
		{ 4 * MILLISECOND, 1400, 1000, 2 * SECOND, 100 * MBIT },
		{ 30 * MICROSECOND, 1400, 6000, SECOND / 2, 1000 * MBIT },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct flow_rig *rig = rig_new(state, 3, rows[i].rtt);
		uint64_t goodput, datagrams;

		rig->mark_every = rows[i].mark_every;
		rig->sender.lateness = 50 * MICROSECOND;
		rig_limit(rig, max_u64(2 * rows[i].at_least_bps, 100 * MBIT), SECOND);
		pair_open(rig->pair);
		rig_send(rig, rows[i].size, 0);
		rig_run(rig, 2 * rows[i].duration);
		rig->sender.wake_ups = rig->sender.largest_burst = 0;
		datagrams = rig->datagrams;
		goodput = rig_run(rig, rows[i].duration);
		datagrams = rig->datagrams - datagrams;

		assert_in_range(goodput, rows[i].at_least_bps, rows[i].at_least_bps * 5 / 4);
		assert_near(goodput, sender_info(rig).allowed_rate_bps, 0.02);
		/* One for each datagram and each feedback packet, but 11000 a second at most. */
		assert_in_range(rig->sender.wake_ups, 1,
				min_u64(2 * datagrams, 11000 * rows[i].duration / SECOND));
		assert_in_range(rig->sender.largest_burst, 1,
				2 + datagrams * 150 * MICROSECOND / rows[i].duration);
	}
}

/* ---- A slow reader ---- */

#define READER_QUEUE 400 /* datagrams */

struct reader {
	nanos interval;
	nanos busy_until;
	uint64_t most_waiting;
};

static struct reader reader;

/* As the daemon does: slowly from half the queue on. */
static void read_slowly(struct end *end, const uint8_t *data, size_t length)
{
	nanos now = end->pair->now;
	uint64_t waiting;

	(void)data;
	(void)length;
	reader.busy_until = max_u64(reader.busy_until, now) + reader.interval;
	waiting = (reader.busy_until - now) / reader.interval;
	reader.most_waiting = max_u64(reader.most_waiting, waiting);
	end->app.delivery = waiting > READER_QUEUE / 2 ? DELIVERY_TAKEN_SLOWLY : DELIVERY_TAKEN;
}

static void a_slow_reader_slows_its_sender_within_its_queue(void **state)
{
	static const struct {
		nanos rtt;
		uint64_t reader_bps;
	} rows[] = {
		{ 30 * MICROSECOND, MBIT / 5 },
		{ 30 * MICROSECOND, 10 * MBIT },
		{ 20 * MILLISECOND, MBIT },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct flow_rig *rig = rig_new(state, 3, rows[i].rtt);

		reader = (struct reader){ .interval = 8000 * SECOND / rows[i].reader_bps };
		rig->pair->on_datagram = read_slowly;
		rig_limit(rig, 100 * MBIT, 10 * MILLISECOND);
		pair_open(rig->pair);
		rig_send(rig, 1000, 0);
		rig_run(rig, 3000 * reader.interval);
		reader.most_waiting = 0; /* slow start overshoots on a long path */
		assert_near(rig_run(rig, 5000 * reader.interval), rows[i].reader_bps, 0.05);
		assert_in_range(reader.most_waiting, 1, READER_QUEUE);
	}
}

static void a_reader_that_has_stopped_gets_a_trickle(void **state)
{
	struct flow_rig *rig = rig_new(state, 3, 30 * MICROSECOND);
	uint64_t before;

	rig->pair->server.app.delivery = DELIVERY_NO_ROOM;
	pair_open(rig->pair);
	rig_send(rig, 1000, 0);
	rig_run(rig, SECOND);
	before = rig->datagrams;
	rig_run(rig, SECOND);
	assert_in_range(rig->datagrams - before, 5, 11);

	rig->pair->server.app.delivery = DELIVERY_TAKEN;
	rig_limit(rig, 20 * MBIT, 10 * MILLISECOND);
	assert_true(rig_run(rig, SECOND) > 15 * MBIT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(the_steady_rate_follows_the_equation),
		RIG_TEST(marks_slow_it_as_losses_do),
		RIG_TEST(lost_acks_are_not_lost_data),
		RIG_TEST(ccid4_keeps_10_ms_between_datagrams),
		RIG_TEST(ccid4_carries_voice_where_ccid3_starves_it),
		RIG_TEST(pacing_holds_from_10_kbit_to_a_gigabit),
		RIG_TEST(a_slow_reader_slows_its_sender_within_its_queue),
		RIG_TEST(a_reader_that_has_stopped_gets_a_trickle),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
