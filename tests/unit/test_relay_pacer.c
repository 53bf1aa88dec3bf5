/* MPEG-TS from standard input: how it is recognized, cut and paced, in virtual time. */
#include "proxy/ends/pacer.h"

#include "common/macros.h"

#include <bitstream/mpeg/ts.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define TICKS_PER_MS UINT64_C(27000)
#define PCR_RANGE (UINT64_C(300) << 33)
#define START SECOND
/* A frame is 40 ms, of ten datagrams. */
#define FRAME_MS 40
#define FRAME_PACKETS 70
#define FRAME_SIZE ((size_t)FRAME_PACKETS * TS_SIZE)

#define assert_near(time, ms)                                                                      \
	assert_in_range(time, ((ms) - 10) * MILLISECOND, ((ms) + 10) * MILLISECOND)

static struct pacer pacer;
static uint8_t stream[16 << 20];
static size_t length, added, taken;
static nanos longest_gap;

static int reset(void **state)
{
	(void)state;
	memset(&pacer, 0, sizeof(pacer));
	length = added = taken = longest_gap = 0;
	return 0;
}

static uint8_t *put_packets(size_t count)
{
	uint8_t *first = stream + length;

	for (; count > 0; count--, length += TS_SIZE) {
		memset(stream + length, (int)(length / TS_SIZE % 64), TS_SIZE);
		ts_init(stream + length);
		ts_set_payload(stream + length);
	}
	return first;
}

static uint8_t *put_pcr(uint16_t pid, uint64_t ms, size_t packets)
{
	uint64_t pcr = ms * TICKS_PER_MS % PCR_RANGE;
	uint8_t *packet = put_packets(packets);

	ts_set_pid(packet, pid);
	ts_set_adaptation(packet, 7);
	tsaf_set_pcr(packet, pcr / 300);
	tsaf_set_pcrext(packet, (uint16_t)(pcr % 300));
	return packet;
}

static void put_frames(uint16_t pid, uint64_t first_ms, uint64_t count)
{
	for (uint64_t i = 0; i < count; i++)
		put_pcr(pid, first_ms + i * FRAME_MS, FRAME_PACKETS);
}

static void take_due(nanos now)
{
	const struct paced_datagram *datagram;

	while ((datagram = pacer_take(&pacer, now))) {
		assert_memory_equal(datagram->bytes, stream + taken, datagram->length);
		taken += datagram->length;
	}
}

/* As from cat. Returns how long it took. */
static nanos play(void)
{
	for (nanos now = START, due;; now = max_u64(due, now)) {
		added += pacer_add(&pacer, stream + added, length - added, true);
		take_due(now);
		if (taken == length)
			return now - START;
		due = pacer_deadline(&pacer);
		assert_true(due != NEVER && due > now);
		longest_gap = max_u64(longest_gap, due - now);
	}
}

static void a_recording_takes_its_own_time_across_a_wrap(void **state)
{
	(void)state;
	put_frames(1, PCR_RANGE / TICKS_PER_MS - 5000, 1000);
	assert_near(play(), 40000);
	assert_true(longest_gap < 5 * MILLISECOND);
}

static void a_splice_costs_no_time_and_makes_no_burst(void **state)
{
	(void)state;
	put_frames(1, 50000, 25);
	put_frames(1, 0, 25);
	put_frames(1, 9000, 25);
	tsaf_set_discontinuity(put_pcr(1, 10500, FRAME_PACKETS));
	put_frames(1, 10540, 24);
	assert_near(play(), 4000);
	assert_true(longest_gap < 5 * MILLISECOND);
}

static void several_programs_keep_one_pace_as_they_come_and_go(void **state)
{
	(void)state;
	for (uint64_t i = 0; i < 50; i++) {
		put_pcr(1, i * FRAME_MS, FRAME_PACKETS / 2);
		put_pcr(2, 777000 + i * FRAME_MS, FRAME_PACKETS / 2);
	}
	for (uint64_t i = 50; i < 150; i++)
		put_pcr(2, 777000 + i * FRAME_MS,
			FRAME_PACKETS / 10); /* the mean rate would be wrong */
	assert_in_range(play(), 5900 * MILLISECOND, 6000 * MILLISECOND);
}

