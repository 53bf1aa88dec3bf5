/*
 * Puts the datagrams of several paths back in the order of their MP_SEQ, and lets each through
 * once (RFC 9897 3.2.5). A datagram whose place has been given up is still delivered.
 */
#ifndef PROTO_MULTIPATH_RESEQUENCER_H
#define PROTO_MULTIPATH_RESEQUENCER_H

#include "dccp.h"
#include "proto/account.h"
#include "proto/datagram.h"
#include "proto/seqno.h"

struct resequencer {
	struct datagram_pool *pool;
	struct account *account;
	void (*deliver)(void *context, const uint8_t *data, size_t length, uint32_t flags);
	void *context;

	uint64_t *seen; /* a ring of bits that ends at `newest`; NULL before the first number */
	seqno newest;
	seqno next;	 /* every number before it has come, or has been given up */
	nanos last_news; /* when a number last came for the first time */
	nanos gave_up_at;

	/*
	 * In order. `tag` is the number, `priority` the flags, and no
	 * `deadline` precedes the first's.
	 */
	struct datagram_list held;
	uint32_t count;
	uint64_t bytes;
};

enum turn {
	TURN_DUPLICATE, /* or too old to tell */
	TURN_MISSED,	/* later ones have been delivered without it */
	TURN_NOW,
	TURN_LATER,
};

/* The caller fills in the first four fields of zeroes. */
void resequencer_init(struct resequencer *resequencer);
/* Delivers nothing. */
void resequencer_free(struct resequencer *resequencer);

/* Records a number. Deliver or hold its datagram, if it has one, then call resequencer_run(). */
enum turn resequencer_note(struct resequencer *resequencer, seqno seq, nanos now);

/* Keeps a copy until its deadline at most. False if there is no room within `most_bytes`. */
bool resequencer_hold(struct resequencer *resequencer, seqno seq,
		      const struct dccp_message *message, uint64_t most_bytes);

/* Waits no longer for the numbers before `seq`. */
void resequencer_give_up(struct resequencer *resequencer, seqno seq, nanos now);

/* Delivers what is in turn or due. Returns when more will be due. */
nanos resequencer_run(struct resequencer *resequencer, nanos now);

#endif
