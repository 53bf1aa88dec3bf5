/*
 * What a viewer sees of the transport stream. It takes packets in the order that they arrive, as a
 * decoder does. A picture is clean if it came whole and those that it is predicted from are clean.
 */
#ifndef SIM_VIDEO_VIEWER_H
#define SIM_VIDEO_VIEWER_H

#include "tools/sim/video/pictures.h"
#include "tools/sim/video/ts.h"

struct viewer;

struct verdict {
	uint64_t pictures, clean;
	uint64_t damaged; /* shown, but wrong */
	nanos freeze;	  /* the longest time with no clean picture */
	uint64_t audio_packets, intact_audio_packets;
};

/* For a stream of at most `length`. NULL if out of memory. Release it with free(). */
struct viewer *viewer_new(const struct flow_settings *settings, nanos length);

/* The source has made its next unit of that kind. */
void viewer_expect(struct viewer *viewer, enum ts_pid pid);
/* Leaves out of the verdict all that was made so far. */
void viewer_restart(struct viewer *viewer);

/* Returns whether the packet completes a picture that counts. */
bool viewer_take(struct viewer *viewer, const uint8_t packet[TS_PACKET_SIZE]);

struct verdict viewer_verdict(const struct viewer *viewer);

#endif
