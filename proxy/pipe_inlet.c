/* Standard input as FROM. MPEG-TS is a live stream, paced by its PCR. Anything else is a file. */
#include "proxy/feed.h"

#include "common/clock.h"
#include "common/macros.h"
#include "proxy/ends/pacer.h"
#include "proxy/ends/pump.h"
#include "proxy/flow_id.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* The first PCR must come within this much of the input, and this time. */
#define BUFFER_SIZE (2UL << 20)
#define RECOGNITION_TIME (2 * SECOND)
#define READ_SIZE (128UL << 10)
/* A fast stream leaves in batches, rather than waking the process for each datagram. */
#define SHORTEST_WAIT (2 * MILLISECOND)

/*
 * With no receiver yet, a recording waits. An encoder must not be
 * blocked, so its stream is lost.
 */
enum writer {
	WRITER_UNKNOWN,
	WRITER_RECORDED,
	WRITER_LIVE,
};

struct pipe_inlet {
	struct relay *relay;
	int fd;
	struct event *readable, *timer;
	nanos first_byte; /* 0 until then */
	bool has_ended, has_failed, is_done, is_unconfirmed;

	enum input_kind kind;
	enum writer writer;
	struct feed *feed; /* NULL until the kind is known */
	struct pacer pacer;
	size_t start, end;
	uint8_t buffer[BUFFER_SIZE];
};

static void proceed(void *owner);

static void finish(struct pipe_inlet *inlet, const char *trouble)
{
	inlet->is_done = true;
	if (trouble)
		log_error("the stream did not arrive whole: %s", trouble);
	inlet->relay->has_failed |= trouble != NULL;
	relay_finish(inlet->relay);
}

/* ---- Before the first datagram ---- */

static void begin(struct pipe_inlet *inlet)
{
	static const struct feed_callbacks callbacks = { .moved = proceed };
	char process[16];

	(void)snprintf(process, sizeof(process), "%d", getpid());
	inlet->feed =
		feed_new(inlet->relay, &(struct feed_source){
					       .name = "standard input",
					       .flow_id = flow_id_of(inlet->relay->config, process),
					       .is_file = inlet->kind == INPUT_OTHER,
					       .callbacks = &callbacks,
					       .owner = inlet,
				       });
	if (inlet->feed)
		relay_note(inlet->relay, "standard input: %s",
			   inlet->kind == INPUT_TS ? "MPEG-TS, paced by its PCR"
						   : "not MPEG-TS with a PCR, so it goes as a "
						     "file, as fast as the path allows");
	else
		finish(inlet, "out of memory");
}

static nanos recognize(struct pipe_inlet *inlet, nanos now)
{
	nanos limit = inlet->first_byte ? inlet->first_byte + RECOGNITION_TIME : NEVER;

	inlet->kind = pacer_recognize(inlet->buffer, inlet->end);
	if (inlet->kind == INPUT_UNDECIDED &&
	    (inlet->has_ended || inlet->end == BUFFER_SIZE || now >= limit))
		inlet->kind = INPUT_OTHER;
	if (inlet->kind == INPUT_UNDECIDED)
		return limit;
	begin(inlet);
	return NEVER;
}

/* A recording comes much faster than its own clock runs. */
static nanos await_receiver(struct pipe_inlet *inlet, nanos now)
{
	nanos elapsed = now - inlet->first_byte;

	if (inlet->writer == WRITER_UNKNOWN) {
		if (elapsed < RECOGNITION_TIME && !pacer_is_sated(&inlet->pacer))
			return inlet->first_byte + RECOGNITION_TIME;
		inlet->writer = inlet->has_ended || inlet->pacer.pcr_time > elapsed + elapsed / 2
					? WRITER_RECORDED
					: WRITER_LIVE;
		if (inlet->writer == WRITER_RECORDED)
			feed_hold(inlet->feed);
	}
	if (inlet->writer == WRITER_LIVE)
		inlet->relay->group.counters.dropped.no_connection += pacer_skip(&inlet->pacer);
	return NEVER;
}

/* ---- Sending ---- */

static void fill_pacer(struct pipe_inlet *inlet)
{
	inlet->start += pacer_add(&inlet->pacer, inlet->buffer + inlet->start,
				  inlet->end - inlet->start, inlet->has_ended);
}

static nanos send_stream(struct pipe_inlet *inlet, nanos now)
{
	const struct paced_datagram *datagram;
	nanos due = NEVER;

	fill_pacer(inlet);
	if (feed_is_heard(inlet->feed)) {
		while ((datagram = pacer_take(&inlet->pacer, now)))
			feed_put(inlet->feed, datagram->bytes, datagram->length, now);
	} else {
		due = await_receiver(inlet, now);
	}
	fill_pacer(inlet);
	if (inlet->pacer.has_ended && pacer_deadline(&inlet->pacer) == NEVER)
		feed_end(inlet->feed, inlet->has_failed);
	if (feed_is_heard(inlet->feed) || inlet->writer == WRITER_LIVE)
		due = max_u64(pacer_deadline(&inlet->pacer), now + SHORTEST_WAIT);
	return due;
}

