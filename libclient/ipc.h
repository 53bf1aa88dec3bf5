/* Unix connections to the daemon. Every function that fails has set the error. */
#ifndef LIBCLIENT_IPC_H
#define LIBCLIENT_IPC_H

#include "common/nanos.h"
#include "libclient/wire.h"

#include <poll.h>
#include <sys/un.h>

/* A deadline that has always passed. */
#define NO_WAIT 0

/* How long a call that should not block waits, where only the daemon can give its result. */
#define IPC_MOMENT (250 * MILLISECOND)

/* The deadline for a daemon that is asked now. */
nanos ipc_deadline(void);

/* An unconnected descriptor, or -1. */
int ipc_open(void);

/* Keeps errno, and accepts -1. */
void ipc_close(int fd);

/* Where the daemon should be. */
int ipc_locate(struct sockaddr_un *daemon);

/*
 * Connects `fd` and sends a request. It waits only while the daemon's backlog is full. Fails with
 * ENETDOWN if the daemon is absent, or if the backlog is still full at the deadline.
 */
int ipc_send(int fd, const struct sockaddr_un *daemon, const struct wire_writer *message,
	     nanos deadline);

/* The same on a new descriptor, which it returns. */
int ipc_begin(const struct sockaddr_un *daemon, const struct wire_writer *message, nanos deadline);

/* Reads the reply. Fails with the daemon's refusal, or with EINPROGRESS at the deadline. */
int ipc_receive(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		nanos deadline);

/* For a caller that will wait no longer: ENETDOWN. */
int ipc_fail_silent(const struct sockaddr_un *daemon);

/* Finds a record that the reply must have. */
int ipc_find(const struct wire_writer *reply, enum wire_type type, struct wire_record *record);

/* Sends the request in `message` on `fd`, and overwrites that with the reply. */
int ipc_request(int fd, const struct sockaddr_un *daemon, struct wire_writer *message,
		nanos deadline);

/* The same, on a connection of its own. */
int ipc_ask(const struct sockaddr_un *daemon, struct wire_writer *message, nanos deadline);

/* recv() that never waits, and sets only errno. 0 is the end. */
ssize_t ipc_read(int fd, void *buffer, size_t capacity, int flags);

/* Waits for poll events. Fails with EINTR, or with EAGAIN at the deadline. */
int ipc_wait(int fd, short events, nanos deadline);
int ipc_wait_any(struct pollfd *watches, size_t count, nanos deadline);

#endif
