/*
 * The inside of a struct dccp_socket.
 *
 * A socket is one Unix connection to the daemon, which carries its datagrams. Anything else is
 * asked on a short connection of its own, so that it never queues behind data that is pushed back.
 * Every system call on the descriptor is non-blocking, and waiting is done in poll() with `lock`
 * released. The exception is the first request, which the daemon answers at once.
 */
#ifndef LIBCLIENT_SOCKET_H
#define LIBCLIENT_SOCKET_H

#include "libclient/channel.h"

#include <pthread.h>
#include <stdatomic.h>

#define ENDING_TEXT_MAX 256

enum phase {
	PHASE_FRESH,
	PHASE_CONNECTING,
	PHASE_CONNECTED, /* also after the connection has ended */
	PHASE_LISTENING,
	PHASE_FAILED, /* connect or listen did */
};

/* What a fresh socket collects for its request. */
struct setup {
	uint64_t options_set;
	bool invites;
	uint32_t services[DCCP_MAX_SERVICES];
	size_t service_count;
	uint8_t handshake[DCCP_MAX_HANDSHAKE_DATA];
	size_t handshake_length;
};

struct ending {
	struct wire_end end;
	uint8_t text[ENDING_TEXT_MAX];
	size_t text_length;
	char *refusal; /* the error's text, if the first request failed */
};

/* The message that is being handed to the application. */
struct inbox {
	uint8_t *buffer; /* WIRE_MESSAGE_MAX bytes, from the first receive on */
	struct wire_reader unread;
	bool peeked; /* it is still in the kernel, so that poll() tells the truth */
	bool drained;
	unsigned neglect; /* how often a sender has found it unread since the last receive */
};

struct dccp_socket {
	int fd;

	/* Sending reads only these, and takes no lock. */
	_Atomic enum phase phase;
	atomic_bool nonblocking;
	atomic_bool shut;
	atomic_bool ended; /* `ending` is filled in; datagrams may still be unread */
	_Atomic uint32_t max_packet_size;
	_Atomic nanos next_look;

	pthread_mutex_t lock; /* for all that follows */
	struct sockaddr_un daemon;
	struct wire_socket name;
	uint32_t mps_changes;
	struct socket_options options;
	struct dccp_info info;
	struct setup setup;
	struct inbox inbox;
	struct ending ending;
};

static inline void socket_lock(struct dccp_socket *socket)
{
	(void)pthread_mutex_lock(&socket->lock); /* a default mutex has no errors */
}

static inline void socket_unlock(struct dccp_socket *socket)
{
	(void)pthread_mutex_unlock(&socket->lock);
}

/* ---- With the lock held ---- */

/* Adopts what a message from the daemon says about the socket. */
void socket_absorb(struct dccp_socket *socket, const uint8_t *message, size_t length);

/* Records an end that the daemon did not announce, unless one is known. */
void socket_end(struct dccp_socket *socket, int error);

/* Sets the error to the reason for the end, and returns -1. */
int socket_fail_ended(const struct dccp_socket *socket);

/* ---- Without it ---- */

/* Takes over `fd`, even if it fails. */
struct dccp_socket *socket_new(int fd, int flags);
int socket_check_flags(int flags);

/* Sends the connect or listen request, and enters that phase or PHASE_FAILED. */
int socket_start(struct dccp_socket *socket, const struct wire_request *request,
		 const struct wire_endpoint *remote);

/* Waits, if the socket blocks, for a connect in progress. Fails unless it is then connected. */
int socket_require_connection(struct dccp_socket *socket, enum dccp_option timeout);

/*
 * Fails with EAGAIN if the socket does not block. Otherwise it waits for poll events, until
 * `*deadline`; if that is 0, it first sets it from the `timeout` option.
 */
int socket_wait(struct dccp_socket *socket, short events, enum dccp_option timeout,
		nanos *deadline);

/* Brings the figures up to date, or finds out that the socket has ended and why. */
int socket_refresh(struct dccp_socket *socket);

/* Looks for a new maximum packet size without taking any datagram. */
void socket_look_for_news(struct dccp_socket *socket, bool may_ask);

int endpoint_from_sockaddr(const struct sockaddr *address, size_t length,
			   struct wire_endpoint *endpoint);

#endif
