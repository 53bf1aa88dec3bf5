#ifndef COMMON_DESCRIPTORS_H
#define COMMON_DESCRIPTORS_H

#include <sys/resource.h>

/* For a server: the usual soft limit is only there for select(). If this fails, fewer fit. */
static inline void descriptors_raise_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		(void)setrlimit(RLIMIT_NOFILE, &limit);
	}
}

#endif
