/* Two engines, and the link between them. */
#include "tests/unit/engine_rig.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define MS MILLISECOND

static struct engine_rig rig;
static uint64_t seed;

static uint64_t choose_by_seed(void *context, uint64_t limit)
{
	(void)context;
	seed = seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return (seed >> 33) % limit;
}

static void start(struct engine_config caller, struct engine_config listener)
{
	memset(&rig, 0, sizeof(rig));
	rig.choose = choose_by_seed;
	rig.delay = 10 * MS;
	rig_start(&rig, caller, listener);
}

static void start_by_default(void)
{
	start((struct engine_config){ 0 }, (struct engine_config){ 0 });
}

/* The rig checks each datagram: whole, once, in order under repair, and in exactly one counter. */
static void promises_hold_over_a_hostile_link(void **state)
{
	struct counters seen = { 0 };
	size_t delivered = 0;

	(void)state;
	for (uint64_t run = 0; run < 120; run++) {
		const struct counters *counters = &rig.listener.counters;
		size_t memory = run % 4 == 3 ? 256 * 1024 : 0;

		seed = run;
		start((struct engine_config){ .repair = (enum choice)(run % 3),
					      .latency_ms = 20U << run % 7,
					      .max_memory = memory,
					      .replay_window = run % 5 == 4 ? 64 : 0 },
		      (struct engine_config){ .repair = (enum choice)(run / 3 % 3),
					      .max_memory = memory });
		rig.loss = (unsigned)choose_by_seed(NULL, 30);
		rig.repeats = rig.lies = (unsigned)choose_by_seed(NULL, 10);
		rig.jitter = choose_by_seed(NULL, 100) * MS;
		rig_connect(&rig);
		for (int step = 0; step < 1000; step++)
			rig_step(&rig);
		rig_pass(&rig, 20 * SECOND);
		assert_int_equal(engine_status(rig.caller.engine).held_bytes, 0);
		assert_int_equal(engine_status(rig.listener.engine).held_bytes, 0);
		rig_finish(&rig, true);

		delivered += rig.listener.delivered;
		seen.repairs += counters->repairs;
		seen.dropped.missing += counters->dropped.missing;
		seen.dropped.incomplete += counters->dropped.incomplete;
		seen.dropped.late += counters->dropped.late;
		seen.dropped.expired += counters->dropped.expired;
		seen.dropped.backlog_full += rig.caller.counters.dropped.backlog_full;
		seen.dropped.no_connection += counters->dropped.no_connection;
	}
	/* The runs must have reached each fate, or the above proves little. */
	assert_true(delivered > 10000 && seen.repairs > 0);
	assert_true(seen.dropped.missing > 0 && seen.dropped.incomplete > 0);
	assert_true(seen.dropped.late > 0 && seen.dropped.expired > 0);
	assert_true(seen.dropped.backlog_full > 0 && seen.dropped.no_connection > 0);
}

static void with_time_and_true_reports_repair_loses_nothing(void **state)
{
	(void)state;
	for (uint64_t run = 0; run < 5; run++) {
		seed = run;
		start((struct engine_config){ .repair = CHOICE_ON, .latency_ms = 1000 },
		      (struct engine_config){ 0 });
		rig.loss = 20;
		rig.jitter = 10 * MS;
		rig_connect(&rig);
		for (int i = 0; i < 1000; i++) {
			rig_send(&rig.caller, (uint16_t)choose_by_seed(NULL, 4000));
			rig_send(&rig.listener, 1316);
			rig_pass(&rig, 2 * MS);
		}
		rig_pass(&rig, SECOND);
		assert_int_equal(rig.listener.delivered, 1000);
		assert_int_equal(rig.caller.delivered, 1000);
		rig_finish(&rig, true);
	}
}

/* Returns whether a datagram that waited through so many steps of a handshake arrives. */
static bool survives_handshake(int steps, nanos step)
{
	size_t before = rig.listener.delivered;

	rig_send(&rig.caller, 100);
	engine_opening(rig.caller.engine, rig.now);
	rig_pass(&rig, step);
	while (--steps > 0) {
		engine_handshake_moved(rig.caller.engine, rig.now);
		rig_pass(&rig, step);
	}
	rig_connect(&rig);
	rig_pass(&rig, SECOND);
	return rig.listener.delivered > before;
}

static void datagrams_wait_for_a_handshake_that_makes_progress(void **state)
{
	static const struct {
		int steps;
		nanos step;
		bool survives;
	} cases[] = { { 1, 900 * MS, true },
		      { 5, 900 * MS, true },
		      { 1, 1050 * MS, false },
		      { 2, 1050 * MS, false },
		      { 12, 900 * MS, false } };

	(void)state;
	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		start_by_default();
		assert_int_equal(survives_handshake(cases[i].steps, cases[i].step),
				 cases[i].survives);
		rig_finish(&rig, true);
	}
}

