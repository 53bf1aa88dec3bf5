/* The data of one flow in one direction: the application that sends it, and what becomes of it. */
#ifndef SIM_STREAM_H
#define SIM_STREAM_H

#include "libclient/options.h"
#include "tools/sim/agenda.h"
#include "tools/sim/source.h"
#include "tools/sim/tally.h"
#include "tools/sim/video/encoder.h"
#include "tools/sim/video/muxer.h"
#include "tools/sim/video/player.h"
#include "tools/sim/video/viewer.h"

/* A frame that is still incomplete when this many more have been made is given up. */
#define TRACKED_FRAMES 4096

struct tracked_frame {
	uint32_t number;
	uint32_t missing; /* datagrams */
	bool is_key;
};

struct frame_counts {
	uint64_t made, whole;
	struct histogram delay; /* until the last datagram came */
};

/* Since the warm-up. */
struct stream_figures {
	nanos since;
	struct dccp_info baseline; /* the sender's counters at that time */
	uint64_t offered;
	uint64_t refused; /* by a full FIFO queue */
	uint64_t delivered, delivered_bytes;
	nanos last_arrival, largest_gap;
	struct histogram delay;
	struct histogram beyond_latency; /* the same less `latency`, and so with finer bins */
	struct frame_counts frames, key_frames;
	struct tally goodput, allowed_rate, target, rtt, window, loss_event_rate; /* of samples */
};

/* The state at the end of an interval, and what happened within it. */
struct stream_sample {
	struct dccp_info info;
	double offered_bps, sent_bps, goodput_bps;
	nanos longest_delay; /* NEVER if nothing came */
};

/* What a stream asks of the transport that carries it. */
struct sender_calls {
	bool (*has_room)(const void *sender);
	/* False after an error that no later datagram would escape. */
	bool (*send)(void *sender, const struct dccp_message *message);
	/* Fills in what applies to the transport. `info` starts as zeroes. */
	void (*describe)(const void *sender, struct dccp_info *info);
};

struct stream {
	struct agenda *agenda;
	struct source source;
	struct encoder encoder;
	struct muxer *muxer; /* these two only for the source mpegts */
	struct viewer *viewer;
	struct player *player; /* instead, if it plays a recording */
	const struct sender_calls *calls;
	void *sender;	/* NULL until it begins */
	nanos began;	/* NEVER until then */
	bool exhausted; /* it will offer no more */
	bool sampled_after_end;
	uint64_t made; /* datagrams */
	struct stream_figures figures;
	struct {
		nanos began, longest_delay;
		uint64_t offered_bytes, sent_bytes_before, delivered_bytes;
	} interval;
	struct tracked_frame tracked[TRACKED_FRAMES];
};

/* It lasts for `length` at most. NULL if out of memory. */
struct stream *stream_new(struct agenda *agenda, const struct flow_settings *settings, nanos length,
			  struct chance chance);
void stream_free(struct stream *stream);

/* The sender is ready for data, or has room again. */
void stream_begin(struct stream *stream, const struct sender_calls *calls, void *sender);
void stream_resume(struct stream *stream);
void stream_deliver(struct stream *stream, const uint8_t *data, size_t length);

/* All zeroes before it begins. */
void stream_info(const struct stream *stream, struct dccp_info *info);
/* It has made all its data, and none of that waits to be sent. */
bool stream_is_drained(const struct stream *stream);

void stream_restart_figures(struct stream *stream);
void stream_take_sample(struct stream *stream, struct stream_sample *sample);

/* From its start or the warm-up's end, to now, or to its last arrival if it is drained. */
nanos stream_duration(const struct stream *stream);

#endif
