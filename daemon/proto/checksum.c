#include "proto/checksum.h"

#include "proto/bytes.h"

/* A one's complement sum is the same in any byte order and word size (RFC 1071 2). */
uint64_t checksum_add(uint64_t sum, const void *bytes, size_t length)
{
	const uint8_t *next = bytes;
	uint64_t lanes[4] = { sum };
	uint32_t words[4];

	/* Four independent lanes, which compilers turn into vector additions. */
	for (; length >= sizeof(words); length -= sizeof(words), next += sizeof(words)) {
		memcpy(words, next, sizeof(words));
		for (size_t i = 0; i < 4; i++)
			lanes[i] += words[i];
	}
	memset(words, 0, sizeof(words));
	if (length > 0)
		memcpy(words, next, length);
	return lanes[0] + lanes[1] + lanes[2] + lanes[3] + words[0] + words[1] + words[2] +
	       words[3];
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

/* The reflected Castagnoli polynomial, four bits at a time. */
#define CRC_BIT(c) ((c) >> 1 ^ ((c)&1 ? UINT32_C(0x82f63b78) : 0))
#define CRC_NIBBLE(n) CRC_BIT(CRC_BIT(CRC_BIT(CRC_BIT(UINT32_C(n)))))

uint32_t crc32c(const uint8_t *bytes, size_t length)
{
	static const uint32_t table[16] = {
		CRC_NIBBLE(0),	CRC_NIBBLE(1),	CRC_NIBBLE(2),	CRC_NIBBLE(3),
		CRC_NIBBLE(4),	CRC_NIBBLE(5),	CRC_NIBBLE(6),	CRC_NIBBLE(7),
		CRC_NIBBLE(8),	CRC_NIBBLE(9),	CRC_NIBBLE(10), CRC_NIBBLE(11),
		CRC_NIBBLE(12), CRC_NIBBLE(13), CRC_NIBBLE(14), CRC_NIBBLE(15),
	};
	uint32_t crc = UINT32_MAX;

	for (size_t i = 0; i < length; i++) {
		crc ^= bytes[i];
		crc = crc >> 4 ^ table[crc & 0xf];
		crc = crc >> 4 ^ table[crc & 0xf];
	}
	return ~crc;
}

void data_checksum_encode(uint8_t field[4], const uint8_t *data, size_t length)
{
	put_be(field, 4, __builtin_bswap32(crc32c(data, length)));
}
