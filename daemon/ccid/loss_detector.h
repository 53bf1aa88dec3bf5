/* Turns the packets that arrive into loss intervals (RFC 5348 5.1 to 5.3, RFC 4342 6.1, 10.2). */
#ifndef CCID_LOSS_DETECTOR_H
#define CCID_LOSS_DETECTOR_H

#include "ccid/loss_history.h"
#include "proto/sent_log.h"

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

struct loss_detector {
	/* The owner's to set, at any time. */
	nanos rtt; /* the sender's estimate, or 0 to go by the window counter */
	bool counts_drops;

	struct loss_history history;
	seqno next;	      /* the first packet that is in no interval */
	struct moment latest; /* of the one before it */
	struct moment event;  /* of the current interval's first loss */
	struct moment earlier_event;

	struct sighting waiting[NUMDUPACK]; /* beyond a hole that may yet be filled, in sequence */
	size_t waiting_count;
};

/* Starts from zeroes, with the first packet. Each sequence number may be added once. */
void loss_detector_add(struct loss_detector *detector, const struct sighting *packet);

/*
 * How many of the latest sequence numbers are in no interval. A report has room for NUMDUPACK
 * (RFC 4342 8.6.1), so holes that lie further back are now taken as lost.
 */
uint8_t loss_detector_skip_length(struct loss_detector *detector);

#endif
