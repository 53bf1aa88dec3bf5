/* Packets laid end to end in one buffer, which is filled, handled and cleared as a whole. */
#ifndef LINK_BATCH_H
#define LINK_BATCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

struct batch {
	struct iovec *packets;
	size_t count;
	size_t count_limit;
	uint8_t *buffer;
	size_t used;
	size_t size;
};

/* False if out of memory. Either way, and for a zeroed batch, batch_free() is safe. */
bool batch_init(struct batch *batch, size_t count_limit, size_t size);
void batch_free(struct batch *batch);

/* Where the next packet will go, aligned for any type, or NULL if `length` bytes do not fit. */
void *batch_room(const struct batch *batch, size_t length);

/* Makes a packet of the first `length` bytes at batch_room(), and returns them. */
void *batch_add(struct batch *batch, size_t length);
/* The same with no gap after it, so that the next is not aligned. */
void *batch_add_tightly(struct batch *batch, size_t length);

void batch_clear(struct batch *batch);

#endif
