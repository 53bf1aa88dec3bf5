/*
 * Receiving.
 *
 * A message holds up to DCCP_BATCH datagrams. If the caller may take fewer, the message is only
 * peeked at, and leaves the kernel with its last datagram: the descriptor stays readable for
 * exactly as long as there is something to take.
 */
#include "libclient/socket.h"

#include "common/clock.h"
#include "common/macros.h"
#include "libclient/error.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

/* News can hide behind datagrams that the program never reads. Then we must ask for it. */
#define LOOKS_BEFORE_ASKING 4

static bool is_for_application(const struct wire_record *record)
{
	return record->type == WIRE_DATAGRAM || record->type == WIRE_EVENT;
}

static void finish_message(struct dccp_socket *socket)
{
	if (socket->inbox.peeked)
		(void)ipc_read(socket->fd, NULL, 0, 0);
	socket->inbox.peeked = false;
	socket->inbox.unread.left = 0;
}

/* Fills the inbox, or takes note of a message that is meant for us. False if there is none. */
static bool fetch(struct dccp_socket *socket, bool peek)
{
	struct inbox *inbox = &socket->inbox;
	ssize_t length = ipc_read(socket->fd, inbox->buffer, WIRE_MESSAGE_MAX, peek ? MSG_PEEK : 0);
	struct wire_reader reader = { inbox->buffer, length > 0 ? (size_t)length : 0 };
	struct wire_record first;

	if (length < 0 && errno == EAGAIN)
		return false;
	inbox->unread = reader;
	inbox->peeked = peek;
	inbox->neglect = 0;
	if (!wire_next(&reader, &first)) {
		socket_end(socket, ENETDOWN);
		inbox->drained = true;
	} else if (is_for_application(&first)) {
		return true;
	} else {
		socket_absorb(socket, inbox->buffer, (size_t)length);
		inbox->drained = first.type == WIRE_END;
	}
	finish_message(socket);
	return true;
}

static void hand_over(const struct wire_record *record, struct dccp_message *message)
{
	struct wire_datagram datagram = { DCCP_MSG_EVENT };
	const uint8_t *data = record->fields;
	size_t length = record->fields_length;

	if (record->type == WIRE_DATAGRAM) {
		wire_fields(record, &datagram, sizeof(datagram));
		data = record->tail;
		length = record->tail_length;
	} else {
		length = min_u64(length, sizeof(struct dccp_event));
	}
	message->length = length;
	message->flags = datagram.flags | (length > message->capacity ? DCCP_MSG_TRUNCATED : 0);
	if (length > 0 && message->capacity > 0)
		memcpy(message->data, data, min_u64(length, message->capacity));
}

static size_t empty_inbox(struct dccp_socket *socket, struct dccp_message *messages, size_t count,
			  bool events)
{
	struct wire_reader *unread = &socket->inbox.unread;
	struct wire_record record;
	size_t filled = 0;

	while (filled < count && wire_next(unread, &record))
		if (record.type == WIRE_DATAGRAM || (events && record.type == WIRE_EVENT))
			hand_over(&record, &messages[filled++]);
	if (filled < count || unread->left == 0)
		finish_message(socket);
	return filled;
}

/* Returns how many it filled in, which is 0 if the caller must wait. */
static int take(struct dccp_socket *socket, struct dccp_message *messages, size_t count,
		bool events)
{
	struct inbox *inbox = &socket->inbox;
	size_t filled = 0;

	if (!inbox->buffer)
		inbox->buffer = malloc(WIRE_MESSAGE_MAX);
	if (!inbox->buffer)
		return fail_plainly(ENOMEM, "out of memory");
	while (filled == 0) {
		if (inbox->drained)
			return socket_fail_ended(socket);
		if (inbox->unread.left > 0)
			filled = empty_inbox(socket, messages, count, events);
		else if (!fetch(socket, count < DCCP_BATCH))
			break;
	}
	return (int)filled;
}

static int receive(struct dccp_socket *socket, struct dccp_message *messages, size_t count,
		   bool events)
{
	nanos deadline = 0;
	int filled;

	if (socket_require_connection(socket, DCCP_OPT_RECEIVE_TIMEOUT) < 0)
		return -1;
	if (count == 0)
		return 0;
	do {
		socket_lock(socket);
		filled = take(socket, messages, count, events);
		socket_unlock(socket);
		if (filled != 0)
			return filled;
	} while (socket_wait(socket, POLLIN, DCCP_OPT_RECEIVE_TIMEOUT, &deadline) == 0);
	return -1;
}

int dccp_recv_batch(struct dccp_socket *socket, struct dccp_message *messages, size_t count)
{
	return receive(socket, messages, count, true);
}

ssize_t dccp_recv(struct dccp_socket *socket, void *data, size_t capacity)
{
	struct dccp_message message = { .data = data, .capacity = capacity };

	if (receive(socket, &message, 1, false) < 0)
		return -1;
	return (ssize_t)min_u64(message.length, capacity);
}

/* Takes MPS messages from the head of the queue. Returns whether another kind is in the way. */
static bool skim(struct dccp_socket *socket)
{
	while (socket->inbox.unread.left == 0) {
		uint8_t bytes[WIRE_CONTROL_MAX];
		struct wire_header first;
		ssize_t length;

		if (ipc_read(socket->fd, &first, sizeof(first), MSG_PEEK) != sizeof(first))
			return false;
		if (first.type != WIRE_MPS)
			break;
		length = ipc_read(socket->fd, bytes, sizeof(bytes), 0);
		socket_absorb(socket, bytes, length > 0 ? (size_t)length : 0);
	}
	return true;
}

/* Takes the answer to the open question, or else puts one if `ask`. Says whether one is open. */
static bool follow_up(struct dccp_socket *socket, bool ask)
{
	struct question news;
	bool is_open;

	socket_lock(socket);
	news = socket->news; /* this thread's alone, until it is put back */
	socket->news.fd = -1;
	socket_unlock(socket);
	if (news.fd >= 0)
		is_open = question_take(socket, &news, NO_WAIT) < 0 && errno == EINPROGRESS;
	else
		is_open = ask && question_put(socket, &wish_for_figures, NO_WAIT, &news) == 0;
	socket_lock(socket);
	if (is_open && socket->news.fd < 0)
		socket->news = news;
	else
		ipc_close(news.fd);
	socket_unlock(socket);
	return is_open;
}

void socket_look_for_news(struct dccp_socket *socket, bool may_ask)
{
	struct inbox *inbox = &socket->inbox;
	bool hidden, ask = false;

	socket_lock(socket);
	hidden = skim(socket);
	if (may_ask) {
		socket_send_options(socket);
		inbox->neglect = hidden ? inbox->neglect + 1 : 0;
		ask = hidden && inbox->neglect % LOOKS_BEFORE_ASKING == 0;
	}
	socket_unlock(socket);
	(void)follow_up(socket, ask);
}

bool socket_reason_is_due(struct dccp_socket *socket)
{
	nanos now = clock_now(), limit;
	bool is_first;

	if (socket_has_ended(socket))
		return false;
	socket_lock(socket);
	is_first = socket->reason_deadline == 0;
	if (is_first) {
		socket->reason_deadline = now + IPC_MOMENT;
		ipc_close(socket->news.fd); /* its answer may predate the end */
		socket->news.fd = -1;
	}
	limit = socket->reason_deadline;
	socket_unlock(socket);
	return follow_up(socket, is_first) && now < limit;
}
