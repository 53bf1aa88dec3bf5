/* Big-endian fields of any width up to eight bytes, at any alignment. */
#ifndef COMMON_BYTES_H
#define COMMON_BYTES_H

#include <stddef.h>
#include <stdint.h>

static inline uint64_t get_be(const uint8_t *bytes, size_t width)
{
	uint64_t value = 0;

	for (size_t i = 0; i < width; i++)
		value = value << 8 | bytes[i];
	return value;
}

static inline void put_be(uint8_t *bytes, size_t width, uint64_t value)
{
	for (size_t i = width; i-- > 0; value >>= 8)
		bytes[i] = (uint8_t)value;
}

/* The fewest bytes that hold `value`; at least one. */
static inline size_t be_width(uint64_t value)
{
	size_t width = 1;

	while (value >>= 8)
		width++;
	return width;
}

#endif
