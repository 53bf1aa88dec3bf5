/* Standard output as TO. It takes one stream at a time, and the relay ends when one does. */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "common/macros.h"
#include "proxy/ends/pump.h"

#include <errno.h>
#include <event2/buffer.h>
#include <stdlib.h>
#include <unistd.h>

/* What may wait for a slow reader. A file's sender is then held back, and a live stream dropped. */
#define QUEUE_LIMIT (4UL << 20)
/* The pump does not say when it has written everything, so it is asked. */
#define TICK (10 * MILLISECOND)
/* A sender that was turned away calls again within this time. */
#define RECALL_TIME (2 * RETRY_MAX)
/*
 * A reader such as tar leaves when it has seen the last byte, just before
 * the stream's end comes.
 */
#define LAST_WORD_TIME (2 * SECOND)

struct pipe_outlet {
	struct relay *relay;
	int fd;
	struct event *closed, *writable, *tick;
	struct evbuffer *queue;
	uint64_t accepted; /* bytes, since the start */
	nanos reader_left; /* 0 while it reads */

	/* Of the present stream. */
	struct relay_flow *flow;
	bool has_dropped, has_ended, is_whole, is_confirmed;
	nanos leave_time; /* when the relay ends unless another stream begins, or NEVER */
};

static bool is_drained(const struct pipe_outlet *outlet)
{
	return pump_written() == outlet->accepted;
}

static void fail(struct pipe_outlet *outlet, const char *why)
{
	log_error("the stream did not arrive whole: %s", why);
	outlet->relay->has_failed = true;
}

static bool is_time_to_leave(const struct pipe_outlet *outlet, nanos now)
{
	if (!outlet->reader_left)
		return now >= outlet->leave_time && is_drained(outlet);
	return !outlet->flow || !outlet->flow->carries_file || !is_drained(outlet) ||
	       now >= outlet->reader_left + LAST_WORD_TIME;
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
	struct pipe_outlet *outlet = argument;
	const struct timeval tick = clock_timeval(TICK);
	nanos now = clock_now();

	(void)fd, (void)what;
	if (outlet->flow && outlet->has_ended && !outlet->is_confirmed && is_drained(outlet)) {
		outlet->is_confirmed = true;
		channel_confirm(&outlet->flow->channel, outlet->is_whole, now);
	}
	if (is_time_to_leave(outlet, now))
		relay_finish(outlet->relay);
	else if ((outlet->has_ended || outlet->reader_left || outlet->leave_time != NEVER) &&
		 evtimer_add(outlet->tick, &tick) < 0)
		relay_warn(outlet->relay, "cannot set a timer: %s", "out of memory");
}

static void wake(struct pipe_outlet *outlet)
{
	event_active(outlet->tick, EV_TIMEOUT, 0);
}

/* ---- Writing ---- */

static void write_some(struct pipe_outlet *outlet)
{
	if (outlet->reader_left || evbuffer_get_length(outlet->queue) == 0)
		return;
	if (evbuffer_write(outlet->queue, outlet->fd) < 0 && errno != EAGAIN && errno != EINTR)
		return; /* on_closed() follows */
	if (evbuffer_get_length(outlet->queue) > 0 && event_add(outlet->writable, NULL) < 0)
		event_active(outlet->writable, EV_WRITE, 0);
}

static void on_writable(evutil_socket_t fd, short what, void *argument)
{
	struct pipe_outlet *outlet = argument;

	(void)fd, (void)what;
	write_some(outlet);
	if (outlet->flow && outlet->flow->carries_file)
		channel_flush(&outlet->flow->channel, clock_now()); /* which offers more room */
}

static void on_closed(evutil_socket_t fd, short what, void *argument)
{
	struct pipe_outlet *outlet = argument;
	int error = pump_error();

	(void)fd, (void)what;
	outlet->reader_left = clock_now();
	if (error == EPIPE || error == ECONNRESET) {
		relay_note(outlet->relay, "%s", "the reader of standard output has left");
	} else {
		log_error("cannot write to standard output: %s", strerror(error));
		outlet->relay->has_failed = true;
	}
	wake(outlet);
}

static size_t free_bytes(const struct pipe_outlet *outlet)
{
	return QUEUE_LIMIT - evbuffer_get_length(outlet->queue);
}

