#ifndef COMMON_CLOCK_H
#define COMMON_CLOCK_H

#include "common/nanos.h"

#include <sys/time.h>
#include <time.h>

/* The same clock as dccp_now(). */
static inline nanos clock_now(void)
{
	struct timespec now = { 0 };

	(void)clock_gettime(CLOCK_MONOTONIC, &now); /* cannot fail for this clock */
	return (nanos)now.tv_sec * SECOND + (nanos)now.tv_nsec;
}

/* Rounds up, so that a timer does not fire just before its deadline. */
static inline struct timeval clock_timeval(nanos span)
{
	uint64_t micros = span / MICROSECOND + (span % MICROSECOND != 0);

	return (struct timeval){ .tv_sec = (time_t)(micros / 1000000),
				 .tv_usec = (suseconds_t)(micros % 1000000) };
}

#endif
