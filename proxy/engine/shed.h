/*
 * Drops frames from video that does not fit its path (docs/video.md). triage.h chooses. No I/O.
 *
 * Video waits in a sieve, and goes on to the backlog only when DCCP's queue runs low. A frame's
 * fate is settled when its first packet is due. So whatever gets a sequence number is meant to
 * arrive, and a gap at the receiver is always a real loss.
 */
#ifndef PROXY_ENGINE_SHED_H
#define PROXY_ENGINE_SHED_H

#include "proxy/engine/gauge.h"
#include "proxy/engine/sieve.h"
#include "proxy/engine/triage.h"

struct engine;

/* It outlives connections. */
struct shedder {
	struct sieve sieve;
	struct triage triage;
	size_t refilled;      /* bytes that the latest refill has put in the backlog */
	nanos shedding_until; /* a frame was shed lately */
	bool owes_gap;	      /* a frame was cut off, which the receiver has yet to learn */
};

void shed_init(struct engine *engine);

/* Returns false if the datagram is no business of the shedder's. */
bool shed_queue(struct engine *engine, const uint8_t *bytes, uint16_t length, nanos arrival);

/* Drops what is too old. */
void shed_expire(struct engine *engine, nanos now);

/* DCCP has dropped a packet, which may have held a part of any frame. */
void shed_note_expired(struct engine *engine, uint64_t tag);

/* Fills the backlog, which must be empty, with as much as DCCP should get now. */
void shed_refill(struct engine *engine, nanos now);

/* How many bytes should lie between two low-water marks. */
size_t shed_mark_spacing(const struct engine *engine);

/* When shed_expire() or shed_refill() next has work without any event, or NEVER. */
nanos shed_deadline(const struct engine *engine);

/* Frees one block. */
void shed_drop_block(struct engine *engine);

#endif
