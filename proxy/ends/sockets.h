/* Conveniences over the socket interface. */
#ifndef PROXY_ENDS_SOCKETS_H
#define PROXY_ENDS_SOCKETS_H

#include "common/address.h"

#include <errno.h>

static inline int set_int(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value));
}

/* Both must be zero past their length. */
static inline bool sockaddr_equal(const struct sockaddr_storage *a,
				  const struct sockaddr_storage *b)
{
	return memcmp((const uint8_t *)a, (const uint8_t *)b, sizeof(struct sockaddr_in6)) == 0;
}

/* This and the next return -1 with errno set. */
static inline int sockaddr_split(const struct sockaddr_storage *from, struct ip_address *address,
				 uint16_t *port)
{
	errno = address_from_sockaddr((const struct sockaddr *)from, sizeof(*from), address, port);
	return errno ? -1 : 0;
}

static inline int socket_local_endpoint(int fd, struct ip_address *address, uint16_t *port)
{
	struct sockaddr_storage local;
	socklen_t length = sizeof(local);

	if (getsockname(fd, (struct sockaddr *)&local, &length) < 0)
		return -1;
	return sockaddr_split(&local, address, port);
}

static inline void sockaddr_format(const struct sockaddr_storage *from,
				   char text[ENDPOINT_TEXT_SIZE])
{
	struct ip_address address = { 0 };
	uint16_t port = 0;

	(void)sockaddr_split(from, &address, &port);
	endpoint_format(&address, port, text);
}

#endif
