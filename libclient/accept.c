/* Listening. The daemon passes each new connection as a descriptor. */
#include "libclient/socket.h"

#include "libclient/error.h"

#include <poll.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>

int dccp_listen(struct dccp_socket *socket, int backlog)
{
	struct wire_request request = { .version = WIRE_VERSION,
					.operation = WIRE_OP_LISTEN,
					.batch = DCCP_BATCH,
					.backlog = (uint32_t)backlog };

	if (backlog < 0)
		return fail_plainly(EINVAL, "the backlog is negative");
	if (socket_start(socket, &request, NULL) < 0)
		return -1;
	return socket->async ? fail_plainly(EINPROGRESS, "dccpd has not answered yet") : 0;
}

int dccp_listen_result(struct dccp_socket *socket)
{
	int result = 0;

	socket_lock(socket);
	if (socket->phase == PHASE_LISTENING)
		socket_read_reply(socket, NO_WAIT);
	if (socket->phase == PHASE_FAILED)
		result = socket_fail_ended(socket);
	else if (socket->phase != PHASE_LISTENING)
		result = fail_plainly(EINVAL, "the socket is not listening");
	else if (socket->awaits_reply)
		result = fail_plainly(EINPROGRESS, "dccpd has not answered yet");
	socket_unlock(socket);
	return result;
}

static int watch(int set, int fd)
{
	struct epoll_event event = { .events = EPOLLIN };

	return epoll_ctl(set, EPOLL_CTL_ADD, fd, &event);
}

int socket_add_listener(struct dccp_socket *first, struct dccp_socket *other)
{
	other->sibling = first->sibling;
	first->sibling = other;
	if (first->poll_fd == first->fd) {
		first->poll_fd = epoll_create1(EPOLL_CLOEXEC);
		if (first->poll_fd < 0 || watch(first->poll_fd, first->fd) < 0)
			return fail_system("cannot watch several listeners");
	}
	return watch(first->poll_fd, other->fd) < 0 ? fail_system("cannot watch several listeners")
						    : 0;
}

/* As ipc_read(). `*passed` is the descriptor that came with the message, or -1. */
static ssize_t read_with_descriptor(int fd, struct iovec *buffer, int *passed)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
	struct msghdr message = { .msg_iov = buffer,
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	ssize_t length = recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
	const struct cmsghdr *header = length > 0 ? CMSG_FIRSTHDR(&message) : NULL;

	*passed = -1;
	if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS &&
	    header->cmsg_len == CMSG_LEN(sizeof(int)))
		memcpy(passed, CMSG_DATA(header), sizeof(int));
	return length;
}

static struct dccp_socket *adopt(struct dccp_socket *listener, int fd, int flags,
				 const uint8_t *message, size_t length)
{
	static const struct wire_header taken = { .type = WIRE_TAKEN };
	struct dccp_socket *socket;

	/* There is always room for it. If the daemon is gone, the next call will say so. */
	(void)send(listener->fd, &taken, sizeof(taken), MSG_DONTWAIT | MSG_NOSIGNAL);
	if (fd < 0) {
		error_set(EMFILE, "a new connection was closed for lack of a descriptor; "
				  "raise the limit (ulimit -n)");
		return NULL;
	}
	socket = socket_new(fd, flags);
	if (!socket)
		return NULL;
	socket->daemon = listener->daemon;
	socket_absorb(socket, message, length);
	socket->phase = PHASE_CONNECTED;
	return socket;
}

static void fail_closed(struct dccp_socket *listener)
{
	socket_lock(listener);
	socket_end(listener, listener->shut ? EINVAL : ENETDOWN);
	(void)socket_fail_ended(listener);
	socket_unlock(listener);
}

/* Never waits, and fails with EAGAIN if there is nothing to take. */
static struct dccp_socket *take_offer(struct dccp_socket *listener, int flags)
{
	for (;;) {
		uint8_t bytes[WIRE_CONTROL_MAX];
		struct iovec buffer = { bytes, sizeof(bytes) };
		int fd;
		ssize_t length = read_with_descriptor(listener->fd, &buffer, &fd);
		struct wire_reader reader = { bytes, length > 0 ? (size_t)length : 0 };
		struct wire_record first;

		if (length < 0 && errno == EAGAIN)
			return NULL;
		if (length == 0 || (length < 0 && errno != ECONNRESET)) {
			fail_closed(listener);
			return NULL;
		}
		if (wire_next(&reader, &first) && first.type == WIRE_ACCEPTED)
			return adopt(listener, fd, flags, bytes, (size_t)length);
	}
}

/* The chain's listeners take turns, so that a busy address cannot starve the others. */
static struct dccp_socket *take_any_offer(struct dccp_socket *first, int flags)
{
	struct dccp_socket *listener = first, *socket;
	unsigned count = 1;

	for (const struct dccp_socket *other = first->sibling; other; other = other->sibling)
		count++;
	for (unsigned skip = first->turn++ % count; skip > 0 && listener->sibling; skip--)
		listener = listener->sibling;
	while (!(socket = take_offer(listener, flags)) && errno == EAGAIN && --count > 0)
		listener = listener->sibling ? listener->sibling : first;
	return socket;
}

struct dccp_socket *dccp_accept(struct dccp_socket *listener, int flags)
{
	struct dccp_socket *socket;
	nanos deadline = 0;

	if (socket_check_flags(flags) < 0)
		return NULL;
	while (listener->async && dccp_listen_result(listener) < 0)
		if (errno != EINPROGRESS ||
		    socket_wait(listener, POLLIN, DCCP_OPT_RECEIVE_TIMEOUT, &deadline) < 0)
			return NULL;
	if (listener->phase != PHASE_LISTENING) {
		error_set(EINVAL, "the socket is not listening");
		return NULL;
	}
	while (!(socket = take_any_offer(listener, flags)) && errno == EAGAIN)
		if (socket_wait(listener, POLLIN, DCCP_OPT_RECEIVE_TIMEOUT, &deadline) < 0)
			return NULL;
	return socket;
}
