#include "proxy/engine/frame.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define PACKET(...) (const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ })
#define DATA_HI 1, 0, 0, 10, 0, 0, 0, 7, 0, 2, 0, 0, 'h', 'i'

/* The example in docs/framing.md. These bytes are released, and must never change. */
static const uint8_t example[] = { 1, 2, 0, 0, 6, 1, 4, 0, 0, 0, 120, DATA_HI };

static enum frame_result first_frame(const uint8_t *packet, size_t length, struct frame *frame)
{
	struct frame_reader reader;

	assert_true(frame_reader_start(&reader, packet, length));
	return frame_read(&reader, frame);
}

static void expect_hi(const uint8_t *packet, size_t length)
{
	struct frame frame;

	assert_int_equal(first_frame(packet, length, &frame), FRAME_READ);
	assert_int_equal(frame.type, FRAME_DATA);
	assert_int_equal(frame.fragment.sequence, 7);
	assert_int_equal(frame.fragment.size, 2);
	assert_int_equal(frame.fragment.length, 2);
	assert_memory_equal(frame.fragment.bytes, "hi", 2);
}

static void expect_malformed(const uint8_t *packet, size_t length)
{
	struct frame frame;

	assert_int_equal(first_frame(packet, length, &frame), FRAME_MALFORMED);
}

static void the_example_is_written(void **state)
{
	const struct fragment hi = { 7, 2, 0, 2, (const uint8_t *)"hi" };
	uint8_t packet[64];
	size_t length = frame_write_header(packet);

	(void)state;
	length += frame_write_settings(packet + length, &(struct settings){ .latency_ms = 120 });
	length += frame_write_fragment(packet + length, &hi);
	assert_int_equal(length, sizeof(example));
	assert_memory_equal(packet, example, sizeof(example));
}

static void the_example_is_read(void **state)
{
	struct frame_reader reader;
	struct frame frame;

	(void)state;
	assert_true(frame_reader_start(&reader, example, sizeof(example)));
	assert_int_equal(frame_read(&reader, &frame), FRAME_READ);
	assert_int_equal(frame.type, FRAME_SETTINGS);
	assert_int_equal(frame.settings.latency_ms, 120);
	assert_false(frame.settings.is_answer);
	assert_int_equal(frame_read(&reader, &frame), FRAME_READ);
	assert_int_equal(frame.type, FRAME_DATA);
	assert_int_equal(frame_read(&reader, &frame), FRAME_END);
}

static void other_versions_are_refused(void **state)
{
	struct frame_reader reader;

	(void)state;
	assert_false(frame_reader_start(&reader, example, 0));
	assert_false(frame_reader_start(&reader, PACKET(2, DATA_HI)));
}

static void what_a_later_release_adds_is_skipped(void **state)
{
	struct frame frame;

	(void)state;
	expect_hi(PACKET(1, 99, 0, 0, 3, 'n', 'e', 'w', DATA_HI));
	/* An unknown critical flag hides its frame, and any other is ignored. */
	expect_hi(PACKET(1, 1, 0x10, 0, 1, '?', DATA_HI));
	expect_hi(PACKET(1, 1, 0x0f, 0, 10, 0, 0, 0, 7, 0, 2, 0, 0, 'h', 'i'));

	assert_int_equal(first_frame(PACKET(1, 2, 1, 0, 9, 77, 1, 1, 1, 4, 0, 0, 1, 0), &frame),
			 FRAME_READ);
	assert_int_equal(frame.settings.latency_ms, 256);
	assert_true(frame.settings.is_answer);
}

static void bad_lengths_are_malformed(void **state)
{
	(void)state;
	expect_malformed(PACKET(1, 1, 0, 0));
	expect_malformed(PACKET(1, 99, 0, 0, 2, 0));
	expect_malformed(PACKET(1, 1, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0));
	/* Past the datagram's end; the same by overflow; an empty part of a datagram. */
	expect_malformed(PACKET(1, 1, 0, 0, 10, 0, 0, 0, 0, 0, 2, 0, 1, 'h', 'i'));
	expect_malformed(PACKET(1, 1, 0, 0, 10, 0, 0, 0, 0, 255, 255, 255, 255, 'h', 'i'));
	expect_malformed(PACKET(1, 1, 0, 0, 8, 0, 0, 0, 0, 0, 2, 0, 0));
	/* Settings: half a header; a value cut short; a latency of the wrong width. */
	expect_malformed(PACKET(1, 2, 0, 0, 1, 1));
	expect_malformed(PACKET(1, 2, 0, 0, 3, 9, 2, 0));
	expect_malformed(PACKET(1, 2, 0, 0, 3, 1, 1, 120));
}

static void expect_fragments_within(const uint8_t *packet, size_t length)
{
	struct frame_reader reader;
	struct frame frame;

	if (!frame_reader_start(&reader, packet, length))
		return;
	while (frame_read(&reader, &frame) == FRAME_READ) {
		if (frame.type != FRAME_DATA)
			continue;
		assert_true(frame.fragment.bytes + frame.fragment.length <= packet + length);
		assert_true(frame.fragment.offset + frame.fragment.length <= frame.fragment.size);
	}
}

static void no_damage_leads_outside_the_packet(void **state)
{
	(void)state;
	for (size_t length = 1; length <= sizeof(example); length++) {
		uint8_t *packet = malloc(length); /* exact, so that ASan sees an overrun */

		assert_non_null(packet);
		for (size_t damage = 0; damage < length * 256; damage++) {
			memcpy(packet, example, length);
			packet[damage / 256] = (uint8_t)damage;
			expect_fragments_within(packet, length);
		}
		free(packet);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_example_is_written),
		cmocka_unit_test(the_example_is_read),
		cmocka_unit_test(other_versions_are_refused),
		cmocka_unit_test(what_a_later_release_adds_is_skipped),
		cmocka_unit_test(bad_lengths_are_malformed),
		cmocka_unit_test(no_damage_leads_outside_the_packet),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
