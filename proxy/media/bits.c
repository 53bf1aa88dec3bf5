#include "proxy/media/bits.h"

#include <bitstream/mpeg/h264.h>

#define EMULATION_PREVENTION 3 /* H.264 7.4.1 */
#define MAX_GOLOMB_PREFIX 31

static void fetch_byte(struct bits *bits)
{
	if (bits->zeroes >= 2 && bits->next < bits->end && *bits->next == EMULATION_PREVENTION) {
		bits->next++;
		bits->zeroes = 0;
	}
	bits->has_failed |= bits->next >= bits->end;
	bits->byte = bits->has_failed ? 0 : *bits->next++;
	bits->zeroes = bits->byte == 0 ? bits->zeroes + 1 : 0;
	bits->left = 8;
}

uint32_t bits_read(struct bits *bits, unsigned count)
{
	uint32_t value = 0;

	while (count-- > 0) {
		if (bits->left == 0)
			fetch_byte(bits);
		value = value << 1 | (bits->byte >> --bits->left & 1);
	}
	return value;
}

uint32_t bits_read_golomb(struct bits *bits)
{
	unsigned prefix = 0;

	while (!bits_read(bits, 1)) {
		if (bits->has_failed || ++prefix > MAX_GOLOMB_PREFIX) {
			bits->has_failed = true;
			return 0;
		}
	}
	return (UINT32_C(1) << prefix) - 1 + bits_read(bits, prefix);
}

/* H.264 7.3.2.3.1, which HEVC shares. */
static uint32_t read_sei_number(struct bits *bits)
{
	uint32_t sum = 0, byte;

	do {
		byte = bits_read(bits, 8);
		sum += byte;
	} while (byte == 0xff);
	return sum;
}

bool bits_find_recovery_point(struct bits *bits)
{
	while (!bits->has_failed) {
		uint32_t type = read_sei_number(bits);
		uint32_t size = read_sei_number(bits);

		if (type == H264SEI_RECOVERY_POINT)
			return !bits->has_failed;
		while (size-- > 0 && !bits->has_failed)
			(void)bits_read(bits, 8);
	}
	return false;
}
