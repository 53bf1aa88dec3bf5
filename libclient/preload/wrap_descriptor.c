/* The calls that duplicate descriptors or look into their queues. table.c says why not close(). */
#include "libclient/preload/emulated.h"

#include "common/macros.h"

#include <limits.h>
#include <stdarg.h>

/* `copy` is what a call that duplicates `fd` has returned. */
static int duplicated(int fd, int copy)
{
	if (copy < 0 || !table_find(fd) || table_share(fd, copy) == 0)
		return copy;
	discard_descriptor(copy);
	return -1;
}

WRAP(int, dup, int fd)
{
	return duplicated(fd, REAL(dup)(fd));
}

WRAP(int, dup2, int fd, int copy)
{
	return duplicated(fd, REAL(dup2)(fd, copy));
}

WRAP(int, dup3, int fd, int copy, int flags)
{
	return duplicated(fd, REAL(dup3)(fd, copy, flags));
}

/*
 * As in the C library, the last argument is taken as a pointer, whatever
 * it is and even if absent.
 */
#define LAST_ARGUMENT(argument, after)                                                             \
	do {                                                                                       \
		va_list rest;                                                                      \
		va_start(rest, after);                                                             \
		(argument) = va_arg(rest, void *);                                                 \
		va_end(rest);                                                                      \
	} while (0)

static int controlled(int fd, int command, int result)
{
	return command == F_DUPFD || command == F_DUPFD_CLOEXEC ? duplicated(fd, result) : result;
}

WRAP(int, fcntl, int fd, int command, ...)
{
	void *argument;

	LAST_ARGUMENT(argument, command);
	return controlled(fd, command, REAL(fcntl)(fd, command, argument));
}

WRAP(int, fcntl64, int fd, int command, ...)
{
	void *argument;

	LAST_ARGUMENT(argument, command);
	return controlled(fd, command, REAL(fcntl64)(fd, command, argument));
}

static int measure_queue(int fd, struct emulated *sock, unsigned long request, int *size)
{
	enum phase phase = current_phase(fd, sock);
	struct dccp_info info = { 0 };

	if (phase == PHASE_LISTENING)
		return failure(ENOTCONN);
	if (!size)
		return failure(EFAULT);
	if (phase != PHASE_CONNECTED) {
		*size = 0;
	} else if (request == FIONREAD) {
		*size = (int)next_datagram_size(fd, sock);
	} else {
		(void)request_info(sock, &info); /* a connection that is gone has no queue */
		*size = (int)min_u64(info.queued_bytes, INT_MAX);
	}
	return 0;
}

WRAP(int, ioctl, int fd, unsigned long request, ...)
{
	struct emulated *sock = request == FIONREAD || request == TIOCOUTQ ? table_find(fd) : NULL;
	void *argument;

	LAST_ARGUMENT(argument, request);
	return sock ? measure_queue(fd, sock, request, argument)
		    : REAL(ioctl)(fd, request, argument);
}
