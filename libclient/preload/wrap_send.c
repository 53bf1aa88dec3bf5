/* The calls that write. As on Linux, an address given with a datagram is ignored. */
#include "libclient/preload/emulated.h"

#include <limits.h>

static ssize_t transmit(int fd, struct emulated *sock, const void *data, size_t size, int flags)
{
	struct iovec piece = { (void *)data, size };
	struct msghdr message = { .msg_iov = &piece, .msg_iovlen = 1 };

	return emulated_sendmsg(fd, sock, &message, flags);
}

/* Unlike write(), it makes no datagram of nothing. */
static ssize_t gather(int fd, struct emulated *sock, const struct iovec *pieces, int count,
		      int flags)
{
	struct msghdr message = { .msg_iov = (struct iovec *)pieces, .msg_iovlen = (size_t)count };

	if (count < 0 || count > IOV_MAX)
		return failure(EINVAL);
	for (int i = 0; i < count; i++)
		if (pieces[i].iov_len > 0)
			return emulated_sendmsg(fd, sock, &message,
						flags & RWF_NOWAIT ? MSG_DONTWAIT : 0);
	return 0;
}

WRAP(ssize_t, write, int fd, const void *data, size_t size)
{
	struct emulated *sock = table_find(fd);

	return sock ? transmit(fd, sock, data, size, 0) : REAL(write)(fd, data, size);
}

WRAP(ssize_t, writev, int fd, const struct iovec *pieces, int count)
{
	struct emulated *sock = table_find(fd);

	return sock ? gather(fd, sock, pieces, count, 0) : REAL(writev)(fd, pieces, count);
}

/* At any offset but -1, the kernel refuses a socket. */
WRAP(ssize_t, pwritev2, int fd, const struct iovec *pieces, int count, off_t offset, int flags)
{
	struct emulated *sock = offset == -1 ? table_find(fd) : NULL;

	return sock ? gather(fd, sock, pieces, count, flags)
		    : REAL(pwritev2)(fd, pieces, count, offset, flags);
}

WRAP(ssize_t, pwritev64v2, int fd, const struct iovec *pieces, int count, off64_t offset, int flags)
{
	struct emulated *sock = offset == -1 ? table_find(fd) : NULL;

	return sock ? gather(fd, sock, pieces, count, flags)
		    : REAL(pwritev64v2)(fd, pieces, count, offset, flags);
}

WRAP(ssize_t, send, int fd, const void *data, size_t size, int flags)
{
	struct emulated *sock = table_find(fd);

	return sock ? transmit(fd, sock, data, size, flags) : REAL(send)(fd, data, size, flags);
}

WRAP(ssize_t, sendto, int fd, const void *data, size_t size, int flags,
     const struct sockaddr *address, socklen_t length)
{
	struct emulated *sock = table_find(fd);

	return sock ? transmit(fd, sock, data, size, flags)
		    : REAL(sendto)(fd, data, size, flags, address, length);
}

WRAP(ssize_t, sendmsg, int fd, const struct msghdr *message, int flags)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_sendmsg(fd, sock, message, flags)
		    : REAL(sendmsg)(fd, message, flags);
}

WRAP(int, sendmmsg, int fd, struct mmsghdr *messages, unsigned count, int flags)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_sendmmsg(fd, sock, messages, count, flags)
		    : REAL(sendmmsg)(fd, messages, count, flags);
}

/* ---- These would bypass the records. EINVAL has programs fall back on read() and write(). ---- */

WRAP(ssize_t, sendfile, int to, int from, off_t *offset, size_t size)
{
	return table_find(to) || table_find(from) ? failure(EINVAL)
						  : REAL(sendfile)(to, from, offset, size);
}

WRAP(ssize_t, sendfile64, int to, int from, off64_t *offset, size_t size)
{
	return table_find(to) || table_find(from) ? failure(EINVAL)
						  : REAL(sendfile64)(to, from, offset, size);
}

WRAP(ssize_t, splice, int from, off64_t *from_offset, int to, off64_t *to_offset, size_t size,
     unsigned flags)
{
	return table_find(to) || table_find(from)
		       ? failure(EINVAL)
		       : REAL(splice)(from, from_offset, to, to_offset, size, flags);
}
