/* The C library's functions, from behind our own of the same names. */
#ifndef PRELOAD_REAL_H
#define PRELOAD_REAL_H

#include <errno.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

/* clang-format off */
#define REAL_FUNCTIONS(X) \
	X(socket) X(bind) X(listen) X(accept) X(accept4) X(connect) X(shutdown) \
	X(getsockname) X(getpeername) X(getsockopt) X(setsockopt) \
	X(read) X(readv) X(preadv2) X(preadv64v2) X(recv) X(recvfrom) X(recvmsg) X(recvmmsg) \
	X(write) X(writev) X(pwritev2) X(pwritev64v2) X(send) X(sendto) X(sendmsg) X(sendmmsg) \
	X(sendfile) X(sendfile64) X(splice) X(dup) X(dup2) X(dup3) X(fcntl) X(fcntl64) X(ioctl)
/* clang-format on */

enum real_function {
#define X(name) REAL_##name,
	REAL_FUNCTIONS(X)
#undef X
};

/* Async-signal-safe once the library's constructors have run. */
void *real_address(enum real_function function);
#define REAL(name) ((__typeof__(&(name)))real_address(REAL_##name))

/*
 * Begins the definition of wrap_NAME(), which is exported as NAME. The C library's headers thus
 * cannot rename it, or fortify it.
 */
#define WRAP(type, name, ...)                                                                      \
	__attribute__((visibility("default"))) type wrap_##name(__VA_ARGS__) __asm__(#name);       \
	type wrap_##name(__VA_ARGS__)

static inline int failure(int error)
{
	errno = error;
	return -1;
}

/* A close() that keeps errno, and at which no thread is cancelled. */
void discard_descriptor(int fd);

#endif
