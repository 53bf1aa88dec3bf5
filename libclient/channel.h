/* Unix connections to the daemon. Every function that fails has set the error. */
#ifndef LIBCLIENT_CHANNEL_H
#define LIBCLIENT_CHANNEL_H

#include "common/nanos.h"
#include "libclient/wire.h"

#include <sys/un.h>

/* A deadline that has always passed. */
#define NO_WAIT 0

/* How long a call that should not block waits, where only the daemon can give its result. */
#define CHANNEL_MOMENT (250 * MILLISECOND)

/* The deadline for a daemon that is asked now. */
nanos channel_deadline(void);

/* An unconnected descriptor, or -1. */
int channel_open(void);

/* Keeps errno, and accepts -1. */
void channel_close(int fd);

/* Where the daemon should be. */
int channel_locate(struct sockaddr_un *daemon);

/*
 * Connects `fd` and sends a request. It waits only while the daemon's backlog is full. Fails with
 * ENETDOWN if the daemon is absent, or if the backlog is still full at the deadline.
 */
int channel_send(int fd, const struct sockaddr_un *daemon, const struct wire_writer *message,
		 nanos deadline);

/* The same on a new descriptor, which it returns. */
int channel_begin(const struct sockaddr_un *daemon, const struct wire_writer *message,
		  nanos deadline);

/* Reads the reply. Fails with the daemon's refusal, or with EINPROGRESS at the deadline. */
int channel_receive(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		    nanos deadline);

/* For a caller that will wait no longer: ENETDOWN. */
int channel_fail_silent(const struct sockaddr_un *daemon);

/* Finds a record that the reply must have. */
int channel_find(const struct wire_writer *reply, enum wire_type type, struct wire_record *record);

/* Sends the request in `message` on `fd`, and overwrites that with the reply. */
int channel_request(int fd, const struct sockaddr_un *daemon, struct wire_writer *message);

/* The same, on a connection of its own. */
int channel_ask(const struct sockaddr_un *daemon, struct wire_writer *message);

/* recv() that never waits, and sets only errno. 0 is the end. */
ssize_t channel_read(int fd, void *buffer, size_t capacity, int flags);

/* Waits for poll events. Fails with EINTR, or with EAGAIN at the deadline. */
int channel_wait(int fd, short events, nanos deadline);

#endif
