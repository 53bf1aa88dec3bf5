/* The thread owns its question and sends its answer through a socket, so it shares no memory. */
#include "proxy/ends/lookup.h"

#include "common/thread.h"

#include <errno.h>
#include <netdb.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Reloads can abandon threads faster than a dead name server lets them end. */
#define MAX_THREADS 2048

struct question {
	int fd;
	char service[sizeof("65535")];
	char host[];
};

static atomic_uint thread_count;

static void *ask(void *argument)
{
	/* The type only keeps each address from being listed once for every type. */
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICSERV };
	struct question *question = argument;
	struct lookup_answer answer = { 0 };
	struct addrinfo *found;
	int error = getaddrinfo(question->host, question->service, &hints, &found);

	if (error) {
		answer.failure = gai_strerror(error);
	} else {
		for (const struct addrinfo *at = found; at && answer.count < LOOKUP_MAX_ADDRESSES;
		     at = at->ai_next)
			memcpy(&answer.addresses[answer.count++], at->ai_addr, at->ai_addrlen);
		freeaddrinfo(found);
	}
	/* It fails if nobody waits any more. Anyone who does sees the socket close. */
	// NOLINTNEXTLINE(bugprone-unused-return-value)
	(void)send(question->fd, &answer, sizeof(answer), MSG_NOSIGNAL);
	(void)close(question->fd);
	free(question);
	thread_count--;
	return NULL;
}

/* Returns 0 or an errno. The thread inherits a mask that leaves every signal to the loop. */
static int start_thread(struct question *question)
{
	int error;

	error = thread_count++ < MAX_THREADS ? thread_start_apart(ask, question) : EAGAIN;
	if (error)
		thread_count--;
	return error;
}

int lookup_start(const char *host, uint16_t port)
{
	size_t size = strlen(host) + 1;
	struct question *question = malloc(sizeof(*question) + size);
	int pair[2], error;

	if (!question ||
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair) < 0) {
		free(question);
		return -1;
	}
	question->fd = pair[1];
	(void)snprintf(question->service, sizeof(question->service), "%u", port);
	memcpy(question->host, host, size);
	error = start_thread(question);
	if (!error)
		return pair[0];
	(void)close(pair[0]);
	(void)close(pair[1]);
	free(question);
	errno = error;
	return -1;
}

void lookup_read(int fd, struct lookup_answer *answer)
{
	if (recv(fd, answer, sizeof(*answer), 0) != (ssize_t)sizeof(*answer))
		*answer = (struct lookup_answer){ .failure = "out of memory" };
}
