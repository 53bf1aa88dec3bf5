/* From arrivals to loss intervals, their options and the loss event rate. */
#include "ccid/loss_detector.h"
#include "ccid/loss_reports.h"
#include "ccid/tfrc_equation.h"
#include "tests/unit/script.h"

#include <math.h>

#define FIRST (SEQ_MASK - 20) /* so that every test crosses the wrap */
#define SPACING (10 * MILLISECOND)

#define assert_close(value, expected) assert_true(fabs((value) / (expected) - 1) < 1e-6)

static const struct rtt path_rtt = { .smoothed = 20 * SPACING };

/* A packet each 10 ms, with a window counter that ticks each 20 ms: the RTT is 80 ms. */
static struct sighting packet_at(uint64_t index)
{
	return (struct sighting){
		.seq = seq_add(FIRST, index),
		.at = { SECOND + index * SPACING, index / 2 },
		.is_data = true,
	};
}

/* '-' a datagram, '1' one with nonce 1, 'M' a marked one, '*' a lost one; 'a' an Ack, 'x' lost. */
static void feed(struct loss_detector *detector, const char *pattern)
{
	uint64_t non_data = 0;

	detector->path_rtt = &path_rtt;
	for (size_t i = 0; pattern[i]; i++) {
		struct sighting packet = packet_at(i);

		packet.is_data = !strchr("ax", pattern[i]);
		packet.marked = pattern[i] == 'M';
		packet.nonce = pattern[i] == '1';
		packet.ndp_count = non_data;
		non_data = packet.is_data ? 0 : non_data + 1;
		if (!strchr("*x", pattern[i]))
			loss_detector_add(detector, &packet);
	}
}

static void arrive(struct loss_detector *detector, uint64_t index)
{
	struct sighting packet = packet_at(index);

	loss_detector_add(detector, &packet);
}

static size_t events_in(const char *pattern, nanos rtt)
{
	struct loss_detector detector = { .rtt = rtt };

	feed(&detector, pattern);
	return detector.history.count - 1;
}

static void expect_written(const struct option_writer *writer, struct bytes expected)
{
	assert_int_equal(writer->length, expected.length);
	assert_memory_equal(writer->bytes, expected.at, expected.length);
}

static enum option_verdict read_options(struct feedback *feedback, seqno ack, struct bytes options)
{
	struct packet packet = { .type = PACKET_ACK, .ack = ack };
	struct option_reader reader = { options.at, options.length, PACKET_ACK };
	enum option_verdict verdict = OPTION_INVALID;
	struct option option;

	feedback_clear(feedback);
	while (option_next(&reader, &option))
		verdict = feedback_read(feedback, &packet, &option);
	return verdict;
}

#define EXAMPLE_INTERVALS                                                                          \
	193, 39, 2, 0, 0, 10, 128, 0, 1, 0, 0, 10, 0, 0, 8, 0, 0, 5, 0, 0, 10, 0, 0, 8, 0, 0, 1,   \
		0, 0, 8, 0, 0, 10, 128, 0, 0, 0, 0, 15
#define EXAMPLE_DROPS 195, 14, 0, 0, 1, 0, 0, 4, 0, 0, 1, 0, 0, 0

/* RFC 4342 8.6.2 and RFC 5622 8.7.1, with Acks and nonces placed to fit their figures. */
static void the_rfcs_example_is_written(void **state)
{
	struct loss_detector detector = { 0 };
	struct option_writer writer;

	(void)state;
	detector.rtt = 8 * SPACING;
	feed(&detector, "---1------*--a-----***-*-aaa----*-1--a-----*-");
	detector.history.intervals[3].data_length = 15; /* as if seeded */

	option_writer_init(&writer, 100);
	tfrc_write_loss_intervals(&writer, &detector.history, loss_detector_skip_length(&detector));
	tfrc_write_dropped_packets(&writer, &detector.history);
	expect_written(&writer, BYTES(EXAMPLE_INTERVALS, EXAMPLE_DROPS));
}

static void the_rfcs_example_is_read(void **state)
{
	static const struct loss_interval expected[] = {
		{ .start = 32, .loss_length = 1, .data_length = 10, .drops = 1, .nonce = true },
		{ .start = 19, .loss_length = 5, .data_length = 10, .drops = 4 },
		{ .start = 10, .loss_length = 1, .data_length = 8, .drops = 1 },
		{ .start = 0, .loss_length = 0, .data_length = 15, .drops = 0, .nonce = true },
	};
	struct feedback feedback;

	(void)state;
	read_options(&feedback, 44, BYTES(EXAMPLE_DROPS, EXAMPLE_INTERVALS));
	assert_int_equal(feedback.interval_count, ARRAY_SIZE(expected));
	for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
		struct loss_interval interval = feedback_interval(&feedback, i);

		assert_int_equal(interval.start, expected[i].start);
		assert_int_equal(interval.loss_length, expected[i].loss_length);
		assert_int_equal(interval.data_length, expected[i].data_length);
		assert_int_equal(interval.drops, expected[i].drops);
		assert_int_equal(interval.nonce, expected[i].nonce);
	}
}

