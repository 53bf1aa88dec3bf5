/*
 * Finding frames in a transport stream, and what depends on what. Units are
 * written from the standards.
 */
#include "proxy/media/media.h"
#include "tests/unit/ts_writer.h"

#include "common/macros.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define START 0, 0, 1
#define UNITS(...) (const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ })

/* The NAL header, then first_mb_in_slice and slice_type. */
#define AVC_IDR START, 0x65, 0x88
#define AVC_I START, 0x41, 0x88
#define AVC_P START, 0x41, 0x9a
#define AVC_B_REFERENCE START, 0x21, 0x9e
#define AVC_B START, 0x01, 0x9e
#define AVC_NEXT_SLICE START, 0x41, 0x42, 0x55
#define AVC_RECOVERY(count) START, 0x06, 5, 2, 0xaa, 0xbb, 6, 1, (count) ? 0x40 : 0xc4, 0x80
/* Main profile, frame_num of 4 bits, and frame_mbs_only_flag 0. */
#define AVC_FIELD_SPS START, 0x67, 77, 0, 30, 0xf6, 0xc8
/* Parameter set 0 and frame_num 0, then field_pic_flag. */
#define AVC_IDR_FIELD START, 0x65, 0x88, 0x84
#define AVC_P_FIELD START, 0x41, 0x9a, 0x10
#define AVC_B_FIELD START, 0x01, 0x9e, 0x10

#define HEVC_UNIT(type, layer) START, (type) << 1, (layer) + 1, 0x80
#define HEVC_SPS(layers, is_nested) START, 33 << 1, 1, ((layers) - 1) << 1 | (is_nested), 0x55
enum {
	TRAIL_N,
	TRAIL_R,
	TSA_R = 3,
	STSA_R = 5,
	RASL_N = 8,
	RASL_R,
	IDR = 19,
	CRA = 21
};

#define MPEG2_GROUP(is_closed) START, 0xb8, 0x55, 0x55, 0x55, (is_closed) ? 0x40 : 0x10
#define MPEG2_PICTURE(type) START, 0x00, 0x01, (type) << 3 | 7, 0xff, 0xf8, START, 0x01
enum {
	TYPE_I = 1,
	TYPE_P,
	TYPE_B
};

#define MAX_FRAMES 32

static struct ts_writer writer;
static struct media media;
static struct video_frame *frames[MAX_FRAMES];
static size_t frame_count, written;
static nanos now;

static int reset(void **state)
{
	(void)state;
	while (frame_count > 0)
		video_frame_release(frames[--frame_count]);
	media_release(&media);
	writer.length = written = 0;
	now = SECOND;
	return 0;
}

static void begin(uint8_t type)
{
	reset(NULL);
	ts_put_pat(&writer, 1);
	ts_put_pmt(&writer, 0, 0, VIDEO, UNITS(type, AAC));
}

/* It is shown `later` frames after its place in the stream. */
static void put_shown(int later, const uint8_t *head, size_t length)
{
	uint64_t dts = 90000 + written++ * FRAME_TICKS;

	ts_put_pes(&writer, &(struct pes){ .pid = VIDEO,
					   .dts = dts,
					   .pts = dts + (uint64_t)later * FRAME_TICKS + written,
					   .head = head,
					   .head_length = length,
					   .filler = 500 });
}

#define PUT(...) put_shown(0, UNITS(__VA_ARGS__))

static void read_datagram(const uint8_t *bytes, size_t length)
{
	static struct reading reading;

	media_read(&media, bytes, (uint16_t)length, now, &reading);
	for (size_t i = 0; i < reading.layout.count; i++) {
		struct video_frame *frame = reading.labels[i];

		if (!frame || (frame_count > 0 && frames[frame_count - 1] == frame)) {
			video_frame_release(frame);
		} else {
			assert_true(frame_count < MAX_FRAMES);
			frames[frame_count++] = frame;
		}
	}
}

static void read_all(size_t size)
{
	for (size_t at = 0; at < writer.length; at += size)
		read_datagram(writer.bytes + at, min_u64(size, writer.length - at));
	writer.length = 0;
}

/* K is a key frame, P one that is needed, b one that is not, and a dash one that is left alone. */
static void expect_kinds(const char *kinds)
{
	char found[MAX_FRAMES + 1] = "";

	read_all(1316);
	for (size_t i = 0; i < frame_count; i++) {
		found[i] = video_frame_is_disposable(frames[i]) ? 'b' : 'P';
		if (video_frame_is_key(frames[i]))
			found[i] = 'K';
		if (frames[i]->is_exempt)
			found[i] = '-';
	}
	assert_string_equal(found, kinds);
}

