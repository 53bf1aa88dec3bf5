/* errno, and the sentence behind dccp_last_error(). */
#ifndef LIBCLIENT_ERROR_H
#define LIBCLIENT_ERROR_H

#include <errno.h>

#define ERROR_TEXT_SIZE 1024

/* The arguments may hold untrusted text, and dccp_last_error() itself. */
void error_format(int error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* For a string constant. It costs nothing, which matters for EAGAIN. */
void error_set(int error, const char *constant);

/* These set the error and are -1. fail_system() keeps errno, and adds what it means. */
#define fail(...) (error_format(__VA_ARGS__), -1)
#define fail_plainly(error, constant) (error_set(error, constant), -1)
#define fail_system(what) fail(errno, "%s: %s", what, error_name(errno))

/* strerror(), safe from several threads. */
const char *error_name(int error);

#endif
