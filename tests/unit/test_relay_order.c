#include "proxy/engine/order.h"
#include "proxy/engine/transit.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define MS MILLISECOND

static struct counters counters;
static struct order_pool pool;
static struct order order;
static char delivered[16]; /* each datagram is one letter */

static void deliver(void *owner, const struct timed_datagram *datagram)
{
	(void)owner;
	assert_int_equal(datagram->length, 1);
	delivered[strlen(delivered)] = (char)*datagram->bytes;
}

static void add(uint32_t sequence, char letter, nanos due, nanos now)
{
	const struct timed_datagram datagram = { .bytes = (const uint8_t *)&letter, .length = 1 };

	order_add(&order, sequence, &datagram, due, now);
}

static int set_up(void **state)
{
	(void)state;
	counters = (struct counters){ 0 };
	pool = (struct order_pool){ .counters = &counters };
	order = (struct order){ .pool = &pool, .deliver = deliver };
	memset(delivered, 0, sizeof(delivered));
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	order_reset(&order);
	return pool.bytes != 0;
}

static void only_a_gap_makes_datagrams_wait(void **state)
{
	(void)state;
	add(0, 'a', 120 * MS, 0);
	add(2, 'c', 120 * MS, 0);
	add(3, 'd', 121 * MS, 1 * MS);
	assert_string_equal(delivered, "a");
	add(1, 'b', 120 * MS, 5 * MS);
	assert_string_equal(delivered, "abcd");
	assert_int_equal(order_deadline(&order), NEVER);
	assert_int_equal(counters.held, 2);
}

static void each_gap_is_given_up_in_its_own_time(void **state)
{
	(void)state;
	add(1, 'b', 120 * MS, 0);
	add(3, 'd', 150 * MS, 30 * MS);
	order_run(&order, 120 * MS - 1);
	assert_string_equal(delivered, "");
	order_run(&order, 120 * MS);
	assert_string_equal(delivered, "b");
	assert_int_equal(order_deadline(&order), 150 * MS);
	add(0, 'a', 0, 130 * MS);
	assert_string_equal(delivered, "b");
	assert_int_equal(counters.dropped.late, 1);
}

static void a_newcomer_does_not_prolong_the_wait_of_those_behind(void **state)
{
	(void)state;
	add(5, 'f', 120 * MS, 0);
	add(2, 'c', 200 * MS, 80 * MS);
	order_run(&order, 120 * MS);
	assert_string_equal(delivered, "cf");
}

static void one_that_comes_with_no_time_left_does_not_wait(void **state)
{
	(void)state;
	add(1, 'b', 120 * MS, 0);
	add(7, 'h', 10 * MS, 10 * MS);
	assert_string_equal(delivered, "bh");
}

static void the_window_and_the_memory_end_the_oldest_waits(void **state)
{
	(void)state;
	add(1, 'b', SECOND, 0);
	add(ORDER_WINDOW + 1, 'y', SECOND, 0);
	assert_string_equal(delivered, "b");
	add(ORDER_WINDOW + 2, 'z', SECOND, 0);
	order_give_up_gap(&order);
	assert_string_equal(delivered, "byz");
}

static void numbers_wrap(void **state)
{
	(void)state;
	order.next = UINT32_MAX;
	add(1, 'c', SECOND, 0);
	add(0, 'b', SECOND, 0);
	add(UINT32_MAX, 'a', SECOND, 0);
	assert_string_equal(delivered, "abc");
}

/* The sender's clock is about to wrap. */
static nanos lateness(struct transit *transit, nanos sent, nanos took, bool is_backlogged)
{
	const struct origin origin = { .micros = (uint32_t)(sent / MICROSECOND) - 2000000,
				       .is_backlogged = is_backlogged };

	return transit_lateness(transit, &origin, sent + took);
}

static void lateness_leaves_out_the_paths_own_delay(void **state)
{
	struct transit transit = { 0 };
	nanos now = SECOND;

	(void)state;
	assert_int_equal(lateness(&transit, now, 40 * MS, false), 0);
	for (; now < 600 * SECOND; now += SECOND)
		assert_int_equal(lateness(&transit, now, 160 * MS, true), 120 * MS);
	/* A longer route, with no overload to explain it. */
	for (; now < 600 * SECOND + 3 * TRANSIT_PERIOD; now += SECOND)
		(void)lateness(&transit, now, 90 * MS, false);
	assert_int_equal(lateness(&transit, now, 100 * MS, false), 10 * MS);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(only_a_gap_makes_datagrams_wait),
		TEST(each_gap_is_given_up_in_its_own_time),
		TEST(a_newcomer_does_not_prolong_the_wait_of_those_behind),
		TEST(one_that_comes_with_no_time_left_does_not_wait),
		TEST(the_window_and_the_memory_end_the_oldest_waits),
		TEST(numbers_wrap),
		TEST(lateness_leaves_out_the_paths_own_delay),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
