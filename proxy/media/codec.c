#include "proxy/media/codec.h"

#include <string.h>

void codec_note_parameters(struct codec_state *state, const uint8_t *unit,
			   struct frame_facts *facts)
{
	facts->is_indispensable |= memcmp(state->picture_parameters, unit, UNIT_HEAD_SHORT) != 0;
	memcpy(state->picture_parameters, unit, UNIT_HEAD_SHORT);
}

bool codec_has_no_long_head(uint8_t first)
{
	(void)first;
	return false;
}

static enum unit_kind read_nothing(struct codec_state *state, const uint8_t *unit, size_t length,
				   struct frame_facts *facts)
{
	(void)state, (void)unit, (void)length, (void)facts;
	return UNIT_OTHER;
}

const struct codec *unknown_codec(void)
{
	static const struct codec codec = { codec_has_no_long_head, read_nothing };

	return &codec;
}
