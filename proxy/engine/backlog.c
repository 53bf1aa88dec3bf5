#include "proxy/engine/backlog.h"

#include <assert.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/* Enough for a whole batch of the largest datagrams. */
#define MAX_SPARE_BLOCKS 64

struct backlog_block {
	struct backlog_block *next_spare;
	size_t used;
	alignas(struct backlog_entry) uint8_t bytes[BACKLOG_BLOCK_SIZE];
};

static_assert(sizeof(struct backlog_entry) + BACKLOG_MAX_LENGTH < BACKLOG_BLOCK_SIZE,
	      "a block holds any entry");

static struct backlog_block *take_block(struct backlog *backlog)
{
	struct backlog_pool *pool = backlog->pool;
	struct backlog_block *block = pool->spare;

	if (block) {
		pool->spare = block->next_spare;
		pool->spare_count--;
	} else {
		block = malloc(sizeof(*block));
		if (!block)
			return NULL;
	}
	block->used = 0;
	pool->in_use++;
	pool->backlogs += backlog->blocks++ == 0;
	return block;
}

static void return_block(struct backlog *backlog, struct backlog_block *block)
{
	struct backlog_pool *pool = backlog->pool;

	pool->in_use--;
	pool->backlogs -= --backlog->blocks == 0;
	if (pool->spare_count == MAX_SPARE_BLOCKS) {
		free(block);
		return;
	}
	block->next_spare = pool->spare;
	pool->spare = block;
	pool->spare_count++;
}

size_t backlog_drop_block(struct backlog *backlog)
{
	size_t blocks = backlog->blocks;
	size_t dropped = 0;

	for (; backlog->first && backlog->blocks == blocks; dropped++)
		backlog_pop(backlog);
	return dropped;
}

static size_t entry_size(size_t length)
{
	const size_t unit = alignof(struct backlog_entry);

	return (sizeof(struct backlog_entry) + length + unit - 1) / unit * unit;
}

static bool has_room(const struct backlog *backlog, size_t length)
{
	return backlog->last &&
	       BACKLOG_BLOCK_SIZE - backlog->last->block->used >= entry_size(length);
}

struct backlog_entry *backlog_reserve(struct backlog *backlog, size_t length, nanos arrival)
{
	struct backlog_block *block =
		has_room(backlog, length) ? backlog->last->block : take_block(backlog);
	struct backlog_entry *entry;

	if (!block)
		return NULL;
	entry = (struct backlog_entry *)(block->bytes + block->used);
	block->used += entry_size(length);
	*entry = (struct backlog_entry){ .block = block,
					 .arrival = arrival,
					 .length = (uint32_t)length };
	if (backlog->last)
		backlog->last->next = entry;
	else
		backlog->first = entry;
	backlog->last = entry;
	return entry;
}

struct backlog_entry *backlog_append(struct backlog *backlog, const uint8_t *bytes, uint16_t length,
				     nanos arrival, size_t *dropped)
{
	size_t most = backlog->max_blocks ? backlog->max_blocks : BACKLOG_MAX_BLOCKS;
	struct backlog_entry *entry;

	*dropped = 0;
	if (backlog->blocks == most && !has_room(backlog, length))
		*dropped = backlog_drop_block(backlog);
	entry = backlog_reserve(backlog, length, arrival);
	if (entry)
		memcpy(entry->bytes, bytes, length);
	return entry;
}

size_t backlog_push(struct backlog *backlog, const uint8_t *bytes, uint16_t length, nanos arrival)
{
	size_t dropped;

	return backlog_append(backlog, bytes, length, arrival, &dropped) ? dropped : dropped + 1;
}

void backlog_pop(struct backlog *backlog)
{
	struct backlog_block *block = backlog->first->block;

	backlog->first = backlog->first->next;
	backlog->first_sent = 0;
	if (!backlog->first)
		backlog->last = NULL;
	if (!backlog->first || backlog->first->block != block)
		return_block(backlog, block);
}

size_t backlog_expire(struct backlog *backlog, nanos cutoff)
{
	size_t expired = 0;

	for (; backlog->first && backlog->first->arrival < cutoff; expired++)
		backlog_pop(backlog);
	return expired;
}

void backlog_pool_release(struct backlog_pool *pool)
{
	while (pool->spare) {
		struct backlog_block *block = pool->spare;

		pool->spare = block->next_spare;
		free(block);
	}
	pool->spare_count = 0;
}
