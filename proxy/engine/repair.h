/*
 * The sending half of repair: packets are kept until DCCP reports their fate, and lost ones are
 * offered again until their first deadline. No I/O.
 *
 * A repair is a new packet with a new tag, so each tag is reported once.
 */
#ifndef PROXY_ENGINE_REPAIR_H
#define PROXY_ENGINE_REPAIR_H

#include "proxy/engine/packer.h"

/* Past this many, or past a backlog's memory, the oldest packets can no longer be repaired. */
#define REPAIR_MAX_PACKETS 65536

/* Added to the tag of a packet that is sent again. */
#define REPAIR_TAG_AGAIN (UINT64_C(1) << 62)

/* One for each connection. In both backlogs, `arrival` holds the packet's deadline. */
struct repair {
	struct backlog sent;
	struct backlog lost;
	struct backlog_entry **unreported; /* a ring by tag; NULL once reported */
	size_t capacity;
	uint64_t first_tag; /* of sent.first */
	uint64_t next_tag;
	size_t packet_size;
	uint64_t first_narrow_tag; /* earlier packets were cut for a wider path */
};

void repair_init(struct repair *repair, struct backlog_pool *pool);
/* Frees everything, and expects a new connection. */
void repair_reset(struct repair *repair);

/* Tags a batch that is about to be sent. repair_keep() then takes those that were. */
void repair_tag(const struct repair *repair, struct packet_batch *batch);
void repair_keep(struct repair *repair, const struct packet_batch *batch, size_t count);

/* Call it before reports and before packing. */
void repair_set_packet_size(struct repair *repair, size_t size);
void repair_report(struct repair *repair, uint64_t tag, enum dccp_outcome outcome);
void repair_expire(struct repair *repair, nanos now);
/* The first deadline among the packets that it keeps, or NEVER. */
nanos repair_expiry(const struct repair *repair);
/* Puts off the deadline of every packet that it keeps. */
void repair_extend(struct repair *repair, nanos span);
/* Frees one block, of the longer backlog. */
void repair_drop_block(struct repair *repair);

/* The lost packets that still have time, cut to the packet size. It may give none. */
void repair_fill(struct repair *repair, struct packet_batch *batch, nanos now);
/* The first `count` of those were sent. */
void repair_commit(struct repair *repair, size_t count);

static inline bool repair_is_idle(const struct repair *repair)
{
	return !repair->sent.first && !repair->lost.first;
}

#endif