/* Drops the frames marked x. Those marked with a dot must then be undecodable, and no others. */
static void expect_chain(const char *fates)
{
	char found[MAX_FRAMES + 1] = "";
	struct chain chain = { 0 };

	read_all(1316);
	assert_int_equal(frame_count, strlen(fates));
	for (size_t i = 0; i < frame_count; i++) {
		found[i] = chain_can_decode(&chain, frames[i]) ? '1' : '.';
		if (fates[i] == 'x')
			found[i] = 'x';
		frames[i]->fate = found[i] == '1' ? FATE_KEPT : FATE_DROPPED;
		chain_note_fate(&chain, frames[i]);
	}
	assert_string_equal(found, fates);
}

static void put_h264_group(void)
{
	PUT(START, 0x09, 0xf0, AVC_IDR);
	PUT(AVC_P, AVC_NEXT_SLICE);
	PUT(AVC_B_REFERENCE);
	PUT(0, AVC_B);
}

static void frames_are_found_in_datagrams_of_any_size(void **state)
{
	(void)state;
	for (size_t size = 1; size <= 1500; size++) {
		begin(H264);
		put_h264_group();
		read_all(size);
		expect_kinds("KPPb");
		assert_true(frames[3]->has_ended);
	}
}

static void a_start_code_may_span_packets(void **state)
{
	uint8_t head[200];

	(void)state;
	for (size_t at = 150; at < 170; at++) {
		begin(H264);
		PUT(AVC_IDR);
		memset(head, 0x55, sizeof(head));
		memcpy(head, (const uint8_t[]){ START, 0x0c }, 4);
		memcpy(head + at, (const uint8_t[]){ AVC_B }, 5);
		put_shown(0, head, sizeof(head));
		expect_kinds("Kb");
	}
}

static void a_stream_is_joined_in_the_middle_of_a_packet(void **state)
{
	(void)state;
	reset(NULL);
	ts_put_nulls(&writer, 3);
	ts_put_pat(&writer, 1);
	ts_put_pmt(&writer, 0, 0, VIDEO, UNITS(H264));
	PUT(AVC_P);
	put_h264_group();
	writer.length -= 100;
	memmove(writer.bytes, writer.bytes + 100, writer.length);
	read_all(1472);
	expect_kinds("-KPPb");
}

static void in_rtp_no_frame_is_disposable(void **state)
{
	/* One contributing source, an extension of one word, and four bytes of padding. */
	uint8_t datagram[24 + TS_BYTES + 4] = { 0xb1, 33, [19] = 1, [24 + TS_BYTES + 3] = 4 };

	(void)state;
	begin(H264);
	put_h264_group();
	for (size_t at = 0; at < writer.length; at += TS_BYTES) {
		memcpy(datagram + 24, writer.bytes + at, TS_BYTES);
		read_datagram(datagram, sizeof(datagram));
	}
	writer.length = 0;
	expect_kinds("KPPP");
}

static void tables_need_their_crc(void **state)
{
	(void)state;
	for (size_t packet = 0; packet < 2; packet++) {
		begin(H264);
		writer.bytes[packet * TS_BYTES + 9] ^= 1;
		put_h264_group();
		expect_kinds("");
		assert_false(media.is_video);
	}
}

static void several_programs_and_long_tables_are_followed(void **state)
{
	(void)state;
	reset(NULL);
	ts_put_pat(&writer, 60);
	ts_put_pmt(&writer, 0, 0, 0x200, UNITS(AAC, MPEG2));
	ts_put_pmt(&writer, 59, 700, VIDEO, UNITS(H264));
	PUT(AVC_IDR);
	ts_put_pes(&writer, &(struct pes){ 0x201, 1, 1, .head = UNITS(MPEG2_PICTURE(TYPE_I)) });
	PUT(AVC_B);
	expect_kinds("KKb");
	assert_ptr_not_equal(frames[0]->track, frames[1]->track);
}

static void a_new_table_changes_what_a_pid_is(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_IDR);
	ts_put_pmt(&writer, 0, 0, VIDEO, UNITS(AAC));
	PUT(AVC_B);
	ts_put_pmt(&writer, 0, 0, VIDEO, UNITS(HEVC));
	PUT(HEVC_UNIT(IDR, 0));
	expect_kinds("KK");
}

static void an_unknown_codec_is_video_that_is_left_alone(void **state)
{
	(void)state;
	begin(MPEG4);
	put_h264_group();
	expect_kinds("----");
	assert_true(media.is_video && !media_is_followed(&media, now));
	begin(AAC);
	expect_kinds("");
	assert_false(media.is_video);
}

