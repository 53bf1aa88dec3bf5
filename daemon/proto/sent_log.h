/* Our packets whose fate is still open, and what each acknowledgement says about them. */
#ifndef PROTO_SENT_LOG_H
#define PROTO_SENT_LOG_H

#include "common/nanos.h"
#include "dccp.h"
#include "proto/acknowledgement.h"
#include "proto/packet.h"

/* RFC 4341 5 */
#define NUMDUPACK 3

struct sent_packet {
	nanos time;    /* NEVER if it cannot give a round-trip time */
	uint64_t tag;  /* the application's */
	seqno covered; /* if `has_report`: its Ack Vector and Data Dropped began here */
	uint16_t payload_length;
	uint16_t size; /* as an IP packet */
	uint8_t type;
	uint8_t ccval;
	bool has_report : 1;
	bool in_flight : 1;  /* a datagram that counts against the congestion window */
	bool unreported : 1; /* a datagram whose outcome the application wants, and lacks */
	bool received : 1;
};

/* The acknowledgement options of one packet, each kind joined into one string. */
struct ack_report {
	seqno ack;
	const uint8_t *vector;
	size_t vector_length;
	const uint8_t *drops;
	size_t drops_length;
	bool expects_vector; /* the peer's Send Ack Vector feature is on */
	nanos reorder_time;  /* for reports: a datagram overtaken by this much is lost */
};

/* What an acknowledgement told us for the first time. The counts are of datagrams. */
struct ack_news {
	const struct sent_packet *named; /* by the acknowledgement number; NULL if forgotten */
	bool newly_named;
	nanos rtt; /* a sample, or 0 */

	uint32_t acked;	   /* in flight until now, and arrived with no sign of congestion */
	uint32_t lost;	   /* by the NUMDUPACK rule */
	uint32_t marked;   /* ECN CE */
	uint32_t rejected; /* in Data Dropped, under any code */
	uint32_t buffer_drops;
	uint8_t drop_codes; /* a bit for each code seen */
	uint16_t largest_arrived;

	bool congested;	      /* a loss, a mark, or something to treat as a mark */
	bool treat_as_marked; /* the last of those: corruption, or a wrong nonce sum */
	seqno newest_congested;
	bool slow_receiver;

	bool report_arrived; /* one of our own acknowledgements did (RFC 4340 11.1) */
	seqno report_carrier;
	seqno report_covered;
};

struct sent_log {
	struct sent_packet *ring;
	uint32_t capacity; /* 0 or a power of two */
	uint32_t count;
	seqno first;
	uint32_t in_flight; /* "pipe" in RFC 4341 5 */
	uint32_t unreported;

	seqno newest_received[NUMDUPACK]; /* in falling order */
	uint8_t received_count;
	bool has_named;
	seqno named_seq;
	struct sent_packet named;

	void (*report)(void *context, uint64_t tag, enum dccp_outcome outcome);
	void *context;
};

/* Reports every open outcome as unknown. */
void sent_log_free(struct sent_log *log);

/* Packets are added in sequence. Non-data packets further back than `keep` are forgotten. */
void sent_log_add(struct sent_log *log, seqno seq, const struct sent_packet *packet, uint64_t keep);

/* NULL if it is forgotten. */
const struct sent_packet *sent_log_find(const struct sent_log *log, seqno seq);

/* Adds to `news`. The acknowledgement number must be valid, and not that of a Sync. */
void sent_log_acknowledge(struct sent_log *log, const struct ack_report *report,
			  struct ack_news *news);

/* After a timeout, nothing sent so far counts as in flight (RFC 4341 5). */
void sent_log_empty_pipe(struct sent_log *log);

static inline void ack_news_congested(struct ack_news *news, seqno seq)
{
	news->newest_congested = news->congested ? seq_max(news->newest_congested, seq) : seq;
	news->congested = true;
}

#endif
