/* One coded picture, with the PES packets that carry it. */
#ifndef PROXY_MEDIA_VIDEO_FRAME_H
#define PROXY_MEDIA_VIDEO_FRAME_H

#include "proxy/media/codec.h"

#include <stdlib.h>

enum fate {
	FATE_OPEN,
	FATE_KEPT,
	FATE_DROPPED,
};

struct video_frame {
	struct track *track;
	size_t holders; /* its track while it is the latest, and each label */

	struct frame_facts facts; /* zeroes until `is_known` */
	bool is_known;
	bool is_leading; /* it follows a key frame, but is shown before it */
	bool is_exempt;	 /* its stream's frames cannot be told apart, or it has no key frames */

	bool has_ended;
	bool is_incomplete; /* a part of it was lost */
	bool follows_loss;  /* so was something that it may depend on */

	enum fate fate;
};

static inline bool video_frame_is_key(const struct video_frame *frame)
{
	return !frame->facts.is_second_field &&
	       (frame->facts.refresh == REFRESH_CLOSED || frame->facts.refresh == REFRESH_OPEN);
}

static inline bool video_frame_is_disposable(const struct video_frame *frame)
{
	return frame->facts.lowest_dependent_layer == NO_LAYER;
}

/* Only others of its kind can depend on it. */
static inline bool video_frame_only_leads(const struct video_frame *frame)
{
	return frame->is_leading && !frame->facts.is_indispensable;
}

/* It may be NULL. */
static inline void video_frame_release(struct video_frame *frame)
{
	if (frame && --frame->holders == 0)
		free(frame);
}

#endif
