/*
 * Wakes the loop at a deadline, to the nanosecond, as pacing needs. libevent's precise timers would
 * do, but they cost a system call in every pass, whether or not the deadline has moved.
 */
#ifndef DAEMON_ALARM_H
#define DAEMON_ALARM_H

#include "common/nanos.h"

#include <stdbool.h>

struct event_base;

struct alarm {
	struct event *rings; /* NULL while it is closed */
	nanos deadline;	     /* NEVER while it is not armed */
	void (*rang)(void *context);
	void *context;
};

/* These two fail with errno set. `rang` may be NULL. */
bool alarm_open(struct alarm *alarm, struct event_base *base, void (*rang)(void *context),
		void *context);
/* It may ring earlier, for an earlier deadline that no longer matters. */
bool alarm_ring_by(struct alarm *alarm, nanos deadline, nanos now);

void alarm_close(struct alarm *alarm);

#endif
