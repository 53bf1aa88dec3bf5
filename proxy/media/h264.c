/*
 * Any frame with a nal_ref_idc counts as needed by all that follow, also in a B-pyramid, a
 * temporal layer or the lead of an open group. Its loss leaves a gap in frame_num, which changes
 * the later lists of references.
 */
#include "proxy/media/bits.h"
#include "proxy/media/codec.h"

#include <bitstream/mpeg/h264.h>
#include <string.h>

#define NAL_HEADER_END (START_CODE_SIZE + 1)
#define SLICE_TYPES 5
#define MAX_FRAME_NUMBER_BITS 16

/* 7.3.2.1.1.1. Only a delta that makes the next scale 0 ends a list early. */
static void skip_scaling_list(struct bits *bits, unsigned size)
{
	uint8_t scale = 8;

	while (size-- > 0 && scale != 0) {
		uint32_t code = bits_read_golomb(bits);

		scale = (uint8_t)(code & 1 ? scale + (code + 1) / 2 : scale - code / 2);
	}
}

static void skip_golombs(struct bits *bits, uint32_t count)
{
	while (count-- > 0 && !bits->has_failed)
		(void)bits_read_golomb(bits);
}

static void read_chroma_format(struct codec_state *state, struct bits *bits)
{
	bool is_444 = bits_read_golomb(bits) == H264SPS_CHROMA_444;

	state->has_colour_planes = is_444 && bits_read(bits, 1);
	skip_golombs(bits, 2); /* bit depths */
	(void)bits_read(bits, 1);
	if (!bits_read(bits, 1))
		return;
	for (unsigned list = 0; list < (is_444 ? 12U : 8U); list++)
		if (bits_read(bits, 1))
			skip_scaling_list(bits, list < 6 ? 16 : 64);
}

static void skip_picture_order(struct bits *bits)
{
	uint32_t type = bits_read_golomb(bits);

	if (type == 0) {
		skip_golombs(bits, 1);
	} else if (type == 1) {
		(void)bits_read(bits, 1);
		skip_golombs(bits, 2);
		skip_golombs(bits, bits_read_golomb(bits));
	}
}

/* 7.3.2.1.1, as far as it takes to find field_pic_flag in a slice. */
static void read_sequence_parameters(struct codec_state *state, struct bits *bits)
{
	static const uint8_t profiles_with_chroma_format[] = { 44,  83,	 86,  100, 110, 118, 122,
							       128, 134, 135, 138, 139, 244 };
	int profile = (int)bits_read(bits, 8);
	uint32_t frame_number_bits;
	bool has_fields;

	(void)bits_read(bits, 16); /* constraints and level */
	skip_golombs(bits, 1);
	state->has_colour_planes = false;
	if (memchr(profiles_with_chroma_format, profile, sizeof(profiles_with_chroma_format)))
		read_chroma_format(state, bits);
	frame_number_bits = bits_read_golomb(bits) + 4;
	skip_picture_order(bits);
	skip_golombs(bits, 1);
	(void)bits_read(bits, 1);
	skip_golombs(bits, 2); /* width and height */
	has_fields = !bits_read(bits, 1) && !bits->has_failed;
	state->frame_number_bits = has_fields && frame_number_bits <= MAX_FRAME_NUMBER_BITS
					   ? (uint8_t)frame_number_bits
					   : 0;
	state->awaits_second_field = false;
}

static bool read_field_flag(const struct codec_state *state, struct bits *bits)
{
	if (state->frame_number_bits == 0)
		return false;
	skip_golombs(bits, 1);
	(void)bits_read(bits, state->frame_number_bits + (state->has_colour_planes ? 2U : 0U));
	return bits_read(bits, 1);
}

/* 7.3.3 */
static enum unit_kind read_slice(struct codec_state *state, const uint8_t *unit, struct bits *bits,
				 struct frame_facts *facts)
{
	bool is_intra, is_field;

	if (bits_read_golomb(bits) != 0)
		return UNIT_SLICE;
	is_intra = bits_read_golomb(bits) % SLICE_TYPES == H264SLI_TYPE_I;
	is_field = read_field_flag(state, bits);
	if (h264nal_get_type(unit) == H264NAL_TYPE_IDR)
		facts->refresh = REFRESH_CLOSED;
	else if (facts->refresh == REFRESH_NONE && is_intra && facts->is_random_access)
		facts->refresh = REFRESH_OPEN;
	facts->lowest_dependent_layer = NO_LAYER;
	facts->is_indispensable |= h264nal_get_ref(unit) != 0;
	facts->is_second_field =
		is_field && state->awaits_second_field && facts->refresh != REFRESH_CLOSED;
	state->awaits_second_field = is_field && !facts->is_second_field;
	return UNIT_PICTURE;
}

static enum unit_kind read_unit(struct codec_state *state, const uint8_t *unit, size_t length,
				struct frame_facts *facts)
{
	struct bits bits = { .next = unit + NAL_HEADER_END, .end = unit + length };

	switch (h264nal_get_type(unit)) {
	case H264NAL_TYPE_NONIDR:
	case H264NAL_TYPE_PARTA:
	case H264NAL_TYPE_IDR:
		return read_slice(state, unit, &bits, facts);
	case H264NAL_TYPE_SEI:
		if (bits_find_recovery_point(&bits)) /* D.2.8: recovery_frame_cnt comes first */
			facts->refresh = bits_read_golomb(&bits) ? REFRESH_GRADUAL : REFRESH_OPEN;
		break;
	case H264NAL_TYPE_SPS:
		read_sequence_parameters(state, &bits);
		break;
	case H264NAL_TYPE_PPS:
		codec_note_parameters(state, unit, facts);
		break;
	default:
		break;
	}
	return UNIT_OTHER;
}

static bool has_long_head(uint8_t first)
{
	uint8_t type = h264nalst_get_type(first);

	return type == H264NAL_TYPE_SEI || type == H264NAL_TYPE_SPS;
}

const struct codec *h264_codec(void)
{
	static const struct codec codec = { has_long_head, read_unit };

	return &codec;
}
