/* The HMACs by which a host shows that it has the connection's keys (RFC 9897 3.2.6). */
#ifndef PROTO_MULTIPATH_PROOF_H
#define PROTO_MULTIPATH_PROOF_H

#include "proto/multipath/suboption.h"

/* What is being proved. */
struct statement {
	size_t length;
	uint8_t bytes[24];
};

struct statement statement_of_join(uint32_t signer_nonce, uint32_t other_nonce);
/* MP_ADDADDR or MP_REMOVEADDR */
struct statement statement_of_signal(const struct mp_signal *signal);

/* Writes an MP_HMAC. */
void proof_put(struct option_writer *writer, const struct mp_identity *signer,
	       const struct mp_identity *other, struct statement statement);

/* `hmac` may be NULL, which proves nothing. */
bool proof_holds(const uint8_t *hmac, const struct mp_identity *signer,
		 const struct mp_identity *other, struct statement statement);

/* Whether `key`, which may be NULL, is this host's. */
bool proof_has_key(const uint8_t *key, const struct mp_identity *identity);

#endif
