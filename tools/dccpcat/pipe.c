/*
 * Lines of input become datagrams, and datagrams become output.
 *
 * Input is read only when every whole line so far has been queued, so a slow path slows the
 * writer. At the end of input we wait for the queue to empty and the peer to fall silent, then
 * close, and read to the end of the stream.
 */
#include "tools/dccpcat/dccpcat.h"

#include "common/cli.h"
#include "common/clock.h"
#include "common/macros.h"
#include "tools/inquiry.h"

#include <event2/event.h>
#include <inttypes.h>
#include <unistd.h>

#define CLOSE_WAIT_MS 3000 /* for the peer to answer our Close */
#define QUEUE_CHECK_MS 20

enum stage {
	SENDING,
	WAITING,
	CLOSING,
};

struct pipe {
	struct dccp_socket *socket;
	struct event_base *base;
	struct event *input, *readable, *writable, *timer;
	struct inquiry inquiry;
	enum stage stage;
	bool accepted, input_ended, failed;
	bool was_queued; /* at the last look, the daemon still held some of our lines */
	unsigned wait_ms;
	uint64_t lines_sent;
	size_t start, end; /* of the input not yet sent */
	char buffer[2 * LARGEST_DATAGRAM];
};

static void finish(struct pipe *pipe, bool failed)
{
	pipe->failed |= failed;
	(void)event_base_loopbreak(pipe->base);
}

static void await(struct pipe *pipe, struct event *event, const struct timeval *limit)
{
	if (event_add(event, limit) < 0) {
		log_error("cannot wait: %s", strerror(errno));
		finish(pipe, true);
	}
}

static void set_timer(struct pipe *pipe, unsigned ms)
{
	struct timeval limit = clock_timeval(ms * MILLISECOND);

	inquiry_cancel(&pipe->inquiry); /* the silence that it followed is over */
	await(pipe, pipe->timer, &limit);
}

static void stop_sending(struct pipe *pipe)
{
	/* A listener with nothing to say is there to receive, until its client closes. */
	if (pipe->accepted && pipe->lines_sent == 0 && !pipe->failed)
		return;
	pipe->stage = WAITING;
	set_timer(pipe, pipe->wait_ms);
}

/* What is left counts as a line if no more will come, or if it is too long already. */
static size_t cut_lines(struct pipe *pipe, struct dccp_message lines[DCCP_BATCH])
{
	size_t count = 0;

	for (size_t at = pipe->start; count < DCCP_BATCH && at < pipe->end; count++) {
		char *line = pipe->buffer + at;
		const char *newline = memchr(line, '\n', pipe->end - at);
		size_t length = newline ? (size_t)(newline + 1 - line) : pipe->end - at;

		if (!newline && !pipe->input_ended && length <= LARGEST_DATAGRAM)
			break;
		lines[count] = (struct dccp_message){ .data = line, .length = length };
		at += length;
	}
	return count;
}

static void on_send_failure(struct pipe *pipe)
{
	if (errno == EAGAIN) {
		await(pipe, pipe->writable, NULL);
	} else if (errno == EMSGSIZE) {
		log_error("line %" PRIu64
			  " is longer than the %zd bytes that a datagram holds here; "
			  "it and the rest were not sent",
			  pipe->lines_sent + 1, dccp_max_packet_size(pipe->socket));
		pipe->failed = true;
		pipe->start = pipe->end;
		stop_sending(pipe);
	}
	/* Otherwise the connection is over, which receiving reports after the last datagram. */
}

static void send_lines(struct pipe *pipe)
{
	struct dccp_message lines[DCCP_BATCH];
	size_t count;

	while ((count = cut_lines(pipe, lines)) > 0) {
		int sent = dccp_send_batch(pipe->socket, lines, count);

		if (sent < 0) {
			on_send_failure(pipe);
			return;
		}
		for (size_t i = 0; i < count && i < (size_t)sent; i++)
			pipe->start += lines[i].length;
		pipe->lines_sent += (uint64_t)sent;
	}
	if (pipe->input_ended)
		stop_sending(pipe);
	else
		await(pipe, pipe->input, NULL);
}

static void on_writable(int fd, short what, void *context)
{
	(void)fd;
	(void)what;
	send_lines(context);
}

static void on_input(int fd, short what, void *context)
{
	struct pipe *pipe = context;
	ssize_t length;

	(void)what;
	memmove(pipe->buffer, pipe->buffer + pipe->start, pipe->end - pipe->start);
	pipe->end -= pipe->start;
	pipe->start = 0;
	length = read(fd, pipe->buffer + pipe->end, sizeof(pipe->buffer) - pipe->end);
	if (length > 0) {
		pipe->end += (size_t)length;
	} else if (length == 0) {
		pipe->input_ended = true;
	} else if (errno != EAGAIN && errno != EINTR) {
		log_error("cannot read standard input: %s", strerror(errno));
		pipe->failed = pipe->input_ended = true;
	}
	send_lines(pipe);
}

