#include "proto/datagram.h"

#include <stdlib.h>

#define MAX_SPARE_BYTES ((size_t)4 << 20)

/* Larger datagrams are rare, and go to malloc() each time. */
static const size_t class_length[DATAGRAM_SIZE_CLASSES] = { 64, 256, 640, 1536 };

static size_t class_of(size_t length)
{
	size_t size_class = 0;

	while (size_class < DATAGRAM_SIZE_CLASSES && class_length[size_class] < length)
		size_class++;
	return size_class;
}

struct datagram *datagram_new(struct datagram_pool *pool, uint16_t length)
{
	size_t size_class = class_of(length);
	struct datagram *datagram;

	if (size_class == DATAGRAM_SIZE_CLASSES) {
		datagram = malloc(sizeof(*datagram) + length);
	} else if (!pool->spare[size_class]) {
		datagram = malloc(sizeof(*datagram) + class_length[size_class]);
	} else {
		datagram = pool->spare[size_class];
		pool->spare[size_class] = TAILQ_NEXT(datagram, link);
		pool->spare_bytes -= class_length[size_class];
	}
	if (datagram)
		datagram->length = length;
	return datagram;
}

void datagram_free(struct datagram_pool *pool, struct datagram *datagram)
{
	size_t size_class = class_of(datagram->length);

	if (size_class == DATAGRAM_SIZE_CLASSES || pool->spare_bytes >= MAX_SPARE_BYTES) {
		free(datagram);
		return;
	}
	TAILQ_NEXT(datagram, link) = pool->spare[size_class];
	pool->spare[size_class] = datagram;
	pool->spare_bytes += class_length[size_class];
}

void datagram_pool_free(struct datagram_pool *pool)
{
	for (size_t size_class = 0; size_class < DATAGRAM_SIZE_CLASSES; size_class++) {
		while (pool->spare[size_class]) {
			struct datagram *datagram = pool->spare[size_class];

			pool->spare[size_class] = TAILQ_NEXT(datagram, link);
			free(datagram);
		}
	}
	pool->spare_bytes = 0;
}
