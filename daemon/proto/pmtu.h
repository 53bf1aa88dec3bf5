/* The path MTU: lowered by ICMP (RFC 4340 14.1), and found by probing without it (RFC 8899). */
#ifndef PROTO_PMTU_H
#define PROTO_PMTU_H

#include "common/nanos.h"
#include "proto/seqno.h"

enum pmtu_phase {
	PMTU_SETTLED,
	PMTU_VERIFYING, /* does a size that we already use still pass? */
	PMTU_SEARCHING, /* between `good` and `bad` */
};

/* All sizes are those of whole IP packets. */
struct pmtu {
	uint32_t current;
	uint32_t ceiling; /* the link's */
	bool ipv4;
	enum pmtu_phase phase;
	nanos timer;	/* while probing: the end of this round */
	nanos raise_at; /* when to look for a larger size again */

	uint32_t suspect; /* the largest size sent since one that large last arrived, or 0 */
	nanos suspect_since;

	uint32_t good;
	uint32_t bad;
	uint32_t probe_size;
	uint8_t failures;
	bool in_round;
	bool escort_answered;
	seqno probe_seq;
};

void pmtu_init(struct pmtu *pmtu, uint32_t link_mtu, bool ipv4);

/* A verified Too Big message, about a packet of `quoted_size`. False if it changes nothing. */
bool pmtu_too_big(struct pmtu *pmtu, uint32_t mtu, uint32_t quoted_size, nanos now);

void pmtu_datagram_sent(struct pmtu *pmtu, uint32_t size, nanos now);
void pmtu_datagram_arrived(struct pmtu *pmtu, uint32_t size);
void pmtu_syncack(struct pmtu *pmtu, seqno ack, nanos rtt, nanos now);

nanos pmtu_deadline(const struct pmtu *pmtu, bool probing, nanos rtt);

/*
 * Acts on the deadline. Unless it returns 0, send a Sync padded to that size as packet `next_seq`
 * and a plain Sync right behind it.
 */
uint32_t pmtu_expire(struct pmtu *pmtu, bool probing, seqno next_seq, nanos rtt, nanos now);

#endif
