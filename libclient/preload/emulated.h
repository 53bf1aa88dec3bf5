/*
 * A Linux DCCP socket, played by a Unix connection to dccpd.
 *
 * The program holds the Unix descriptor itself, and the daemon is asked for one datagram in a
 * message and nothing unbidden (WIRE_QUIET). So the kernel does all that it can: poll, select,
 * epoll, close, O_NONBLOCK, timeouts, SA_RESTART and cancellation. No datagram is ever held here.
 * What little else there is to know lives in a page that dup() and fork() share, as they would
 * share a socket. There is no lock and no heap, so nothing can be left half done by a signal
 * handler, a cancelled thread or a fork.
 *
 * Functions return as the system calls that they stand for, with Linux 6.1's errors.
 */
#ifndef PRELOAD_EMULATED_H
#define PRELOAD_EMULATED_H

#include "libclient/ipc.h"
#include "libclient/preload/real.h"

#include <stdatomic.h>

#define REMEMBERED_OPTIONS 32
#define UNCONNECTED_MPS 536
#define DEFAULT_QUEUE_LENGTH 5

enum phase {
	PHASE_FRESH,
	PHASE_ASKING, /* a thread is making the request to connect or listen */
	PHASE_CONNECTING,
	PHASE_CONNECTED, /* also after the connection has ended */
	PHASE_LISTENING,
	PHASE_SPENT, /* as fresh, but the Unix connection is used up */
};

struct remembered_option {
	int level, name;
	socklen_t length;
	uint8_t value[16];
};

/* What the program has chosen. It outlasts a failed connect, and accepted sockets inherit it. */
struct choices {
	int family;
	bool is_bound, ipv6_only;
	struct wire_endpoint local;
	uint32_t services[DCCP_MAX_SERVICES];
	size_t service_count;
	struct socket_options options;
	uint64_t options_set;
	struct remembered_option remembered[REMEMBERED_OPTIONS];
};

struct emulated {
	struct choices choices;
	_Atomic enum phase phase;
	struct sockaddr_un daemon;
	struct wire_socket name;
	bool accepted;

	atomic_bool owes_outcome; /* connect() has yet to say how the handshake went */
	atomic_bool send_shut, receive_shut;
	atomic_bool ended, was_reset;
	atomic_int error; /* told once */
	_Atomic uint32_t max_packet_size;
	_Atomic nanos size_checked;
};

static inline bool is_unconnected(const struct emulated *sock)
{
	return sock->phase == PHASE_FRESH || sock->phase == PHASE_SPENT;
}

/* ---- table.c: which descriptors are ours ---- */

/* NULL for any other descriptor, at the cost of one load. Keeps errno. */
struct emulated *table_find(int fd);

/* Gives `fd` a socket of its own, all zeroes. A given `fd` always has the same address. */
struct emulated *table_create(int fd);

/* Makes `copy` share the socket of `original`, which must be ours. */
int table_share(int original, int copy);

/* The same, if any descriptor is known to have had the socket of `fd`. */
bool table_share_with_twin(int fd);
void table_forget(int fd);

/* ---- inherit.c: across exec() and SCM_RIGHTS ---- */

void inherit_prepare(int fd, const struct emulated *sock);
void inherit_passed(struct msghdr *message);

/* ---- request.c: asking the daemon ---- */

/* Connects or, with no `remote`, listens. The socket must be unconnected. */
int request_open(int fd, struct emulated *sock, const struct wire_endpoint *remote, int backlog);

/* Whether `local` could be listened at. Fills in a port of 0. */
int request_trial(const struct emulated *sock, struct wire_endpoint *local);

/* Also refreshes the maximum packet size, and notices the end. `info` may be NULL. */
int request_info(struct emulated *sock, struct dccp_info *info);

/* The same for a call that must not hang on a stopped daemon. It may leave things as they were. */
void request_news(struct emulated *sock);

/* Sets an option, here and in the daemon. DCCP_OPT_SERVICE takes `choices.services` along. */
int request_option(struct emulated *sock, enum dccp_option option, int64_t value);

/* Adopts what a message from the daemon says. */
void absorb(struct emulated *sock, const void *message, size_t length, struct dccp_info *info);

/* ---- create.c ---- */

int emulated_socket(int family, int flags);

/* Puts a new Unix socket behind a spent descriptor. */
int renew_descriptor(int fd, struct emulated *sock);
int copy_timeouts(int from, int to);

/* ---- addresses.c ---- */

int emulated_bind(struct emulated *sock, const struct sockaddr *address, socklen_t length);
int emulated_getsockname(struct emulated *sock, struct sockaddr *address, socklen_t *length);
int emulated_getpeername(int fd, struct emulated *sock, struct sockaddr *address,
			 socklen_t *length);
int take_endpoint(const struct emulated *sock, const struct sockaddr *address, socklen_t length,
		  struct wire_endpoint *endpoint);
int give_endpoint(const struct emulated *sock, const struct wire_endpoint *endpoint,
		  struct sockaddr *address, socklen_t *length);

/* ---- connect.c ---- */

int emulated_connect(int fd, struct emulated *sock, const struct sockaddr *address,
		     socklen_t length);

/* The phase, once a handshake that has finished meanwhile is taken into account. */
enum phase current_phase(int fd, struct emulated *sock);

/* Waits as a send would, MSG_DONTWAIT included, until the handshake is over either way. */
int await_handshake(int fd, struct emulated *sock, int flags);
bool looks_connecting(int fd);

/* ---- listen.c ---- */

int emulated_listen(int fd, struct emulated *sock, int backlog);
int emulated_accept(int fd, struct emulated *listener, struct sockaddr *address, socklen_t *length,
		    int flags);

/* ---- ending.c ---- */

int emulated_shutdown(int fd, struct emulated *sock, int how);
void note_end(struct emulated *sock, const struct wire_end *end);

/* Takes the pending error, or gives 0. The first only knows of an end that has been noted. */
int take_error(struct emulated *sock);
int find_error(int fd, struct emulated *sock);

/* ---- receive.c and send.c ---- */

ssize_t emulated_recvmsg(int fd, struct emulated *sock, struct msghdr *message, int flags);
int emulated_recvmmsg(int fd, struct emulated *sock, struct mmsghdr *messages, unsigned count,
		      int flags, struct timespec *timeout);

/* Never waits. 0 if there is none. Notes the end of the connection if that comes next. */
size_t next_datagram_size(int fd, struct emulated *sock);

ssize_t emulated_sendmsg(int fd, struct emulated *sock, const struct msghdr *message, int flags);
int emulated_sendmmsg(int fd, struct emulated *sock, struct mmsghdr *messages, unsigned count,
		      int flags);

/* ---- dccp_options.c has SOL_DCCP, and other_options.c the other levels ---- */

int get_dccp_option(int fd, struct emulated *sock, int name, void *value, socklen_t *length);
int set_dccp_option(struct emulated *sock, int name, const void *value, socklen_t length);
int emulated_getsockopt(int fd, struct emulated *sock, int level, int name, void *value,
			socklen_t *length);
int emulated_setsockopt(int fd, struct emulated *sock, int level, int name, const void *value,
			socklen_t length);

/* Copies as much as `*length` has room for, and says how much that was. */
int give_value(const void *ours, size_t size, void *value, socklen_t *length);

#endif
