/*
 * What all clients share: reading, waiting and ending.
 *
 * A client that is pushed back is not read, yet its hang-up must be noticed. libevent 2.1 cannot
 * wait for that alone: an EV_CLOSED event spins without firing when the socket has an error too,
 * as it has if the client left input unread. So hang-ups have an epoll set of their own.
 */
#include "ipc/client.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/macros.h"
#include "ipc/capture.h"
#include "ipc/closer.h"
#include "ipc/permission.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/epoll.h>

#define UNREADABLE (MSG_TRUNC | MSG_CTRUNC) /* too long, or it brings descriptors */

void client_count_malformed(struct client *client)
{
	client->server->stats.malformed_messages++;
	log_limited(LOG_LEVEL_WARNING, "dropping a client of process %ld for a malformed message",
		    (long)client->owner.pid);
}

/* Removes messages that have been peeked at. */
static bool discard_messages(int fd, unsigned count)
{
	struct mmsghdr nowhere[READ_BUDGET] = { 0 };

	while (count > 0) {
		int discarded = recvmmsg(fd, nowhere, count, MSG_DONTWAIT, NULL);

		if (discarded < 0 && errno != ECONNRESET)
			return false;
		count -= discarded > 0 ? (unsigned)discarded : 0;
	}
	return true;
}

static bool is_plain(const struct mmsghdr *message)
{
	return message->msg_len > 0 && !(message->msg_hdr.msg_flags & UNREADABLE);
}

/*
 * As recvmmsg(), but a message that ends the input is the last of the batch, and stays in the
 * socket. One that brings descriptors must: closer.h says why. The extra call copies nothing.
 */
static int receive_batch(int fd, struct mmsghdr *messages, unsigned most)
{
	int count = recvmmsg(fd, messages, most, MSG_DONTWAIT | MSG_PEEK, NULL), plain = 0;

	while (plain < count && is_plain(&messages[plain]))
		plain++;
	if (!discard_messages(fd, (unsigned)plain))
		return -1;
	return plain < count ? plain + 1 : count;
}

static void read_messages(struct client *client)
{
	const struct role *role = client->role;
	struct iovec buffers[READ_BUDGET];
	struct mmsghdr messages[READ_BUDGET];
	int count;

	for (unsigned i = 0; i < READ_BUDGET; i++) {
		buffers[i] = (struct iovec){ client->server->input[i], WIRE_MESSAGE_MAX };
		messages[i] =
			(struct mmsghdr){ .msg_hdr = { .msg_iov = &buffers[i], .msg_iovlen = 1 } };
	}
	count = receive_batch(client->fd, messages, role->read_budget);
	/* ECONNRESET only says, once, that the client left input unread. Its messages remain. */
	if (count < 0 && errno != EAGAIN && errno != EINTR && errno != ECONNRESET)
		role->end_of_input(client);
	for (int i = 0; i < count && client->role == role; i++) {
		bool is_whole = !(messages[i].msg_hdr.msg_flags & UNREADABLE);

		if (is_whole && messages[i].msg_len == 0) {
			role->end_of_input(client);
			return;
		}
		if (!is_whole || !role->message(client, buffers[i].iov_base, messages[i].msg_len)) {
			client_count_malformed(client);
			if (role->malformed)
				role->malformed(client);
			client_drop(client);
		}
	}
}

static void on_readable(int fd, short what, void *context)
{
	struct client *client = context;

	(void)fd;
	if (what & EV_READ) {
		read_messages(client);
	} else {
		client->server->stats.requests_timed_out++;
		client_drop(client);
	}
}

static void on_writable(int fd, short what, void *context)
{
	struct client *client = context;

	(void)fd;
	(void)what;
	client->blocked = false;
	client_touch(client);
}

static void client_free(struct client *client)
{
	if (client->reader)
		event_free(client->reader);
	if (client->writer)
		event_free(client->writer);
	if (client->account)
		account_release(client->account);
	free(client);
}

/*
 * With an offset, each peek sees the next message. Control data that an inherited socket asks for
 * would pass for descriptors.
 */
static bool prepare_peeking(int fd)
{
	const int zero = 0;

	(void)setsockopt(fd, SOL_SOCKET, SO_PASSSEC, &zero,
			 sizeof(zero)); /* the kernel may lack it */
	return setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &zero, sizeof(zero)) == 0 &&
	       setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &zero, sizeof(zero)) == 0;
}

struct client *client_new(struct ipc_server *server, int fd, const struct ucred *owner)
{
	struct timeval timeout = clock_timeval(server->limits.request_timeout * MILLISECOND);
	struct client *client = calloc(1, sizeof(*client));

	if (!client) {
		closer_take_connected(fd);
		return NULL;
	}
	client->reader = event_new(server->base, fd, EV_READ | EV_PERSIST, on_readable, client);
	client->writer = event_new(server->base, fd, EV_WRITE, on_writable, client);
	client->account = account_open(stack_accounts(server->stack), owner->uid);
	if (!client->reader || !client->writer || !client->account || !wire_size_buffer(fd) ||
	    !prepare_peeking(fd) || event_add(client->reader, &timeout) < 0) {
		client_free(client);
		closer_take_connected(fd);
		return NULL;
	}
	client->server = server;
	client->role = &request_role;
	client->fd = fd;
	client->owner = *owner;
	TAILQ_INSERT_TAIL(&server->others, client, siblings);
	client->account->is_exempt = client_is_admin(client);
	client->account->requests_waiting++;
	server->stats.requests_waiting++;
	return client;
}

