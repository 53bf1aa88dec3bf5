#include "proxy/media/chain.h"

static uint8_t lowest_broken(const struct chain *chain)
{
	return NO_LAYER - chain->broken_layers;
}

static void break_from(struct chain *chain, uint8_t layer)
{
	if (layer < lowest_broken(chain))
		chain->broken_layers = NO_LAYER - layer;
}

void chain_break(struct chain *chain)
{
	break_from(chain, 0);
}

bool chain_is_whole(const struct chain *chain)
{
	return chain->broken_layers == 0 && !chain->breaks_leading && !chain->dropped_last;
}

bool chain_can_decode(const struct chain *chain, const struct video_frame *frame)
{
	const struct frame_facts *facts = &frame->facts;
	bool starts_layer = facts->refresh == REFRESH_LAYERS_UP || facts->refresh == REFRESH_LAYER;

	if (video_frame_is_key(frame))
		return true;
	if (frame->follows_loss || (facts->is_second_field && chain->dropped_last) ||
	    (video_frame_only_leads(frame) && chain->breaks_leading))
		return false;
	return facts->layer < lowest_broken(chain) + starts_layer;
}

static void note_kept(struct chain *chain, const struct video_frame *frame)
{
	const struct frame_facts *facts = &frame->facts;

	if (video_frame_is_key(frame)) {
		chain->breaks_leading = facts->refresh == REFRESH_OPEN && chain->broken_layers > 0;
		chain->broken_layers = 0;
	} else if (frame->is_exempt || facts->ends_higher_layers ||
		   facts->refresh == REFRESH_LAYERS_UP) {
		chain->broken_layers = 0;
	} else if (facts->refresh == REFRESH_LAYER && facts->layer == lowest_broken(chain)) {
		chain->broken_layers--;
	}
}

void chain_note_fate(struct chain *chain, const struct video_frame *frame)
{
	if (frame->follows_loss)
		chain_break(chain);
	if (!frame->is_leading && !frame->facts.is_second_field)
		chain->breaks_leading = false;
	chain->dropped_last = frame->fate == FATE_DROPPED;

	if (frame->fate == FATE_KEPT)
		note_kept(chain, frame);
	else if (video_frame_only_leads(frame))
		chain->breaks_leading |= !video_frame_is_disposable(frame);
	else
		break_from(chain, frame->facts.lowest_dependent_layer);
}