/* RFC 5622 8.7 */
static void a_drop_count_that_is_missing_or_too_large_is_the_loss_length(void **state)
{
	struct feedback feedback;

	(void)state;
	read_options(&feedback, 44, BYTES(EXAMPLE_INTERVALS, 195, 5, 0, 0, 200));
	assert_int_equal(feedback_interval(&feedback, 0).drops, 1);
	assert_int_equal(feedback_interval(&feedback, 1).drops, 5);
}

/* RFC 4342 8.6.1 and 6.1.1 */
static void bad_options_are_ignored(void **state)
{
	const struct bytes bad[] = {
		BYTES(193, 2),
		BYTES(193, 3, 0),
		BYTES(193, 11, 0, 0, 0, 9, 0, 0, 1, 0, 0),
		BYTES(193, 12, 4, 0, 0, 9, 0, 0, 1, 0, 0, 10),
		BYTES(EXAMPLE_INTERVALS, 193, 12, 1, 0, 0, 9, 0, 0, 1, 0, 0, 10),
		BYTES(192, 6, 0, 0, 0, 0),
		BYTES(192, 5, 0, 0, 9),
		BYTES(194, 7, 0, 0, 0, 0, 9),
		BYTES(195, 4, 0, 1),
		BYTES(196, 2),
	};
	struct feedback feedback;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(read_options(&feedback, 44, bad[i]), OPTION_IGNORED);

	read_options(&feedback, 44,
		     BYTES(193, 12, 0, 0, 0, 9, 0, 0, 1, 0, 0, 10, 193, 12, 0, 0, 0, 4, 0, 0, 1, 9,
			   9, 9));
	assert_int_equal(feedback.intervals[1].start, 30);
	assert_int_equal(feedback.intervals[1].data_length, 5);
}

/* RFC 5348 5.1 and RFC 4342 6.1 */
static void a_loss_needs_three_packets_after_it_but_a_mark_none(void **state)
{
	struct loss_detector detector = { 0 };

	(void)state;
	assert_int_equal(events_in("---*--", 0), 0);
	assert_int_equal(events_in("---*---", 0), 1);
	assert_int_equal(events_in("---M", 0), 1);
	assert_int_equal(events_in("---xxx---", 0), 0);
	assert_int_equal(events_in("---*xx---", 0), 1);

	feed(&detector, "---*-M");
	assert_int_equal(detector.history.intervals[0].start, seq_add(FIRST, 3));
	assert_int_equal(detector.history.intervals[0].loss_length, 3);
}

/* RFC 4342 10.2 by the counter, and RFC 5348 5.2 by the clock */
static void losses_within_a_round_trip_are_one_event(void **state)
{
	(void)state;
	assert_int_equal(events_in("-*--------*---", 0), 1);
	assert_int_equal(events_in("-*---------*---", 0), 2);
	assert_int_equal(events_in("-*-------------------------------*---", 0),
			 2); /* a whole wrap */
	assert_int_equal(events_in("-*-------*---", 8 * SPACING), 1);
	assert_int_equal(events_in("-*--------*---", 8 * SPACING), 2);
	assert_int_equal(events_in("-*-----*****---", 8 * SPACING), 2);
	assert_int_equal(events_in("-*****************************---", 8 * SPACING), 1);
}

static void a_late_datagram_undoes_its_loss_event(void **state)
{
	struct loss_detector detector = { 0 };
	const struct loss_interval *current = detector.history.intervals;

	(void)state;
	feed(&detector, "1--*1*--1--");
	arrive(&detector, 3);
	assert_int_equal(detector.history.count, 2);
	arrive(&detector, 5);
	assert_int_equal(detector.history.count, 1);
	assert_int_equal(current->lossless_length, 11);
	assert_true(current->nonce);
	assert_true(loss_history_mean(&detector.history) == 0);
}

/* The reordering window is five packets long. */
static void after_reordering_a_hole_is_given_time_and_shown_as_filled(void **state)
{
	for (int nonces = 0; nonces < 2; nonces++) {
		struct loss_detector detector = { 0 };

		feed(&detector, nonces ? "1*-" : "-*-");
		arrive(&detector, 1);
		for (uint64_t index = 4; index < 9; index++)
			arrive(&detector, index);
		assert_int_equal(detector.history.count, 1);
		assert_int_equal(loss_detector_skip_length(&detector), nonces ? 0 : 3);
		assert_int_equal(loss_detector_history(&detector).intervals[0].lossless_length,
				 nonces ? 5 : 6);
		arrive(&detector, 9);
		assert_int_equal(detector.history.count, 2);
		assert_int_equal(detector.history.intervals[0].start, seq_add(FIRST, 3));
	}
	(void)state;
}

