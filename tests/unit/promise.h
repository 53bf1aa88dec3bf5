/* For rigs that both tests and fuzzers drive, and that can therefore use neither's checks. */
#ifndef TESTS_PROMISE_H
#define TESTS_PROMISE_H

#include <stdio.h>
#include <stdlib.h>

#define PROMISE(condition) ((condition) ? (void)0 : broken(__FILE__, __LINE__, #condition))

static inline _Noreturn void broken(const char *file, int line, const char *condition)
{
	(void)fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
	abort();
}

#endif
