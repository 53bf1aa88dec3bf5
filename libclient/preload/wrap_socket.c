/* The calls that make, name, connect and configure sockets. */
#include "libclient/preload/emulated.h"

#include <netinet/in.h>

#define TYPE_MASK 0xf /* the rest are flags */

WRAP(int, socket, int family, int type, int protocol)
{
	if ((family == AF_INET || family == AF_INET6) && (type & TYPE_MASK) == SOCK_DCCP)
		return protocol == 0 || protocol == IPPROTO_DCCP
			       ? emulated_socket(family, type & ~TYPE_MASK)
			       : failure(EPROTONOSUPPORT);
	return REAL(socket)(family, type, protocol);
}

WRAP(int, bind, int fd, const struct sockaddr *address, socklen_t length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_bind(sock, address, length) : REAL(bind)(fd, address, length);
}

WRAP(int, listen, int fd, int backlog)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_listen(fd, sock, backlog) : REAL(listen)(fd, backlog);
}

WRAP(int, accept, int fd, struct sockaddr *address, socklen_t *length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_accept(fd, sock, address, length, 0)
		    : REAL(accept)(fd, address, length);
}

WRAP(int, accept4, int fd, struct sockaddr *address, socklen_t *length, int flags)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_accept(fd, sock, address, length, flags)
		    : REAL(accept4)(fd, address, length, flags);
}

WRAP(int, connect, int fd, const struct sockaddr *address, socklen_t length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_connect(fd, sock, address, length)
		    : REAL(connect)(fd, address, length);
}

WRAP(int, shutdown, int fd, int how)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_shutdown(fd, sock, how) : REAL(shutdown)(fd, how);
}

WRAP(int, getsockname, int fd, struct sockaddr *address, socklen_t *length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_getsockname(sock, address, length)
		    : REAL(getsockname)(fd, address, length);
}

WRAP(int, getpeername, int fd, struct sockaddr *address, socklen_t *length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_getpeername(fd, sock, address, length)
		    : REAL(getpeername)(fd, address, length);
}

WRAP(int, getsockopt, int fd, int level, int name, void *value, socklen_t *length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_getsockopt(fd, sock, level, name, value, length)
		    : REAL(getsockopt)(fd, level, name, value, length);
}

WRAP(int, setsockopt, int fd, int level, int name, const void *value, socklen_t length)
{
	struct emulated *sock = table_find(fd);

	return sock ? emulated_setsockopt(fd, sock, level, name, value, length)
		    : REAL(setsockopt)(fd, level, name, value, length);
}
