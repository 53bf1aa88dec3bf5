/* What TFRC measures in round trips: the window counter, RTT Estimate, rates and waits. */
#include "ccid/rate_usage.h"
#include "ccid/receive_rate.h"
#include "ccid/rtt_estimate.h"
#include "ccid/window_counter.h"
#include "tests/unit/script.h"

#include <math.h>

#define RTT (100 * MILLISECOND)
#define NO_SAMPLE NEVER

static uint8_t send_at(struct window_counter *counter, nanos time)
{
	uint8_t value = window_counter_next(counter, RTT, SECOND + time);

	window_counter_sent(counter, value, SECOND + time);
	return value;
}

/* RFC 4342 8.1 */
static void the_counter_ticks_in_quarters_and_by_five_at_most(void **state)
{
	struct window_counter counter = { 0 };

	(void)state;
	assert_int_equal(send_at(&counter, 0), 0);
	assert_int_equal(send_at(&counter, RTT / 4 - 1), 0);
	assert_int_equal(send_at(&counter, RTT / 4), 1);
	assert_int_equal(send_at(&counter, RTT), 4);
	assert_int_equal(send_at(&counter, 5 * RTT), 9);
	assert_int_equal(send_at(&counter, 1000 * RTT), 14);
	assert_int_equal(send_at(&counter, 1001 * RTT), 2);

	window_counter_acked(&counter, 1);
	assert_int_equal(send_at(&counter, 1001 * RTT), 5);
	window_counter_acked(&counter, 1);
	assert_int_equal(send_at(&counter, 1001 * RTT), 5);
}

static nanos sample_at(struct counter_reader *reader, uint8_t value, bool after_gap, nanos ms)
{
	nanos sample;

	return counter_reader_advance(reader, value, after_gap, ms * MILLISECOND, &sample)
		       ? sample / MILLISECOND
		       : NO_SAMPLE;
}

/* The figure in RFC 4342 8.1, with K = 14: the estimate is T7 - T3. */
static void the_rfcs_example_gives_its_estimate(void **state)
{
	struct counter_reader reader = { 0 };

	(void)state;
	sample_at(&reader, 13, false, 6);
	sample_at(&reader, 13, false, 10);
	assert_int_equal(sample_at(&reader, 14, false, 14), NO_SAMPLE);
	sample_at(&reader, 14, false, 16);
	assert_int_equal(sample_at(&reader, 15, false, 21), (21 - 6) * 2);
	sample_at(&reader, 1, false, 34);
	assert_int_equal(sample_at(&reader, 2, false, 38), 38 - 14);
	assert_int_equal(counter_reader_unwrap(&reader, 1), reader.quarters - 1);
}

/* RFC 6323 2.1 */
static void the_counter_gives_no_rtt_for_slow_lossy_or_bunched_flows(void **state)
{
	struct counter_reader slow = { 0 }, lossy = { 0 }, bunched = { 0 };

	(void)state;
	for (uint8_t i = 0; i < 40; i++) {
		nanos in_bunch = sample_at(&bunched, i % 16, false, 1000);

		assert_int_equal(sample_at(&slow, 5 * i % 16, false, 300U * i), NO_SAMPLE);
		assert_int_equal(sample_at(&lossy, i % 16, i % 3 == 2, 25U * i), NO_SAMPLE);
		assert_int_equal(in_bunch, i < 2 ? NO_SAMPLE : 0);
	}
}