static void streams_that_cannot_be_cut_are_left_alone(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_IDR);
	PUT(AVC_B, AVC_P); /* two pictures in one PES packet */
	PUT(AVC_IDR);
	expect_kinds("K--");

	begin(H264);
	PUT(AVC_IDR);
	PUT(0x55, 0x55, 0x55, AVC_B); /* the end of one picture, and then another */
	expect_kinds("K-");

	begin(H264);
	PUT(AVC_IDR);
	ts_put_pes(&writer, &(struct pes){ VIDEO, 1, 1, .is_scrambled = true, .filler = 9 });
	expect_kinds("-");
	assert_false(media_is_followed(&media, now));

	begin(H264);
	PUT(AVC_IDR);
	writer.bytes[writer.length - 2 * TS_BYTES + 3] |= 0x80; /* only its middle is scrambled */
	expect_kinds("-");
}

static void a_stream_without_key_frames_is_left_alone(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_IDR);
	PUT(AVC_P);
	PUT(AVC_RECOVERY(1), AVC_P);
	PUT(AVC_P);
	PUT(AVC_IDR);
	expect_kinds("KP--K");
	now += MAX_KEY_INTERVAL;
	PUT(AVC_P);
	expect_kinds("KP--K-");
}

static void a_frame_may_take_several_pes_packets(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_IDR);
	ts_put_pes(&writer, &(struct pes){ VIDEO, .head = UNITS(AVC_NEXT_SLICE) });
	PUT(AVC_B);
	expect_kinds("Kb");
}

/* Such a packet has no stuffing, so only the PES header shows that it is the last. */
static void a_frame_ends_with_a_full_packet_where_its_length_says(void **state)
{
	const size_t payload = TS_BYTES - 4, size = 3 * payload - 6;
	uint8_t *first;

	(void)state;
	begin(H264);
	first = writer.bytes + writer.length;
	ts_put_pes(&writer, &(struct pes){ VIDEO, 1, 1, .head = UNITS(AVC_IDR), .filler = 1000 });
	writer.length = (size_t)(first - writer.bytes) + 3 * TS_BYTES;
	first[8] = (uint8_t)(size >> 8);
	first[9] = (uint8_t)size;
	expect_kinds("K");
	assert_true(frames[0]->has_ended);
}

static void h264_has_three_kinds_of_key_frame(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_IDR);
	PUT(AVC_I); /* later frames may reach past it */
	PUT(AVC_RECOVERY(0), AVC_I);
	ts_put_pes(&writer,
		   &(struct pes){ VIDEO, 1, 1, .is_random_access = true, .head = UNITS(AVC_I) });
	expect_kinds("KPKK");
}

static void a_frame_that_brings_new_parameters_is_needed(void **state)
{
	(void)state;
	begin(H264);
	PUT(START, 0x68, 0xee, AVC_IDR);
	PUT(START, 0x68, 0xee, AVC_B);
	PUT(START, 0x68, 0xef, AVC_B);
	expect_kinds("KbP");
}

static void h264_needs_every_reference(void **state)
{
	(void)state;
	begin(H264);
	put_h264_group();
	put_h264_group();
	expect_chain("111x1111");
	expect_chain("11x.1111");
	expect_chain("x...1x..");
}

static void an_open_group_of_h264_keeps_its_leading_reference(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_IDR);
	PUT(AVC_P);
	put_shown(3, UNITS(AVC_RECOVERY(0), AVC_I));
	PUT(AVC_B_REFERENCE);
	PUT(AVC_B);
	put_shown(3, UNITS(AVC_P));
	PUT(AVC_B);
	expect_chain("1111111");
	expect_chain("1x11.11");
}

static void two_fields_share_one_fate(void **state)
{
	(void)state;
	begin(H264);
	PUT(AVC_FIELD_SPS, AVC_IDR_FIELD);
	PUT(AVC_P_FIELD);
	PUT(AVC_B_FIELD);
	PUT(AVC_B_FIELD);
	PUT(AVC_B_FIELD, 0x55, AVC_B_FIELD);
	PUT(AVC_P_FIELD);
	expect_kinds("KPbbbP");
	expect_chain("11x.11");
}

static void hevc_drops_leading_frames_only_after_a_loss(void **state)
{
	(void)state;
	begin(HEVC);
	PUT(HEVC_SPS(1, 1), HEVC_UNIT(IDR, 0));
	PUT(HEVC_UNIT(TRAIL_R, 0));
	PUT(HEVC_UNIT(TRAIL_N, 0));
	put_shown(3, UNITS(HEVC_UNIT(CRA, 0)));
	PUT(HEVC_UNIT(RASL_R, 0));
	PUT(HEVC_UNIT(RASL_N, 0));
	put_shown(3, UNITS(HEVC_UNIT(TRAIL_R, 0)));
	expect_kinds("KPbKPbP");
	expect_chain("11x1111");
	expect_chain("1x.1..1");
	expect_chain("1111x.1");
}

