/* Reads the fields of an H.264 or HEVC unit. Past its end it gives zeroes, and says so. */
#ifndef PROXY_MEDIA_BITS_H
#define PROXY_MEDIA_BITS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts as zeroes, but for the first two. */
struct bits {
	const uint8_t *next, *end;
	uint8_t byte;
	uint8_t left;	/* bits of `byte` */
	uint8_t zeroes; /* bytes in a row */
	bool has_failed;
};

uint32_t bits_read(struct bits *bits, unsigned count);

/* An unsigned Exp-Golomb code (H.264 9.1). It also skips a signed one. */
uint32_t bits_read_golomb(struct bits *bits);

/* Moves to the body of the recovery point among an SEI unit's messages, if it has one. */
bool bits_find_recovery_point(struct bits *bits);

#endif
