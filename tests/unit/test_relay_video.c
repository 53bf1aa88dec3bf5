/* Shedding, withholding and the defaults for video, through two engines. */
#include "tests/unit/video_rig.h"

#include "common/macros.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define CONFIG(...) ((struct engine_config){ __VA_ARGS__ })
#define DEFAULTS CONFIG(0)

/* One second each. With frames of this size, the stream is about 2.6 Mbit/s. */
#define WITH_B "IPbPbPbPbPbPbPbPbPbPbPbPbPbPbP"
#define WITHOUT_B "I" ONLY_P
#define ONLY_P "PPPPPPPPPPPPPPPPPPPPPPPPPPPPP"
#define SIZE 10000

static struct video_rig rig;
static struct video_verdict verdict;

static int finish(void **state)
{
	(void)state;
	video_rig_finish(&rig);
	return 0;
}

static void start(struct engine_config sender, struct engine_config receiver)
{
	video_rig_finish(&rig);
	video_rig_start(&rig, sender, receiver);
}

static void play(const char *group, size_t count)
{
	while (count-- > 0)
		video_rig_play(&rig, group, SIZE);
}

static const char *judge(void)
{
	video_rig_pass(&rig, 10 * SECOND);
	video_rig_judge(&rig, &verdict);
	return verdict.frames;
}

static size_t count_of(const char *text, char mark)
{
	size_t count = 0;

	for (; *text; text++)
		count += *text == mark;
	return count;
}

static void expect_valid_stream(void)
{
	assert_int_equal(count_of(verdict.frames, 'x'), 0);
	assert_int_equal(verdict.counter_errors, 0);
	assert_int_equal(verdict.clocks, rig.frames_written);
	assert_int_equal(verdict.audio_packets, rig.frames_written);
	for (size_t i = 0; i < rig.output_count; i++)
		assert_true(rig.output_sizes[i] <= max_u64(rig.datagram_size, TS_BYTES));
}

static void expect_unchanged(void)
{
	assert_int_equal(rig.output.length, rig.input.length);
	assert_memory_equal(rig.output.bytes, rig.input.bytes, rig.input.length);
	assert_int_equal(rig.output_count, rig.datagrams_sent);
}

static nanos latency_ms(void)
{
	return engine_status(rig.sender.engine).latency / MILLISECOND;
}

/* ---- When nothing is shed ---- */

static void a_stream_that_fits_is_unchanged(void **state)
{
	static const size_t sizes[] = { 100, 188, 1316, 1472, 9000, DATAGRAM_MAX };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		start(DEFAULTS, DEFAULTS);
		rig.datagram_size = sizes[i];
		video_rig_play(&rig, "IPbPbI", 70000);
		(void)judge();
		expect_unchanged();
		assert_int_equal(rig.sender.counters.frames_sent, 6);
	}
}

static void nothing_waits_for_the_end_of_a_frame(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	play(WITH_B, 1);
	video_rig_write_frame(&rig, 'P', SIZE);
	rig.input.length -= SIZE / 2 + 1;
	video_rig_send(&rig);
	video_rig_pass(&rig, 2 * rig.delay);
	expect_unchanged();
}

static void a_short_stall_costs_nothing(void **state)
{
	(void)state;
	start(CONFIG(.latency_ms = 1000), DEFAULTS);
	rig.rate = 5000000;
	play(WITH_B, 3);
	rig.rate = 0;
	video_rig_play(&rig, "IPbPbPbPbPbPbPbPbPbPb", SIZE);
	rig.rate = 5000000;
	play(WITH_B, 2);
	(void)judge();
	expect_unchanged();
}

/* ---- Shedding ---- */

static void null_packets_go_first(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.rate = 3200000;
	for (size_t i = 0; i < 150; i++) {
		ts_put_nulls(&rig.input, 40);
		video_rig_play(&rig, (const char[]){ WITH_B[i % 30], 0 }, SIZE);
	}
	assert_int_equal(count_of(judge(), '.'), 0);
	assert_in_range(verdict.null_packets, 1, 150 * 40 / 2);
	expect_valid_stream();
}

static void disposable_frames_go_next_and_evenly(void **state)
{
	static const size_t sizes[] = { 150, 1316, 1472 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		const char *frames;

		start(DEFAULTS, DEFAULTS);
		rig.datagram_size = sizes[i];
		rig.rate = 2200000;
		play(WITH_B, 7);
		frames = judge();
		expect_valid_stream();
		assert_int_equal(count_of(frames, 'P') + count_of(frames, 'I'), 7 * 16);
		assert_int_equal(rig.sender.counters.frames_shed, count_of(frames, '.'));
		assert_in_range(count_of(frames + 120, '.'), 12, 24);
		assert_null(strstr(frames + 120, ".P.P.P."));
		assert_null(strstr(frames + 120, "bPbPbPbPb"));
	}
}

