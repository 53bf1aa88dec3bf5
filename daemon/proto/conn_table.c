#include "proto/conn_table.h"

#include "proto/conn.h"

#include <stdlib.h>

#define MIN_CAPACITY 64

_Static_assert(sizeof(struct tuple) % sizeof(uint32_t) == 0, "a tuple is hashed in whole words");

/*
 * Multiply-shift hashing is universal: without the key, a peer cannot
 * choose tuples that collide.
 */
static struct subflow **bucket_of(const struct conn_table *table, const struct tuple *tuple)
{
	uint32_t words[FLOW_WORDS];
	uint64_t sum = table->key[FLOW_WORDS];

	memcpy(words, tuple, sizeof(words));
	for (size_t i = 0; i < FLOW_WORDS; i++)
		sum += table->key[i] * words[i];
	return &table->buckets[(sum >> 32) * table->capacity >> 32];
}

void conn_table_add_subflow(struct conn_table *table, struct subflow *subflow)
{
	struct subflow **bucket = bucket_of(table, &subflow->tuple);

	subflow->next_in_bucket = *bucket;
	*bucket = subflow;
}

void conn_table_remove_subflow(struct conn_table *table, struct subflow *subflow)
{
	struct subflow **place = bucket_of(table, &subflow->tuple);

	while (*place != subflow)
		place = &(*place)->next_in_bucket;
	*place = subflow->next_in_bucket;
}

static bool grow(struct conn_table *table)
{
	size_t capacity = table->capacity ? 2 * table->capacity : MIN_CAPACITY;
	struct conn **by_id = realloc(table->by_id, capacity * sizeof(struct conn *));
	struct subflow **buckets, *subflow;

	if (!by_id)
		return false;
	table->by_id = by_id;
	buckets = calloc(capacity, sizeof(struct subflow *));
	if (!buckets)
		return false;
	free(table->buckets);
	table->buckets = buckets;
	table->capacity = capacity;
	for (size_t i = 0; i < table->count; i++)
		FOR_EACH_SUBFLOW (subflow, by_id[i])
			conn_table_add_subflow(table, subflow);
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
	size_t next = index_after(table, conn->id);

	memmove(table->by_id + next - 1, table->by_id + next,
		(table->count - next) * sizeof(struct conn *));
	table->count--;
}

struct subflow *conn_table_find(const struct conn_table *table, const struct tuple *tuple)
{
	struct subflow *subflow = table->capacity ? *bucket_of(table, tuple) : NULL;

	while (subflow && (memcmp(&subflow->tuple, tuple, sizeof(*tuple)) != 0 ||
			   subflow->state == DCCP_STATE_CLOSED))
		subflow = subflow->next_in_bucket;
	return subflow;
}

struct conn *conn_table_after(const struct conn_table *table, uint64_t id)
{
	size_t index = index_after(table, id);

	return index < table->count ? table->by_id[index] : NULL;
}
