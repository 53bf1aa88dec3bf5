/* Every connection by its id, and every subflow by its tuple. */
#ifndef PROTO_CONN_TABLE_H
#define PROTO_CONN_TABLE_H

#include "proto/tuple.h"

struct conn;
struct subflow;

#define FLOW_WORDS (sizeof(struct tuple) / sizeof(uint32_t))

/* Starts as zeroes, with a random key. */
struct conn_table {
	uint64_t key[FLOW_WORDS + 1];
	struct subflow **buckets;
	struct conn **by_id;
	size_t capacity; /* of both; 0 or a power of two */
	size_t count;
};

void conn_table_free(struct conn_table *table);

/* Its id must be the highest yet. False if out of memory. */
bool conn_table_add(struct conn_table *table, struct conn *conn);
void conn_table_remove(struct conn_table *table, struct conn *conn);

/* Its connection must be in the table. */
void conn_table_add_subflow(struct conn_table *table, struct subflow *subflow);
void conn_table_remove_subflow(struct conn_table *table, struct subflow *subflow);

/* Passes over subflows in CLOSED, which linger only for their owners. */
struct subflow *conn_table_find(const struct conn_table *table, const struct tuple *tuple);
struct conn *conn_table_after(const struct conn_table *table, uint64_t id);

#endif
