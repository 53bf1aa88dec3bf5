/* Virtual time, and what is to happen in it. Events of one moment happen in the order added. */
#ifndef SIM_AGENDA_H
#define SIM_AGENDA_H

#include "common/nanos.h"

#include <stddef.h>

struct event {
	nanos at;
	uint64_t order;
	void (*happen)(void *subject);
	void *subject;
};

/* Starts as zeroes. */
struct agenda {
	nanos now;
	const char *failure; /* once set, the simulation stops */
	struct event *heap;
	size_t count, capacity;
	uint64_t drafted;
};

void agenda_free(struct agenda *agenda);

/* An event has its place in the order from its drafting, however much later it is entered. */
static inline struct event agenda_draft(struct agenda *agenda, nanos at,
					void (*happen)(void *subject), void *subject)
{
	return (struct event){ at, agenda->drafted++, happen, subject };
}

/* Sets `failure` if there is no room. */
void agenda_enter(struct agenda *agenda, struct event event);

static inline void agenda_add(struct agenda *agenda, nanos at, void (*happen)(void *subject),
			      void *subject)
{
	agenda_enter(agenda, agenda_draft(agenda, at, happen, subject));
}

static inline nanos agenda_next(const struct agenda *agenda)
{
	return agenda->count > 0 ? agenda->heap[0].at : NEVER;
}

/* Advances to the next event, which must exist, and runs it. */
void agenda_step(struct agenda *agenda);

/* An event that can be moved or called off. */
struct alarm {
	struct agenda *agenda;
	void (*ring)(void *subject);
	void *subject;
	nanos due;
	nanos entered; /* when the agenda will next look at it */
};

static inline struct alarm alarm_new(struct agenda *agenda, void (*ring)(void *subject),
				     void *subject)
{
	return (struct alarm){ agenda, ring, subject, NEVER, NEVER };
}

/* NEVER calls it off, and a time in the past means now. */
void alarm_set(struct alarm *alarm, nanos due);

#endif
