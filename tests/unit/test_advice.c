/* What the target rate takes for proof. tests/sim/test_target_rate.py has the rest, end to end. */
#include "proto/advice.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define ACKS_IN_SECOND 100
#define RTT (40 * MILLISECOND)
#define SENT 100e3
#define ALLOWED 400e3

/* A source sends steadily for five seconds, and its bursts arrive at `peak`. */
static uint64_t target_after(nanos least_rtt, nanos queue, double peak)
{
	const struct advice_news news = { .bytes = SENT / ACKS_IN_SECOND,
					  .round_rate = peak,
					  .rtt = least_rtt + queue,
					  .least_rtt = least_rtt,
					  .allowed_rate = ALLOWED };
	struct advice advice = { 0 };

	for (nanos now = SECOND; now < 6 * SECOND; now += SECOND / ACKS_IN_SECOND)
		advice_note(&advice, &news, now);
	return (uint64_t)advice_target(&advice, 0);
}

static void the_window_counts_only_in_a_queue_that_others_keep(void **state)
{
	(void)state;
	assert_in_range(target_after(RTT, 20 * MILLISECOND, 1.5 * SENT), 0.75 * ALLOWED,
			0.95 * ALLOWED);
	assert_in_range(target_after(RTT, 2 * MILLISECOND, 1.5 * SENT), SENT, 1.6 * SENT);
	assert_in_range(target_after(RTT, 20 * MILLISECOND, SENT), SENT, 1.6 * SENT);
}

static void a_burst_through_a_shaper_proves_nothing(void **state)
{
	(void)state;
	assert_in_range(target_after(MILLISECOND, 0, 50 * SENT), SENT, 1.6 * SENT);
	assert_in_range(target_after(RTT, 0, 50 * SENT), 40 * SENT, 50 * SENT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_window_counts_only_in_a_queue_that_others_keep),
		cmocka_unit_test(a_burst_through_a_shaper_proves_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