static void a_slide_show_is_no_series_of_splices(void **state)
{
	(void)state;
	for (uint64_t i = 0; i <= 6; i++)
		put_pcr(1, i * 5000, 7);
	assert_near(play(), 25000); /* but for the first step */
}

static void when_the_pcrs_stop_the_mean_rate_goes_on(void **state)
{
	(void)state;
	put_frames(1, 0, 25);
	put_packets(475UL * FRAME_PACKETS);
	assert_near(play(), 20000);
}

static void damage_passes_and_the_packets_after_it_are_aligned(void **state)
{
	const struct paced_datagram *datagram;
	size_t unaligned = 0;

	(void)state;
	put_frames(1, 0, 2);
	memset(stream + length, 0, 100);
	length += 100;
	put_frames(1, 80, 2);
	length -= 30;
	assert_int_equal(pacer_add(&pacer, stream, length, true), length);
	for (nanos now = START; (datagram = pacer_take(&pacer, now)); now += SECOND) {
		taken += datagram->length;
		unaligned += datagram->length % TS_SIZE != 0;
	}
	assert_int_equal(taken, length);
	assert_int_equal(unaligned, 2);
}

/* It begins with a second's worth, its clock is fast, and it pauses for longer than a splice. */
static void a_live_encoder_ends_up_with_no_delay(void **state)
{
	nanos now = START;
	uint64_t ms = 1000;

	(void)state;
	put_frames(1, 0, 25);
	for (int frame = 0; frame < 1000; frame++, ms += FRAME_MS, now += 39900 * MICROSECOND) {
		if (frame == 800) {
			ms += 8000;
			now += 8 * SECOND;
		}
		put_frames(1, ms, 1);
		added += pacer_add(&pacer, stream + added, length - added, false);
		take_due(now);
		assert_true(frame > 0 || taken < FRAME_SIZE);
		assert_true(frame < 600 || taken == length);
	}
}

static void only_packets_with_a_pcr_are_recognized(void **state)
{
	(void)state;
	assert_int_equal(pacer_recognize((const uint8_t *)"hello\n", 6), INPUT_OTHER);
	memset(stream, 'G', 9999);
	assert_int_equal(pacer_recognize(stream, 9999), INPUT_OTHER);
	put_packets(100);
	assert_int_equal(pacer_recognize(stream, length), INPUT_UNDECIDED);
	put_frames(1, 0, 1);
	assert_int_equal(pacer_recognize(stream, length), INPUT_TS);
	assert_int_equal(pacer_recognize(stream + 77, length - 77), INPUT_TS);
}

static void any_bytes_come_out_unchanged(void **state)
{
	unsigned seed = 1;

	for (int round = 0; round < 50; round++) {
		reset(state);
		put_frames(1, 0, 20);
		for (int i = 0; i < 50 * round; i++) {
			size_t packet = (size_t)rand_r(&seed) % (length / TS_SIZE);

			stream[packet * TS_SIZE + (size_t)rand_r(&seed) % 12] =
				(uint8_t)rand_r(&seed);
		}
		length -= (size_t)round;
		(void)play();
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(a_recording_takes_its_own_time_across_a_wrap, reset),
		cmocka_unit_test_setup(a_splice_costs_no_time_and_makes_no_burst, reset),
		cmocka_unit_test_setup(several_programs_keep_one_pace_as_they_come_and_go, reset),
		cmocka_unit_test_setup(a_slide_show_is_no_series_of_splices, reset),
		cmocka_unit_test_setup(when_the_pcrs_stop_the_mean_rate_goes_on, reset),
		cmocka_unit_test_setup(damage_passes_and_the_packets_after_it_are_aligned, reset),
		cmocka_unit_test_setup(a_live_encoder_ends_up_with_no_delay, reset),
		cmocka_unit_test_setup(only_packets_with_a_pcr_are_recognized, reset),
		cmocka_unit_test(any_bytes_come_out_unchanged),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
