/*
 * The echo service. A peer is read only while its socket is writable, which promises room for
 * all that one read can bring. So it keeps no queue, and a peer that stalls holds up no other.
 */
#include "tools/dccpcat/dccpcat.h"

#include "common/cli.h"
#include "common/descriptors.h"
#include "common/macros.h"

#include <event2/event.h>
#include <poll.h>
#include <signal.h>
#include <sys/queue.h>

struct peer {
	struct echo *echo;
	struct dccp_socket *socket;
	struct event *readable, *writable;
	LIST_ENTRY(peer) siblings;
};

struct echo {
	struct event_base *base;
	struct dccp_socket *listener; /* NULL if we called the only peer */
	LIST_HEAD(, peer) peers;
	bool failed;
};

static void peer_free(struct peer *peer)
{
	if (peer->readable)
		event_free(peer->readable);
	if (peer->writable)
		event_free(peer->writable);
	dccp_close(peer->socket);
	LIST_REMOVE(peer, siblings);
	free(peer);
}

/* `problem` is NULL for a normal close. */
static void peer_end(struct peer *peer, const char *problem)
{
	struct echo *echo = peer->echo;

	if (problem)
		log_limited(echo->listener ? LOG_LEVEL_WARNING : LOG_LEVEL_ERROR, "%s", problem);
	if (!echo->listener) {
		echo->failed = problem != NULL;
		(void)event_base_loopbreak(echo->base);
	}
	peer_free(peer);
}

static void swap_events(struct peer *peer, struct event *from, struct event *to)
{
	if (event_del(from) < 0 || event_add(to, NULL) < 0)
		peer_end(peer, "cannot wait for a peer");
}

static void on_writable(int fd, short what, void *context)
{
	struct peer *peer = context;

	(void)fd;
	(void)what;
	swap_events(peer, peer->writable, peer->readable);
}

static void send_back(struct peer *peer, struct dccp_message *messages, size_t received)
{
	size_t count = 0;

	for (size_t i = 0; i < received; i++)
		if (!(messages[i].flags & DCCP_MSG_EVENT))
			messages[count++] = messages[i];
	for (size_t done = 0; done < count;) {
		int sent = dccp_send_batch(peer->socket, messages + done, count - done);

		if (sent < 0 && errno != EMSGSIZE)
			return; /* the next read says why */
		if (sent < 0)
			log_limited(LOG_LEVEL_WARNING, "not echoed: %s", dccp_last_error());
		done += sent < 0 ? 1 : (size_t)sent;
	}
}

static void on_readable(int fd, short what, void *context)
{
	struct peer *peer = context;
	struct pollfd room = { .fd = fd, .events = POLLOUT };
	struct dccp_message messages[DCCP_BATCH];
	int count;

	(void)what;
	if (poll(&room, 1, 0) <= 0) {
		swap_events(peer, peer->readable, peer->writable);
		return;
	}
	count = receive_batch(peer->socket, messages);
	if (count >= 0)
		send_back(peer, messages, (size_t)count);
	else if (errno != EAGAIN)
		peer_end(peer, errno == EPIPE ? NULL : dccp_last_error());
}

/* Takes over the socket, even if it fails. */
static bool add_peer(struct echo *echo, struct dccp_socket *socket)
{
	struct peer *peer = calloc(1, sizeof(*peer));
	int fd = dccp_fd(socket);

	if (!peer) {
		dccp_close(socket);
		return false;
	}
	peer->echo = echo;
	peer->socket = socket;
	LIST_INSERT_HEAD(&echo->peers, peer, siblings);
	peer->readable = event_new(echo->base, fd, EV_READ | EV_PERSIST, on_readable, peer);
	peer->writable = event_new(echo->base, fd, EV_WRITE, on_writable, peer);
	if (peer->readable && peer->writable && event_add(peer->readable, NULL) == 0)
		return true;
	peer_free(peer);
	return false;
}

static void on_acceptable(int fd, short what, void *context)
{
	struct echo *echo = context;
	struct dccp_socket *socket = dccp_accept(echo->listener, DCCP_ASYNC);

	(void)fd;
	(void)what;
	if (socket) {
		if (!add_peer(echo, socket))
			log_limited(LOG_LEVEL_WARNING, "a client was dropped for lack of memory");
	} else if (errno == EMFILE || errno == ENOMEM) {
		log_limited(LOG_LEVEL_WARNING, "%s", dccp_last_error());
	} else if (errno != EAGAIN) {
		log_error("%s", dccp_last_error());
		echo->failed = true;
		(void)event_base_loopbreak(echo->base);
	}
}

static void on_signal(int number, short what, void *base)
{
	(void)number;
	(void)what;
	(void)event_base_loopbreak(base);
}

static bool dispatch(struct echo *echo)
{
	struct event *events[] = {
		evsignal_new(echo->base, SIGINT, on_signal, echo->base),
		evsignal_new(echo->base, SIGTERM, on_signal, echo->base),
		event_new(echo->base, echo->listener ? dccp_fd(echo->listener) : -1,
			  echo->listener ? EV_READ | EV_PERSIST : 0, on_acceptable, echo),
	};
	bool good = true;

	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		good = good && events[i] && event_add(events[i], NULL) == 0;
	good = good && event_base_dispatch(echo->base) == 0;
	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		if (events[i])
			event_free(events[i]);
	return good;
}

bool echo_run(struct dccp_socket *socket, bool listening)
{
	struct echo echo = { .base = event_base_new(), .listener = listening ? socket : NULL };
	struct peer *next;

	if (!echo.base) {
		log_error("cannot make an event loop");
		dccp_close(socket);
		return false;
	}
	descriptors_raise_limit();
	if ((!listening && !add_peer(&echo, socket)) || !dispatch(&echo)) {
		log_error("the event loop failed");
		echo.failed = true;
	}
	for (struct peer *peer = LIST_FIRST(&echo.peers); peer; peer = next) {
		next = LIST_NEXT(peer, siblings);
		peer_free(peer);
	}
	dccp_close(echo.listener);
	event_base_free(echo.base);
	return !echo.failed;
}
