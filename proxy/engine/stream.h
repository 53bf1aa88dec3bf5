/*
 * Flows that have an end, and files, which have no deadline either (docs/framing.md). No I/O.
 *
 * DCCP reports what reached the peer's host. Only the peer can say what reached its output, and how
 * much more that can take. So the sender asks with a MARK frame, and a RECEIPT frame answers.
 */
#ifndef PROXY_ENGINE_STREAM_H
#define PROXY_ENGINE_STREAM_H

#include "proxy/engine/engine.h"

/* Stands in for "no deadline", and leaves room for sums. */
#define FILE_LATENCY (86400 * SECOND)

/* What the driver has asked for. It outlives connections, and starts as zeroes. */
struct stream {
	bool is_file;
	bool is_ending;
	bool is_broken;
};

/* One for each connection. Starts as zeroes. Counts and limits are sequence numbers. */
struct stream_session {
	bool peer_confirms;
	struct stream_status told; /* the driver */

	uint32_t queued; /* of a file */
	uint32_t limit;
	nanos next_mark;
	enum stream_fate confirmed_by_peer;

	bool takes_file;
	uint32_t in_order; /* delivered before the first gap */
	struct mark mark;  /* the latest */
	nanos mark_due;	   /* when nothing before it is worth a wait; 0 once that is over */
	uint32_t granted;
	bool owes_receipt;
	enum stream_fate confirmed;
};

/* After agreement_begin(), and again once the peer's settings have been followed. */
void stream_follow_agreement(struct engine *engine);

/* A file's packet is sent again whatever kept it from arriving. */
enum dccp_outcome stream_outcome(const struct engine *engine, enum dccp_outcome outcome);

void stream_take_mark(struct engine *engine, const struct mark *mark, nanos now);
void stream_take_receipt(struct engine *engine, const struct receipt *receipt);
/* Follows each datagram that leaves `order`. */
void stream_count_ordered(struct engine *engine);

/* After the rest of engine_run(). */
void stream_run(struct engine *engine, nanos now);
nanos stream_deadline(const struct engine *engine);

#endif
