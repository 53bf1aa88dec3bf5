/*
 * Turns the front of a backlog into a batch of packets. No I/O.
 *
 * Packing changes nothing; packer_commit() then removes what the socket took. Whatever it did not
 * take is packed afresh later, at the packet size of that moment.
 */
#ifndef PROXY_ENGINE_PACKER_H
#define PROXY_ENGINE_PACKER_H

#include "proxy/engine/backlog.h"
#include "proxy/engine/engine.h"

/* Sharing never grows a run of joined packets past this. One datagram alone may need more. */
#define PACKER_MAX_CHAIN 8

/* The packer pretends that a packet holds at least this: every header, and a byte. */
#define PACKER_MIN_PACKET_SIZE                                                                     \
	(FRAMING_HEADER_SIZE + FRAME_SETTINGS_MAX_SIZE + FRAME_TIME_SIZE + FRAME_DATA_OVERHEAD + 1)

/* One for each connection. Starts as zeroes. */
struct packer {
	uint32_t next_sequence; /* for the next datagram to be begun */
	uint32_t chain;		/* packets so far in the current run of joined ones */
};

struct packing_rules {
	size_t max_packet_size;
	nanos latency;
	nanos overtime;			 /* added to each deadline */
	nanos epoch;			 /* a datagram's age counts from no earlier than this */
	nanos first_deadline;		 /* the end of the start's allowance */
	nanos least_deadline;		 /* no packet has an earlier one */
	const struct settings *settings; /* to go in every packet, or NULL */
	bool is_timed;			 /* every packet has a TIME frame, for repair */
	bool is_played_out;		 /* the peer keeps the datagrams' timing */
	bool is_backlogged, is_expiring; /* for that frame */
};

/* How far a packet gets through the backlog. */
struct packing_mark {
	struct packer packer;
	const struct backlog_entry *entry; /* the first that is not wholly packed, or NULL */
	size_t offset;
};

struct packet_batch {
	size_t count;
	struct dccp_message messages[DCCP_BATCH];
	struct packing_mark marks[DCCP_BATCH];
	uint8_t bytes[ENGINE_BATCH_BYTES];
};

/* Gives at least one packet, unless the backlog is empty. */
void packer_fill(const struct packer *packer, const struct backlog *backlog,
		 const struct packing_rules *rules, struct packet_batch *batch);

/* Each datagram as it is, up to the first that is empty or too large. The front one always goes. */
void packer_fill_plain(const struct backlog *backlog, const struct packing_rules *rules,
		       struct packet_batch *batch);

/* The first `count` packets of the batch were sent. The backlog must not have changed since. */
void packer_commit(struct packer *packer, struct backlog *backlog, const struct packet_batch *batch,
		   size_t count);

#endif
