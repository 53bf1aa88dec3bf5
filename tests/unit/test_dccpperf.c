/* dccpperf's messages, its limits, its percentiles and its comparison of clocks. */
#include "tools/dccpperf/delays.h"
#include "tools/dccpperf/offset.h"
#include "tools/dccpperf/wire.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define FIELD(last_byte) 0, 0, 0, 0, 0, 0, 0, last_byte
#define HOUR (3600 * SECOND)

static void data_has_the_documented_bytes(void **state)
{
	static const uint8_t expected[] = { 0xdc, 1, 7, 2, FIELD(5), 1, 2, 3, 4, 5, 6, 7, 8 };
	struct message data = { .type = MESSAGE_DATA, .stamp = { 5, 0x0102030405060708 } };
	uint8_t bytes[SMALLEST_DATAGRAM];

	(void)state;
	assert_int_equal(message_encode(&data, bytes), sizeof(expected));
	assert_memory_equal(bytes, expected, sizeof(expected));
}

static void a_status_comes_back_whole_and_never_from_a_part(void **state)
{
	struct message sent = { .type = MESSAGE_STATUS }, got;
	uint8_t bytes[PERF_MESSAGE_MAX];

	(void)state;
	for (size_t i = 0; i < sizeof(sent.status); i++)
		((uint8_t *)&sent.status)[i] = (uint8_t)(i + 1);

	size_t length = message_encode(&sent, bytes);

	assert_int_equal(message_decode(bytes, length, &got), DECODED);
	assert_memory_equal(&got.status, &sent.status, sizeof(sent.status));
	while (length--)
		assert_int_equal(message_decode(bytes, length, &got), DECODED_FOREIGN);
}

static void messages_can_grow(void **state)
{
	static const uint8_t older[] = { 0xdc, 1, MESSAGE_JOIN, 1, FIELD(9) };
	static const uint8_t newer[] = { 0xdc, 1, MESSAGE_JOIN, 3, FIELD(9), FIELD(8), FIELD(7) };
	static const uint8_t new_type[] = { 0xdc, 1, 200, 0 };
	static const uint8_t new_version[] = { 0xdc, 2, MESSAGE_HELLO, 0 };
	static const uint8_t its_refusal[] = { 0xdc, 2, MESSAGE_REFUSAL, 1, FIELD(1), 'n', 'o' };
	struct message got;

	(void)state;
	assert_int_equal(message_decode(newer, sizeof(newer), &got), DECODED);
	assert_int_equal(got.ticket.index, 8);
	assert_int_equal(message_decode(older, sizeof(older), &got), DECODED);
	assert_int_equal(got.ticket.token, 9);
	assert_int_equal(got.ticket.index, 0);
	assert_int_equal(message_decode(new_type, sizeof(new_type), &got), DECODED_UNKNOWN_TYPE);
	assert_int_equal(message_decode(new_version, sizeof(new_version), &got),
			 DECODED_OTHER_VERSION);
	assert_int_equal(message_decode(its_refusal, sizeof(its_refusal), &got), DECODED);
	assert_string_equal(got.text, "no");
}

static void a_long_refusal_is_cut(void **state)
{
	uint8_t bytes[1000] = { 0xdc, 1, MESSAGE_REFUSAL, 0 };
	struct message got;

	(void)state;
	memset(bytes + PERF_HEADER_SIZE, 'x', sizeof(bytes) - PERF_HEADER_SIZE);
	assert_int_equal(message_decode(bytes, sizeof(bytes), &got), DECODED);
	assert_int_equal(strlen(got.text), PERF_TEXT_SIZE - 1);
}

static const struct test_spec modest = { .busy = 1, .size = 100, .rate = 1000, .duration = SECOND };

#define expect_refusal(field, value, words)                                                        \
	do {                                                                                       \
		struct test_spec spec = modest;                                                    \
		spec.field = (value);                                                              \
		assert_false(spec_is_allowed(&spec, &limits, why));                                \
		assert_non_null(strstr(why, words));                                               \
	} while (0)

static void a_spec_must_be_sound_and_within_limits(void **state)
{
	const struct limits limits = { .rate = modest.rate, .duration = modest.duration };
	char why[PERF_TEXT_SIZE];

	(void)state;
	assert_true(spec_is_allowed(&modest, &limits, why));
	expect_refusal(duration, SECOND + 1, "--time of at most 1");
	expect_refusal(rate, 1001, "--rate of at most 1000");
	expect_refusal(rate, 0, "--rate of at most 1000");
	expect_refusal(flags, 2, "too old");
	expect_refusal(duration, 0, "out of range");
	expect_refusal(deadline, UINT64_MAX, "out of range");
	expect_refusal(busy, 0, "out of range");
	expect_refusal(busy, MOST_CONNECTIONS + 1, "out of range");
	expect_refusal(idle, MOST_CONNECTIONS, "out of range");
	expect_refusal(idle, UINT64_MAX, "out of range");
	expect_refusal(size, SMALLEST_DATAGRAM - 1, "out of range");
	expect_refusal(size, LARGEST_DATAGRAM + 1, "out of range");
}

static void expect_within_a_percent(nanos value, nanos exact)
{
	assert_in_range(value, exact - exact / 100, exact + exact / 100);
}

