/*
 * The inside of a struct dccp_socket.
 *
 * A socket is one Unix connection to the daemon, which carries its datagrams. Anything else is
 * asked on a short connection of its own, so that it never queues behind data that is pushed back.
 * Every system call on the descriptor is non-blocking, and waiting is done in poll() with `lock`
 * released. The exception is the reply to the first request, which is due at once.
 */
#ifndef LIBCLIENT_SOCKET_H
#define LIBCLIENT_SOCKET_H

#include "libclient/ipc.h"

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
	char via[DCCP_VIA_SIZE];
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

/* What is asked about a socket. */
struct wish {
	enum wire_operation operation;
	const struct wire_option *option; /* or NULL */
	const char *text;		  /* or NULL */
};

extern const struct wish wish_for_figures;

/* A wish that the daemon has been sent. */
struct question {
	int fd;
	enum wire_operation operation;
	uint64_t serial;
};

struct dccp_socket {
	int fd;
	bool async;
	atomic_uint holders; /* the program, and its queries */

	/* A listener at several addresses is a chain, of which the program holds the first. */
	struct dccp_socket *sibling;
	int poll_fd;	  /* `fd`, or an epoll set of the whole chain */
	atomic_uint turn; /* where in the chain the next accept looks first */

	/* Sending reads only these, and takes no lock. */
	_Atomic enum phase phase;
	atomic_bool nonblocking;
	atomic_bool awaits_reply; /* to the first request, so it has no name yet */
	atomic_bool shut;
	atomic_bool ended; /* `ending` is filled in; datagrams may still be unread */
	_Atomic uint32_t max_packet_size;
	_Atomic nanos next_look;

	pthread_mutex_t lock; /* for all that follows */
	struct sockaddr_un daemon;
	struct wire_socket name;
	uint32_t mps_changes;
	struct socket_options options;
	uint64_t options_unsent; /* changes that the daemon has yet to be told of */
	struct dccp_info info;
	struct dccp_path *paths; /* DCCP_MAX_PATHS, or NULL until one is heard of */
	size_t path_count;
	uint64_t serial; /* counts questions and changes, to put them in order */
	uint64_t options_serial, info_serial; /* how recent those two are */
	struct question news;		      /* a sender's own; its fd is -1 if there is none */
	nanos reason_deadline; /* see socket_reason_is_due(); 0 until a send is refused */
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
void socket_absorb_path(struct dccp_socket *socket, const struct wire_record *record);

/* Records an end that the daemon did not announce, unless one is known. */
void socket_end(struct dccp_socket *socket, int error);

/* Sets the error to the reason for the end, and returns -1. */
int socket_fail_ended(const struct dccp_socket *socket);

/* Takes the reply to the first request, if that is still due and comes by the deadline. */
void socket_read_reply(struct dccp_socket *socket, nanos deadline);

/* Sends `options_unsent` without waiting. What the daemon has no room for stays for next time. */
void socket_send_options(struct dccp_socket *socket);

/* ---- Without it ---- */

/* Until when a call on this socket may wait for the daemon. */
static inline nanos socket_deadline(const struct dccp_socket *socket)
{
	return socket->async ? NO_WAIT : ipc_deadline();
}

/* Takes over `fd`, even if it fails. */
struct dccp_socket *socket_new(int fd, int flags);
int socket_check_flags(int flags);
void socket_set_flags(struct dccp_socket *socket, int flags);

/*
 * Adds a listener to the chain of a first that no other thread has yet.
 * Takes it over in any case.
 */
int socket_add_listener(struct dccp_socket *first, struct dccp_socket *other);

/* Sends the connect or listen request, and enters that phase or PHASE_FAILED. */
int socket_start(struct dccp_socket *socket, const struct wire_request *request,
		 const struct wire_endpoint *remote);

/* Waits until socket_deadline() for that reply. A DCCP_ASYNC socket may still lack it then. */
int socket_await_reply(struct dccp_socket *socket);

/* Waits, if the socket blocks, for a connect in progress. Fails unless it is then connected. */
int socket_require_connection(struct dccp_socket *socket, enum dccp_option timeout);

/*
 * Fails with EAGAIN if the socket does not block. Otherwise it waits for poll events, until
 * `*deadline`; if that is 0, it first sets it from the `timeout` option.
 */
int socket_wait(struct dccp_socket *socket, short events, enum dccp_option timeout,
		nanos *deadline);

/* Also finds an end that the daemon has announced behind unread datagrams. Keeps errno. */
bool socket_has_ended(struct dccp_socket *socket);

/*
 * The caller closes the question's descriptor. Taking fails with EINPROGRESS at the deadline. That
 * the socket has ended instead of an answer is no failure.
 */
int question_put(struct dccp_socket *socket, const struct wish *wish, nanos deadline,
		 struct question *question);
int question_take(struct dccp_socket *socket, const struct question *question, nanos deadline);

/* Both steps. With NO_WAIT the daemon still acts on the wish, but nobody reads its answer. */
int socket_ask(struct dccp_socket *socket, const struct wish *wish, nanos deadline);

/* Brings the figures up to date, unless NO_WAIT, or finds out that the socket has ended and why. */
int socket_refresh(struct dccp_socket *socket, nanos deadline);

/* Copies the figures as they were last heard. */
int socket_give_info(struct dccp_socket *socket, struct dccp_info *info, size_t size);

/* Looks for a new maximum packet size without taking any datagram, and without waiting. */
void socket_look_for_news(struct dccp_socket *socket, bool may_ask);

/* After a send was refused: asks why, and says for IPC_MOMENT at most that the answer is due. */
bool socket_reason_is_due(struct dccp_socket *socket);

int endpoint_from_sockaddr(const struct sockaddr *address, size_t length,
			   struct wire_endpoint *endpoint);

#endif
