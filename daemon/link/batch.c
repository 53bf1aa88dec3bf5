#include "link/batch.h"

#include <stdalign.h>
#include <stdlib.h>

static size_t aligned(size_t length)
{
	return (length + alignof(max_align_t) - 1) / alignof(max_align_t) * alignof(max_align_t);
}

bool batch_init(struct batch *batch, size_t count_limit, size_t size)
{
	*batch = (struct batch){
		.packets = calloc(count_limit, sizeof(*batch->packets)),
		.count_limit = count_limit,
		.buffer = malloc(aligned(size)),
		.size = aligned(size),
	};
	return batch->packets && batch->buffer;
}

void batch_free(struct batch *batch)
{
	free(batch->packets);
	free(batch->buffer);
}

void *batch_room(const struct batch *batch, size_t length)
{
	if (batch->count == batch->count_limit || length > batch->size - batch->used)
		return NULL;
	return batch->buffer + batch->used;
}

void *batch_add_tightly(struct batch *batch, size_t length)
{
	void *packet = batch->buffer + batch->used;

	batch->packets[batch->count++] = (struct iovec){ .iov_base = packet, .iov_len = length };
	batch->used += length;
	return packet;
}

void *batch_add(struct batch *batch, size_t length)
{
	void *packet = batch_add_tightly(batch, length);

	batch->used = aligned(batch->used);
	return packet;
}

void batch_clear(struct batch *batch)
{
	batch->count = 0;
	batch->used = 0;
}
