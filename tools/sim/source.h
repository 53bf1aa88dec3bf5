/* When an application has data, and how much. It comes in frames of one or more datagrams. */
#ifndef SIM_SOURCE_H
#define SIM_SOURCE_H

#include "tools/sim/chance.h"
#include "tools/sim/scenario.h"

/* A datagram starts with the time of its making and its frame's number; the rest is zeroes. */
#define STAMP_TIME_SIZE 8
#define STAMP_FRAME_SIZE 4
#define STAMP_SIZE (STAMP_TIME_SIZE + STAMP_FRAME_SIZE)

struct source {
	const struct flow_settings *settings;
	struct chance chance;
	uint64_t frames; /* made so far */
};

struct source_frame {
	uint64_t number;
	uint64_t bytes;
	bool is_key;
};

/* How long after the first frame the next is due. Not for a bulk source, which always has one. */
nanos source_next_due(const struct source *source);
/* `scale` applies to the size of a picture. */
struct source_frame source_take(struct source *source, double scale);

#endif
