/*
 * The datagrams and events that wait for one client, kept as finished records.
 *
 * They lie in blocks of the size of the largest message, so any run of records in a block can be
 * sent as it is. Blocks come from a pool and go back once written: an idle client holds none.
 */
#ifndef IPC_OUTBOX_H
#define IPC_OUTBOX_H

#include "libclient/wire.h"
#include "proto/account.h"

struct block;

/* Both start as zeroes. */
struct block_pool {
	struct block *spare;
	size_t count;
};

struct outbox {
	struct block *first, *last;
	size_t bytes;
	size_t charged;		 /* the size of its blocks */
	struct account *account; /* or NULL */
};

/* False if out of memory. The caller sets the bound. */
bool outbox_put(struct outbox *outbox, struct block_pool *pool, enum wire_type type,
		const void *fields, size_t fields_length, const void *tail, size_t tail_length);

/* Writes messages of up to `batch` records. Returns 0 once it is empty, else an errno. */
int outbox_write(struct outbox *outbox, struct block_pool *pool, int fd, size_t batch);

void outbox_clear(struct outbox *outbox, struct block_pool *pool);
void block_pool_clear(struct block_pool *pool);

#endif
