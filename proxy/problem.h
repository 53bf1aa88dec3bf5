/* Why a setting or a file was refused, for whoever knows where it came from to report. */
#ifndef PROXY_PROBLEM_H
#define PROXY_PROBLEM_H

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>

#define PROBLEM_SIZE 512

__attribute__((format(printf, 2, 3))) static inline void
describe_problem(char problem[PROBLEM_SIZE], const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	(void)vsnprintf(problem, PROBLEM_SIZE, format, arguments);
	va_end(arguments);
}

/* As in: return refuse(problem, "..."). */
#define refuse(...) (describe_problem(__VA_ARGS__), false)

#endif
