/* Turns the packets that arrive into loss intervals (RFC 5348 5.1 to 5.3, RFC 4342 6.1, 10.2). */
#ifndef CCID_LOSS_DETECTOR_H
#define CCID_LOSS_DETECTOR_H

#include "ccid/loss_history.h"
#include "proto/reordering.h"

/* With more holes than this in doubt, the oldest is taken as lost. */
#define MAX_WAITING_RUNS 32

/* On both clocks that can tell loss events apart. */
struct moment {
	nanos time;
	uint64_t quarters; /* the window counter, unwrapped */
};

struct sighting {
	seqno seq;
	struct moment at;
	uint64_t ndp_count;
	bool is_data;
	bool marked;
	bool nonce;
};

/* Packets with consecutive numbers, none of them a marked datagram. */
struct packet_run {
	seqno seq; /* of the first, as is the NDP Count */
	uint32_t ndp_count;
	uint32_t length;
	uint32_t datagrams;
	bool nonce; /* the sum over the datagrams */
	struct moment first;
	struct moment last;
};

struct loss_detector {
	/* The owner's to set, at any time. */
	nanos rtt; /* the sender's estimate, or 0 to go by the window counter */
	bool counts_drops;
	const struct rtt *path_rtt; /* for the reordering window */

	struct loss_history history;
	seqno next;	      /* the first packet that is in no interval */
	struct moment latest; /* of the one before it */
	struct moment event;  /* of the current interval's first loss */
	struct moment earlier_event;

	struct packet_run waiting[MAX_WAITING_RUNS]; /* each beyond a hole that may yet be filled */
	size_t waiting_count;
	struct reordering reordering;
	bool has_nonces;
};

/* Starts from zeroes, with the first packet. Each sequence number may be added once. */
void loss_detector_add(struct loss_detector *detector, const struct sighting *packet);

/*
 * How many of the latest sequence numbers a report leaves out. It has room for NUMDUPACK (RFC 4342
 * 8.6.1), so holes that lie further back are now taken as lost, unless the path reorders.
 */
uint8_t loss_detector_skip_length(struct loss_detector *detector);

/* The intervals that go with that Skip Length. Holes that are still in doubt count as filled. */
struct loss_history loss_detector_history(const struct loss_detector *detector);

#endif
