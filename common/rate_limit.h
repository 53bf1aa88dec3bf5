/* A limit of so many events a second, for answers that a stranger can provoke. */
#ifndef COMMON_RATE_LIMIT_H
#define COMMON_RATE_LIMIT_H

#include "common/nanos.h"

#include <stdbool.h>

/* Starts as zeroes. */
struct rate_limit {
	nanos next; /* when the events so far are paid for */
};

/* Admits one event, unless it would pass `per_second` by more than `burst` - 1 events. */
static inline bool rate_limit_admit(struct rate_limit *limit, uint32_t per_second, uint32_t burst,
				    nanos now)
{
	nanos interval;

	if (per_second == 0 || burst == 0)
		return false;
	interval = SECOND / per_second;
	if (limit->next > now + (burst - 1) * interval)
		return false;
	limit->next = (limit->next > now ? limit->next : now) + interval;
	return true;
}

#endif