static void put_hevc_layers(bool is_nested, int switching_type)
{
	begin(HEVC);
	PUT(HEVC_SPS(3, is_nested), HEVC_UNIT(IDR, 0));
	PUT(HEVC_UNIT(TRAIL_N, 1));
	PUT(HEVC_UNIT(TRAIL_R, 1));
	PUT(HEVC_UNIT(TRAIL_N, 2));
	PUT(HEVC_UNIT(TRAIL_R, 0));
	PUT(HEVC_UNIT(TRAIL_R, 1));
	PUT(HEVC_UNIT(switching_type, 1));
	PUT(HEVC_UNIT(TRAIL_N, 2));
}

static void hevc_loses_a_layer_and_those_above_it(void **state)
{
	(void)state;
	put_hevc_layers(false, TSA_R);
	expect_kinds("KPPbPPPb");
	expect_chain("1x1.1111");
	expect_chain("11x.1.11");
	put_hevc_layers(false, STSA_R);
	expect_chain("11x.1.1.");
	put_hevc_layers(true, TRAIL_R);
	expect_chain("11x.1111");
	expect_chain("1111x...");
}

static void mpeg2_has_open_and_closed_groups(void **state)
{
	(void)state;
	for (int is_closed = 0; is_closed <= 1; is_closed++) {
		begin(MPEG2);
		PUT(MPEG2_GROUP(1), MPEG2_PICTURE(TYPE_I));
		PUT(MPEG2_PICTURE(TYPE_P));
		put_shown(2, UNITS(MPEG2_GROUP(is_closed), MPEG2_PICTURE(TYPE_I)));
		PUT(MPEG2_PICTURE(TYPE_B));
		put_shown(2, UNITS(MPEG2_PICTURE(TYPE_P)));
		expect_kinds("KPKbP");
		expect_chain(is_closed ? "1x111" : "1x1.1");
	}
}

/* Each frame of the group has three packets. */
static void read_with_gap(size_t first, size_t count)
{
	begin(H264);
	put_h264_group();
	PUT(AVC_P);
	for (size_t i = 0; i < writer.length / TS_BYTES; i++) {
		if (i < 2 + first || i >= 2 + first + count)
			read_datagram(writer.bytes + i * TS_BYTES, TS_BYTES);
		else
			media_note_gap(&media);
	}
	writer.length = 0;
}

static void time_stamps_tell_what_a_gap_held(void **state)
{
	(void)state;
	read_with_gap(10, 1); /* within the disposable frame */
	assert_true(frames[3]->is_incomplete && !frames[4]->follows_loss);
	read_with_gap(8, 1); /* the end of a reference */
	assert_true(frames[2]->is_incomplete && frames[3]->follows_loss);
	read_with_gap(6, 3); /* all of it */
	assert_true(!frames[1]->is_incomplete && frames[2]->follows_loss);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(frames_are_found_in_datagrams_of_any_size),
		cmocka_unit_test(a_start_code_may_span_packets),
		cmocka_unit_test(a_stream_is_joined_in_the_middle_of_a_packet),
		cmocka_unit_test(in_rtp_no_frame_is_disposable),
		cmocka_unit_test(tables_need_their_crc),
		cmocka_unit_test(several_programs_and_long_tables_are_followed),
		cmocka_unit_test(a_new_table_changes_what_a_pid_is),
		cmocka_unit_test(an_unknown_codec_is_video_that_is_left_alone),
		cmocka_unit_test(streams_that_cannot_be_cut_are_left_alone),
		cmocka_unit_test(a_stream_without_key_frames_is_left_alone),
		cmocka_unit_test(a_frame_may_take_several_pes_packets),
		cmocka_unit_test(a_frame_ends_with_a_full_packet_where_its_length_says),
		cmocka_unit_test(h264_has_three_kinds_of_key_frame),
		cmocka_unit_test(a_frame_that_brings_new_parameters_is_needed),
		cmocka_unit_test(h264_needs_every_reference),
		cmocka_unit_test(an_open_group_of_h264_keeps_its_leading_reference),
		cmocka_unit_test(two_fields_share_one_fate),
		cmocka_unit_test(hevc_drops_leading_frames_only_after_a_loss),
		cmocka_unit_test(hevc_loses_a_layer_and_those_above_it),
		cmocka_unit_test(mpeg2_has_open_and_closed_groups),
		cmocka_unit_test(time_stamps_tell_what_a_gap_held),
	};

	return cmocka_run_group_tests(tests, reset, reset);
}
