/* Unix connections to the daemon. Every function that fails has set the error. */
#ifndef LIBCLIENT_CHANNEL_H
#define LIBCLIENT_CHANNEL_H

#include "common/nanos.h"
#include "libclient/wire.h"

#include <sys/un.h>

/* An unconnected descriptor, or -1. */
int channel_open(void);

/* Where the daemon should be. */
int channel_locate(struct sockaddr_un *daemon);

/*
 * Connects `fd`, sends the request in `message`, and overwrites that with the reply. Fails with the
 * daemon's refusal, or with ENETDOWN if it is absent or does not answer within a few seconds.
 */
int channel_request(int fd, const struct sockaddr_un *daemon, struct wire_writer *message);

/* The same, on a connection of its own. */
int channel_ask(const struct sockaddr_un *daemon, struct wire_writer *message);

/* recv() that never waits, and sets only errno. 0 is the end. */
ssize_t channel_read(int fd, void *buffer, size_t capacity, int flags);

/* Waits for poll events. Fails with EINTR, or with EAGAIN at the deadline. */
int channel_wait(int fd, short events, nanos deadline);

#endif
