#include "proxy/media/codec.h"

#include <string.h>

void codec_note_parameters(struct codec_state *state, const uint8_t *unit,
			   struct frame_facts *facts)
{
	facts->is_indispensable |= memcmp(state->picture_parameters, unit, UNIT_HEAD_SHORT) != 0;
	memcpy(state->picture_parameters, unit, UNIT_HEAD_SHORT);
}