static void percentiles_are_within_a_percent_at_every_scale(void **state)
{
	(void)state;
	for (nanos unit = 1; unit <= SECOND; unit *= 3) {
		struct delays delays = { 0 };

		for (nanos i = 1000; i > 0; i--)
			delays_add(&delays, i * unit);

		struct delay_summary summary = delays_summarise(&delays);

		assert_int_equal(summary.min, unit);
		expect_within_a_percent(summary.p50, 500 * unit);
		expect_within_a_percent(summary.p90, 900 * unit);
		expect_within_a_percent(summary.p99, 990 * unit);
		expect_within_a_percent(summary.p999, 999 * unit);
		assert_int_equal(summary.max, 1000 * unit);
	}
}

static void extreme_delays_fit(void **state)
{
	struct delays delays = { 0 };

	(void)state;
	assert_int_equal(delays_summarise(&delays).p999, 0);
	delays_add(&delays, 0);
	delays_add(&delays, UINT64_MAX);
	assert_int_equal(delays_summarise(&delays).p50, 0);
	assert_in_range(delays_summarise(&delays).p99, HOUR, 2 * HOUR);
}

/* Checks that the truth stays within the stated uncertainty. */
static void exchange(struct offset *offset, int64_t truth, nanos asked, nanos out, nanos back)
{
	offset_learn(offset, asked, asked + out + (nanos)truth, asked + out + back);
	assert_true((nanos)llabs(offset->estimate - truth) <= offset->uncertainty);
}

static void the_quickest_trip_each_way_sets_the_offset(void **state)
{
	struct offset offset = { 0 };
	int64_t truth = -(int64_t)HOUR;

	(void)state;
	exchange(&offset, truth, 2 * HOUR, 10 * MILLISECOND, 70 * MILLISECOND);
	assert_int_equal(offset.uncertainty, 40 * MILLISECOND);
	exchange(&offset, truth, 2 * HOUR + 100 * MILLISECOND, 50 * MILLISECOND, 10 * MILLISECOND);
	assert_in_range(llabs(offset.estimate - truth), 0, 10 * MICROSECOND);
	expect_within_a_percent(offset.uncertainty, 10 * MILLISECOND);
	assert_int_equal(offset.shortest_round_trip, 60 * MILLISECOND);
}

static void one_clock_has_no_offset_whatever_the_path(void **state)
{
	struct offset offset = { 0 };

	(void)state;
	exchange(&offset, 0, HOUR, MILLISECOND, 30 * MILLISECOND);
	assert_int_equal(offset.estimate, 0);
}

static void load_does_not_move_the_offset(void **state)
{
	struct offset offset = { 0 };

	(void)state;
	exchange(&offset, HOUR, SECOND, MILLISECOND, MILLISECOND);
	offset_hold(&offset);
	for (nanos now = 2 * SECOND; now < 60 * SECOND; now += SECOND)
		exchange(&offset, HOUR, now, 200 * MILLISECOND, MILLISECOND);
	assert_int_equal(offset.estimate, HOUR);
}

static void drift_is_followed(void **state)
{
	(void)state;
	for (int64_t ppm = -80; ppm <= 80; ppm += 160) {
		struct offset offset = { 0 };

		for (int64_t second = 1; second < 600; second++) {
			exchange(&offset, (int64_t)HOUR + second * ppm * 1000,
				 (nanos)second * SECOND, MILLISECOND, MILLISECOND);
			offset_hold(&offset);
		}
		assert_in_range(offset.uncertainty, MILLISECOND, 3 * MILLISECOND);
	}
}

static void a_jump_shows_as_uncertainty(void **state)
{
	struct offset offset = { 0 };

	(void)state;
	exchange(&offset, HOUR, SECOND, MILLISECOND, MILLISECOND);
	offset_hold(&offset);
	exchange(&offset, HOUR + SECOND, 2 * SECOND, MILLISECOND, MILLISECOND);
	assert_true(offset.uncertainty >= SECOND);
}

static void impossible_times_are_ignored(void **state)
{
	struct offset offset = { 0 };

	(void)state;
	offset_learn(&offset, 2 * SECOND, HOUR, SECOND);
	offset_learn(&offset, SECOND, UINT64_MAX, 2 * SECOND);
	assert_int_equal(offset.updated, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(data_has_the_documented_bytes),
		cmocka_unit_test(a_status_comes_back_whole_and_never_from_a_part),
		cmocka_unit_test(messages_can_grow),
		cmocka_unit_test(a_long_refusal_is_cut),
		cmocka_unit_test(a_spec_must_be_sound_and_within_limits),
		cmocka_unit_test(percentiles_are_within_a_percent_at_every_scale),
		cmocka_unit_test(extreme_delays_fit),
		cmocka_unit_test(the_quickest_trip_each_way_sets_the_offset),
		cmocka_unit_test(one_clock_has_no_offset_whatever_the_path),
		cmocka_unit_test(load_does_not_move_the_offset),
		cmocka_unit_test(drift_is_followed),
		cmocka_unit_test(a_jump_shows_as_uncertainty),
		cmocka_unit_test(impossible_times_are_ignored),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
