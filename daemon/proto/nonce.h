/* The sender's half of ECN nonces: choosing them and checking their echoes (RFC 4340 12.2). */
#ifndef PROTO_NONCE_H
#define PROTO_NONCE_H

#include "proto/option.h"

#define NONCE_HISTORY 65536U

/* Starts as zeroes. */
struct nonces {
	uint64_t bits[NONCE_HISTORY / 64];
	unsigned int bad_rounds;
	nanos last_bad_round;
};

/* Every packet is recorded, those without a nonce as 0. */
void nonces_record(struct nonces *nonces, seqno seq, bool nonce);

/* Whether an Ack Vector option that begins at `start` has the right sum, as far as we remember. */
bool nonces_match(const struct nonces *nonces, const struct option *vector, seqno start, seqno gss);

/* The sum over `count` packets from `first` on (RFC 4342 9.1). False if we do not remember. */
bool nonces_sum(const struct nonces *nonces, seqno first, uint64_t count, seqno gss, bool *sum);

/* Counts a mismatch. True once they have gone on long enough for an Aggression Penalty (12.3). */
bool nonces_note_mismatch(struct nonces *nonces, nanos rtt, nanos now);

#endif
