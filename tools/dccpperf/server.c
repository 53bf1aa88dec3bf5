/*
 * Admits clients. A new connection is a stranger until its first message starts a test or joins
 * one. Strangers are few and short-lived, and the oldest makes room, so that those who say nothing
 * cannot keep others out. A test reserves all its connections when it starts.
 */
#include "tools/dccpperf/dccpperf.h"

#include "common/cli.h"
#include "tools/dccpperf/session.h"

#include <inttypes.h>

#define MOST_STRANGERS 1024

struct stranger {
	struct server *server;
	struct stream *stream;
	struct event *timer;
	TAILQ_ENTRY(stranger) siblings;
};

struct server {
	struct event_base *base;
	const struct arguments *arguments;
	struct dccp_socket *listener;
	TAILQ_HEAD(, stranger) strangers; /* oldest first */
	LIST_HEAD(, session) sessions;
	size_t stranger_count, session_count, reserved;
	bool failed;
};

/* Leaves its stream alone. */
static void forget(struct stranger *stranger)
{
	TAILQ_REMOVE(&stranger->server->strangers, stranger, siblings);
	stranger->server->stranger_count--;
	event_discard(stranger->timer);
	free(stranger);
}

static void dismiss(struct stranger *stranger)
{
	stream_free(stranger->stream);
	forget(stranger);
}

static void end_session(struct session *session)
{
	struct server *server = session->owner;
	const struct test_spec *spec = &session->traffic->spec;

	if (server->arguments->once) {
		server->failed |= !session_succeeded(session);
		(void)event_base_loopbreak(server->base);
	}
	server->session_count--;
	server->reserved -= spec->busy + spec->idle;
	LIST_REMOVE(session, siblings);
	session_free(session);
}

static bool has_room(const struct server *server, const struct test_spec *spec,
		     char why[PERF_TEXT_SIZE])
{
	const struct limits *limits = &server->arguments->limits;
	uint64_t room = limits->connections - server->reserved;

	if (server->session_count >= (server->arguments->once ? 1 : limits->clients))
		(void)snprintf(why, PERF_TEXT_SIZE, "it is busy with other clients; try later");
	else if (spec->busy + spec->idle > room)
		(void)snprintf(why, PERF_TEXT_SIZE, "it has room for %" PRIu64 " more connections",
			       room);
	else
		return true;
	return false;
}

static void start_test(struct stranger *stranger, const struct test_spec *spec)
{
	struct server *server = stranger->server;
	struct session *session = NULL;
	char why[PERF_TEXT_SIZE] = "it is out of memory";

	if (spec_is_allowed(spec, &server->arguments->limits, why) && has_room(server, spec, why))
		session = session_new(server->base, stranger->stream, spec);
	if (!session) {
		log_limited(LOG_LEVEL_WARNING, "told a client that %s", why);
		stream_refuse(stranger->stream, why);
		return;
	}
	session->on_over = end_session;
	session->owner = server;
	LIST_INSERT_HEAD(&server->sessions, session, siblings);
	server->session_count++;
	server->reserved += spec->busy + spec->idle;
	forget(stranger);
}

static void join_test(struct stranger *stranger, const struct ticket *ticket)
{
	struct session *session = LIST_FIRST(&stranger->server->sessions);

	while (session && session->token != ticket->token)
		session = LIST_NEXT(session, siblings);
	if (session && session_join(session, stranger->stream, ticket->index))
		forget(stranger);
	else
		stream_refuse(stranger->stream, "no test expects this connection");
}

static void on_first_message(struct stream *stream, const struct message *message)
{
	if (message->type == MESSAGE_HELLO)
		start_test(stream->owner, &message->spec);
	else if (message->type == MESSAGE_JOIN)
		join_test(stream->owner, &message->ticket);
}

static void on_stranger_end(struct stream *stream, const char *problem)
{
	if (problem)
		log_limited(LOG_LEVEL_WARNING, "%s", problem);
	dismiss(stream->owner);
}

static void on_stranger_timeout(int fd, short what, void *stranger)
{
	(void)fd;
	(void)what;
	dismiss(stranger);
}

/* Takes over the socket, even if it fails. */
static bool admit(struct server *server, struct dccp_socket *socket)
{
	static const struct stream_handlers handlers = { on_first_message, on_stranger_end };
	struct stranger *stranger = calloc(1, sizeof(*stranger));

	if (!stranger) {
		dccp_close(socket);
		return false;
	}
	if (server->stranger_count == MOST_STRANGERS)
		dismiss(TAILQ_FIRST(&server->strangers));
	stranger->server = server;
	TAILQ_INSERT_TAIL(&server->strangers, stranger, siblings);
	server->stranger_count++;
	stranger->stream = stream_new(socket, &handlers, stranger);
	stranger->timer = evtimer_new(server->base, on_stranger_timeout, stranger);
	if (!stranger->stream || !stranger->timer ||
	    !stream_listen(stranger->stream, server->base)) {
		dismiss(stranger);
		return false;
	}
	timer_set(stranger->timer, PEER_TIMEOUT);
	return true;
}

static void on_acceptable(int fd, short what, void *context)
{
	struct server *server = context;
	struct dccp_socket *socket = dccp_accept(server->listener, DCCP_ASYNC);

	(void)fd;
	(void)what;
	if (socket) {
		if (!admit(server, socket))
			log_limited(LOG_LEVEL_WARNING, "a client was dropped for lack of memory");
	} else if (errno == EMFILE || errno == ENOMEM) {
		log_limited(LOG_LEVEL_WARNING, "%s", dccp_last_error());
	} else if (errno != EAGAIN) {
		log_error("%s", dccp_last_error());
		server->failed = true;
		(void)event_base_loopbreak(server->base);
	}
}

static void on_signal(int number, short what, void *base)
{
	(void)number;
	(void)what;
	(void)event_base_loopbreak(base);
}

static void dismiss_all(struct server *server)
{
	for (struct stranger *next, *each = TAILQ_FIRST(&server->strangers); each; each = next) {
		next = TAILQ_NEXT(each, siblings);
		dismiss(each);
	}
	for (struct session *next, *each = LIST_FIRST(&server->sessions); each; each = next) {
		next = LIST_NEXT(each, siblings);
		traffic_fail(each->traffic, "the server is stopping");
		end_session(each);
	}
}

bool server_run(struct event_base *base, const struct arguments *arguments)
{
	struct server server = { .base = base,
				 .arguments = arguments,
				 .listener = dccp_listen_url(arguments->url, DCCP_ASYNC) };

	if (!server.listener) {
		log_error("%s", dccp_last_error());
		return false;
	}
	TAILQ_INIT(&server.strangers);

	struct event *acceptable = event_new(base, dccp_fd(server.listener), EV_READ | EV_PERSIST,
					     on_acceptable, &server);

	if (acceptable && event_add(acceptable, NULL) == 0) {
		log_info("listening on port %u", dccp_url_port(arguments->url));
		if (!run_loop(base, on_signal, base))
			server.failed = true;
	} else {
		log_error("out of memory");
		server.failed = true;
	}
	dismiss_all(&server);
	event_discard(acceptable);
	dccp_close(server.listener);
	return !server.failed;
}
