/*
 * Video through two relay engines, joined by a model of DCCP's send queue and of a path. A broken
 * promise aborts, so a fuzzer can drive it too.
 */
#ifndef TESTS_VIDEO_RIG_H
#define TESTS_VIDEO_RIG_H

#include "proxy/engine/engine.h"
#include "tests/unit/ts_writer.h"

#include <sys/queue.h>

#define VIDEO_RIG_MAX_DATAGRAMS 16384
#define VIDEO_RIG_MAX_FRAMES 1024

STAILQ_HEAD(packet_line, queued_packet);

struct video_end {
	struct video_rig *rig;
	struct video_end *peer;
	struct counters counters;
	struct engine_group *group;
	struct engine *engine;
	bool wants_reports;
	struct packet_line queues[2]; /* by priority */
	struct packet_line in_flight, reports;
	nanos next_departure;
};

struct video_rig {
	/* The path, which a test may change at any time. */
	uint64_t rate; /* bit/s; with 0 nothing leaves */
	nanos delay;
	size_t packets_to_lose;
	uint32_t doomed_from, doomed_to; /* these sequence numbers never arrive */
	bool ignores_marks;

	size_t datagram_size;
	bool uses_rtp;

	nanos now;
	struct video_end sender, receiver;
	struct ts_writer input;
	size_t input_sent; /* bytes */
	size_t datagrams_sent;
	size_t frames_written;

	struct ts_writer output; /* without RTP's headers */
	uint16_t output_sizes[VIDEO_RIG_MAX_DATAGRAMS];
	size_t output_count;
};

/* Begins with 100 Mbit/s, 10 ms each way, and 1316-byte datagrams. The sender calls. */
void video_rig_start(struct video_rig *rig, struct engine_config sender,
		     struct engine_config receiver);
void video_rig_reconnect(struct video_rig *rig, bool has_failed);
void video_rig_finish(struct video_rig *rig);

/* Sends what has been written to `input`. The last datagram may be short. */
void video_rig_send(struct video_rig *rig);
void video_rig_pass(struct video_rig *rig, nanos span);

/* Writes a frame of H.264, with a PCR and a packet of audio: I, P, or b for a disposable one. */
void video_rig_write_frame(struct video_rig *rig, char kind, size_t size);
/* Sends such frames, 30 a second. */
void video_rig_play(struct video_rig *rig, const char *kinds, size_t size);

struct video_verdict {
	/* For each frame: its kind if it came whole, x if in part, and a dot if not at all. */
	char frames[VIDEO_RIG_MAX_FRAMES + 1];
	size_t counter_errors, clocks, audio_packets, null_packets;
};

void video_rig_judge(const struct video_rig *rig, struct video_verdict *verdict);

#endif