/* RFC 6323 3.2.1 */
static void the_option_takes_its_shortest_form(void **state)
{
	const struct {
		nanos rtt;
		struct bytes option;
		nanos read_back;
	} rows[] = {
		{ 0, BYTES(128, 3, 0), 0 },
		{ 1, BYTES(128, 3, 1), MICROSECOND },
		{ 255 * MICROSECOND, BYTES(128, 3, 255), 255 * MICROSECOND },
		{ 255 * MICROSECOND + 1, BYTES(128, 4, 1, 0), 256 * MICROSECOND },
		{ 65535 * MICROSECOND, BYTES(128, 4, 255, 255), 65535 * MICROSECOND },
		{ 65536 * MICROSECOND, BYTES(128, 5, 1, 0, 0), 65536 * MICROSECOND },
		{ 0xfffffe * MICROSECOND, BYTES(128, 5, 255, 255, 254), 0xfffffe * MICROSECOND },
		{ 60 * SECOND, BYTES(128, 5, 255, 255, 255), 0 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct option_reader reader = { rows[i].option.at, rows[i].option.length,
						PACKET_DATA };
		struct option_writer writer;
		struct option option;
		nanos rtt = NEVER;

		option_writer_init(&writer, 100);
		rtt_estimate_write(&writer, rows[i].rtt);
		assert_int_equal(writer.length, rows[i].option.length);
		assert_memory_equal(writer.bytes, rows[i].option.at, writer.length);
		assert_true(option_next(&reader, &option) && rtt_estimate_read(&option, &rtt));
		assert_int_equal(rtt, rows[i].read_back);
	}
}

/* RFC 6323 3.3 and 3.4 */
static void the_average_starts_at_half_a_second_and_backs_off(void **state)
{
	struct receiver_rtt average;
	nanos now = SECOND;

	(void)state;
	receiver_rtt_init(&average);
	receiver_rtt_update(&average, 0, now);
	assert_int_equal(average.value, 500 * MILLISECOND);
	receiver_rtt_update(&average, RTT, now);
	assert_int_equal(average.value, RTT);
	receiver_rtt_update(&average, 2 * RTT, now);
	assert_int_equal(average.value, 110 * MILLISECOND);

	receiver_rtt_update(&average, 0, now += SECOND);
	for (nanos rtt = average.value; rtt < 64 * SECOND; rtt *= 2) {
		receiver_rtt_update(&average, 0, now += rtt);
		assert_int_equal(average.value, rtt);
		receiver_rtt_update(&average, 0, now += 1);
	}
	assert_int_equal(average.value, 64 * SECOND);
}

/* Erratum 610 of RFC 4342, and RFC 5348 6.2 */
static void the_receive_rate_covers_the_last_round_trip(void **state)
{
	struct receive_rate meter = { 0 };
	nanos now = SECOND;

	(void)state;
	for (int i = 0; i < 100; i++)
		receive_rate_add(&meter, 1000, 0, RTT, now += RTT / 10);
	assert_int_equal(llround(receive_rate_get(&meter, RTT)), 100000);
	for (int i = 0; i < 130; i++)
		receive_rate_add(&meter, 1000, 0, RTT, now += RTT / 100);
	assert_int_equal(llround(receive_rate_get(&meter, RTT)), 1000000);

	receive_rate_add(&meter, 1000, 5, RTT, now += 10 * SECOND);
	assert_int_equal(llround(receive_rate_get(&meter, RTT)), 10000);
	for (int i = 0; i < 9; i++)
		receive_rate_add(&meter, 1000, 5, RTT, now);
	assert_int_equal(llround(receive_rate_get(&meter, RTT)), 100000);
}

/* RFC 5348 8.2.1 and 4.1 */
static void the_sender_knows_when_data_waited_and_how_large_it_is(void **state)
{
	struct rate_usage usage = { 0 };

	(void)state;
	rate_usage_held(&usage, 20 * RTT, true, RTT, 10 * RTT);
	rate_usage_sent(&usage, 100, 15 * RTT);
	rate_usage_held(&usage, 31 * RTT, false, RTT, 30 * RTT);
	assert_false(rate_usage_data_limited(&usage, 15 * RTT, RTT));
	assert_true(rate_usage_data_limited(&usage, 16 * RTT, RTT));
	assert_true(rate_usage_data_limited(&usage, 30 * RTT, RTT));
	assert_false(rate_usage_data_limited(&usage, 31 * RTT, RTT));
	assert_false(rate_usage_had_credit(&usage, 15 * RTT, RTT));
	assert_true(rate_usage_had_credit(&usage, 31 * RTT, RTT));

	for (int events = 0; events < 4; events++)
		rate_usage_loss_event(&usage);
	rate_usage_sent(&usage, 300, 31 * RTT);
	assert_int_equal(llround(rate_usage_mean_size(&usage)), 200);
	rate_usage_loss_event(&usage);
	assert_int_equal(llround(rate_usage_mean_size(&usage)), 300);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_counter_ticks_in_quarters_and_by_five_at_most),
		cmocka_unit_test(the_rfcs_example_gives_its_estimate),
		cmocka_unit_test(the_counter_gives_no_rtt_for_slow_lossy_or_bunched_flows),
		cmocka_unit_test(the_option_takes_its_shortest_form),
		cmocka_unit_test(the_average_starts_at_half_a_second_and_backs_off),
		cmocka_unit_test(the_receive_rate_covers_the_last_round_trip),
		cmocka_unit_test(the_sender_knows_when_data_waited_and_how_large_it_is),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
