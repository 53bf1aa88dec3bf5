/*
 * One call of getaddrinfo(3), on a thread of its own, so that a name resolves exactly as it does
 * for any other program and holds up nothing while it does.
 */
#ifndef PROXY_ENDS_LOOKUP_H
#define PROXY_ENDS_LOOKUP_H

#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

#define LOOKUP_MAX_ADDRESSES 32

struct lookup_answer {
	size_t count;
	struct sockaddr_storage addresses[LOOKUP_MAX_ADDRESSES];
	const char *failure; /* NULL, or why there are none */
};

/*
 * Returns a descriptor that becomes readable with the answer, or -1 with errno set. Close it at any
 * time: nothing ever waits for the thread.
 */
int lookup_start(const char *host, uint16_t port);

void lookup_read(int fd, struct lookup_answer *answer);

#endif
