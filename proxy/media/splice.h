/* Keeps a transport stream valid where frames are taken out of it. */
#ifndef PROXY_MEDIA_SPLICE_H
#define PROXY_MEDIA_SPLICE_H

#include "proxy/media/video_frame.h"

/*
 * Rewrites a packet of a frame whose fate is settled, and returns whether anything is left of it.
 * All packets of a stream must come here in order. They stay as they are until one is dropped.
 */
bool splice_packet(const struct video_frame *frame, uint8_t *packet);

/*
 * The same for a packet that cannot be edited or parted from its neighbours, as in RTP. Returns
 * whether it must be sent, with those neighbours.
 */
bool splice_needs_packet(const struct video_frame *frame, const uint8_t *packet);

#endif