static void then_the_ends_of_groups_go(void **state)
{
	const char *frames;

	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.rate = 1700000;
	play(WITHOUT_B, 6);
	frames = judge();
	expect_valid_stream();
	assert_int_equal(count_of(frames, 'I'), 6);
	assert_null(strstr(frames, ".P"));
	assert_in_range(count_of(frames + 60, '.'), 30, 44); /* the path lacks a third */
	assert_int_equal(rig.receiver.counters.frames_withheld, 0);
}

/* A long group, on a path with half its rate, runs for as long as frames may be late. */
static void a_needed_frame_may_be_late_unless_it_is_played_out(void **state)
{
	size_t shown[2];

	(void)state;
	for (int plays_out = 0; plays_out <= 1; plays_out++) {
		start(DEFAULTS, CONFIG(.plays_out = plays_out));
		play(WITHOUT_B, 2);
		rig.rate = 1300000;
		play(WITHOUT_B, 1);
		play(ONLY_P, 2);
		shown[plays_out] = strcspn(judge() + 60, ".");
	}
	assert_in_range(shown[0], 19, 21);
	assert_in_range(shown[1], 12, 14);
}

static void a_path_too_slow_for_one_frame_still_shows_key_frames(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.rate = 400000;
	for (size_t i = 0; i < 4; i++) {
		video_rig_play(&rig, "I", 3 * SIZE);
		video_rig_play(&rig, ONLY_P, SIZE);
		video_rig_play(&rig, ONLY_P, SIZE);
	}
	assert_int_equal(count_of(judge(), 'I'), 4);
	expect_valid_stream();
}

static void audio_overtakes_a_late_frame(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.rate = 600000;
	play(WITHOUT_B, 2);
	video_rig_play(&rig, "I", 15 * SIZE); /* two seconds' worth */
	video_rig_play(&rig, ONLY_P, SIZE);
	video_rig_judge(&rig, &verdict);
	assert_in_range(verdict.audio_packets, 60 + 10, 90);
	assert_int_equal(judge()[60], 'I');
	assert_int_equal(verdict.audio_packets, 90);
}

static void rtp_datagrams_are_only_dropped_whole(void **state)
{
	const uint8_t *at = rig.input.bytes, *out = rig.output.bytes;

	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.uses_rtp = true;
	rig.rate = 2000000;
	play(WITH_B, 4);
	assert_int_equal(count_of(judge(), 'I'), 4);
	assert_in_range(rig.output_count, 1, rig.datagrams_sent - 50);
	assert_int_equal(verdict.audio_packets, rig.frames_written);
	for (size_t i = 0; i < rig.output_count; i++) {
		size_t length = rig.output_sizes[i] - 12U;

		at = memmem(at, (size_t)(rig.input.bytes + rig.input.length - at), out, length);
		assert_non_null(at);
		out += length;
	}
}

static void after_an_outage_a_stream_resumes_at_a_key_frame(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.datagram_size = 1472;
	play("IPPPP", 1);
	rig.rate = 0;
	play(ONLY_P, 2);
	rig.rate = 10000000;
	play("PPPPPIPPPP", 1);
	assert_int_equal(strspn(judge() + 5, "."), 63);
	assert_string_equal(verdict.frames + 68, "IPPPP");
}

static void after_a_failed_connection_too(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	play("IPP", 1);
	video_rig_reconnect(&rig, true);
	play("PPIP", 1);
	video_rig_reconnect(&rig, false);
	play("PP", 1);
	assert_string_equal(judge(), "IPP..IPPP");
}

static void a_caller_that_sheds_all_it_has_still_sends_its_settings(void **state)
{
	static const uint8_t slice[] = { 0, 0, 1, 0x41, 0x9a };

	(void)state;
	start(DEFAULTS, DEFAULTS);
	play("IP", 1);
	video_rig_reconnect(&rig, true);
	ts_put_pes(&rig.input, &(struct pes){ VIDEO, 1, 1, .head = slice, .head_length = 5 });
	video_rig_send(&rig);
	video_rig_pass(&rig, SECOND);
	assert_true(engine_stream(rig.sender.engine).is_agreed);
}

static void what_cannot_be_shed_loses_its_oldest(void **state)
{
	(void)state;
	for (int reason = 0; reason < 3; reason++) {
		start(CONFIG(.latency_ms = 400, .ignores_media = reason == 0),
		      CONFIG(.ignores_media = reason == 1));
		if (reason == 2) { /* no key frame for a long time */
			play("I", 1);
			video_rig_pass(&rig, 12 * SECOND);
		}
		rig.rate = 2000000;
		play(reason == 2 ? ONLY_P : WITH_B, 5);
		assert_true(count_of(judge(), 'x') > 20);
		assert_int_equal(rig.sender.counters.frames_shed, 0);
		assert_int_equal(rig.receiver.counters.frames_withheld, 0);
		assert_true(rig.output.length > 2000000 / 8 * 4);
	}
}

