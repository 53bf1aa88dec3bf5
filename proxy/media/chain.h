/* Which frames of a video stream can still be decoded, given those that were dropped. */
#ifndef PROXY_MEDIA_CHAIN_H
#define PROXY_MEDIA_CHAIN_H

#include "proxy/media/video_frame.h"

/* Starts as zeroes. */
struct chain {
	uint8_t broken_layers; /* counted from the top, so that NO_LAYER means all */
	bool breaks_leading;   /* the frames that lead the latest key frame */
	bool dropped_last;
};

/* Whether every frame can be decoded, so that one may pass before its headers have come. */
bool chain_is_whole(const struct chain *chain);

/* The frames of a stream must come to these two in order. */
bool chain_can_decode(const struct chain *chain, const struct video_frame *frame);
void chain_note_fate(struct chain *chain, const struct video_frame *frame);

/* Nothing can be decoded until the next key frame. */
void chain_break(struct chain *chain);

#endif
