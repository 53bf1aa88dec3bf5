#include "proto/crc32c.h"

#include "common/bytes.h"

#include <string.h>

/* The reflected Castagnoli polynomial, four bits at a time. */
#define CRC_BIT(c) ((c) >> 1 ^ ((c) & 1 ? UINT32_C(0x82f63b78) : 0))
#define CRC_NIBBLE(n) CRC_BIT(CRC_BIT(CRC_BIT(CRC_BIT(UINT32_C(n)))))

uint32_t crc32c_portable(const uint8_t *bytes, size_t length)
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

#ifdef __x86_64__
__attribute__((target("sse4.2"))) static uint32_t crc32c_sse42(const uint8_t *bytes, size_t length)
{
	uint64_t crc = UINT32_MAX, word;
	size_t done = 0;

	for (; length - done >= sizeof(word); done += sizeof(word)) {
		memcpy(&word, bytes + done, sizeof(word));
		crc = __builtin_ia32_crc32di(crc, word);
	}
	for (; done < length; done++)
		crc = __builtin_ia32_crc32qi((uint32_t)crc, bytes[done]);
	return ~(uint32_t)crc;
}
#endif

uint32_t crc32c(const uint8_t *bytes, size_t length)
{
#ifdef __x86_64__
	if (__builtin_cpu_supports("sse4.2"))
		return crc32c_sse42(bytes, length);
#endif
	return crc32c_portable(bytes, length);
}

void data_checksum_encode(uint8_t field[4], const uint8_t *data, size_t length)
{
	put_be(field, 4, __builtin_bswap32(crc32c(data, length)));
}
