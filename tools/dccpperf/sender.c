/*
 * At a fixed rate, datagram N is due N intervals after the start, and each wake-up deals all that
 * are due among the connections in turn. One that finds its queue full is dropped, as a live source
 * would drop it. At an unlimited rate, a connection gets a batch whenever it has room.
 *
 * Then the sender drains: it asks dccpd about one connection after another, until all that each was
 * given has left or been dropped. That is what tells loss at the sender from loss on the path.
 */
#include "tools/dccpperf/sender.h"

#include "common/cli.h"
#include "common/macros.h"

#define SHORTEST_SLEEP (100 * MICROSECOND)
#define DRAIN_SLEEP (5 * MILLISECOND)
#define LONGEST_DRAIN (GRACE + SECOND)
#define CALLS_PER_TURN 128 /* then other tests get theirs */

/* Beyond this many connections, their queues and batches shrink, to bound the memory in dccpd. */
#define FULL_SIZE_CONNECTIONS 64

enum sender_state {
	SENDER_WAITING,
	SENDER_SENDING,
	SENDER_DRAINING,
};

struct sender {
	struct traffic *traffic;
	enum sender_state state;
	struct event *timer;
	struct inquiry inquiry;
	uint8_t *datagrams; /* DCCP_BATCH of them */
	size_t batch;
	nanos end;
	double interval; /* between datagrams, at a fixed rate */
	uint64_t total;	 /* the same */
	size_t turn;	 /* the next connection to send on, or to drain */
};

/* Returns how many the queue took. */
static size_t send_batch(struct sender *sender, struct stream *stream, size_t count)
{
	const struct test_spec *spec = &sender->traffic->spec;
	struct dccp_message datagrams[DCCP_BATCH];
	struct message data = { .type = MESSAGE_DATA, .stamp.sent = dccp_now() };
	nanos deadline = sender->end + GRACE;

	if (spec->deadline)
		deadline = min_u64(deadline, data.stamp.sent + spec->deadline);
	for (size_t i = 0; i < count; i++) {
		datagrams[i] = (struct dccp_message){ .data = sender->datagrams + i * spec->size,
						      .length = spec->size,
						      .deadline = deadline };
		data.stamp.number = stream->next_number + i;
		(void)message_encode(&data, datagrams[i].data);
	}

	int taken = dccp_send_batch(stream->socket, datagrams, count);

	if (taken < 0 && errno != EAGAIN)
		traffic_fail(sender->traffic, dccp_last_error());
	if (taken < 0)
		return 0;
	stream->next_number += (size_t)taken;
	return (size_t)taken;
}

static void on_room(int fd, short what, void *context)
{
	struct stream *stream = context;
	struct sender *sender = stream->traffic->sender;

	(void)fd;
	(void)what;
	stream->traffic->tally.offered += send_batch(sender, stream, sender->batch);
}

static void send_what_is_due(struct sender *sender, nanos now)
{
	struct traffic *traffic = sender->traffic;
	struct tally *tally = &traffic->tally;
	size_t busy = traffic->spec.busy;
	uint64_t due = min_u64(sender->total,
			       (uint64_t)((double)(now - traffic->started) / sender->interval) + 1);
	size_t share = clamp_u64((due - tally->offered) / busy, 1, DCCP_BATCH);

	for (size_t calls = 0; calls < CALLS_PER_TURN && tally->offered < due; calls++) {
		size_t count = min_u64(share, due - tally->offered);
		size_t taken = send_batch(sender, traffic->streams[sender->turn], count);

		if (sender->state != SENDER_SENDING)
			return;
		tally->offered += count;
		tally->unsent += count - taken;
		sender->turn = (sender->turn + 1) % busy;
	}

	nanos next = tally->offered < sender->total
			     ? traffic->started + (nanos)((double)tally->offered * sender->interval)
			     : sender->end;

	timer_set(sender->timer,
		  tally->offered < due ? 0 : max_u64(next, now + SHORTEST_SLEEP) - now);
}

static void drain(struct sender *sender)
{
	struct traffic *traffic = sender->traffic;

	if (*traffic->problem)
		return;
	if (sender->turn < traffic->spec.busy)
		inquiry_start(&sender->inquiry, traffic->streams[sender->turn]->socket);
	else
		traffic->tally.is_drained = true;
}

static void add_path_figures(struct tally *tally, const struct dccp_info *info)
{
	nanos rtt = info->min_rtt_us * MICROSECOND;

	if (rtt && (!tally->min_rtt || rtt < tally->min_rtt))
		tally->min_rtt = rtt;
	tally->delivery_rate += info->delivery_rate_bps;
}

