/* The calls that read. */
#include "libclient/preload/emulated.h"

#include <limits.h>

/* What glibc calls when _FORTIFY_SOURCE finds a buffer too small. */
_Noreturn void report_overflow(void) __asm__("__chk_fail");

static ssize_t receive(int fd, struct emulated *sock, void *data, size_t size, int flags)
{
	struct iovec piece = { data, size };
	struct msghdr message = { .msg_iov = &piece, .msg_iovlen = 1 };

	return emulated_recvmsg(fd, sock, &message, flags);
}

/* Unlike recv(), a read of nothing leaves the datagram. */
static ssize_t scatter(int fd, struct emulated *sock, const struct iovec *pieces, int count,
		       int flags)
{
	struct msghdr message = { .msg_iov = (struct iovec *)pieces, .msg_iovlen = (size_t)count };

	if (count < 0 || count > IOV_MAX)
		return failure(EINVAL);
	for (int i = 0; i < count; i++)
		if (pieces[i].iov_len > 0)
			return emulated_recvmsg(fd, sock, &message,
						flags & RWF_NOWAIT ? MSG_DONTWAIT : 0);
	return 0;
}

WRAP(ssize_t, read, int fd, void *data, size_t size)
{
	struct emulated *sock = table_find(fd);

	if (!sock)
		return REAL(read)(fd, data, size);
	return size > 0 ? receive(fd, sock, data, size, 0) : 0;
}

WRAP(ssize_t, readv, int fd, const struct iovec *pieces, int count)
{
	struct emulated *sock = table_find(fd);

	return sock ? scatter(fd, sock, pieces, count, 0) : REAL(readv)(fd, pieces, count);
}

/* At any offset but -1, the kernel refuses a socket. */
WRAP(ssize_t, preadv2, int fd, const struct iovec *pieces, int count, off_t offset, int flags)
{
	struct emulated *sock = offset == -1 ? table_find(fd) : NULL;

	return sock ? scatter(fd, sock, pieces, count, flags)
		    : REAL(preadv2)(fd, pieces, count, offset, flags);
}

WRAP(ssize_t, preadv64v2, int fd, const struct iovec *pieces, int count, off64_t offset, int flags)
{
	struct emulated *sock = offset == -1 ? table_find(fd) : NULL;

	return sock ? scatter(fd, sock, pieces, count, flags)
		    : REAL(preadv64v2)(fd, pieces, count, offset, flags);
}

WRAP(ssize_t, recv, int fd, void *data, size_t size, int flags)
{
	struct emulated *sock = table_find(fd);

	return sock ? receive(fd, sock, data, size, flags) : REAL(recv)(fd, data, size, flags);
}

WRAP(ssize_t, recvfrom, int fd, void *data, size_t size, int flags, struct sockaddr *address,
     socklen_t *length)
{
	struct emulated *sock = table_find(fd);
	ssize_t result;

	if (!sock)
		return REAL(recvfrom)(fd, data, size, flags, address, length);
	result = receive(fd, sock, data, size, flags);
	if (result >= 0 && address && length)
		*length = 0; /* Linux names no sender */
	return result;
}

WRAP(ssize_t, recvmsg, int fd, struct msghdr *message, int flags)
{
	struct emulated *sock = table_find(fd);
	ssize_t result;

	if (sock)
		return emulated_recvmsg(fd, sock, message, flags);
	result = REAL(recvmsg)(fd, message, flags);
	if (result >= 0)
		inherit_passed(message);
	return result;
}

WRAP(int, recvmmsg, int fd, struct mmsghdr *messages, unsigned count, int flags,
     struct timespec *timeout)
{
	struct emulated *sock = table_find(fd);
	int result;

	if (sock)
		return emulated_recvmmsg(fd, sock, messages, count, flags, timeout);
	result = REAL(recvmmsg)(fd, messages, count, flags, timeout);
	for (int i = 0; i < result; i++)
		inherit_passed(&messages[i].msg_hdr);
	return result;
}

/* ---- What _FORTIFY_SOURCE makes of them ---- */

WRAP(ssize_t, __read_chk, int fd, void *data, size_t size, size_t room)
{
	if (size > room)
		report_overflow();
	return wrap_read(fd, data, size);
}

WRAP(ssize_t, __recv_chk, int fd, void *data, size_t size, size_t room, int flags)
{
	if (size > room)
		report_overflow();
	return wrap_recv(fd, data, size, flags);
}

WRAP(ssize_t, __recvfrom_chk, int fd, void *data, size_t size, size_t room, int flags,
     struct sockaddr *address, socklen_t *length)
{
	if (size > room)
		report_overflow();
	return wrap_recvfrom(fd, data, size, flags, address, length);
}
