/* Cuts a recording into datagrams, and recognises them when they arrive. */
#ifndef SIM_VIDEO_PLAYER_H
#define SIM_VIDEO_PLAYER_H

#include "tools/sim/scenario.h"

#include <stdio.h>

#define PLAYER_RTP_SIZE 12
#define PLAYER_MEMORY_BITS 16

/* The caller fills in `settings`, and zeroes the rest. */
struct player {
	const struct flow_settings *settings;
	FILE *output;		   /* for the transport stream that arrives, or NULL */
	size_t position, unit_end; /* in bytes */
	nanos unit_due;
	uint16_t rtp_sequence;
	/* Recent datagrams, by their last bytes: a relay may have edited the headers. */
	struct played {
		uint64_t tail;
		nanos time; /* NEVER if two had this tail */
	} played[1 << PLAYER_MEMORY_BITS];
	uint8_t datagram[UINT16_MAX];
};

/* How long after the start the next datagram is due, or NEVER at the end. */
nanos player_next_due(struct player *player);
/* Puts it in `datagram`, and returns its length. */
size_t player_step(struct player *player, nanos now);

/* Returns the delay of one that has arrived, or NEVER if it cannot be told. */
nanos player_take(struct player *player, const uint8_t *datagram, size_t length, nanos now);

#endif
