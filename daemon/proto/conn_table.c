#include "proto/conn_table.h"

#include "proto/conn.h"

#include <stdlib.h>

#define MIN_CAPACITY 64

_Static_assert(sizeof(struct tuple) % sizeof(uint32_t) == 0, "a tuple is hashed in whole words");

/* Multiply-shift hashing is universal: without the key, a peer cannot choose tuples that collide.
 */
static struct conn **bucket_of(const struct conn_table *table, const struct tuple *tuple)
{
	uint32_t words[FLOW_WORDS];
	uint64_t sum = table->key[FLOW_WORDS];

	memcpy(words, tuple, sizeof(words));
	for (size_t i = 0; i < FLOW_WORDS; i++)
		sum += table->key[i] * words[i];
	return &table->buckets[(sum >> 32) * table->capacity >> 32];
}

static void chain(struct conn_table *table, struct conn *conn)
{
	struct conn **bucket = bucket_of(table, &conn->tuple);

	conn->next_in_bucket = *bucket;
	*bucket = conn;
}

static bool grow(struct conn_table *table)
{
	size_t capacity = table->capacity ? 2 * table->capacity : MIN_CAPACITY;
	struct conn **by_id = realloc(table->by_id, capacity * sizeof(struct conn *));
	struct conn **buckets;

	if (!by_id)
		return false;
	table->by_id = by_id;
	buckets = calloc(capacity, sizeof(struct conn *));
	if (!buckets)
		return false;
	free(table->buckets);
	table->buckets = buckets;
	table->capacity = capacity;
	for (size_t i = 0; i < table->count; i++)
		chain(table, by_id[i]);
	return true;
}

void conn_table_free(struct conn_table *table)
{
	free(table->buckets);
	free(table->by_id);
}

bool conn_table_add(struct conn_table *table, struct conn *conn)
{
	if (table->count == table->capacity && !grow(table))
		return false;
	table->by_id[table->count++] = conn;
	chain(table, conn);
	return true;
}

static size_t index_after(const struct conn_table *table, uint64_t id)
{
	size_t low = 0, high = table->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (table->by_id[middle]->id <= id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void conn_table_remove(struct conn_table *table, struct conn *conn)
{
	struct conn **place = bucket_of(table, &conn->tuple);
	size_t next = index_after(table, conn->id);

	while (*place != conn)
		place = &(*place)->next_in_bucket;
	*place = conn->next_in_bucket;
	memmove(table->by_id + next - 1, table->by_id + next,
		(table->count - next) * sizeof(struct conn *));
	table->count--;
}

struct conn *conn_table_find(const struct conn_table *table, const struct tuple *tuple)
{
	struct conn *conn = table->capacity ? *bucket_of(table, tuple) : NULL;

	while (conn && (memcmp(&conn->tuple, tuple, sizeof(*tuple)) != 0 ||
			conn->state == DCCP_STATE_CLOSED))
		conn = conn->next_in_bucket;
	return conn;
}

struct conn *conn_table_after(const struct conn_table *table, uint64_t id)
{
	size_t index = index_after(table, id);

	return index < table->count ? table->by_id[index] : NULL;
}
