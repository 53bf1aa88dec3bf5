#include "tools/dccpperf/stream.h"

#include "common/cli.h"
#include "common/clock.h"
#include "common/macros.h"
#include "tools/dccpperf/traffic.h"

/* By then a newer one has been sent, so that messages do not pile up behind a stall. */
#define MESSAGE_LIFETIME SECOND

/* Room for as many fields as any version can send. Of DATA, no more than this is copied. */
#define READ_SIZE (PERF_HEADER_SIZE + UINT8_MAX * sizeof(uint64_t))

void timer_set(struct event *timer, nanos span)
{
	struct timeval wait = clock_timeval(span);

	if (evtimer_add(timer, &wait) < 0) {
		log_error("cannot set a timer: out of memory");
		exit(EXIT_FAILURE);
	}
}

void event_discard(struct event *event)
{
	if (event)
		event_free(event);
}

struct stream *stream_new(struct dccp_socket *socket, const struct stream_handlers *handlers,
			  void *owner)
{
	struct stream *stream = malloc(sizeof(*stream));

	if (stream)
		*stream = (struct stream){ .socket = socket, .handlers = handlers, .owner = owner };
	else
		dccp_close(socket);
	return stream;
}

void stream_free(struct stream *stream)
{
	if (!stream)
		return;
	event_discard(stream->readable);
	event_discard(stream->writable);
	dccp_close(stream->socket);
	free(stream);
}

void stream_say(struct stream *stream, const struct message *message)
{
	uint8_t bytes[PERF_MESSAGE_MAX];
	struct dccp_message datagram = { .data = bytes, .length = message_encode(message, bytes) };

	/* Never on a data connection, where it would count as a datagram dropped at the sender. */
	if (message->type == MESSAGE_QUERY || message->type == MESSAGE_STATUS)
		datagram.deadline = dccp_now() + MESSAGE_LIFETIME;
	/* If the connection has ended, the next read says so. */
	stream->messages_sent += dccp_send_batch(stream->socket, &datagram, 1) == 1;
}

void stream_refuse(struct stream *stream, const char *why)
{
	struct message refusal = { .type = MESSAGE_REFUSAL };

	(void)snprintf(refusal.text, sizeof(refusal.text), "%s", why);
	stream_say(stream, &refusal);
}

/* Returns what is wrong with it, or NULL. */
static const char *take(struct stream *stream, const struct dccp_message *datagram, nanos now)
{
	struct message message;

	if (datagram->flags & (DCCP_MSG_EVENT | DCCP_MSG_CORRUPT))
		return NULL;
	switch (message_decode(datagram->data, min_u64(datagram->length, READ_SIZE), &message)) {
	case DECODED:
		if (message.type != MESSAGE_DATA)
			stream->handlers->message(stream, &message);
		else if (stream->traffic)
			traffic_receive(stream, &message.stamp, datagram->length, now);
		return NULL;
	case DECODED_UNKNOWN_TYPE:
		return NULL;
	case DECODED_OTHER_VERSION:
		stream_refuse(stream, "it speaks only version 1 of dccpperf's protocol");
		return "the peer speaks another version of dccpperf's protocol";
	default:
		return "the peer is not dccpperf";
	}
}

static void on_readable(int fd, short what, void *context)
{
	static uint8_t buffers[DCCP_BATCH][READ_SIZE];
	struct stream *stream = context;
	struct dccp_message datagrams[DCCP_BATCH];
	const char *problem = NULL;

	(void)fd;
	(void)what;
	for (size_t i = 0; i < DCCP_BATCH; i++)
		datagrams[i] = (struct dccp_message){ .data = buffers[i], .capacity = READ_SIZE };

	int count = dccp_recv_batch(stream->socket, datagrams, DCCP_BATCH);

	if (count < 0 && errno == EAGAIN)
		return;
	if (count < 0 && errno != EPIPE)
		problem = dccp_last_error();

	nanos now = dccp_now();

	for (int i = 0; i < count && !problem; i++)
		problem = take(stream, &datagrams[i], now);
	if (count < 0 || problem) {
		(void)event_del(stream->readable);
		stream->handlers->end(stream, problem);
	}
}

bool stream_listen(struct stream *stream, struct event_base *base)
{
	stream->readable =
		event_new(base, dccp_fd(stream->socket), EV_READ | EV_PERSIST, on_readable, stream);
	return stream->readable && event_add(stream->readable, NULL) == 0;
}

bool stream_await_room(struct stream *stream, struct event_base *base, short what,
		       event_callback_fn callback)
{
	event_discard(stream->writable);
	stream->writable = event_new(base, dccp_fd(stream->socket), (short)(EV_WRITE | what),
				     callback, stream);
	return stream->writable && event_add(stream->writable, NULL) == 0;
}