static void only_a_failure_ends_the_wait_for_later_handshakes(void **state)
{
	(void)state;
	start_by_default();
	rig_connect(&rig);
	rig_disconnect(&rig, false);
	assert_true(survives_handshake(1, 500 * MS));
	rig_disconnect(&rig, true);
	assert_false(survives_handshake(1, 500 * MS));
	rig_finish(&rig, true);
}

static void a_refused_flow_waits_while_others_get_through(void **state)
{
	static const struct engine_driver idle = { 0 };
	struct engine *other;

	(void)state;
	start_by_default();
	other = engine_new(rig.caller.group, &idle, NULL, 0);
	rig_send(&rig.caller, 100);
	for (int i = 0; i < 6; i++) {
		engine_opening(rig.caller.engine, rig.now);
		engine_handshake_moved(other, rig.now);
		engine_close(rig.caller.engine, true, rig.now);
		rig_pass(&rig, 500 * MS);
	}
	rig_connect(&rig);
	rig_pass(&rig, SECOND);
	assert_int_equal(rig.listener.delivered, 1);
	engine_free(other);
	rig_finish(&rig, true);
}

static void the_first_datagrams_have_more_time_at_both_ends(void **state)
{
	(void)state;
	start((struct engine_config){ .repair = CHOICE_ON }, (struct engine_config){ 0 });
	rig_connect(&rig);
	rig_pass(&rig, 10 * SECOND); /* the start is that of the stream */
	for (size_t arrived = 2; arrived <= 3; arrived++) {
		rig.loss = 100;
		rig_send(&rig.caller, 1316);
		rig.loss = 0;
		rig_send(&rig.caller, 1316);
		rig.loss = 100;
		rig_pass(&rig, 500 * MS);
		rig.loss = 0;
		rig_pass(&rig, SECOND);
		assert_int_equal(rig.listener.delivered, arrived);
	}
	rig_finish(&rig, true);
}

static nanos idle_timeout_of_listener(uint32_t caller_ms, uint32_t own_ms)
{
	nanos timeout;

	start((struct engine_config){ .idle_timeout_ms = caller_ms },
	      (struct engine_config){ .idle_timeout_ms = own_ms });
	rig_connect(&rig);
	rig_pass(&rig, SECOND);
	assert_int_equal(rig.listener.heard_flow_id, RIG_FLOW_ID);
	timeout = engine_status(rig.listener.engine).idle_timeout;
	rig_finish(&rig, true);
	return timeout;
}

static void a_listener_adopts_the_idle_timeout_within_a_bound(void **state)
{
	(void)state;
	assert_int_equal(idle_timeout_of_listener(0, 0), 300 * SECOND);
	assert_int_equal(idle_timeout_of_listener(900000, 0), 900 * SECOND);
	assert_int_equal(idle_timeout_of_listener(86400000, 0), 3600 * SECOND);
	assert_int_equal(idle_timeout_of_listener(900000, 5000), 5 * SECOND);
}

static void options_that_the_user_chose_stay(void **state)
{
	const struct engine_config config = { .latency_ms = 60000, .repair = CHOICE_ON };
	struct option_choices options = { .values.keepalive = 7,
					  .chosen = OPTION_BIT(DCCP_OPT_KEEPALIVE) };

	(void)state;
	engine_choose_options(&config, &options);
	assert_int_equal(options.values.keepalive, 7);
	assert_int_equal(options.values.service, FRAMING_SERVICE);
	assert_int_equal(options.values.send_queue, 16 << 20);
	assert_int_equal(options.values.queue_policy, DCCP_QUEUE_PRIORITY);
	assert_false(options.chosen & OPTION_BIT(DCCP_OPT_DSCP));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(promises_hold_over_a_hostile_link),
		cmocka_unit_test(with_time_and_true_reports_repair_loses_nothing),
		cmocka_unit_test(datagrams_wait_for_a_handshake_that_makes_progress),
		cmocka_unit_test(only_a_failure_ends_the_wait_for_later_handshakes),
		cmocka_unit_test(a_refused_flow_waits_while_others_get_through),
		cmocka_unit_test(the_first_datagrams_have_more_time_at_both_ends),
		cmocka_unit_test(a_listener_adopts_the_idle_timeout_within_a_bound),
		cmocka_unit_test(options_that_the_user_chose_stay),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
