/*
 * Looks for video in a flow of datagrams, and labels each transport packet with its frame. No I/O.
 *
 * A flow that is no transport stream costs nothing but this struct. One that is costs 1.5 KiB more,
 * 0.5 KiB for each video stream, and a small record for each frame that a label points to.
 */
#ifndef PROXY_MEDIA_MEDIA_H
#define PROXY_MEDIA_MEDIA_H

#include "proxy/media/aligner.h"
#include "proxy/media/track.h"

/* Past this many video streams, a new one replaces one that has fallen silent, or is left alone. */
#define MEDIA_MAX_TRACKS 32

#define MEDIA_MAX_PACKETS (UINT16_MAX / TS_PACKET_BYTES + 1)

/* Starts as zeroes. */
struct media {
	struct aligner aligner;
	struct programs *programs; /* NULL until a PAT may have come */
	bool is_video;		   /* a PMT has named a video stream, of any codec */
};

/* One datagram. */
struct reading {
	struct layout layout;
	uint8_t first[TS_PACKET_BYTES]; /* begins with the layout's head */
	/* One for each packet, to be released. NULL marks anything but video. */
	struct video_frame *labels[MEDIA_MAX_PACKETS];
};

void media_read(struct media *media, const uint8_t *bytes, uint16_t length, nanos now,
		struct reading *reading);

/* Datagrams were lost before the next one. */
void media_note_gap(struct media *media);

/* Datagrams that had been passed on were lost, so every stream needs a key frame. */
void media_break_chains(struct media *media);

/* Whether some stream has frames that can be dropped whole, and key frames to resume at. */
bool media_is_followed(const struct media *media, nanos now);

/* Every label must have been released. */
void media_release(struct media *media);

#endif
