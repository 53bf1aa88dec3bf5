/* Trying again: waits that double, are capped, and are spread so that flows do not move as one. */
#ifndef PROXY_RETRY_H
#define PROXY_RETRY_H

#include "common/nanos.h"

#include <event2/event.h>
#include <stdbool.h>

#define RETRY_FIRST (100 * MILLISECOND)
#define RETRY_MAX SECOND

/* Starts as zeroes, but for `timer`. */
struct retry {
	struct event *timer;
	nanos ceiling;
	char trouble[128]; /* how the last warning began */
};

/* An attempt that itself took a while has done that much of the waiting. */
void retry_later(struct retry *retry, nanos spent);

/* Whether this trouble differs from the last, and so deserves a warning. */
bool retry_is_news(struct retry *retry, const char *why);

void retry_succeeded(struct retry *retry);

static inline bool retry_is_pending(const struct retry *retry)
{
	return evtimer_pending(retry->timer, NULL);
}

#endif