void client_become(struct client *client, const struct role *role, uint64_t id)
{
	struct ipc_server *server = client->server;

	/* A persistent event would keep its timeout otherwise. */
	(void)event_remove_timer(client->reader);
	client_pause(client);
	client->role = role;
	client->id = id;
	LIST_INSERT_HEAD(&server->by_id[id % ID_BUCKETS], client, bucket);
	if (role == &listener_role) {
		TAILQ_REMOVE(&server->others, client, siblings);
		TAILQ_INSERT_TAIL(&server->listeners, client, siblings);
	}
	server->stats.requests_waiting--;
	client->account->requests_waiting--;
	server->stats.sockets++;
	client->account->sockets++;
}

struct client *client_find(const struct ipc_server *server, uint64_t id)
{
	struct client *client;

	LIST_FOREACH (client, &server->by_id[id % ID_BUCKETS], bucket)
		if (client->id == id)
			break;
	return client;
}

/* The kernel is out of memory or of epoll watches. Fail the client rather than let it hang. */
static void cannot_wait(struct client *client)
{
	log_limited(LOG_LEVEL_ERROR, "cannot wait for a client: %s", strerror(errno));
	client->is_stranded = true;
	client_touch(client);
}

void client_pause(struct client *client)
{
	(void)event_del(client->reader);
}

void client_resume(struct client *client)
{
	if (event_add(client->reader, NULL) < 0)
		cannot_wait(client);
}

void client_block(struct client *client)
{
	client->blocked = true;
	if (event_add(client->writer, NULL) < 0)
		cannot_wait(client);
}

void client_watch_hang_up(struct client *client, bool half)
{
	struct epoll_event watch = { .events = EPOLLONESHOT | (half ? EPOLLRDHUP : EPOLLHUP),
				     .data.ptr = client };

	if (epoll_ctl(client->server->hangup_fd, client->is_watched ? EPOLL_CTL_MOD : EPOLL_CTL_ADD,
		      client->fd, &watch) < 0)
		cannot_wait(client);
	else
		client->is_watched = true;
}

void clients_poll_hang_ups(int fd, short what, void *context)
{
	struct epoll_event events[64];
	int count = epoll_wait(fd, events, ARRAY_SIZE(events), 0);

	(void)what;
	(void)context;
	for (int i = 0; i < count; i++) {
		struct client *client = events[i].data.ptr;

		if (client->role)
			client->role->hang_up(client);
	}
}

int client_write(const struct client *client, const struct wire_writer *message)
{
	ssize_t sent =
		send(client->fd, message->bytes, message->length, MSG_DONTWAIT | MSG_NOSIGNAL);

	return sent < 0 ? errno : 0;
}

void client_put_name(const struct client *client, const struct tuple *tuple,
		     struct wire_writer *message)
{
	struct wire_socket name = { .instance = client->server->instance,
				    .id = client->id,
				    .local.port = tuple->local_port,
				    .remote.port = tuple->remote_port };

	memcpy(name.local.address, tuple->local.bytes, sizeof(tuple->local.bytes));
	memcpy(name.remote.address, tuple->remote.bytes, sizeof(tuple->remote.bytes));
	WIRE_PUT(message, WIRE_SOCKET, &name);
}

void client_touch(struct client *client)
{
	if (!client->is_touched)
		TAILQ_INSERT_TAIL(&client->server->touched, client, touched);
	client->is_touched = true;
}

void client_drop(struct client *client)
{
	struct ipc_server *server = client->server;
	const struct role *role = client->role;
	struct client_queue *siblings =
		role == &listener_role ? &server->listeners : &server->others;

	if (!role)
		return;
	if (role->release)
		role->release(client);
	if (role == &request_role) {
		server->stats.requests_waiting--;
		client->account->requests_waiting--;
	} else {
		LIST_REMOVE(client, bucket);
		server->stats.sockets--;
		client->account->sockets--;
	}
	TAILQ_REMOVE(siblings, client, siblings);
	(void)event_del(client->reader);
	(void)event_del(client->writer);
	/* close() would do it too, but not while a reader of /proc holds the file. */
	if (client->is_watched)
		(void)epoll_ctl(server->hangup_fd, EPOLL_CTL_DEL, client->fd, NULL);
	if (!captures_own(server->captures, client->fd))
		closer_take_connected(client->fd);
	client->role = NULL;
	client_touch(client);
}

void clients_flush(struct ipc_server *server)
{
	struct client *client;

	while ((client = TAILQ_FIRST(&server->touched))) {
		TAILQ_REMOVE(&server->touched, client, touched);
		client->is_touched = false;
		if (!client->role)
			client_free(client);
		else if (client->is_stranded)
			client_drop(client);
		else if (client->role->flush)
			client->role->flush(client);
	}
}
