/* In MPEG-1 and MPEG-2 video, each I picture is a key frame, and no B picture is a reference. */
#include "proxy/media/codec.h"

#include <bitstream/mpeg/mp2v.h>

static void read_picture(struct codec_state *state, const uint8_t *unit, struct frame_facts *facts)
{
	uint16_t type = mp2vpic_get_codingtype(unit);

	facts->is_second_field = state->is_in_second_field = state->awaits_second_field;
	state->awaits_second_field = false;
	facts->lowest_dependent_layer = type == MP2VPIC_TYPE_B ? NO_LAYER : 0;
	if (type != MP2VPIC_TYPE_I)
		facts->refresh = REFRESH_NONE;
	else if (facts->refresh == REFRESH_NONE)
		facts->refresh = REFRESH_OPEN;
}

static enum unit_kind read_unit(struct codec_state *state, const uint8_t *unit, size_t length,
				struct frame_facts *facts)
{
	uint8_t code = unit[START_CODE_SIZE];

	(void)length;
	if (code == MP2VPIC_START_CODE) {
		read_picture(state, unit, facts);
		return UNIT_PICTURE;
	}
	if (code == MP2VGOP_START_CODE) {
		state->awaits_second_field = false;
		facts->refresh = mp2vgop_get_closedgop(unit) ? REFRESH_CLOSED : REFRESH_OPEN;
	} else if (code == MP2VX_START_CODE && mp2vx_get_id(unit) == MP2VX_ID_PICX) {
		state->awaits_second_field = !state->is_in_second_field &&
					     mp2vpicx_get_structure(unit) != MP2VPICX_FRAME_PICTURE;
	}
	return code <= MP2VPIC_LAST_CODE ? UNIT_SLICE : UNIT_OTHER;
}

const struct codec *mpeg2_codec(void)
{
	static const struct codec codec = { codec_has_no_long_head, read_unit };

	return &codec;
}