static void on_end_of_stream(struct pipe *pipe)
{
	struct dccp_info info;

	if (errno != EPIPE || dccp_get_info(pipe->socket, &info, sizeof(info)) < 0)
		log_error("%s", dccp_last_error());
	else if (pipe->start < pipe->end || info.dropped_at_close > 0)
		log_error("the connection was closed before all of the input was sent");
	else if (info.dropped_too_large > 0)
		log_error("the path MTU fell, and %" PRIu64 " lines were too long to send",
			  info.dropped_too_large);
	else {
		finish(pipe, false);
		return;
	}
	finish(pipe, true);
}

static void on_readable(int fd, short what, void *context)
{
	struct pipe *pipe = context;
	struct dccp_message messages[DCCP_BATCH];
	int count = receive_batch(pipe->socket, messages);

	(void)fd;
	(void)what;
	if (count < 0) {
		if (errno != EAGAIN)
			on_end_of_stream(pipe);
		return;
	}
	for (int i = 0; i < count; i++)
		if (!(messages[i].flags & DCCP_MSG_EVENT))
			(void)fwrite(messages[i].data, 1, messages[i].length, stdout);
	if (cli_flush() != EXIT_SUCCESS)
		finish(pipe, true);
	else if (pipe->stage != SENDING)
		set_timer(pipe, pipe->stage == WAITING ? pipe->wait_ms : CLOSE_WAIT_MS);
}

static void on_figures(void *owner, const struct dccp_info *info, const char *problem)
{
	struct pipe *pipe = owner;

	if (!info) {
		log_error("%s", problem);
		finish(pipe, true);
	} else if (info->queued_datagrams > 0 || pipe->was_queued) {
		pipe->was_queued = info->queued_datagrams > 0;
		set_timer(pipe, pipe->was_queued ? QUEUE_CHECK_MS : pipe->wait_ms);
	} else {
		(void)dccp_shutdown(pipe->socket); /* it is connected */
		pipe->stage = CLOSING;
		set_timer(pipe, CLOSE_WAIT_MS);
	}
}

static void on_timer(int fd, short what, void *context)
{
	struct pipe *pipe = context;

	(void)fd;
	(void)what;
	if (pipe->stage == CLOSING)
		finish(pipe, false);
	else
		inquiry_start(&pipe->inquiry, pipe->socket);
}

/* Standard input may be a file, which epoll refuses. */
static struct event_base *new_base_for_files(void)
{
	struct event_config *config = event_config_new();
	struct event_base *base = NULL;

	if (!config)
		return NULL;
	if (event_config_require_features(config, EV_FEATURE_FDS) == 0)
		base = event_base_new_with_config(config);
	event_config_free(config);
	return base;
}

static bool dispatch(struct pipe *pipe)
{
	int fd = dccp_fd(pipe->socket);
	struct event *events[] = {
		pipe->input = event_new(pipe->base, STDIN_FILENO, EV_READ, on_input, pipe),
		pipe->readable = event_new(pipe->base, fd, EV_READ | EV_PERSIST, on_readable, pipe),
		pipe->writable = event_new(pipe->base, fd, EV_WRITE, on_writable, pipe),
		pipe->timer = evtimer_new(pipe->base, on_timer, pipe),
	};
	bool ran = pipe->input && pipe->readable && pipe->writable && pipe->timer &&
		   event_add(pipe->input, NULL) == 0 && event_add(pipe->readable, NULL) == 0 &&
		   event_base_dispatch(pipe->base) == 0;

	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		if (events[i])
			event_free(events[i]);
	return ran;
}

bool pipe_run(struct dccp_socket *socket, bool accepted, unsigned wait_ms)
{
	struct pipe pipe = { .socket = socket,
			     .base = new_base_for_files(),
			     .accepted = accepted,
			     .wait_ms = wait_ms };

	pipe.inquiry = (struct inquiry){ .base = pipe.base, .handler = on_figures, .owner = &pipe };
	if (!pipe.base || !dispatch(&pipe)) {
		log_error("the event loop failed");
		pipe.failed = true;
	}
	inquiry_cancel(&pipe.inquiry);
	if (pipe.base)
		event_base_free(pipe.base);
	dccp_close(socket);
	return !pipe.failed;
}
