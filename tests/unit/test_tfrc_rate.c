/* The allowed rate (RFC 5348 4), in packets of 1000 bytes for each round trip of 100 ms. */
#include "ccid/rate_watch.h"
#include "ccid/tfrc_equation.h"
#include "ccid/tfrc_rate.h"
#include "tests/unit/app.h"

#include <math.h>

#define RTT (100 * MILLISECOND)
#define PPR 10000.0 /* one packet per round trip, in bytes per second */
#define RARE_LOSS 1e-5

#define expect_ppr(flow, packets)                                                                  \
	assert_int_equal(llround((flow)->rate.allowed), llround((packets) * PPR))

struct flow_state {
	struct tfrc_rate rate;
	nanos now;
};

static struct flow_state started(double size, nanos rtt)
{
	struct flow_state flow = { { .size = size, .equation_size = size }, SECOND };

	tfrc_rate_start(&flow.rate, size, rtt, flow.now);
	return flow;
}

/* A round trip passes, and feedback says that this many packets came in it. */
#define round_passes(flow, packets, ...)                                                           \
	tfrc_rate_feedback(                                                                        \
		&(flow)->rate,                                                                     \
		&(struct rate_news){ .rtt = RTT, .receive_rate = (packets) * PPR, __VA_ARGS__ },   \
		(flow)->now += RTT)

static struct flow_state sending_100(double p)
{
	struct flow_state flow = started(1000, RTT);

	for (int i = 0; i < 10; i++)
		round_passes(&flow, 100, .p = p);
	return flow;
}

/* 4.2 and erratum 829 of RFC 4342 */
static void the_initial_rate_is_two_to_four_packets(void **state)
{
	struct flow_state flow = started(1000, 0);

	(void)state;
	assert_int_equal(llround(started(100, RTT).rate.allowed), 4000);
	assert_int_equal(llround(started(1400, RTT).rate.allowed), 43800);
	assert_int_equal(llround(started(9000, RTT).rate.allowed), 180000);

	assert_int_equal(llround(flow.rate.allowed), 1000);
	assert_int_equal(tfrc_rate_timeout(&flow.rate), 2 * SECOND);
	round_passes(&flow, 0);
	expect_ppr(&flow, 4);

	flow = started(10, RTT);
	tfrc_rate_expect(&flow.rate, 1000);
	expect_ppr(&flow, 4);
}

/* 4.3 */
static void slow_start_doubles_once_a_round_within_twice_the_receive_rate(void **state)
{
	struct flow_state flow = started(1000, RTT);

	(void)state;
	round_passes(&flow, 0);
	expect_ppr(&flow, 8);
	flow.now -= RTT / 2;
	round_passes(&flow, 8);
	expect_ppr(&flow, 8);
	round_passes(&flow, 8);
	expect_ppr(&flow, 16);
	round_passes(&flow, 10);
	expect_ppr(&flow, 20);
	for (int i = 0; i < 3; i++)
		round_passes(&flow, 1);
	expect_ppr(&flow, 4);
}

static void after_a_loss_the_equation_and_the_receive_rate_both_limit(void **state)
{
	struct flow_state flow = sending_100(0.01);

	(void)state;
	expect_ppr(&flow, tfrc_equation(0.01));
	round_passes(&flow, 3, .p = 0.01);
	round_passes(&flow, 3, .p = 0.01);
	expect_ppr(&flow, tfrc_equation(0.01));
	round_passes(&flow, 3, .p = 0.01);
	expect_ppr(&flow, 6);
}

/* C.4, examples 1 to 4 */
static void losses_while_data_limited_halve_the_remembered_rate(void **state)
{
	struct flow_state flow = sending_100(RARE_LOSS);

	(void)state;
	for (int i = 0; i < 20; i++)
		round_passes(&flow, 10, .p = RARE_LOSS, .data_limited = true);
	expect_ppr(&flow, 200);
	round_passes(&flow, 100, .p = 1e-4, .new_loss = true);
	expect_ppr(&flow, tfrc_equation(1e-4));

	flow = sending_100(RARE_LOSS);
	round_passes(&flow, 99, .p = RARE_LOSS, .data_limited = true, .new_loss = true);
	expect_ppr(&flow, 0.85 * 99);

	flow = sending_100(RARE_LOSS);
	round_passes(&flow, 10, .p = RARE_LOSS, .data_limited = true);
	flow.now += 2 * RTT;
	round_passes(&flow, 1, .p = 2 * RARE_LOSS, .data_limited = true);
	expect_ppr(&flow, 50);

	round_passes(&flow, 20, .p = RARE_LOSS, .data_limited = true, .new_loss = true);
	expect_ppr(&flow, 25);
	round_passes(&flow, 20, .p = RARE_LOSS, .data_limited = true, .new_loss = true);
	expect_ppr(&flow, 17);
}

/* 4.4 */
static void silence_halves_the_rate_down_to_a_packet_in_64_seconds(void **state)
{
	static const double loss_rates[] = { 0, RARE_LOSS, 0.01 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(loss_rates); i++) {
		struct flow_state flow = sending_100(loss_rates[i]);
		double before = flow.rate.allowed / PPR;

		assert_int_equal(tfrc_rate_timeout(&flow.rate), 4 * RTT);
		tfrc_rate_expire(&flow.rate, false, flow.now);
		expect_ppr(&flow, before / 2);
		for (int expiries = 0; expiries < 30; expiries++)
			tfrc_rate_expire(&flow.rate, false, flow.now);
		assert_true(flow.rate.allowed == 1000.0 / 64);
		assert_int_equal(tfrc_rate_timeout(&flow.rate), 128 * SECOND);
	}
}

