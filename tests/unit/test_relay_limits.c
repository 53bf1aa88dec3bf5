/* Who may call, and when a source is too fast. */
#include "common/address.h"
#include "common/macros.h"
#include "common/prefix.h"
#include "proxy/ends/gather.h"
#include "proxy/engine/overrun.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static bool allows(const char *list, const char *text)
{
	struct ip_address address;
	struct prefixes prefixes;

	assert_true(prefixes_parse(&prefixes, list));
	assert_true(address_parse(text, &address));
	return prefixes_hold(&prefixes, &address);
}

static void prefixes_end_at_their_last_bit(void **state)
{
	(void)state;
	assert_true(allows("192.0.2.64/27", "192.0.2.95"));
	assert_false(allows("192.0.2.64/27", "192.0.2.96"));
	assert_false(allows("192.0.2.64", "192.0.2.65"));
	assert_true(allows("192.0.2.1, 2001:db8::/33", "2001:db8:7fff::1"));
	assert_false(allows("2001:db8::/33", "2001:db8:8000::1"));
	assert_true(allows("0.0.0.0/0", "203.0.113.9"));
	assert_false(allows("0.0.0.0/0", "2001:db8::1"));
	assert_false(allows("::/0", "192.0.2.1"));
}

static void doubtful_prefixes_are_refused(void **state)
{
	static const char *const bad[] = { "",	     "192.0.2.0/", "192.0.2.0/33", "192.0.2.1/24",
					   "::/129", "::/-0",	   "192.0.2.1,",   "example.org" };
	struct prefixes prefixes;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(prefixes_parse(&prefixes, bad[i]));
}

/* Returns how many warnings were due. */
static int pass(struct overrun *overrun, int seconds, bool drops, bool hears)
{
	struct overrun_sample sample = overrun->last;
	int warnings = 0;

	while (seconds-- > 0) {
		sample.time += SECOND;
		sample.dropped += drops;
		sample.heard += hears;
		warnings += overrun_note(overrun, &sample);
	}
	return warnings;
}

static void a_long_overrun_is_warned_of_once(void **state)
{
	struct overrun overrun = { 0 };

	(void)state;
	assert_int_equal(pass(&overrun, 4, true, true), 0);
	assert_int_equal(pass(&overrun, 30, true, false), 0); /* an outage */
	assert_int_equal(pass(&overrun, 600, true, true), 1);
	assert_int_equal(pass(&overrun, 10, false, true) + pass(&overrun, 10, true, true), 0);
	assert_int_equal(pass(&overrun, 60, false, true) + pass(&overrun, 10, true, true), 1);
}

/* The pause after a second of bursts, each of `burst` datagrams. */
static nanos pause_of(struct gather gather, size_t burst, nanos spacing)
{
	nanos pause = 0;

	for (nanos now = SECOND; now < 2 * SECOND; now += spacing)
		pause = gather_pause(&gather, burst, now);
	assert_int_equal(gather_pause(&gather, 0, 2 * SECOND), 0); /* silence ends the clock */
	return pause;
}

static nanos pause_under(nanos longest, size_t burst, nanos spacing)
{
	return pause_of((struct gather){ .longest = longest }, burst, spacing);
}

static void a_steady_source_can_be_read_by_the_clock_though_it_is_slow(void **state)
{
	const struct gather gather = { .longest = 6 * MILLISECOND, .takes_steady = true };

	(void)state;
	assert_int_equal(pause_of(gather, 1, 2 * MILLISECOND), 6 * MILLISECOND);
	assert_int_equal(pause_of(gather, 3, 6 * MILLISECOND), 6 * MILLISECOND); /* and stays so */
	assert_int_equal(pause_of(gather, 16, 33 * MILLISECOND), 0); /* the same rate in frames */
	assert_int_equal(pause_of(gather, 1, 5 * MILLISECOND), 0);
}

static void a_small_buffer_gathers_only_what_is_steady_and_less_of_it(void **state)
{
	struct gather gather = { .longest = 6 * MILLISECOND, .has_small_buffer = true };

	(void)state;
	assert_int_equal(pause_of(gather, 1, 100 * MICROSECOND), 0);
	gather.takes_steady = true;
	assert_int_equal(pause_of(gather, 1, 100 * MICROSECOND), 4800 * MICROSECOND);
	assert_int_equal(pause_of(gather, 300, 33 * MILLISECOND), 0);
}

static void a_large_audience_keeps_the_clock_running_between_frames(void **state)
{
	struct gather gather = { .longest = 6 * MILLISECOND, .audience = 50 };

	(void)state;
	assert_int_equal(gather_pause(&gather, 1, SECOND), 6 * MILLISECOND);
	assert_int_equal(gather_pause(&gather, 0, SECOND + 30 * MILLISECOND), 6 * MILLISECOND);
	assert_int_equal(gather_pause(&gather, 0, 2 * SECOND), 0);
	gather.audience = 200;
	assert_int_equal(gather_pause(&gather, 1, 2 * SECOND), 12 * MILLISECOND);
	gather.audience = 5000;
	assert_int_equal(gather_pause(&gather, 1, 2 * SECOND), 24 * MILLISECOND);
	gather.audience = 5;
	assert_int_equal(gather_pause(&gather, 1, 3 * SECOND), 0);
}

static void only_a_fast_source_is_read_by_the_clock(void **state)
{
	(void)state;
	assert_int_equal(pause_under(4 * MILLISECOND, 1, MILLISECOND), 0);
	assert_int_equal(pause_under(4 * MILLISECOND, 60, 40 * MILLISECOND), 0); /* video */
	assert_int_equal(pause_under(MILLISECOND, 1, 100 * MICROSECOND), MILLISECOND);
	assert_int_equal(pause_under(MILLISECOND, 10, 50 * MICROSECOND), 640 * MICROSECOND);
	assert_int_equal(pause_under(0, 10, 50 * MICROSECOND), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(prefixes_end_at_their_last_bit),
		cmocka_unit_test(doubtful_prefixes_are_refused),
		cmocka_unit_test(a_long_overrun_is_warned_of_once),
		cmocka_unit_test(a_steady_source_can_be_read_by_the_clock_though_it_is_slow),
		cmocka_unit_test(a_small_buffer_gathers_only_what_is_steady_and_less_of_it),
		cmocka_unit_test(a_large_audience_keeps_the_clock_running_between_frames),
		cmocka_unit_test(only_a_fast_source_is_read_by_the_clock),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
