/* HEVC tells nearly all in the type and the temporal layer of a unit (H.265 7.4.2.2). */
#include "proxy/media/bits.h"
#include "proxy/media/codec.h"

#include <bitstream/itu/h265.h>

#define NAL_HEADER_END (START_CODE_SIZE + 2)

static enum refresh refresh_of(uint8_t type)
{
	switch (type) {
	case H265NAL_TYPE_TSA_N:
	case H265NAL_TYPE_TSA_R:
		return REFRESH_LAYERS_UP;
	case H265NAL_TYPE_STSA_N:
	case H265NAL_TYPE_STSA_R:
		return REFRESH_LAYER;
	case H265NAL_TYPE_CRA:
		return REFRESH_OPEN;
	default:
		return type >= H265NAL_TYPE_BLA_W_LP ? REFRESH_CLOSED : REFRESH_NONE;
	}
}

/* A type that ends in _N is no reference within its layer, but may be one for the layers above. */
static uint8_t lowest_dependent_layer(const struct codec_state *state, uint8_t type, uint8_t layer)
{
	if (type > H265NAL_TYPE_RSV_VCL_N14 || type % 2 == 1)
		return layer;
	return layer + 1 == state->layer_count ? NO_LAYER : layer + 1;
}

static enum unit_kind read_slice(const struct codec_state *state, const uint8_t *unit,
				 struct bits *bits, struct frame_facts *facts)
{
	uint8_t type = h265nal_get_type(unit);
	enum refresh refresh = refresh_of(type);

	if (!bits_read(bits, 1)) /* first_slice_segment_in_pic_flag */
		return UNIT_SLICE;
	facts->layer = h265nal_get_temporalid1(unit) - 1;
	facts->lowest_dependent_layer = lowest_dependent_layer(state, type, facts->layer);
	facts->ends_higher_layers = state->has_nested_layers;
	/* Only a layer above the lowest can be switched to. */
	if (refresh != REFRESH_NONE && (facts->layer > 0) == (type < H265NAL_TYPE_BLA_W_LP))
		facts->refresh = refresh;
	return UNIT_PICTURE;
}

static enum unit_kind read_unit(struct codec_state *state, const uint8_t *unit, size_t length,
				struct frame_facts *facts)
{
	struct bits bits = { .next = unit + NAL_HEADER_END, .end = unit + length };
	uint8_t type = h265nal_get_type(unit);

	if (h265nal_get_layerid(unit) != 0 || h265nal_get_temporalid1(unit) == 0)
		return UNIT_OTHER;
	if (type <= H265NAL_TYPE_CRA)
		return read_slice(state, unit, &bits, facts);
	if (type == H265NAL_TYPE_SPS) { /* 7.3.2.2 */
		(void)bits_read(&bits, 4);
		state->layer_count = (uint8_t)(bits_read(&bits, 3) + 1);
		state->has_nested_layers = bits_read(&bits, 1);
	} else if (type == H265NAL_TYPE_PPS) {
		codec_note_parameters(state, unit, facts);
	} else if (type == H265NAL_TYPE_PREF_SEI && bits_find_recovery_point(&bits)) {
		facts->refresh = REFRESH_GRADUAL; /* unless a key frame follows */
	}
	return UNIT_OTHER;
}

static bool has_long_head(uint8_t first)
{
	return h265nalst_get_type(first) == H265NAL_TYPE_PREF_SEI;
}

const struct codec *hevc_codec(void)
{
	static const struct codec codec = { has_long_head, read_unit };

	return &codec;
}