/* Adds the connection's datagrams to those that left, unless it is worth waiting for more. */
static void on_figures(void *owner, const struct dccp_info *info, const char *problem)
{
	struct sender *sender = owner;
	struct traffic *traffic = sender->traffic;
	const struct stream *stream = traffic->streams[sender->turn];
	bool may_wait = dccp_now() < traffic->started + traffic->tally.sending_time + LONGEST_DRAIN;

	if (!info) {
		traffic_fail(traffic, problem);
		return;
	}

	uint64_t dropped = info->dropped_expired + info->dropped_queue_full +
			   info->dropped_too_large + info->dropped_at_close;

	if (may_wait &&
	    info->datagrams_sent + dropped < stream->next_number + stream->messages_sent) {
		timer_set(sender->timer, DRAIN_SLEEP);
		return;
	}
	traffic->tally.left +=
		info->datagrams_sent - min_u64(info->datagrams_sent, stream->messages_sent);
	add_path_figures(&traffic->tally, info);
	sender->turn++;
	drain(sender);
}

static void on_timer(int fd, short what, void *context)
{
	struct sender *sender = context;
	struct tally *tally = &sender->traffic->tally;
	nanos now = dccp_now();
	bool is_behind = tally->offered < sender->total;

	(void)fd;
	(void)what;
	if (sender->state == SENDER_DRAINING) {
		drain(sender);
	} else if (is_behind && now < sender->end + GRACE) {
		send_what_is_due(sender, now);
	} else if (now < sender->end) {
		timer_set(sender->timer, sender->end - now);
	} else {
		if (is_behind) {
			tally->unsent += sender->total - tally->offered;
			tally->offered = sender->total;
		}
		sender_stop(sender);
	}
}

static bool shrink_queue(const struct stream *stream, const struct test_spec *spec)
{
	int64_t bytes = 0;

	if (dccp_get_option(stream->socket, DCCP_OPT_SEND_QUEUE, &bytes) < 0)
		return false;

	uint64_t share = (uint64_t)bytes * FULL_SIZE_CONNECTIONS / spec->busy;

	return dccp_set_option(stream->socket, DCCP_OPT_SEND_QUEUE,
			       (int64_t)min_u64((uint64_t)bytes, max_u64(share, 8192))) == 0;
}

static void flood(struct sender *sender)
{
	struct traffic *traffic = sender->traffic;
	size_t busy = traffic->spec.busy;

	for (size_t i = 0; i < busy && !*traffic->problem; i++) {
		struct stream *stream = traffic->streams[i];

		sender->batch = clamp_u64(DCCP_BATCH * FULL_SIZE_CONNECTIONS / busy, 4, DCCP_BATCH);
		if (!stream_await_room(stream, traffic->base, EV_PERSIST, on_room))
			traffic_fail(traffic, "out of memory");
	}
}

void sender_prepare(struct sender *sender, const struct stream *stream)
{
	const struct test_spec *spec = &sender->traffic->spec;

	/* If the test is cut short, nobody wants what is still queued. */
	if (dccp_set_option(stream->socket, DCCP_OPT_LINGER, 0) < 0 ||
	    (spec->busy > FULL_SIZE_CONNECTIONS && !shrink_queue(stream, spec)))
		traffic_fail(sender->traffic, dccp_last_error());
}

void sender_start(struct sender *sender)
{
	const struct test_spec *spec = &sender->traffic->spec;

	sender->state = SENDER_SENDING;
	sender->end = sender->traffic->started + spec->duration;
	timer_set(sender->timer, 0);
	if (spec->rate && spec->busy) {
		sender->interval = (double)(spec->size * 8 * SECOND) / (double)spec->rate;
		sender->total =
			max_u64(1, (uint64_t)((double)spec->duration / sender->interval + 0.5));
	} else {
		flood(sender);
	}
}

void sender_stop(struct sender *sender)
{
	struct traffic *traffic = sender->traffic;

	if (sender->state != SENDER_SENDING)
		return;
	for (size_t i = 0; i < traffic->spec.busy; i++)
		if (traffic->streams[i]->writable)
			(void)event_del(traffic->streams[i]->writable);
	traffic->tally.sending_time = dccp_now() - traffic->started;
	sender->state = SENDER_DRAINING;
	sender->turn = 0;
	timer_set(sender->timer, 0);
}

struct sender *sender_new(struct traffic *traffic)
{
	struct sender *sender = calloc(1, sizeof(*sender));

	if (!sender)
		return NULL;
	sender->traffic = traffic;
	sender->inquiry =
		(struct inquiry){ .base = traffic->base, .handler = on_figures, .owner = sender };
	sender->timer = evtimer_new(traffic->base, on_timer, sender);
	sender->datagrams = calloc(DCCP_BATCH, traffic->spec.size);
	if (sender->timer && sender->datagrams)
		return sender;
	sender_free(sender);
	return NULL;
}

void sender_free(struct sender *sender)
{
	if (!sender)
		return;
	inquiry_cancel(&sender->inquiry);
	event_discard(sender->timer);
	free(sender->datagrams);
	free(sender);
}
