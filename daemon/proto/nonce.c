#include "proto/nonce.h"

#include "common/macros.h"
#include "proto/acknowledgement.h"
#include "proto/rtt.h"

/* One damaged nonce spoils every vector for up to three round trips, so the bar is well above. */
#define PENALTY_ROUNDS 10
#define FORGIVEN_AFTER (60 * SECOND)

void nonces_record(struct nonces *nonces, seqno seq, bool nonce)
{
	uint64_t *word = &nonces->bits[seq % NONCE_HISTORY / 64];

	*word = (*word & ~(UINT64_C(1) << seq % 64)) | (uint64_t)nonce << seq % 64;
}

bool nonces_match(const struct nonces *nonces, const struct option *vector, seqno start, seqno gss)
{
	bool sum = vector->type == OPTION_ACK_VECTOR_1;
	seqno seq = start;

	for (size_t i = 0; i < vector->length; i++) {
		for (uint64_t run = vector_run(vector->data[i]); run > 0; run--) {
			if (seq_distance(seq, gss) >= NONCE_HISTORY)
				return true;
			if (vector_state(vector->data[i]) == ACK_RECEIVED)
				sum ^= nonces->bits[seq % NONCE_HISTORY / 64] >> seq % 64 & 1;
			seq = seq_sub(seq, 1);
		}
	}
	return !sum;
}

bool nonces_sum(const struct nonces *nonces, seqno first, uint64_t count, seqno gss, bool *sum)
{
	uint64_t bits = 0;

	if (count > 0 && seq_distance(first, gss) >= NONCE_HISTORY)
		return false;
	while (count > 0) {
		uint64_t taken = min_u64(count, 64 - first % 64);

		bits ^= nonces->bits[first % NONCE_HISTORY / 64] >> first % 64 << (64 - taken);
		first += taken;
		count -= taken;
	}
	*sum = __builtin_parityll(bits);
	return true;
}

bool nonces_note_mismatch(struct nonces *nonces, nanos rtt, nanos now)
{
	nanos since = now - nonces->last_bad_round;

	if (since > FORGIVEN_AFTER)
		nonces->bad_rounds = 0;
	/* A round lasts RTT_DEFAULT at least, since on a LAN vectors outlive many round trips. */
	if (nonces->bad_rounds == 0 || (since >= rtt && since >= RTT_DEFAULT)) {
		nonces->bad_rounds++;
		nonces->last_bad_round = now;
	}
	return nonces->bad_rounds >= PENALTY_ROUNDS;
}
