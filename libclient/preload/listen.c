/* listen() and accept(). The daemon passes each new connection as a descriptor. */
#include "libclient/preload/emulated.h"

#include <string.h>

int emulated_listen(int fd, struct emulated *sock, int backlog)
{
	if (sock->phase == PHASE_LISTENING)
		return 0;
	if (!is_unconnected(sock) || sock->owes_outcome)
		return failure(EINVAL);
	/* Linux queues one more than it is told, and takes a negative number for the most. */
	if (backlog < 0 || backlog > SOMAXCONN)
		backlog = SOMAXCONN;
	if (request_open(fd, sock, NULL, backlog + 1) < 0)
		return -1;
	sock->phase = PHASE_LISTENING;
	inherit_prepare(fd, sock);
	return 0;
}

/* Waits as accept() would. `*passed` is the descriptor that came with the message, or -1. */
static ssize_t read_offer(int fd, struct iovec *buffer, int flags, int *passed)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
	struct msghdr message = { .msg_iov = buffer,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	ssize_t length = REAL(recvmsg)(fd, &message, flags & SOCK_CLOEXEC ? MSG_CMSG_CLOEXEC : 0);
	const struct cmsghdr *part = length > 0 ? CMSG_FIRSTHDR(&message) : NULL;

	*passed = -1;
	if (part && part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS &&
	    part->cmsg_len == CMSG_LEN(sizeof(int)))
		memcpy(passed, CMSG_DATA(part), sizeof(int));
	return length;
}

static struct emulated *adopt(int fd, const struct emulated *listener, const void *offer,
			      size_t length)
{
	struct emulated *sock = table_create(fd);

	if (!sock)
		return NULL;
	sock->choices = listener->choices;
	sock->daemon = listener->daemon;
	sock->accepted = true;
	absorb(sock, offer, length, NULL);
	sock->choices.services[0] = (uint32_t)sock->choices.options.service;
	sock->choices.service_count = 1;
	sock->phase = PHASE_CONNECTED;
	inherit_prepare(fd, sock);
	return sock;
}

int emulated_accept(int fd, struct emulated *listener, struct sockaddr *address, socklen_t *length,
		    int flags)
{
	static const struct wire_header taken = { .type = WIRE_TAKEN };
	union {
		struct wire_header first;
		uint8_t bytes[WIRE_CONTROL_MAX];
	} offer;
	struct iovec buffer = { &offer, sizeof(offer) };
	struct emulated *sock;
	ssize_t size;
	int passed;

	if (flags & ~(SOCK_NONBLOCK | SOCK_CLOEXEC) || listener->phase != PHASE_LISTENING)
		return failure(EINVAL);
	do {
		size = read_offer(fd, &buffer, flags, &passed);
		/* Not ENETDOWN for a daemon that is gone: accept(2) has programs retry on that. */
		if (size == 0)
			return failure(EINVAL);
		if (size < 0 && errno != ECONNRESET)
			return -1;
	} while (size < (ssize_t)sizeof(offer.first) || offer.first.type != WIRE_ACCEPTED);

	/* There is always room for it. If the daemon is gone, the next call will say so. */
	(void)REAL(send)(fd, &taken, sizeof(taken), MSG_DONTWAIT | MSG_NOSIGNAL);
	if (passed < 0)
		return failure(EMFILE);
	sock = adopt(passed, listener, &offer, (size_t)size);
	if (!sock || copy_timeouts(fd, passed) < 0 ||
	    REAL(fcntl)(passed, F_SETFL, flags & SOCK_NONBLOCK ? O_NONBLOCK : 0) < 0 ||
	    (address && give_endpoint(sock, &sock->name.remote, address, length) < 0)) {
		discard_descriptor(passed);
		return -1;
	}
	return passed;
}
