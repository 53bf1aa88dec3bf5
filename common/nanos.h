/* Time as the core sees it: nanoseconds on a monotonic clock that only the caller reads. */
#ifndef COMMON_NANOS_H
#define COMMON_NANOS_H

#include <stdint.h>

typedef uint64_t nanos;

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND UINT64_C(1000000)
#define SECOND UINT64_C(1000000000)
#define NEVER UINT64_MAX

static inline double in_seconds(nanos time)
{
	return (double)time / (double)SECOND;
}

#endif