static void holes_in_doubt_are_bounded(void **state)
{
	struct loss_detector detector = { 0 };
	struct sighting packet = packet_at(2);

	(void)state;
	feed(&detector, "-*-");
	arrive(&detector, 1);
	for (int holes = 1; holes <= 2 * MAX_WAITING_RUNS; holes++) {
		packet.seq = seq_add(packet.seq, 2);
		loss_detector_add(&detector, &packet);
		assert_int_equal(detector.history.count, holes < MAX_WAITING_RUNS ? 1 : 2);
	}
}

static void skip_length_never_exceeds_three(void **state)
{
	struct loss_detector detector = { 0 };

	(void)state;
	feed(&detector, "---**-");
	assert_int_equal(loss_detector_skip_length(&detector), 3);
	arrive(&detector, 6);
	assert_int_equal(detector.history.count, 1);
	assert_int_equal(loss_detector_skip_length(&detector), 0);
	assert_int_equal(detector.history.intervals[0].loss_length, 2);
}

/* The lengths are given from the oldest to the current one. */
static struct loss_history history_of(const uint64_t *lengths, size_t count)
{
	struct loss_history history = { 0 };

	for (size_t i = 0; i < count; i++)
		loss_history_push(&history, &(struct loss_interval){ .loss_length = 1,
								     .data_length = lengths[i] });
	return history;
}

#define HISTORY(...)                                                                               \
	history_of((const uint64_t[]){ __VA_ARGS__ },                                              \
		   sizeof((const uint64_t[]){ __VA_ARGS__ }) / sizeof(uint64_t))

static double mean_of(struct loss_history history)
{
	return loss_history_mean(&history);
}

/* RFC 5348 5.4 */
static void the_mean_is_weighted_and_the_current_interval_only_raises_it(void **state)
{
	const double closed = 10 + 20 + 30 + 40 + 0.8 * 50 + 0.6 * 60 + 0.4 * 70 + 0.2 * 80;
	const double open = 70 + 10 + 20 + 30 + 0.8 * 40 + 0.6 * 50 + 0.4 * 60 + 0.2 * 70;

	(void)state;
	assert_close(mean_of(HISTORY(999, 80, 70, 60, 50, 40, 30, 20, 10, 1)), closed / 6);
	assert_close(mean_of(HISTORY(999, 80, 70, 60, 50, 40, 30, 20, 10, 70)), open / 6);
	assert_close(mean_of(HISTORY(100, 1)), 100);
	assert_close(mean_of(HISTORY(100, 50, 1)), 75);
}

/* RFC 5348 5.5: DF is 2 * 10 / 40, or else its floor, and stays with the older intervals. */
static void a_long_interval_discounts_history(void **state)
{
	(void)state;
	assert_close(mean_of(HISTORY(10, 10, 10, 10, 10, 10, 10, 10, 40)),
		     (40 + 50 * 0.5) / (1 + 5 * 0.5));
	assert_close(mean_of(HISTORY(10, 10, 10, 10, 10, 10, 10, 10, 1000)),
		     (1000 + 50 * 0.25) / (1 + 5 * 0.25));
	assert_close(mean_of(HISTORY(10, 10, 10, 10, 10, 10, 10, 10, 40, 1)),
		     (40 + 50 * 0.5) / (1 + 5 * 0.5));
}

/* RFC 4828 3: N/K for an interval of two round trips at most, and never for the current one. */
static void ccid4_counts_every_drop_of_a_short_interval(void **state)
{
	struct loss_detector detector = { .counts_drops = true };

	(void)state;
	feed(&detector, "------------*-*-*-------*---------------");
	assert_close(loss_history_mean(&detector.history), (12 + 12.0 / 3) / 2);

	detector = (struct loss_detector){ .counts_drops = true };
	feed(&detector, "------------*-*-*-------------------*---");
	assert_close(loss_history_mean(&detector.history), (12 + 24.0) / 2);
}

/* RFC 4342 8.5 and 6.1.1 */
static void rates_are_rounded_up_and_no_loss_is_all_ones(void **state)
{
	struct loss_history history = HISTORY(100, 101, 1);
	struct loss_detector detector = { 0 };
	struct option_writer writer;

	(void)state;
	feed(&detector, "-----");
	option_writer_init(&writer, 100);
	tfrc_write_loss_event_rate(&writer, &history);
	tfrc_write_loss_event_rate(&writer, &detector.history);
	tfrc_write_loss_intervals(&writer, &detector.history, 0);
	tfrc_write_receive_rate(&writer, 1e12);
	expect_written(&writer, BYTES(192, 6, 0, 0, 0, 101, 192, 6, 255, 255, 255, 255, 193, 12, 0,
				      0, 0, 5, 0, 0, 0, 0, 0, 0, 194, 6, 255, 255, 255, 255));
}

