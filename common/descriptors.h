#ifndef COMMON_DESCRIPTORS_H
#define COMMON_DESCRIPTORS_H

#include <stdbool.h>
#include <sys/resource.h>

/* What the daemon's sockets leave free, so that dccpctl works when they have taken the rest. */
#define RESERVED_DESCRIPTORS 16

/* For a server: the usual soft limit is only there for select(). If this fails, fewer fit. */
static inline void descriptors_raise_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		(void)setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static inline rlim_t descriptors_limit(void)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_NOFILE, &limit) == 0 ? limit.rlim_cur : RLIM_INFINITY;
}

/* The reserve is the highest numbers, which the kernel gives out last. Nothing may keep one. */
static inline bool descriptor_is_reserved(int fd)
{
	return (rlim_t)fd + RESERVED_DESCRIPTORS >= descriptors_limit();
}

#endif