/* RFC 4342 5.1 */
static void idling_neither_cuts_below_the_initial_rate_nor_lifts_to_it(void **state)
{
	static const double loss_rates[] = { 0, RARE_LOSS, 0.03 };
	struct flow_state flow;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(loss_rates); i++) {
		flow = sending_100(loss_rates[i]);
		for (int cuts = 0; tfrc_rate_expire(&flow.rate, true, flow.now); cuts++)
			assert_in_range(cuts, 0, 6);
		assert_in_range(llround(flow.rate.allowed), 4 * PPR, 8 * PPR);
	}
	flow = sending_100(0.2);
	assert_false(tfrc_rate_expire(&flow.rate, true, flow.now));
	expect_ppr(&flow, tfrc_equation(0.2));
}

/* 4.5: a sample of twice the mean slows the sender by about 0.7. */
static void a_rising_rtt_slows_the_pace_at_once(void **state)
{
	struct flow_state flow = sending_100(0.01);
	struct rate_news news = { .rtt = 2 * RTT, .receive_rate = 100 * PPR, .p = 0.01 };

	(void)state;
	tfrc_rate_feedback(&flow.rate, &news, flow.now += RTT);
	assert_int_equal(flow.rate.rtt, 110 * MILLISECOND);
	assert_int_equal(
		llround(1000 * tfrc_rate_instant(&flow.rate, flow.now) / flow.rate.allowed),
		llround(1000 * (0.9 + 0.1 * sqrt(2)) / sqrt(2)));

	flow = sending_100(0);
	news = (struct rate_news){ .rtt = RTT / 100, .receive_rate = 100 * PPR };
	tfrc_rate_feedback(&flow.rate, &news, flow.now += RTT);
	assert_true(tfrc_rate_instant(&flow.rate, flow.now) <= 200 * PPR);
}

/* RFC 4342 5.2 */
static void the_reader_sets_a_ceiling_for_one_round(void **state)
{
	struct flow_state flow = sending_100(0);

	(void)state;
	round_passes(&flow, 100, .reader.slow = true);
	expect_ppr(&flow, 100);
	round_passes(&flow, 100, .reader.drops = 3);
	expect_ppr(&flow, 97);
	tfrc_rate_heed_reader(&flow.rate, (struct reader_news){ .drops = 7 }, flow.now);
	expect_ppr(&flow, 90);
	round_passes(&flow, 90);
	expect_ppr(&flow, 180);
	round_passes(&flow, 90, .reader.drops = 500);
	expect_ppr(&flow, 1);
	round_passes(&flow, 0.5, .reader.drops = 1);
	expect_ppr(&flow, 0.5);
}

/* ---- The rate event ---- */

/* Shows it `low` and `high` in turn, each for 10 ms, and returns how often it spoke. */
static unsigned int watch_for(struct rate_watch *watch, nanos *now, nanos duration, uint64_t low,
			      uint64_t high)
{
	unsigned int events = 0;

	for (nanos end = *now + duration; *now < end; *now += 10 * MILLISECOND)
		events += rate_watch_observe(watch, *now / (10 * MILLISECOND) % 2 ? low : high,
					     MILLISECOND, *now);
	return events;
}

static void a_step_is_announced_once_and_noise_never(void **state)
{
	struct rate_watch watch = { 0 };
	nanos now = SECOND;

	(void)state;
	assert_int_equal(watch_for(&watch, &now, SECOND, 1000, 1000), 1);
	assert_int_equal(watch_for(&watch, &now, SECOND, 801, 1249), 0);
	assert_int_equal(watch_for(&watch, &now, SECOND, 100, 9000), 0);
	assert_int_equal(watch_for(&watch, &now, SECOND, 800, 800), 1);
	assert_int_equal(watch.announced, 800);
	assert_int_equal(watch_for(&watch, &now, SECOND, 5000, 90000), 1);
	assert_int_equal(watch.announced, 5000);
}

static void a_falling_rate_is_announced_ten_times_a_second_and_a_rising_one_less(void **state)
{
	struct rate_watch falling = { 0 }, rising = { 0 };
	unsigned int falls = 0, rises = 0;

	(void)state;
	for (uint64_t ms = 0; ms < 1000; ms++) {
		falls += rate_watch_observe(&falling, UINT64_C(1) << (50 - ms / 20), 1,
					    ms * MILLISECOND);
		rises += rate_watch_observe(&rising, UINT64_C(1) << ms / 20, 1, ms * MILLISECOND);
	}
	assert_int_equal(falls, 1 + 9);
	assert_int_equal(rises, 1 + 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_initial_rate_is_two_to_four_packets),
		cmocka_unit_test(slow_start_doubles_once_a_round_within_twice_the_receive_rate),
		cmocka_unit_test(after_a_loss_the_equation_and_the_receive_rate_both_limit),
		cmocka_unit_test(losses_while_data_limited_halve_the_remembered_rate),
		cmocka_unit_test(silence_halves_the_rate_down_to_a_packet_in_64_seconds),
		cmocka_unit_test(idling_neither_cuts_below_the_initial_rate_nor_lifts_to_it),
		cmocka_unit_test(a_rising_rtt_slows_the_pace_at_once),
		cmocka_unit_test(the_reader_sets_a_ceiling_for_one_round),
		cmocka_unit_test(a_step_is_announced_once_and_noise_never),
		cmocka_unit_test(
			a_falling_rate_is_announced_ten_times_a_second_and_a_rising_one_less),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