static uint64_t report(struct loss_reports *reports, seqno ack, struct bytes options)
{
	struct feedback feedback;

	read_options(&feedback, ack, options);
	return loss_reports_take(reports, &feedback, NULL, ack, SECOND).events;
}

/* RFC 4342 8.6.1: a receiver may leave out what the sender knows. */
static void the_sender_keeps_intervals_that_a_report_leaves_out(void **state)
{
	struct loss_reports reports = { 0 };

	(void)state;
	assert_int_equal(report(&reports, 44, BYTES(EXAMPLE_INTERVALS)), 3);
	assert_close(loss_reports_rate(&reports), 3.0 / (10 + 8 + 15));
	assert_int_equal(report(&reports, 52, BYTES(193, 12, 0, 0, 0, 20, 0, 0, 1, 0, 0, 21)), 0);
	assert_close(loss_reports_rate(&reports), 3.0 / (21 + 10 + 8));
}

static void a_loss_among_packets_once_shown_as_received_is_a_new_event(void **state)
{
	const struct bytes revised =
		BYTES(193, 21, 0, 0, 0, 10, 0, 0, 1, 0, 0, 11, 0, 0, 40, 0, 0, 0, 0, 0, 40);
	struct loss_reports reports = { 0 };

	(void)state;
	assert_int_equal(report(&reports, 44, BYTES(193, 12, 0, 0, 0, 45, 0, 0, 0, 0, 0, 0)), 0);
	assert_int_equal(report(&reports, 50, revised), 1);
	assert_int_equal(report(&reports, 50, revised), 0);
}

/* Three minutes at a gigabit overflow the 24-bit lengths. */
static void an_interval_too_long_for_its_field_is_no_new_event(void **state)
{
	const struct bytes full = BYTES(193, 12, 0, 255, 255, 255, 0, 0, 1, 255, 255, 255);
	struct loss_reports reports = { 0 };

	(void)state;
	report(&reports, 20000000, full);
	assert_int_equal(report(&reports, 20001000, full), 0);
	assert_close(loss_reports_rate(&reports), 1.0 / 0xffffff);
}

/* RFC 4828 table 2, in kB/s of 1500-byte packets at 100 ms. */
static void the_equation_gives_the_published_rates(void **state)
{
	static const struct {
		double p, rate;
	} rows[] = { { 0.03, 83.07 }, { 0.1, 26.58 }, { 0.2, 8.06 },
		     { 0.3, 2.93 },   { 0.4, 1.26 },  { 0.5, 0.63 } };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
		assert_true(fabs(tfrc_equation(rows[i].p) * 15 / rows[i].rate - 1) < 0.01);
	for (uint64_t interval = 1; interval < 1000000000; interval *= 3) {
		double found = tfrc_interval_for(tfrc_equation(1 / (double)interval));

		assert_true(fabs(found / (double)interval - 1) < 0.001);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_rfcs_example_is_written),
		cmocka_unit_test(the_rfcs_example_is_read),
		cmocka_unit_test(a_drop_count_that_is_missing_or_too_large_is_the_loss_length),
		cmocka_unit_test(bad_options_are_ignored),
		cmocka_unit_test(a_loss_needs_three_packets_after_it_but_a_mark_none),
		cmocka_unit_test(losses_within_a_round_trip_are_one_event),
		cmocka_unit_test(a_late_datagram_undoes_its_loss_event),
		cmocka_unit_test(after_reordering_a_hole_is_given_time_and_shown_as_filled),
		cmocka_unit_test(holes_in_doubt_are_bounded),
		cmocka_unit_test(skip_length_never_exceeds_three),
		cmocka_unit_test(a_loss_among_packets_once_shown_as_received_is_a_new_event),
		cmocka_unit_test(the_mean_is_weighted_and_the_current_interval_only_raises_it),
		cmocka_unit_test(a_long_interval_discounts_history),
		cmocka_unit_test(ccid4_counts_every_drop_of_a_short_interval),
		cmocka_unit_test(rates_are_rounded_up_and_no_loss_is_all_ones),
		cmocka_unit_test(the_sender_keeps_intervals_that_a_report_leaves_out),
		cmocka_unit_test(an_interval_too_long_for_its_field_is_no_new_event),
		cmocka_unit_test(the_equation_gives_the_published_rates),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
