#include "proto/checksum.h"

#include "common/bytes.h"

/* The compiler maps this to whatever vectors the processor has, or to plain words. */
typedef uint64_t lanes __attribute__((vector_size(16)));

#define STRIDE (4 * sizeof(lanes))

/*
 * Sums 32-bit words, two to a lane. `whole` takes the lanes as they are and may overflow; since
 * `high` has the upper words alone, the sum of the lower ones can be recovered from it exactly.
 */
static uint64_t sum_strides(const uint8_t *bytes, size_t count)
{
	lanes whole = { 0 }, high = { 0 }, a, b, c, d, sum;

	for (; count > 0; count--, bytes += STRIDE) {
		memcpy(&a, bytes, sizeof(a));
		memcpy(&b, bytes + sizeof(a), sizeof(b));
		memcpy(&c, bytes + 2 * sizeof(a), sizeof(c));
		memcpy(&d, bytes + 3 * sizeof(a), sizeof(d));
		whole += a + b + c + d;
		high += (a >> 32) + (b >> 32) + (c >> 32) + (d >> 32);
	}
	sum = whole - (high << 32) + high;
	return sum[0] + sum[1];
}

/* A one's complement sum is the same in any byte order and word size (RFC 1071 2). */
uint64_t checksum_add(uint64_t sum, const void *bytes, size_t length)
{
	const uint8_t *start = bytes;
	size_t done = length / STRIDE * STRIDE;
	uint8_t last[sizeof(uint32_t)] = { 0 };
	uint32_t word;

	sum += sum_strides(start, length / STRIDE);
	for (; length - done >= sizeof(word); done += sizeof(word)) {
		memcpy(&word, start + done, sizeof(word));
		sum += word;
	}
	for (size_t i = 0; done + i < length; i++)
		last[i] = start[done + i];
	memcpy(&word, last, sizeof(word));
	return sum + word;
}

uint64_t checksum_pseudo_header(const struct ip_address *a, const struct ip_address *b,
				uint8_t protocol, size_t length)
{
	size_t start = ip_is_v4(a) ? IPV4_OFFSET : 0;
	uint8_t rest[8] = { [7] = protocol };
	uint64_t sum;

	put_be(rest, 4, length);
	sum = checksum_add(0, a->bytes + start, sizeof(a->bytes) - start);
	sum = checksum_add(sum, b->bytes + start, sizeof(b->bytes) - start);
	return checksum_add(sum, rest, sizeof(rest));
}

uint16_t checksum_finish(uint64_t sum)
{
	uint16_t folded;

	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	folded = (uint16_t)~sum;
	return (uint16_t)get_be((const uint8_t *)&folded, sizeof(folded));
}
