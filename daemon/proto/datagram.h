/* Buffers for queued datagrams, recycled so that sending needs no allocation. */
#ifndef PROTO_DATAGRAM_H
#define PROTO_DATAGRAM_H

#include "common/nanos.h"

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

struct datagram {
	TAILQ_ENTRY(datagram) link;
	nanos queued_at; /* NEVER until the queue has seen the time */
	nanos deadline;
	uint64_t tag;
	uint32_t priority;
	uint16_t length;
	bool joined;   /* to the one before it */
	bool notifies; /* DCCP_MSG_NOTIFY */
	bool is_copy;  /* one of several on different paths, whose tag is not the owner's */
	uint8_t data[];
};

TAILQ_HEAD(datagram_list, datagram);

#define DATAGRAM_SIZE_CLASSES 4

/* Starts as zeroes. */
struct datagram_pool {
	struct datagram *spare[DATAGRAM_SIZE_CLASSES];
	size_t spare_bytes;
};

/* Only `length` is set. NULL if out of memory. */
struct datagram *datagram_new(struct datagram_pool *pool, uint16_t length);
void datagram_free(struct datagram_pool *pool, struct datagram *datagram);
void datagram_pool_free(struct datagram_pool *pool);

#endif
