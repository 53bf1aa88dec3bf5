/* One video stream of a transport stream, cut into frames. */
#ifndef PROXY_MEDIA_TRACK_H
#define PROXY_MEDIA_TRACK_H

#include "common/nanos.h"
#include "proxy/media/chain.h"
#include "proxy/media/units.h"

/* Without a key frame for this long, a stream counts as having none. x264's default is 10.4 s. */
#define MAX_KEY_INTERVAL (11 * SECOND)

/* Starts as zeroes. */
struct track {
	uint16_t pid;
	nanos last_heard;

	/* Where packets come in. */
	struct units units;
	struct codec_state codec_state;
	struct video_frame *frame;  /* the latest, or NULL */
	struct frame_facts pending; /* of a picture whose first slice is still to come */
	size_t pes_left;	    /* 0 if the PES packet states no length */
	uint64_t pts, dts, key_pts; /* of the latest frame, and of the latest key frame */
	uint64_t frame_step;	    /* the least from one DTS to the next; 0 until it is known */
	bool may_lead;
	bool is_after_gap;
	nanos keyed_until;     /* its frames may be dropped until then, */
	nanos irregular_until; /* but not before then */

	/* Where they go out. */
	struct chain chain;
	nanos frozen_since; /* the first of the latest frames that were withheld, or 0 */
	uint8_t last_counter;
	uint8_t counter_shift;
	bool is_in_remnant; /* in RTP, the last PES packet to begin was one of a dropped frame */
};

/* Begins another stream. Frames of the last one may still point to the track. */
void track_restart(struct track *track, uint16_t pid, const struct codec *codec);

/* Returns the packet's frame, which the caller must release, or NULL if it belongs to none. */
struct video_frame *track_take(struct track *track, const uint8_t *packet, nanos now);

/*
 * The short way for most packets, which lie in the middle of the latest frame. Takes as many such
 * as follow each other, up to `count`, and returns how many. The frame gets a holder for each.
 */
size_t track_skim(struct track *track, const uint8_t *packets, size_t count, nanos now);

/* Packets, of this stream or of others, were lost before the next one. */
void track_note_gap(struct track *track);

static inline bool track_is_followed(const struct track *track, nanos now)
{
	return now < track->keyed_until && now >= track->irregular_until;
}

#endif
