#ifndef COMMON_CLOCK_H
#define COMMON_CLOCK_H

#include "common/macros.h"
#include "common/nanos.h"

#include <sys/time.h>
#include <time.h>

static inline nanos timespec_nanos(const struct timespec *time)
{
	return (nanos)time->tv_sec * SECOND + (nanos)time->tv_nsec;
}

/* The same clock as dccp_now(). */
static inline nanos clock_now(void)
{
	struct timespec now = { 0 };

	(void)clock_gettime(CLOCK_MONOTONIC, &now); /* cannot fail for this clock */
	return timespec_nanos(&now);
}

/* The kernel stamps datagrams by the wall clock, and deadlines go by the monotonic one. */
struct clocks {
	nanos monotonic;
	nanos wall;
};

static inline struct clocks clocks_now(void)
{
	struct timespec wall = { 0 };

	(void)clock_gettime(CLOCK_REALTIME, &wall); /* cannot fail for this clock */
	return (struct clocks){ .monotonic = clock_now(), .wall = timespec_nanos(&wall) };
}

/* The time of an SCM_TIMESTAMPNS on the clock of clock_now(). It is never after `now`. */
static inline nanos clocks_arrival(const struct clocks *now, const struct timespec *stamp)
{
	nanos age = now->wall - min_u64(timespec_nanos(stamp), now->wall);

	return now->monotonic - min_u64(age, now->monotonic);
}

/* Rounds up, so that a timer does not fire just before its deadline. */
static inline struct timeval clock_timeval(nanos span)
{
	uint64_t micros = span / MICROSECOND + (span % MICROSECOND != 0);

	return (struct timeval){ .tv_sec = (time_t)(micros / 1000000),
				 .tv_usec = (suseconds_t)(micros % 1000000) };
}

#endif
