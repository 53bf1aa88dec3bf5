#include "proxy/engine/reassembly.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

static struct counters counters;
static struct reassembly_pool pool;
static struct reassembly flow;
static uint8_t payload[DATAGRAM_MAX];
static nanos now;

static int set_up(void **state)
{
	(void)state;
	counters = (struct counters){ 0 };
	for (size_t i = 0; i < sizeof(payload); i++)
		payload[i] = (uint8_t)(i % 251);
	reassembly_pool_init(&pool, &counters);
	reassembly_init(&flow, &pool);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	reassembly_reset(&flow);
	reassembly_pool_release(&pool);
	return 0;
}

/* Whether bytes `start` to `end` complete the datagram, which must then be right. */
static bool completes(struct reassembly *to, uint32_t sequence, uint16_t size, uint16_t start,
		      uint16_t end)
{
	struct fragment fragment = { sequence, size, start, end - start, payload + start };
	const uint8_t *datagram = reassembly_add(to, &fragment, now);

	if (datagram)
		assert_memory_equal(datagram, payload, size);
	return datagram != NULL;
}

static bool is_delivered(uint32_t sequence)
{
	return completes(&flow, sequence, 10, 0, 10);
}

static void a_whole_datagram_needs_no_memory(void **state)
{
	(void)state;
	assert_true(completes(&flow, 0, 0, 0, 0));
	assert_true(completes(&flow, 1, 1316, 0, 1316));
	assert_int_equal(pool.allocated, 0);
}

static void fragments_come_in_any_order(void **state)
{
	(void)state;
	assert_false(completes(&flow, 1, DATAGRAM_MAX, 60001, DATAGRAM_MAX));
	assert_false(completes(&flow, 0, 1472, 1423, 1472));
	assert_false(completes(&flow, 1, DATAGRAM_MAX, 0, 63));
	assert_true(completes(&flow, 0, 1472, 0, 1423));
	assert_true(completes(&flow, 1, DATAGRAM_MAX, 63, 60001));
	assert_int_equal(counters.dropped.missing + counters.dropped.incomplete, 0);
}

static void overlap_does_not_hide_a_hole(void **state)
{
	(void)state;
	assert_false(completes(&flow, 0, 2000, 0, 1000));
	assert_false(completes(&flow, 0, 2000, 0, 1000));
	assert_false(completes(&flow, 0, 2000, 500, 1499));
	assert_false(completes(&flow, 0, 2000, 1500, 2000));
	assert_true(completes(&flow, 0, 2000, 1400, 1600));
}

static void nothing_is_delivered_twice(void **state)
{
	(void)state;
	assert_true(is_delivered(0));
	assert_false(is_delivered(0));
	assert_false(completes(&flow, 1, 10, 0, 5));
	assert_true(is_delivered(1));
	assert_false(completes(&flow, 1, 10, 5, 10));
	assert_int_equal(flow.partial_count, 0);
}

static void fragments_that_disagree_deliver_nothing(void **state)
{
	(void)state;
	assert_false(completes(&flow, 0, 100, 0, 50));
	assert_false(completes(&flow, 0, 60000, 50, 60000));
	assert_false(completes(&flow, 0, 100, 50, 100));
	assert_int_equal(counters.dropped.incomplete, 1);
}

static void gaps_are_counted_until_filled(void **state)
{
	(void)state;
	assert_true(is_delivered(3));
	assert_int_equal(counters.dropped.missing, 3);
	assert_true(is_delivered(1));
	assert_int_equal(counters.dropped.missing, 2);
	assert_false(is_delivered(UINT32_MAX)); /* from before the first */
	assert_int_equal(counters.dropped.missing, 2);
}

static void the_window_is_exact_wherever_it_stands(void **state)
{
	const uint32_t step = REASSEMBLY_WINDOW + 971;

	(void)state;
	for (uint32_t newest = 2 * step; newest < 132 * step; newest += step) {
		assert_true(is_delivered(newest));
		assert_false(is_delivered(newest - REASSEMBLY_WINDOW));
		for (uint32_t behind = REASSEMBLY_WINDOW - 1; behind > 0; behind--)
			assert_true(is_delivered(newest - behind));
		assert_false(is_delivered(newest - (REASSEMBLY_WINDOW - 1)));
	}
}

static void sequence_numbers_wrap(void **state)
{
	(void)state;
	assert_true(is_delivered(INT32_MAX));
	assert_true(is_delivered(UINT32_MAX - 1));
	assert_true(is_delivered(1));
	assert_true(is_delivered(UINT32_MAX));
	assert_true(is_delivered(0));
	assert_false(is_delivered(UINT32_MAX - 1));
}

static void an_unfinished_datagram_times_out(void **state)
{
	(void)state;
	assert_false(completes(&flow, 0, 100, 0, 10));
	now += SECOND;
	assert_false(completes(&flow, 0, 100, 10, 20));
	reassembly_expire(&flow, now + REASSEMBLY_TIMEOUT - 1);
	assert_int_equal(counters.dropped.incomplete, 0);
	reassembly_expire(&flow, now + REASSEMBLY_TIMEOUT);
	assert_int_equal(counters.dropped.incomplete, 1);
	assert_false(completes(&flow, 0, 100, 20, 100));
	assert_int_equal(flow.partial_count, 0);
}

static void one_flow_has_bounded_memory(void **state)
{
	(void)state;
	for (uint32_t sequence = 0; sequence < 1000; sequence++)
		assert_false(completes(&flow, sequence, 65507, 0, 1));
	assert_int_equal(pool.allocated, REASSEMBLY_MAX_PARTIALS);
	assert_int_equal(counters.dropped.incomplete, 1000 - REASSEMBLY_MAX_PARTIALS);
	assert_true(completes(&flow, 999, 65507, 1, 65507));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_whole_datagram_needs_no_memory),
		TEST(fragments_come_in_any_order),
		TEST(overlap_does_not_hide_a_hole),
		TEST(nothing_is_delivered_twice),
		TEST(fragments_that_disagree_deliver_nothing),
		TEST(gaps_are_counted_until_filled),
		TEST(the_window_is_exact_wherever_it_stands),
		TEST(sequence_numbers_wrap),
		TEST(an_unfinished_datagram_times_out),
		TEST(one_flow_has_bounded_memory),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
