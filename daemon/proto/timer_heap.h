/* One wake-up time for each connection, in a binary heap. */
#ifndef PROTO_TIMER_HEAP_H
#define PROTO_TIMER_HEAP_H

#include "common/nanos.h"

#include <stdbool.h>
#include <stddef.h>

struct conn;

struct timer {
	nanos at;
	struct conn *conn;
};

/* Starts as zeroes. */
struct timer_heap {
	struct timer *timers;
	size_t count;
	size_t capacity;
};

void timer_heap_free(struct timer_heap *heap);

/* Its time starts as NEVER. False if out of memory. */
bool timer_heap_add(struct timer_heap *heap, struct conn *conn);
void timer_heap_remove(struct timer_heap *heap, struct conn *conn);

void timer_heap_set(struct timer_heap *heap, struct conn *conn, nanos at);
nanos timer_heap_time(const struct timer_heap *heap, const struct conn *conn);

static inline struct timer timer_heap_first(const struct timer_heap *heap)
{
	return heap->count > 0 ? heap->timers[0] : (struct timer){ .at = NEVER };
}

#endif