static void a_daemon_that_ignores_marks_still_carries_video(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.ignores_marks = true;
	play(WITH_B, 2);
	(void)judge();
	expect_unchanged();
}

/* ---- Withholding ---- */

/* Its third datagram never arrives. */
static void play_doomed(const char *kind)
{
	rig.doomed_from = (uint32_t)rig.datagrams_sent + 2;
	rig.doomed_to = rig.doomed_from + 1;
	play(kind, 1);
}

static void wait_out_repairs(void)
{
	video_rig_pass(&rig, SECOND);
}

static void a_lost_frame_is_withheld_with_those_that_need_it(void **state)
{
	static const size_t sizes[] = { 1316, 1400 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		start(DEFAULTS, DEFAULTS);
		rig.datagram_size = sizes[i];
		play(WITH_B, 1);
		play_doomed("P"); /* on a calm path, its start has gone on */
		play("bPIP", 1);
		wait_out_repairs();
		play_doomed("P");
		play("bPIP", 1);
		wait_out_repairs();
		play_doomed("b");
		play("Pb", 1);
		assert_string_equal(judge() + 30, "x..IP...IP.Pb");
		assert_int_equal(rig.receiver.counters.frames_withheld, 7);
		assert_int_equal(verdict.audio_packets, rig.frames_written);
		assert_int_equal(verdict.clocks, rig.frames_written);
	}
}

static void a_repair_that_expires_costs_the_next_group_nothing(void **state)
{
	uint64_t rate;

	(void)state;
	start(DEFAULTS, DEFAULTS);
	play(WITH_B, 1);
	play_doomed("P");
	play("I", 1);
	rate = rig.rate;
	rig.rate = 0;
	wait_out_repairs();
	rig.rate = rate;
	video_rig_pass(&rig, 100 * MILLISECOND);
	play("PP", 1);
	assert_string_equal(judge() + 31, "IPP");
}

static void playout_withholds_even_the_first_loss(void **state)
{
	(void)state;
	start(DEFAULTS, CONFIG(.plays_out = true));
	play(WITH_B, 2);
	rig.doomed_from = (uint32_t)rig.datagrams_sent + 2;
	rig.doomed_to = UINT32_MAX;
	play(WITH_B, 1);
	rig.doomed_to = (uint32_t)rig.datagrams_sent;
	play("IP", 1);
	assert_string_equal(judge() + 60, "..............................IP");
}

static void without_repair_nothing_is_withheld(void **state)
{
	(void)state;
	start(CONFIG(.repair = CHOICE_OFF), CONFIG(.plays_out = true));
	play("IP", 1);
	play_doomed("P");
	play("bP", 1);
	assert_string_equal(judge(), "IPxbP");
}

static void a_freeze_at_the_receiver_lasts_four_seconds_at_most(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	play(WITHOUT_B, 1);
	for (size_t i = 0; i < 7; i++) {
		play_doomed("I");
		play(ONLY_P, 1);
	}
	assert_in_range(strspn(judge() + 31, "."), 90, 4 * 30 + 20);
	assert_int_equal(verdict.frames[rig.frames_written - 1], 'P');
}

static void a_frame_that_never_ends_holds_nothing_for_ever(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	play(WITH_B, 1);
	play_doomed("P");
	wait_out_repairs();
	play("I", 1);
	wait_out_repairs();
	video_rig_write_frame(&rig, 'P', SIZE);
	rig.input.length -= TS_BYTES;
	video_rig_send(&rig);
	video_rig_pass(&rig, SECOND);
	assert_true(engine_status(rig.receiver.engine).awaits_gap);
	video_rig_pass(&rig, 4 * SECOND);
	assert_false(engine_status(rig.receiver.engine).awaits_gap);
}

static void a_receiver_short_of_memory_passes_frames_on_early(void **state)
{
	(void)state;
	start(DEFAULTS, CONFIG(.plays_out = true, .max_memory = 256 * 1024));
	rig.rate = 2000000;
	play("IP", 1);
	play_doomed("b");
	wait_out_repairs();
	video_rig_play(&rig, "I", 60 * SIZE);
	assert_string_equal(judge(), "IP.I");
}

/* ---- Defaults ---- */

static bool is_repaired(struct engine_config sender, struct engine_config receiver)
{
	start(sender, receiver);
	video_rig_pass(&rig, SECOND);
	play("IP", 1);
	rig.packets_to_lose = 1;
	play("PP", 1);
	return strcmp(judge(), "IPPP") == 0;
}

