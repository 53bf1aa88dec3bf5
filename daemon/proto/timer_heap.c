#include "proto/timer_heap.h"

#include "proto/conn.h"

#include <stdlib.h>

#define MIN_CAPACITY 64

static void place(struct timer_heap *heap, size_t index, struct timer timer)
{
	heap->timers[index] = timer;
	timer.conn->heap_index = index;
}

/* Moves `timer` up or down from the hole at `index` to where it belongs. */
static void sift(struct timer_heap *heap, size_t index, struct timer timer)
{
	while (index > 0 && timer.at < heap->timers[(index - 1) / 2].at) {
		place(heap, index, heap->timers[(index - 1) / 2]);
		index = (index - 1) / 2;
	}
	for (size_t child = 2 * index + 1; child < heap->count; child = 2 * index + 1) {
		if (child + 1 < heap->count && heap->timers[child + 1].at < heap->timers[child].at)
			child++;
		if (heap->timers[child].at >= timer.at)
			break;
		place(heap, index, heap->timers[child]);
		index = child;
	}
	place(heap, index, timer);
}

void timer_heap_free(struct timer_heap *heap)
{
	free(heap->timers);
}

bool timer_heap_add(struct timer_heap *heap, struct conn *conn)
{
	if (heap->count == heap->capacity) {
		size_t capacity = heap->capacity ? 2 * heap->capacity : MIN_CAPACITY;
		struct timer *timers = realloc(heap->timers, capacity * sizeof(*timers));

		if (!timers)
			return false;
		heap->timers = timers;
		heap->capacity = capacity;
	}
	place(heap, heap->count++, (struct timer){ NEVER, conn });
	return true;
}

void timer_heap_remove(struct timer_heap *heap, struct conn *conn)
{
	if (conn->heap_index != --heap->count)
		sift(heap, conn->heap_index, heap->timers[heap->count]);
}

void timer_heap_set(struct timer_heap *heap, struct conn *conn, nanos at)
{
	sift(heap, conn->heap_index, (struct timer){ at, conn });
}

nanos timer_heap_time(const struct timer_heap *heap, const struct conn *conn)
{
	return heap->timers[conn->heap_index].at;
}
