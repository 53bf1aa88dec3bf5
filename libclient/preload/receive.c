/*
 * Receiving.
 *
 * A peek at the next message does the waiting, and shows whether it is a datagram. If so, it goes
 * from the kernel straight to the program's buffers. END is left where it is, for every process
 * that shares the socket to find.
 */
#include "libclient/preload/emulated.h"

#include "common/clock.h"
#include "common/macros.h"

#include <alloca.h>
#include <limits.h>
#include <string.h>

/* The start of a message. */
struct head {
	struct wire_header header;
	union {
		struct wire_end end;
		uint8_t fields[248];
	};
};

/* Returns 1 for a datagram, 0 at the end, or -1. */
static int peek(int fd, struct emulated *sock, struct head *head, int flags)
{
	static const struct wire_end daemon_gone = { .error = ENETDOWN, .reset_code = -1 };

	for (;;) {
		ssize_t length;

		*head = (struct head){ 0 };
		length = REAL(recv)(fd, head, sizeof(*head), MSG_PEEK | (flags & MSG_DONTWAIT));
		/*
		 * The daemon closed with input unread. That is told once, and
		 * its messages remain.
		 */
		if (length < 0 && errno == ECONNRESET)
			continue;
		if (length < 0)
			return -1;
		if (length == 0 && sock->receive_shut)
			return 0;
		if (length == 0 || head->header.type == WIRE_END) {
			note_end(sock, length == 0 ? &daemon_gone : &head->end);
			return 0;
		}
		if (head->header.type == WIRE_DATAGRAM &&
		    head->header.fields_length <= sizeof(head->fields))
			return 1;
		(void)REAL(recv)(fd, NULL, 0, MSG_DONTWAIT);
	}
}

size_t next_datagram_size(int fd, struct emulated *sock)
{
	struct head head;

	return peek(fd, sock, &head, MSG_DONTWAIT) > 0 ? head.header.tail_length : 0;
}

/* Reads what `head` was peeked from. Fails with EAGAIN if another reader was quicker. */
static ssize_t take(int fd, struct emulated *sock, struct head *head, struct msghdr *message,
		    int flags)
{
	size_t count = min_u64(message->msg_iovlen, IOV_MAX - 1);
	size_t prefix = sizeof(head->header) + head->header.fields_length;
	struct iovec *pieces = alloca((1 + count) * sizeof(*pieces));
	struct msghdr ours = { .msg_iov = pieces, .msg_iovlen = 1 + count };
	ssize_t length;

	pieces[0] = (struct iovec){ head, prefix };
	if (count > 0)
		memcpy(pieces + 1, message->msg_iov, count * sizeof(*pieces));
	length = REAL(recvmsg)(fd, &ours, MSG_DONTWAIT | (flags & (MSG_PEEK | MSG_TRUNC)));
	if (length < 0 && errno != ECONNRESET)
		return -1;
	if (length >= (ssize_t)prefix && head->header.type == WIRE_END && !(flags & MSG_PEEK))
		note_end(sock, &head->end);
	if (length < (ssize_t)prefix || head->header.type != WIRE_DATAGRAM)
		return failure(EAGAIN);
	message->msg_flags = ours.msg_flags & MSG_TRUNC;
	return length - (ssize_t)prefix;
}

/* On Linux a Reset reads as the end of the stream, and leaves its error for another call. */
static ssize_t report_end(int fd, struct emulated *sock)
{
	bool opened = current_phase(fd, sock) == PHASE_CONNECTED;
	int error = opened && sock->was_reset ? 0 : take_error(sock);

	return error ? failure(error) : 0;
}

ssize_t emulated_recvmsg(int fd, struct emulated *sock, struct msghdr *message, int flags)
{
	enum phase phase = current_phase(fd, sock);

	if (!message || (!message->msg_iov && message->msg_iovlen > 0))
		return failure(EFAULT);
	if (message->msg_iovlen > IOV_MAX)
		return failure(EMSGSIZE);
	if (phase != PHASE_CONNECTING && phase != PHASE_CONNECTED) {
		int error = take_error(sock);

		return failure(error ? error : ENOTCONN);
	}
	for (;;) {
		struct head head;
		int found = peek(fd, sock, &head, flags);
		ssize_t length;

		if (found < 0)
			return -1;
		message->msg_flags = 0;
		length = found ? take(fd, sock, &head, message, flags) : report_end(fd, sock);
		if (length >= 0)
			message->msg_controllen = message->msg_namelen = 0;
		if (length >= 0 || errno != EAGAIN)
			return length;
	}
}

/* recvmmsg(2): the timeout is only looked at after each datagram. */
int emulated_recvmmsg(int fd, struct emulated *sock, struct mmsghdr *messages, unsigned count,
		      int flags, struct timespec *timeout)
{
	nanos deadline = NEVER;
	unsigned filled = 0;

	if (timeout)
		deadline = clock_now() + (nanos)timeout->tv_sec * SECOND + (nanos)timeout->tv_nsec;
	while (filled < min_u64(count, IOV_MAX)) {
		ssize_t length = emulated_recvmsg(fd, sock, &messages[filled].msg_hdr, flags);

		if (length < 0 && filled == 0)
			return -1;
		if (length < 0 && sock->ended && errno != EAGAIN && errno != EINTR)
			sock->error = errno; /* for the next call */
		if (length < 0)
			break;
		messages[filled++].msg_len = (unsigned)length;
		if (flags & MSG_WAITFORONE)
			flags |= MSG_DONTWAIT;
		if (timeout) {
			nanos left = deadline - min_u64(deadline, clock_now());

			*timeout =
				(struct timespec){ (time_t)(left / SECOND), (long)(left % SECOND) };
			if (left == 0)
				break;
		}
	}
	return (int)filled;
}
