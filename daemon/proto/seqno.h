/* Circular arithmetic on 48-bit sequence numbers (RFC 4340 3.1). */
#ifndef PROTO_SEQNO_H
#define PROTO_SEQNO_H

#include <stdbool.h>
#include <stdint.h>

typedef uint64_t seqno;

#define SEQ_MASK ((UINT64_C(1) << 48) - 1)
#define SEQ_SHORT_MASK ((UINT64_C(1) << 24) - 1)

static inline seqno seq_add(seqno seq, uint64_t count)
{
	return (seq + count) & SEQ_MASK;
}

static inline seqno seq_sub(seqno seq, uint64_t count)
{
	return (seq - count) & SEQ_MASK;
}

/* How far forward `to` lies from `from`. */
static inline uint64_t seq_distance(seqno from, seqno to)
{
	return (to - from) & SEQ_MASK;
}

static inline bool seq_before(seqno a, seqno b)
{
	return seq_distance(b, a) > SEQ_MASK / 2;
}

static inline bool seq_after(seqno a, seqno b)
{
	return seq_before(b, a);
}

static inline seqno seq_max(seqno a, seqno b)
{
	return seq_after(a, b) ? a : b;
}

/* Both ends included. */
static inline bool seq_within(seqno seq, seqno low, seqno high)
{
	return seq_distance(low, seq) <= seq_distance(low, high);
}

/* RFC 4340 7.6: the number nearest to `reference` that has these low 24 bits. */
static inline seqno seq_extend(uint64_t low_bits, seqno reference)
{
	uint64_t ahead = (low_bits - reference) & SEQ_SHORT_MASK;

	if (ahead <= SEQ_SHORT_MASK / 2 + 1)
		return seq_add(reference, ahead);
	return seq_sub(reference, SEQ_SHORT_MASK + 1 - ahead);
}

#endif
