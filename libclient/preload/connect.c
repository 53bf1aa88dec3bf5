/*
 * connect(), and the wait for a handshake.
 *
 * The daemon reads nothing until the handshake is over. So we shrink the descriptor's buffer and
 * fill it with padding: it turns writable when the connection opens, or hangs up if that fails.
 * To wait is to send a little more, which heeds O_NONBLOCK, SO_SNDTIMEO and SA_RESTART just as
 * the kernel's connect() does.
 */
#include "libclient/preload/emulated.h"

#include <poll.h>

/* Linux's least send buffer holds two messages of this size, and no third. */
#define PADDING_SIZE 2048
#define SHRUNK_BUFFER_MAX (8 * PADDING_SIZE)

static ssize_t send_padding(int fd, uint32_t size, int flags)
{
	static const uint8_t zeroes[PADDING_SIZE];
	struct wire_header header = { .type = WIRE_PADDING, .tail_length = size };
	struct iovec pieces[] = { { &header, sizeof(header) }, { (void *)zeroes, size } };
	struct msghdr message = { .msg_iov = pieces, .msg_iovlen = 2 };

	return REAL(sendmsg)(fd, &message, flags | MSG_NOSIGNAL);
}

static bool daemon_stopped_reading(void)
{
	return errno == EPIPE || errno == ECONNRESET;
}

static int fill_buffer(int fd)
{
	int least = 0;

	if (REAL(setsockopt)(fd, SOL_SOCKET, SO_SNDBUF, &least, sizeof(least)) < 0)
		return -1;
	for (int i = 0; i < 2; i++)
		if (send_padding(fd, PADDING_SIZE, MSG_DONTWAIT) < 0 && errno != EAGAIN)
			return -1;
	return 0;
}

bool looks_connecting(int fd)
{
	int size = 0;
	socklen_t length = sizeof(size);

	return REAL(getsockopt)(fd, SOL_SOCKET, SO_SNDBUF, &size, &length) == 0 &&
	       size <= SHRUNK_BUFFER_MAX;
}

static void note_open(int fd, struct emulated *sock)
{
	(void)wire_size_buffer(fd); /* the same call has worked on this descriptor before */
	sock->size_checked = 0;
	sock->phase = PHASE_CONNECTED;
}

/* A connection may also have opened, delivered and closed by the time that we look. */
static void note_hang_up(int fd, struct emulated *sock)
{
	struct pollfd watch = { .fd = fd, .events = POLLIN };

	/* The daemon stops reading a moment before it says why. */
	while (poll(&watch, 1, -1) < 0 && errno == EINTR)
		continue;
	(void)next_datagram_size(fd, sock);
	if (sock->error)
		sock->phase = PHASE_SPENT;
	else
		note_open(fd, sock);
}

enum phase current_phase(int fd, struct emulated *sock)
{
	struct pollfd watch = { .fd = fd, .events = POLLOUT };

	if (sock->phase == PHASE_CONNECTING && poll(&watch, 1, 0) > 0) {
		if (watch.revents & POLLHUP)
			note_hang_up(fd, sock);
		else
			note_open(fd, sock);
	}
	return sock->phase;
}

int await_handshake(int fd, struct emulated *sock, int flags)
{
	if (current_phase(fd, sock) != PHASE_CONNECTING)
		return 0;
	if (send_padding(fd, 0, flags & MSG_DONTWAIT) >= 0)
		note_open(fd, sock);
	else if (daemon_stopped_reading())
		note_hang_up(fd, sock);
	else
		return -1;
	return 0;
}

static int start(int fd, struct emulated *sock, const struct sockaddr *address, socklen_t length)
{
	struct wire_endpoint remote;

	if (take_endpoint(sock, address, length, &remote) < 0 ||
	    request_open(fd, sock, &remote, 0) < 0)
		return -1;
	if (fill_buffer(fd) == 0) {
		sock->phase = PHASE_CONNECTING;
	} else if (daemon_stopped_reading()) {
		/* POLLERR comes of padding left unread. Without it, connect() must tell at once. */
		note_hang_up(fd, sock);
	} else {
		(void)REAL(shutdown)(fd, SHUT_RDWR);
		sock->phase = PHASE_SPENT;
		return failure(ENOBUFS);
	}
	sock->owes_outcome = true;
	inherit_prepare(fd, sock);
	return 0;
}

int emulated_connect(int fd, struct emulated *sock, const struct sockaddr *address,
		     socklen_t length)
{
	bool first = !sock->owes_outcome && is_unconnected(sock);
	int error;

	if (first && start(fd, sock, address, length) < 0)
		return -1;
	if (!sock->owes_outcome && sock->phase != PHASE_CONNECTING)
		return failure(sock->phase == PHASE_LISTENING ? EINVAL
			       : sock->phase == PHASE_ASKING  ? EALREADY
							      : EISCONN);
	/* Some programs expect this however soon the connection opens. */
	if (first && sock->phase != PHASE_SPENT && REAL(fcntl)(fd, F_GETFL) & O_NONBLOCK)
		return failure(EINPROGRESS);
	if (await_handshake(fd, sock, 0) < 0)
		return errno != EAGAIN ? -1 : failure(first ? EINPROGRESS : EALREADY);
	sock->owes_outcome = false;
	if (sock->phase == PHASE_CONNECTED)
		return 0;
	error = take_error(sock);
	return failure(error ? error : ECONNABORTED);
}
