/* Keeps a transport stream valid where frames are taken out of it. */
#ifndef PROXY_MEDIA_SPLICE_H
#define PROXY_MEDIA_SPLICE_H

#include "proxy/media/track.h"

/*
 * Rewrites a packet of a frame whose fate is settled, and returns whether anything is left of it.
 * All packets of a stream must come here in order. They stay as they are until one is dropped.
 */
bool splice_packet(const struct video_frame *frame, uint8_t *packet);

/* Then its packets stay as they are, and only the last of a run need go to splice_packet(). */
static inline bool splice_is_idle(const struct video_frame *frame)
{
	return frame->fate == FATE_KEPT && frame->track->counter_shift == 0;
}

/*
 * The same as splice_packet(), for a packet that cannot be edited or parted from its neighbours, as
 * in RTP. Returns whether it must be sent, with those neighbours.
 */
bool splice_needs_packet(const struct video_frame *frame, const uint8_t *packet);

#endif
