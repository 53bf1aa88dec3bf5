/*
 * Transport streams, sound or damaged at will, through the parser, the shedder and the withholder.
 * Until the path or a loss gives the relay a reason to drop something, no byte may change.
 */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/video_rig.h"

/* Beyond this, the rig keeps no record of the output. */
#define MAX_DATAGRAMS (VIDEO_RIG_MAX_DATAGRAMS / 4)
#define MAX_STREAM_BYTES (1024 * 1024)

static struct video_rig rig;

static void put_frame(struct input *input)
{
	char kind = "IPb"[take_below(input, 3)];

	video_rig_write_frame(&rig, kind, take_scaled(input, 16));
}

static void put_tables(struct input *input)
{
	static const uint8_t types[] = { H264, HEVC, MPEG2, AAC, MPEG4 };
	uint8_t chosen[40];
	size_t count = 1 + take_below(input, sizeof(chosen)), program = take_below(input, 70);

	memset(chosen, TAKE_ONE_OF(input, types), sizeof(chosen));
	chosen[0] = TAKE_ONE_OF(input, types);
	ts_put_pat(&rig.input, program + 1);
	ts_put_pmt(&rig.input, program, take(input, 1), (uint16_t)(VIDEO + take(input, 1)), chosen,
		   count);
}

static void put_units(struct input *input)
{
	struct pes pes = { .pid = (uint16_t)(VIDEO + take_below(input, 4)) };
	uint8_t head[1024], flags = (uint8_t)take(input, 1);

	for (size_t count = 1 + take_below(input, 3); count > 0; count--) {
		struct input unit = take_bytes(input, take(input, 1));

		put_be(head + pes.head_length, 3, 1);
		memcpy(head + pes.head_length + 3, unit.next, unit.left);
		pes.head_length += 3 + unit.left;
	}
	pes.head = head;
	pes.dts = ++rig.frames_written * FRAME_TICKS;
	pes.pts = flags & 1 ? 0 : pes.dts + (flags >> 4) * (uint64_t)FRAME_TICKS;
	pes.has_clock = flags & 2;
	pes.is_random_access = flags & 4;
	pes.filler = take_scaled(input, 14);
	ts_put_pes(&rig.input, &pes);
}

static void damage(struct input *input)
{
	size_t unsent = rig.input.length - rig.input_sent;

	if (unsent == 0)
		return;
	if (take_bool(input))
		rig.input.length -= take_below(input, unsent);
	else
		rig.input.bytes[rig.input_sent + take_below(input, unsent)] =
			(uint8_t)take(input, 1);
}

static void disturb(struct input *input)
{
	switch (take_below(input, 4)) {
	case 0:
		rig.rate = take_scaled(input, 14) * 1000;
		break;
	case 1:
		rig.packets_to_lose = take(input, 1);
		break;
	case 2:
		rig.doomed_from = (uint32_t)(rig.datagrams_sent + take(input, 1));
		rig.doomed_to = rig.doomed_from + (uint32_t)take_below(input, 16);
		break;
	default:
		video_rig_reconnect(&rig, take_bool(input));
	}
}

/* Returns whether the path is still calm. */
static bool step(struct input *input)
{
	switch (take_below(input, 10)) {
	case 0:
	case 1:
		put_frame(input);
		break;
	case 2:
		put_tables(input);
		break;
	case 3:
		put_units(input);
		break;
	case 4:
		ts_put_nulls(&rig.input, take_below(input, 32));
		break;
	case 5:
		damage(input);
		break;
	case 6:
		rig.datagram_size = max_u64(take_scaled(input, 16), 40);
		break;
	case 7:
		disturb(input);
		return false;
	default:
		video_rig_send(&rig);
		video_rig_pass(&rig, take_scaled(input, 14) * MILLISECOND);
	}
	return true;
}

static struct engine_config take_config(struct input *input)
{
	uint64_t flags = take(input, 1);

	return (struct engine_config){ .is_caller = flags & 1,
				       .plays_out = flags & 2,
				       .repair = (enum choice)((flags >> 2 & 3) % 3),
				       .ignores_media = flags >> 4 == 15,
				       .max_memory = take_bool(input) ? 256 * 1024 : 0 };
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	const struct engine_config sender = take_config(&input), receiver = take_config(&input);
	bool is_calm = sender.max_memory == 0;

	video_rig_start(&rig, sender, receiver);
	rig.rate = 10000000000;
	rig.uses_rtp = take_bool(&input);
	while (input.left > 0 && rig.input.length < MAX_STREAM_BYTES &&
	       rig.datagrams_sent < MAX_DATAGRAMS)
		is_calm &= step(&input);
	rig.rate = max_u64(rig.rate, 1000000);
	video_rig_pass(&rig, 200 * SECOND);

	REQUIRE(engine_status(rig.sender.engine).held_bytes == 0);
	REQUIRE(!engine_status(rig.receiver.engine).awaits_gap);
	if (is_calm && rig.datagrams_sent < VIDEO_RIG_MAX_DATAGRAMS) {
		REQUIRE(rig.output_count == rig.datagrams_sent &&
			rig.output.length == rig.input_sent);
		REQUIRE(memcmp(rig.output.bytes, rig.input.bytes, rig.input_sent) == 0);
	}
	video_rig_finish(&rig);
	return 0;
}