static void deliver(struct relay_flow *flow, const uint8_t *bytes, size_t length)
{
	struct pipe_outlet *outlet = flow->relay->end_state;
	struct counters *counters = &flow->relay->group.counters;

	if (length <= free_bytes(outlet) && evbuffer_add(outlet->queue, bytes, length) == 0) {
		outlet->accepted += length;
		counters->udp_out++;
		counters->udp_out_bytes += length;
		return;
	}
	counters->dropped.output_failed++;
	if (!outlet->has_dropped)
		relay_warn(flow->relay,
			   "%s: standard output is read too slowly, so datagrams are dropped",
			   flow->name);
	outlet->has_dropped = true;
}

static void delivered(struct relay_flow *flow)
{
	write_some(flow->relay->end_state);
}

static size_t room(struct relay_flow *flow)
{
	return free_bytes(flow->relay->end_state) / FILE_DATAGRAM_SIZE;
}

/* ---- Streams ---- */

static void stream_moved(struct relay_flow *flow)
{
	struct pipe_outlet *outlet = flow->relay->end_state;
	struct stream_status status = channel_stream(&flow->channel);

	if (outlet->flow != flow || outlet->has_ended || status.received == STREAM_GOES_ON)
		return;
	outlet->has_ended = true;
	outlet->is_whole = status.received == STREAM_WHOLE && !outlet->has_dropped;
	if (!outlet->is_whole)
		fail(outlet, outlet->has_dropped ? "standard output was read too slowly"
						 : "some of it was lost or dropped on the way");
	wake(outlet);
}

/* A live stream that is cut off may come back, but a file cannot. */
static void forget(struct relay_flow *flow)
{
	struct relay *relay = flow->relay;
	struct pipe_outlet *outlet = relay->end_state;
	nanos now = clock_now();
	bool has_next = relay->last_full && now < relay->last_full + RECALL_TIME;

	if (outlet->flow != flow)
		return;
	outlet->flow = NULL;
	if (flow->carries_file && !outlet->has_ended && !outlet->reader_left)
		fail(outlet, "the connection ended before the file did; it must be sent again");
	if (flow->carries_file || outlet->has_ended)
		outlet->leave_time = has_next ? now + RECALL_TIME : now;
	wake(outlet);
}

static void disconnected(struct relay_flow *flow, const char *why)
{
	(void)why;
	forget(flow);
}

static const char *admit(struct relay_flow *flow)
{
	struct pipe_outlet *outlet = flow->relay->end_state;

	if (outlet->flow)
		forget(outlet->flow); /* it is idle, and about to lose its place */
	outlet->flow = flow;
	outlet->has_dropped = outlet->has_ended = outlet->is_confirmed = false;
	outlet->leave_time = NEVER;
	return NULL;
}

/* ---- The end ---- */

static bool prepare(struct relay *relay)
{
	struct pipe_outlet *outlet = malloc(sizeof(*outlet));
	struct event_base *base = relay->group.base;

	relay->end_state = outlet;
	if (!outlet)
		return false;
	*outlet = (struct pipe_outlet){ .relay = relay,
					.fd = pump_start(STDOUT_FILENO),
					.leave_time = NEVER };
	if (outlet->fd < 0)
		return false;
	outlet->closed = event_new(base, outlet->fd, EV_READ, on_closed, outlet);
	outlet->writable = event_new(base, outlet->fd, EV_WRITE, on_writable, outlet);
	outlet->tick = evtimer_new(base, on_tick, outlet);
	outlet->queue = evbuffer_new();
	return outlet->closed && outlet->writable && outlet->tick && outlet->queue &&
	       event_add(outlet->closed, NULL) == 0;
}

static bool is_busy(const struct relay *relay)
{
	const struct pipe_outlet *outlet = relay->end_state;

	return !outlet->reader_left && !is_drained(outlet);
}

static void release(struct relay *relay)
{
	struct pipe_outlet *outlet = relay->end_state;

	if (!outlet)
		return;
	if (outlet->has_ended && is_busy(relay))
		fail(outlet, "the relay was stopped before standard output had taken it");
	if (outlet->closed)
		event_free(outlet->closed);
	if (outlet->writable)
		event_free(outlet->writable);
	if (outlet->tick)
		event_free(outlet->tick);
	if (outlet->queue)
		evbuffer_free(outlet->queue);
	if (outlet->fd >= 0)
		(void)close(outlet->fd);
	free(outlet);
}

const struct end_type pipe_outlet = {
	.prepare = prepare,
	.is_busy = is_busy,
	.release = release,
	.admit = admit,
	.deliver = deliver,
	.delivered = delivered,
	.room = room,
	.stream_moved = stream_moved,
	.disconnected = disconnected,
	.forget = forget,
};