static void video_is_repaired_unless_either_end_says_no(void **state)
{
	(void)state;
	for (int pulls = 0; pulls <= 1; pulls++) {
		assert_true(is_repaired(DEFAULTS, CONFIG(.is_caller = pulls)));
		assert_false(is_repaired(CONFIG(.repair = CHOICE_OFF), CONFIG(.is_caller = pulls)));
		assert_false(
			is_repaired(DEFAULTS, CONFIG(.is_caller = pulls, .repair = CHOICE_OFF)));
		assert_false(
			is_repaired(CONFIG(.ignores_media = true), CONFIG(.is_caller = pulls)));
		assert_false(
			is_repaired(DEFAULTS, CONFIG(.is_caller = pulls, .ignores_media = true)));
	}
}

static void other_traffic_keeps_its_defaults(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	ts_put_pat(&rig.input, 1);
	ts_put_pmt(&rig.input, 0, 0, AUDIO, (const uint8_t[]){ AAC }, 1);
	ts_put_pes(&rig.input, &(struct pes){ AUDIO, 1, 1, .filler = SIZE });
	rig.packets_to_lose = 1;
	video_rig_send(&rig);
	video_rig_pass(&rig, SECOND);
	assert_int_equal(latency_ms(), LATENCY_DEFAULT_MS);
	assert_int_equal(rig.sender.counters.repairs, 0);
}

static nanos latency_for(nanos rtt_ms, struct engine_config sender, struct engine_config receiver)
{
	start(sender, receiver);
	rig.delay = rtt_ms * MILLISECOND / 2;
	play(WITH_B, 2);
	return latency_ms();
}

static void latency_suits_the_round_trip_unless_a_user_chose(void **state)
{
	(void)state;
	for (int pulls = 0; pulls <= 1; pulls++) {
		assert_int_equal(latency_for(20, DEFAULTS, CONFIG(.is_caller = pulls)), 400);
		assert_int_equal(latency_for(300, DEFAULTS, CONFIG(.is_caller = pulls)), 1200);
		assert_int_equal(
			latency_for(300, CONFIG(.latency_ms = 120), CONFIG(.is_caller = pulls)),
			120);
		assert_int_equal(
			latency_for(300, DEFAULTS, CONFIG(.is_caller = pulls, .latency_ms = 120)),
			120);
	}
}

static void the_first_packet_is_repaired_on_a_long_path(void **state)
{
	(void)state;
	start(DEFAULTS, DEFAULTS);
	rig.delay = 600 * MILLISECOND;
	rig.packets_to_lose = 1;
	play(WITH_B, 2);
	(void)judge();
	expect_unchanged();
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_stream_that_fits_is_unchanged),
		cmocka_unit_test(nothing_waits_for_the_end_of_a_frame),
		cmocka_unit_test(a_short_stall_costs_nothing),
		cmocka_unit_test(null_packets_go_first),
		cmocka_unit_test(disposable_frames_go_next_and_evenly),
		cmocka_unit_test(then_the_ends_of_groups_go),
		cmocka_unit_test(a_needed_frame_may_be_late_unless_it_is_played_out),
		cmocka_unit_test(a_path_too_slow_for_one_frame_still_shows_key_frames),
		cmocka_unit_test(audio_overtakes_a_late_frame),
		cmocka_unit_test(rtp_datagrams_are_only_dropped_whole),
		cmocka_unit_test(after_an_outage_a_stream_resumes_at_a_key_frame),
		cmocka_unit_test(after_a_failed_connection_too),
		cmocka_unit_test(a_caller_that_sheds_all_it_has_still_sends_its_settings),
		cmocka_unit_test(what_cannot_be_shed_loses_its_oldest),
		cmocka_unit_test(a_daemon_that_ignores_marks_still_carries_video),
		cmocka_unit_test(a_lost_frame_is_withheld_with_those_that_need_it),
		cmocka_unit_test(a_repair_that_expires_costs_the_next_group_nothing),
		cmocka_unit_test(playout_withholds_even_the_first_loss),
		cmocka_unit_test(without_repair_nothing_is_withheld),
		cmocka_unit_test(a_freeze_at_the_receiver_lasts_four_seconds_at_most),
		cmocka_unit_test(a_frame_that_never_ends_holds_nothing_for_ever),
		cmocka_unit_test(a_receiver_short_of_memory_passes_frames_on_early),
		cmocka_unit_test(video_is_repaired_unless_either_end_says_no),
		cmocka_unit_test(other_traffic_keeps_its_defaults),
		cmocka_unit_test(latency_suits_the_round_trip_unless_a_user_chose),
		cmocka_unit_test(the_first_packet_is_repaired_on_a_long_path),
	};

	return cmocka_run_group_tests(tests, NULL, finish);
}
