#include "tools/sim/agenda.h"

#include "common/macros.h"

#include <stdbool.h>
#include <stdlib.h>

#define MIN_CAPACITY 256U

void agenda_free(struct agenda *agenda)
{
	free(agenda->heap);
}

static bool precedes(const struct event *a, const struct event *b)
{
	return a->at != b->at ? a->at < b->at : a->order < b->order;
}

static bool grow(struct agenda *agenda)
{
	size_t capacity = agenda->capacity ? 2 * agenda->capacity : MIN_CAPACITY;
	struct event *heap = realloc(agenda->heap, capacity * sizeof(*heap));

	if (!heap) {
		agenda->failure = "out of memory";
		return false;
	}
	agenda->heap = heap;
	agenda->capacity = capacity;
	return true;
}

void agenda_enter(struct agenda *agenda, struct event event)
{
	size_t place = agenda->count;

	if (agenda->count == agenda->capacity && !grow(agenda))
		return;
	for (; place > 0 && precedes(&event, &agenda->heap[(place - 1) / 2]);
	     place = (place - 1) / 2)
		agenda->heap[place] = agenda->heap[(place - 1) / 2];
	agenda->heap[place] = event;
	agenda->count++;
}

void agenda_step(struct agenda *agenda)
{
	struct event *heap = agenda->heap;
	struct event first = heap[0], last = heap[--agenda->count];
	size_t place = 0;

	for (size_t child = 1; child < agenda->count; child = 2 * place + 1) {
		child += child + 1 < agenda->count && precedes(&heap[child + 1], &heap[child]);
		if (!precedes(&heap[child], &last))
			break;
		heap[place] = heap[child];
		place = child;
	}
	heap[place] = last;
	agenda->now = first.at;
	first.happen(first.subject);
}

/* The agenda cannot remove an entry, so the alarm ignores those that it no longer needs. */
static void check_alarm(void *subject)
{
	struct alarm *alarm = subject;

	if (alarm->entered != alarm->agenda->now)
		return;
	alarm->entered = NEVER;
	if (alarm->due > alarm->agenda->now) {
		alarm_set(alarm, alarm->due);
	} else {
		alarm->due = NEVER;
		alarm->ring(alarm->subject);
	}
}

void alarm_set(struct alarm *alarm, nanos due)
{
	alarm->due = max_u64(due, alarm->agenda->now);
	if (alarm->due < alarm->entered) {
		alarm->entered = alarm->due;
		agenda_add(alarm->agenda, alarm->due, check_alarm, alarm);
	}
}
