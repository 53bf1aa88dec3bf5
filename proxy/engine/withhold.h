/*
 * The receiver's half: a frame that lost a part, and the frames that depend on it, are not passed
 * on (docs/video.md). No I/O.
 *
 * To keep back the start of a frame, the receiver must wait for its end. It does that only while
 * the path is in trouble, so the first loss on a calm path can still cut one frame short.
 */
#ifndef PROXY_ENGINE_WITHHOLD_H
#define PROXY_ENGINE_WITHHOLD_H

#include "proxy/engine/order.h"
#include "proxy/engine/sieve.h"

struct engine;

/* One for each connection. */
struct withholder {
	struct sieve sieve; /* an entry's time is the one for playout */
	uint32_t next_sequence;
	const struct backlog_entry *after_gap; /* the first datagram there, while it waits */
	nanos now; /* its owner keeps this fresh, since `order` hands over no time */
	nanos last_taken;
	nanos flowing_since; /* the last pause ended then */
	bool is_peer_shedding;
	nanos wary_until;
	nanos resting_until; /* it passes everything */
	nanos deadline;	     /* of the wait for a frame, if there is one */
};

void withhold_init(struct engine *engine);

/* Takes each datagram that leaves `order`. */
void withhold_take(struct engine *engine, const struct timed_datagram *datagram);

/* Datagrams are late or lost. */
void withhold_note_trouble(struct withholder *withholder);

/* Whether a gap that is given up now would cost frames. */
bool withhold_is_active(const struct engine *engine);

/* Passes on whatever need not wait any longer. */
void withhold_run(struct engine *engine);

/* When withhold_run() next has work, or NEVER. */
nanos withhold_deadline(const struct withholder *withholder);

/* Nothing more will come. `is_cut_off` if more was meant to. */
void withhold_finish(struct engine *engine, bool is_cut_off);

/* Frees one block. */
void withhold_pass_block(struct engine *engine);

#endif
