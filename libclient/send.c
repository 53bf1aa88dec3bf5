/* Sending: a batch goes from the caller's buffers to the kernel in one call, with no lock. */
#include "libclient/socket.h"

#include "common/clock.h"
#include "common/macros.h"
#include "libclient/error.h"

#include <limits.h>
#include <poll.h>
#include <sys/socket.h>

/* How often a program that only sends learns of a new maximum packet size. */
#define LOOK_INTERVAL (200 * MILLISECOND)

struct send_record {
	struct wire_header header;
	struct wire_send fields;
};

static bool is_valid(const struct dccp_message *message)
{
	return message->reserved[0] == 0 && message->reserved[1] == 0;
}

/* How many of them go in the next message. 0 if the first cannot be sent at all. */
static size_t measure(const struct dccp_message *messages, size_t count, size_t largest)
{
	size_t size = 0, group = 0;

	for (size_t i = 0; i < count; i++) {
		if (messages[i].length > largest || !is_valid(&messages[i]))
			return i;
		if (!(messages[i].flags & DCCP_MSG_JOINED))
			group = i;
		size += sizeof(struct send_record) + messages[i].length;
		/* Keep joined datagrams in one message, lest EAGAIN come between them. */
		if (i == DCCP_BATCH || size > WIRE_MESSAGE_MAX)
			return group > 0 ? group : i;
	}
	return count;
}

static bool write_message(int fd, const struct dccp_message *messages, size_t count)
{
	struct send_record records[DCCP_BATCH];
	struct iovec pieces[2 * DCCP_BATCH];
	struct msghdr header = { .msg_iov = pieces, .msg_iovlen = 2 * count };

	for (size_t i = 0; i < count; i++) {
		const struct dccp_message *message = &messages[i];

		records[i] = (struct send_record){
			{ WIRE_SEND, sizeof(struct wire_send), (uint32_t)message->length },
			{ message->deadline, message->tag, message->flags & WIRE_SEND_FLAGS,
			  message->priority },
		};
		pieces[2 * i] = (struct iovec){ &records[i], sizeof(records[i]) };
		pieces[2 * i + 1] = (struct iovec){ message->data, message->length };
	}
	return sendmsg(fd, &header, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
}

/*
 * The daemon stops reading a moment before it says why, and that may lie
 * behind unread datagrams.
 */
static int fail_closed(struct dccp_socket *socket)
{
	int result;

	if (!socket->shut && !socket->nonblocking)
		(void)socket_refresh(socket, socket_deadline(socket));
	else if (!socket->shut && socket_reason_is_due(socket))
		return fail_plainly(EAGAIN, "the connection is closing; try again to learn why");
	if (!socket->ended)
		return fail_plainly(EPIPE, "the connection is closing");
	socket_lock(socket);
	result = socket_fail_ended(socket);
	socket_unlock(socket);
	return result;
}

static int fail_unsendable(const struct dccp_socket *socket, const struct dccp_message *message)
{
	if (!is_valid(message))
		return fail_plainly(EINVAL, "a message's reserved fields must be zero");
	return fail(EMSGSIZE, "a datagram of %zu bytes exceeds the maximum packet size of %u",
		    message->length, (unsigned)socket->max_packet_size);
}

/* Sends one message, and returns how many datagrams it held. */
static int send_some(struct dccp_socket *socket, const struct dccp_message *messages, size_t count,
		     nanos *deadline)
{
	size_t taken = measure(messages, count, socket->max_packet_size);

	if (taken == 0) {
		socket_look_for_news(socket, false);
		taken = measure(messages, count, socket->max_packet_size);
	}
	if (taken == 0)
		return fail_unsendable(socket, messages);
	while (!write_message(socket->fd, messages, taken)) {
		if (errno == EPIPE || errno == ECONNRESET)
			return fail_closed(socket);
		if (errno != EAGAIN)
			return fail_system("cannot write to dccpd");
		if (socket_wait(socket, POLLOUT, DCCP_OPT_SEND_TIMEOUT, deadline) < 0)
			return -1;
	}
	return (int)taken;
}

int dccp_send_batch(struct dccp_socket *socket, const struct dccp_message *messages, size_t count)
{
	nanos deadline = 0, now;
	size_t sent = 0;

	if (socket_require_connection(socket, DCCP_OPT_SEND_TIMEOUT) < 0)
		return -1;
	if (socket->ended || socket->shut)
		return fail_closed(socket);
	now = clock_now();
	if (now >= socket->next_look) {
		socket->next_look = now + LOOK_INTERVAL;
		socket_look_for_news(socket, true);
	}
	count = min_u64(count, INT_MAX);
	while (sent < count) {
		int taken = send_some(socket, messages + sent, count - sent, &deadline);

		if (taken < 0)
			return sent > 0 ? (int)sent : -1;
		sent += (size_t)taken;
	}
	return (int)sent;
}

ssize_t dccp_send(struct dccp_socket *socket, const void *data, size_t length)
{
	struct dccp_message message = { .data = (void *)data, .length = length };

	return dccp_send_batch(socket, &message, 1) < 0 ? -1 : (ssize_t)length;
}

ssize_t dccp_max_packet_size(struct dccp_socket *socket)
{
	if (socket->phase != PHASE_CONNECTED)
		return fail_plainly(ENOTCONN, "the socket is not connected");
	return socket->max_packet_size;
}
