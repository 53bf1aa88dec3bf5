/*
 * What became of the peer's packets: the state behind our Ack Vector and Data Dropped options
 * (RFC 4340 11.4, 11.7), and the memory that recognises duplicates.
 */
#ifndef PROTO_RECEIVED_LOG_H
#define PROTO_RECEIVED_LOG_H

#include "proto/acknowledgement.h"
#include "proto/option.h"

struct received_block;

/* Late packets, which stay in the window until a vector sent after them is acknowledged. */
struct late_group {
	seqno oldest;
	seqno gss; /* when the last of them came */
};

struct received_log {
	struct received_block *blocks;
	uint32_t capacity; /* in blocks; a power of two */
	uint64_t span;	   /* how many sequence numbers are remembered, `newest` included */
	seqno newest;
	seqno tail; /* the oldest packet of the Acknowledgement Window (11.4.2) */

	seqno reported;	    /* the newest packet that we have reported on */
	uint64_t news_size; /* about what those after it take to report, in 64ths of a byte */

	/* These spare a vector the walk over a long window in which nothing has happened. */
	uint64_t clean_run; /* at least this many, from `newest` back, came unmarked */
	bool has_nonces;

	bool has_drops; /* the window may hold a packet to report as dropped */
	seqno newest_drop;

	/* Newcomers join the second group, so that the first is settled however many follow. */
	struct late_group late[2];
	uint8_t late_count;
};

/* Starts empty, ready for `isr`. False if out of memory. */
bool received_log_init(struct received_log *log, seqno isr);
void received_log_free(struct received_log *log);

/* True too for a packet so old that we cannot tell. */
bool received_log_has(const struct received_log *log, seqno seq);

/* `keep` is how many packets back to remember for duplicates, and `gss` our own last packet. */
void received_log_add(struct received_log *log, seqno seq, enum ecn_codepoint ecn, uint64_t keep,
		      seqno gss);
void received_log_drop(struct received_log *log, seqno seq, enum drop_code code);

/* Whether so much has happened since received_log_reported() that a report should leave now. */
bool received_log_needs_report(const struct received_log *log);
void received_log_reported(struct received_log *log);

/* Our packet `carrier`, which reported on everything up to `covered`, has arrived (11.1). */
void received_log_acknowledged(struct received_log *log, seqno carrier, seqno covered);

/*
 * Each describes the window from `newest` back, and sets
 * writer->overflowed if room cut it short.
 */
void received_log_write_vector(const struct received_log *log, struct option_writer *writer);
void received_log_write_drops(const struct received_log *log, struct option_writer *writer);

#endif
