#include "ipc/outbox.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

#define SPARE_BLOCKS 128
#define MESSAGES_PER_CALL 64

struct block {
	struct block *next;
	size_t start, end; /* of the records not yet written */
	size_t records;	   /* ever put */
	uint8_t bytes[WIRE_MESSAGE_MAX];
};

static struct block *add_block(struct outbox *outbox, struct block_pool *pool)
{
	struct block *block = pool->spare;

	if (block) {
		pool->spare = block->next;
		pool->count--;
	} else {
		block = malloc(sizeof(*block));
		if (!block)
			return NULL;
	}
	if (outbox->account)
		account_charge(outbox->account, outbox->charged, WIRE_MESSAGE_MAX);
	outbox->charged += WIRE_MESSAGE_MAX;
	block->next = NULL;
	block->start = block->end = block->records = 0;
	*(outbox->last ? &outbox->last->next : &outbox->first) = block;
	outbox->last = block;
	return block;
}

static void remove_block(struct outbox *outbox, struct block_pool *pool)
{
	struct block *block = outbox->first;

	outbox->bytes -= block->end - block->start;
	outbox->charged -= WIRE_MESSAGE_MAX;
	if (outbox->account)
		account_refund(outbox->account, outbox->charged, WIRE_MESSAGE_MAX);
	outbox->first = block->next;
	if (!outbox->first)
		outbox->last = NULL;
	if (pool->count == SPARE_BLOCKS) {
		free(block);
		return;
	}
	block->next = pool->spare;
	pool->spare = block;
	pool->count++;
}

/* What is left after a whole batch of large datagrams would make a message of just a few. */
static bool takes(const struct block *block, size_t size)
{
	if (block->records == DCCP_BATCH && block->end > WIRE_MESSAGE_MAX / 4 * 3)
		return false;
	return size <= WIRE_MESSAGE_MAX - block->end;
}

bool outbox_put(struct outbox *outbox, struct block_pool *pool, enum wire_type type,
		const void *fields, size_t fields_length, const void *tail, size_t tail_length)
{
	size_t size = wire_size(fields_length, tail_length);
	struct block *block = outbox->last;
	struct wire_writer writer = { .capacity = size };

	if (size > WIRE_MESSAGE_MAX)
		return false;
	if (!block || !takes(block, size))
		block = add_block(outbox, pool);
	if (!block)
		return false;
	writer.bytes = block->bytes + block->end;
	wire_put(&writer, type, fields, fields_length, tail, tail_length);
	block->end += size;
	block->records++;
	outbox->bytes += size;
	return true;
}

/* Divides the front of the outbox into messages, and returns how many. */
static unsigned cut_messages(const struct outbox *outbox, size_t batch, struct iovec *pieces)
{
	unsigned count = 0;

	for (struct block *block = outbox->first; block; block = block->next) {
		struct wire_reader reader = { block->bytes + block->start,
					      block->end - block->start };

		while (reader.left > 0) {
			struct wire_reader from = reader;
			struct wire_record record;

			for (size_t i = 0; i < batch && wire_next(&reader, &record); i++)
				continue;
			pieces[count] =
				(struct iovec){ (void *)from.next, from.left - reader.left };
			if (++count == MESSAGES_PER_CALL)
				return count;
		}
		/* The kernel takes only a few blocks, so cutting more would be in vain. */
		if (block != outbox->first)
			break;
	}
	return count;
}

int outbox_write(struct outbox *outbox, struct block_pool *pool, int fd, size_t batch)
{
	while (outbox->first) {
		struct iovec pieces[MESSAGES_PER_CALL];
		struct mmsghdr messages[MESSAGES_PER_CALL];
		unsigned count = cut_messages(outbox, batch, pieces);
		int written;

		for (unsigned i = 0; i < count; i++)
			messages[i] = (struct mmsghdr){ .msg_hdr = { .msg_iov = &pieces[i],
								     .msg_iovlen = 1 } };
		written = sendmmsg(fd, messages, count, MSG_DONTWAIT | MSG_NOSIGNAL);
		if (written < 0)
			return errno;
		for (unsigned i = 0; i < (unsigned)written && i < count && outbox->first; i++) {
			outbox->first->start += pieces[i].iov_len;
			outbox->bytes -= pieces[i].iov_len;
			if (outbox->first->start == outbox->first->end)
				remove_block(outbox, pool);
		}
		if ((unsigned)written < count)
			return EAGAIN;
	}
	return 0;
}

void outbox_clear(struct outbox *outbox, struct block_pool *pool)
{
	while (outbox->first)
		remove_block(outbox, pool);
}

void block_pool_clear(struct block_pool *pool)
{
	while (pool->spare) {
		struct block *block = pool->spare;

		pool->spare = block->next;
		free(block);
	}
	pool->count = 0;
}
