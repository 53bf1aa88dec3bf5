/* Makes the transport stream, a unit at a time, and cuts it into datagrams as ffmpeg does. */
#ifndef SIM_VIDEO_MUXER_H
#define SIM_VIDEO_MUXER_H

#include "tools/sim/chance.h"
#include "tools/sim/video/ts.h"

/* Eight frames of AAC at 48 kHz and 128 kbit/s. */
#define AUDIO_UNIT_PACKETS 16

/* The caller fills in the first four members, and zeroes the rest. */
struct muxer {
	const struct flow_settings *settings;
	struct chance chance;
	void (*output)(void *owner, const uint8_t *datagram, size_t length);
	void *owner;

	uint64_t pictures, audio_units; /* made so far */
	nanos next_tables;
	uint8_t table_counter, video_counter, audio_counter;
	size_t length;
	uint8_t datagram[UINT16_MAX];
};

/* When `ffmpeg -re` hands over what has this time within the stream. */
nanos muxer_burst_time(nanos time);

/* How long after the stream's start that unit is handed over. */
nanos muxer_unit_due(const struct flow_settings *settings, enum ts_pid pid, uint64_t number);

/* The next unit's time within the stream, and when it is handed over, which may be earlier. */
nanos muxer_position(const struct muxer *muxer);
nanos muxer_next_due(const struct muxer *muxer);

/* Outputs the next unit, and returns which kind it was. `scale` applies to a picture's size. */
enum ts_pid muxer_step(struct muxer *muxer, double scale);

#endif