static void send_file(struct pipe_inlet *inlet, nanos now)
{
	for (size_t room = feed_room(inlet->feed); room > 0 && inlet->start < inlet->end; room--) {
		size_t length = min_u64(inlet->end - inlet->start, FILE_DATAGRAM_SIZE);

		feed_put(inlet->feed, inlet->buffer + inlet->start, length, now);
		inlet->start += length;
	}
	if (inlet->has_ended && inlet->start == inlet->end)
		feed_end(inlet->feed, inlet->has_failed);
}

static bool wants_input(const struct pipe_inlet *inlet)
{
	return !inlet->has_ended && !inlet->is_done &&
	       (!inlet->feed || inlet->end - inlet->start < FILE_DATAGRAM_SIZE);
}

static void wait_until(struct pipe_inlet *inlet, nanos due, nanos now)
{
	const struct timeval wait = clock_timeval(due - min_u64(due, now));

	if ((wants_input(inlet) ? event_add(inlet->readable, NULL) : event_del(inlet->readable)) <
		    0 ||
	    (due != NEVER && evtimer_add(inlet->timer, &wait) < 0))
		finish(inlet, "out of memory");
}

static void proceed(void *owner)
{
	struct pipe_inlet *inlet = owner;
	enum stream_fate fate = inlet->feed ? feed_fate(inlet->feed) : STREAM_GOES_ON;
	nanos now = clock_now(), due = NEVER;

	if (inlet->is_done)
		return;
	inlet->is_unconfirmed = fate == STREAM_UNCONFIRMED;
	if (fate != STREAM_GOES_ON)
		finish(inlet, feed_trouble(inlet->feed));
	else if (!inlet->feed)
		due = recognize(inlet, now);
	else if (inlet->kind == INPUT_TS)
		due = send_stream(inlet, now);
	else
		send_file(inlet, now);
	wait_until(inlet, due, now);
}

static void read_some(struct pipe_inlet *inlet)
{
	ssize_t length;
	int error;

	inlet->end -= inlet->start;
	memmove(inlet->buffer, inlet->buffer + inlet->start, inlet->end);
	inlet->start = 0;
	length = read(inlet->fd, inlet->buffer + inlet->end,
		      min_u64(READ_SIZE, BUFFER_SIZE - inlet->end));
	if (length < 0 && (errno == EAGAIN || errno == EINTR))
		return;
	if (inlet->first_byte == 0)
		inlet->first_byte = clock_now();
	if (length > 0) {
		inlet->end += (size_t)length;
		return;
	}
	error = length < 0 ? errno : pump_error();
	inlet->has_ended = true;
	inlet->has_failed = error != 0;
	if (error)
		log_error("cannot read standard input: %s", strerror(error));
	if (error && !inlet->feed)
		finish(inlet, "none of it was sent");
}

static void on_event(evutil_socket_t fd, short what, void *argument)
{
	(void)fd;
	if (what & EV_READ && wants_input(argument))
		read_some(argument);
	proceed(argument);
}

/* ---- The end ---- */

static bool prepare(struct relay *relay)
{
	struct pipe_inlet *inlet = calloc(1, sizeof(*inlet));
	struct event_base *base = relay->group.base;

	relay->end_state = inlet;
	if (!inlet)
		return false;
	inlet->relay = relay;
	inlet->fd = pump_start(STDIN_FILENO);
	if (inlet->fd < 0)
		return false;
	inlet->readable = event_new(base, inlet->fd, EV_READ | EV_PERSIST, on_event, inlet);
	inlet->timer = evtimer_new(base, on_event, inlet);
	return inlet->readable && inlet->timer && event_add(inlet->readable, NULL) == 0;
}

static void stop(struct relay *relay)
{
	struct pipe_inlet *inlet = relay->end_state;

	if (!inlet->is_done && inlet->kind == INPUT_OTHER) {
		log_error("the stream did not arrive whole: the relay was stopped before its end");
		relay->has_failed = true;
	}
	inlet->is_done = true;
	(void)event_del(inlet->readable);
	feed_free(inlet->feed);
	inlet->feed = NULL;
}

/* All that a sender can know without its receiver's word. */
static bool shows_loss(const struct counters *counters)
{
	return counters->dropped_packets.lost + counters->dropped_packets.rejected_by_peer +
			       counters->dropped_packets.expired +
			       counters->dropped_packets.queue_full +
			       counters->dropped_packets.too_large +
			       counters->dropped_packets.unsent_at_close >
		       counters->repairs ||
	       counters->dropped.too_large > 0;
}

static void release(struct relay *relay)
{
	struct pipe_inlet *inlet = relay->end_state;

	if (!inlet)
		return;
	if (inlet->is_unconfirmed && shows_loss(&relay->group.counters)) {
		log_error("the stream did not arrive whole: packets were lost");
		relay->has_failed = true;
	} else if (inlet->is_unconfirmed) {
		log_warning("no loss was seen, but the receiver cannot confirm that: it is an "
			    "older dccp-proxy, or the framing is plain");
	}
	feed_free(inlet->feed);
	if (inlet->readable)
		event_free(inlet->readable);
	if (inlet->timer)
		event_free(inlet->timer);
	if (inlet->fd >= 0)
		(void)close(inlet->fd);
	free(inlet);
}

const struct end_type pipe_inlet = {
	.prepare = prepare,
	.stop = stop,
	.release = release,
	.admit = feeds_admit,
	.deliver = feeds_reply,
	.stream_moved = feeds_follow,
	.disconnected = feeds_disconnected,
	.forget = feeds_forget,
};
