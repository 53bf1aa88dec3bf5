#include "tools/dccpperf/dialer.h"

#include "common/cli.h"

#include <inttypes.h>

static void dial_next(struct dial *dial);

static void fail(struct dial *dial, const char *why)
{
	struct traffic *traffic = dial->dialer->traffic;
	char problem[PERF_TEXT_SIZE];

	(void)snprintf(problem, sizeof(problem),
		       "cannot open connection %" PRIu64 " of %" PRIu64 ": %.180s", dial->index + 1,
		       traffic->spec.busy + traffic->spec.idle, why);
	traffic_fail(traffic, problem);
}

static void ignore(struct stream *stream, const struct message *message)
{
	(void)stream;
	(void)message;
}

static void on_joined_end(struct stream *stream, const char *problem)
{
	traffic_fail(stream->owner, problem ? problem : "the server closed a connection");
}

static void on_answer(struct stream *stream, const struct message *message)
{
	static const struct stream_handlers joined = { ignore, on_joined_end };
	struct dial *dial = stream->owner;
	struct traffic *traffic = dial->dialer->traffic;

	if (message->type == MESSAGE_REFUSAL) {
		fail(dial, message->text);
	} else if (message->type == MESSAGE_JOINED && traffic_join(traffic, stream, dial->index)) {
		stream->handlers = &joined;
		stream->owner = traffic;
		dial_next(dial);
	}
}

static void on_early_end(struct stream *stream, const char *problem)
{
	fail(stream->owner, problem ? problem : "the server closed it");
}

static void ask_to_join(struct dial *dial)
{
	struct message join = { .type = MESSAGE_JOIN,
				.ticket = { dial->dialer->token, dial->index } };

	stream_say(dial->stream, &join);
}

static void on_connected(int fd, short what, void *context)
{
	struct stream *stream = context;
	struct dial *dial = stream->owner;

	(void)fd;
	(void)what;
	if (dccp_connect_result(stream->socket) < 0) {
		if (errno != EINPROGRESS || event_add(stream->writable, NULL) < 0)
			fail(dial, dccp_last_error());
	} else if (stream_listen(stream, dial->dialer->traffic->base)) {
		dial->connected = dccp_now();
		ask_to_join(dial);
	} else {
		fail(dial, "out of memory");
	}
}

static void dial_next(struct dial *dial)
{
	static const struct stream_handlers joining = { on_answer, on_early_end };
	struct dialer *dialer = dial->dialer;
	struct traffic *traffic = dialer->traffic;

	*dial = (struct dial){ .dialer = dialer, .index = dialer->next_index };
	if (dial->index == traffic->spec.busy + traffic->spec.idle || *traffic->problem)
		return;
	dialer->next_index++;

	struct dccp_socket *socket = dccp_open(DCCP_ASYNC);

	if (!socket || dccp_url_apply(dialer->url, socket) < 0 ||
	    (dccp_connect(socket, (struct sockaddr *)&dialer->server, sizeof(dialer->server)) < 0 &&
	     errno != EINPROGRESS)) {
		fail(dial, dccp_last_error());
		dccp_close(socket);
		return;
	}
	dial->stream = stream_new(socket, &joining, dial);
	if (!dial->stream || !stream_await_room(dial->stream, traffic->base, 0, on_connected))
		fail(dial, "out of memory");
}

void dialer_start(struct dialer *dialer)
{
	for (size_t i = 0; i < DIALS_AT_ONCE; i++) {
		dialer->dials[i].dialer = dialer;
		dial_next(&dialer->dials[i]);
	}
}

void dialer_repeat(struct dialer *dialer)
{
	for (size_t i = 0; i < DIALS_AT_ONCE; i++) {
		struct dial *dial = &dialer->dials[i];

		if (dial->connected && dccp_now() - dial->connected > PEER_TIMEOUT)
			fail(dial, "the server does not answer on it");
		else if (dial->connected)
			ask_to_join(dial);
	}
}

void dialer_end(struct dialer *dialer)
{
	for (size_t i = 0; i < DIALS_AT_ONCE; i++)
		stream_free(dialer->dials[i].stream);
}
