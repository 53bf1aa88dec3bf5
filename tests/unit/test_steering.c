/* What dccpsink sets an encoder to, and when it asks for a key frame, in virtual time. */
#include "gstreamer/budget.h"
#include "gstreamer/key_request.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#define STEPS_IN_SECOND 10
#define KBIT UINT64_C(1000)

static struct rig {
	nanos now;
	struct budget budget;
	struct budget_news news;
	uint64_t others, stuck_at; /* bit/s; an encoder that is stuck ignores its setting */
	bool restarts;
	unsigned changes;

	struct key_request request;
	struct counters counters;
} rig;

static int reset(void **state)
{
	(void)state;
	rig = (struct rig){ .now = 100 * SECOND, .news.setting = 5000 * KBIT };
	return 0;
}

static void step(uint64_t target)
{
	uint64_t made = rig.stuck_at ? rig.stuck_at : rig.news.setting, wanted;

	rig.now += SECOND / STEPS_IN_SECOND;
	rig.news.target = target;
	rig.news.encoder_bytes += made / 8 / STEPS_IN_SECOND;
	rig.news.stream_bytes += (made + rig.others) / 8 / STEPS_IN_SECOND;
	wanted = budget_plan(&rig.budget, &rig.news, rig.now);
	if (wanted == rig.news.setting)
		return;
	rig.news.setting = wanted;
	budget_note_change(&rig.budget, wanted, rig.news.key_frames, rig.now);
	rig.news.key_frames += rig.restarts;
	rig.changes++;
}

/* Returns the setting at the end. Both rates are kbit/s. */
static uint64_t follow(uint64_t target, unsigned seconds)
{
	for (unsigned i = 0; i < seconds * STEPS_IN_SECOND; i++)
		step(target * KBIT);
	return rig.news.setting / KBIT;
}

static void audio_and_the_container_get_what_they_take(void **state)
{
	(void)state;
	rig.others = 640 * KBIT;
	assert_int_equal(follow(2000, 1), 1800);
	assert_int_equal(follow(2000, 5), 1360);
	rig.changes = 0;
	rig.news.encoder_bytes += 100000; /* a muxer holds these for a while */
	follow(2000, 1);
	rig.news.stream_bytes += 100000;
	follow(2020, 10);
	assert_int_equal(rig.changes, 0);
}

static void it_stays_between_the_least_and_the_first_rate(void **state)
{
	(void)state;
	assert_int_equal(follow(0, 5), 5000);
	assert_int_equal(follow(10, 1), 250);
	rig.news.least = 700 * KBIT;
	assert_int_equal(follow(0, 1), 700);
	assert_int_equal(follow(4950, 1), 4950);
	assert_int_equal(follow(90000, 1), 5000);
	rig.news.least = 9000 * KBIT;
	assert_int_equal(follow(10, 1), 5000);
}

static void a_rate_from_the_application_is_the_new_limit(void **state)
{
	(void)state;
	follow(2000, 5);
	rig.news.setting = 3000 * KBIT;
	assert_int_equal(follow(2000, 1), 2000);
	assert_int_equal(follow(9000, 1), 3000);
}

static void a_steep_fall_goes_deeper_for_a_moment(void **state)
{
	(void)state;
	follow(4000, 5);
	step(3000 * KBIT);
	assert_int_equal(rig.news.setting, 3000 * KBIT);
	step(1500 * KBIT);
	assert_int_equal(rig.news.setting, 600 * KBIT);
	step(0); /* the connection is lost */
	assert_int_equal(rig.news.setting, 600 * KBIT);
	assert_int_equal(follow(1500, 1), 1500);
}

static unsigned changes_in_a_rise(void)
{
	for (uint64_t target = 1000 * KBIT; target < 4000 * KBIT; target += target / 100)
		step(target);
	return rig.changes;
}

static void an_encoder_that_restarts_is_changed_seldom(void **state)
{
	assert_in_range(changes_in_a_rise(), 30, 50);
	reset(state);
	rig.restarts = true;
	assert_in_range(changes_in_a_rise(), 3, 6);
	step(500 * KBIT);
	assert_int_equal(rig.news.setting, 500 * KBIT);
}

static void an_encoder_that_ignores_its_rate_is_noticed(void **state)
{
	(void)state;
	rig.stuck_at = 5000 * KBIT;
	follow(2000, 4);
	assert_false(budget_is_ignored(&rig.budget));
	follow(2000, 4);
	assert_true(budget_is_ignored(&rig.budget));
}

/* `counter` grows in each step, and one frame is sent in each. */
static unsigned requests(uint64_t *counter, uint64_t by, unsigned steps)
{
	unsigned count = 0;

	while (steps-- > 0) {
		rig.now += SECOND / STEPS_IN_SECOND;
		rig.counters.frames_sent++;
		*counter += by;
		count += key_request_is_due(&rig.request, &rig.counters, rig.now);
	}
	return count;
}

static void only_lasting_harm_asks_for_a_key_frame(void **state)
{
	struct counters *counters = &rig.counters;

	(void)state;
	assert_int_equal(requests(&counters->connections, 1, 1), 0);
	assert_int_equal(requests(&counters->frames_shed, 1, 50), 0);
	counters->repairs = 50;
	assert_int_equal(requests(&counters->dropped_packets.lost, 1, 50), 0);
	assert_int_equal(requests(&counters->dropped_packets.lost, 1, 1), 1);
	/* A loss in the pause is remembered. Shedding that has ended is not. */
	assert_int_equal(requests(&counters->dropped_packets.expired, 1, 1), 0);
	assert_int_equal(requests(&counters->frames_shed, 0, 100), 1);
	assert_int_equal(requests(&counters->frames_shed, 3, 5), 1);
	assert_int_equal(requests(&counters->frames_shed, 0, 100), 0);
	assert_int_equal(requests(&counters->connections, 1, 1), 1);
}

static void requests_grow_rare_while_the_trouble_lasts(void **state)
{
	(void)state;
	assert_int_equal(requests(&rig.counters.frames_shed, 3, 70), 3); /* at 0, 1 and 3 s */
	assert_int_equal(requests(&rig.counters.frames_shed, 3, 400), 10);
	requests(&rig.counters.frames_shed, 0, 100);
	assert_int_equal(requests(&rig.counters.frames_shed, 3, 11), 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(audio_and_the_container_get_what_they_take, reset),
		cmocka_unit_test_setup(it_stays_between_the_least_and_the_first_rate, reset),
		cmocka_unit_test_setup(a_rate_from_the_application_is_the_new_limit, reset),
		cmocka_unit_test_setup(a_steep_fall_goes_deeper_for_a_moment, reset),
		cmocka_unit_test_setup(an_encoder_that_restarts_is_changed_seldom, reset),
		cmocka_unit_test_setup(an_encoder_that_ignores_its_rate_is_noticed, reset),
		cmocka_unit_test_setup(only_lasting_harm_asks_for_a_key_frame, reset),
		cmocka_unit_test_setup(requests_grow_rare_while_the_trouble_lasts, reset),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
