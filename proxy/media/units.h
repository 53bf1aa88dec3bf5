/* Finds the units of a video stream, wherever the transport packets cut it. */
#ifndef PROXY_MEDIA_UNITS_H
#define PROXY_MEDIA_UNITS_H

#include "proxy/media/codec.h"

/* Starts as zeroes, but for the first three. */
struct units {
	const struct codec *codec;
	void (*found)(void *owner, const uint8_t *head, size_t length);
	void *owner;

	uint8_t zeroes; /* at the end of what has come; at most 2 */
	size_t length;	/* 0 unless a head is being gathered */
	uint8_t head[UNIT_HEAD_LONG];
};

void units_take(struct units *units, const uint8_t *bytes, size_t length);

/* The latest unit has ended. */
void units_flush(struct units *units);

/* Bytes were lost. */
void units_forget(struct units *units);

#endif
