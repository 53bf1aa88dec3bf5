#ifndef PROXY_ENDS_SOCKET_OPTION_H
#define PROXY_ENDS_SOCKET_OPTION_H

#include <sys/socket.h>

static inline int set_int(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value));
}

#endif
