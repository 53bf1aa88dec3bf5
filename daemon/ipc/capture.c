/*
 * A capture outlives the request that began it, and takes over that client's descriptor.
 *
 * A packet is only queued, and the capture's `writer` made active: the loop then writes all
 * that has gathered. A capture is freed only by its own events, never in the middle of a packet.
 */
#include "ipc/capture.h"

#include "common/bytes.h"
#include "ipc/closer.h"
#include "ipc/pcap.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>

struct capture {
	struct captures *all;
	size_t slot;
	int fd;
	struct event *reader, *writer;
	struct capture_filter filter;
	struct dccp_capture_progress progress;
	struct outbox outbox; /* while it holds anything, `writer` is active or waiting */
	uint8_t record[PCAP_RECORD_MAX];
};

static void capture_free(struct capture *capture)
{
	struct captures *all = capture->all;

	if (capture->reader)
		event_free(capture->reader);
	if (capture->writer)
		event_free(capture->writer);
	if (capture->fd >= 0)
		closer_take_connected(capture->fd);
	outbox_clear(&capture->outbox, &all->pool);
	all->slots[capture->slot] = NULL;
	if (--all->stats.running == 0)
		block_pool_clear(&all->pool);
	free(capture);
}

/* ---- To the reader ---- */

/* Queues the first `length` bytes of `record`. */
static bool enqueue(struct capture *capture, size_t length)
{
	if (capture->outbox.bytes == 0)
		event_active(capture->writer, EV_WRITE, 0);
	return outbox_put(&capture->outbox, &capture->all->pool, WIRE_CAPTURE, &capture->progress,
			  sizeof(capture->progress), capture->record, length);
}

/* Without memory for the last record, the reader finds the stream cut short, and says so. */
static void finish(struct capture *capture)
{
	if (capture->progress.ended)
		return;
	capture->progress.ended = true;
	(void)event_del(capture->reader);
	(void)enqueue(capture, 0);
}

static int write_queue(struct capture *capture)
{
	return outbox_write(&capture->outbox, &capture->all->pool, capture->fd, SIZE_MAX);
}

static void on_writable(int fd, short what, void *context)
{
	struct capture *capture = context;
	int error = write_queue(capture);

	(void)fd;
	(void)what;
	if (error == EAGAIN ? event_add(capture->writer, NULL) < 0
			    : error != 0 || capture->progress.ended)
		capture_free(capture);
}

/* The reader has only one thing to say, that it has had enough, so what it sent goes unread. */
static void on_readable(int fd, short what, void *context)
{
	(void)fd;
	(void)what;
	finish(context);
}

/* ---- Packets ---- */

static bool is_of_socket(const struct tuple *socket, const struct tuple *tuple)
{
	if (tuple->local_port != socket->local_port)
		return false;
	if (socket->remote_port != 0)
		return memcmp(tuple, socket, sizeof(*tuple)) == 0;
	if (ip_is_wildcard(&socket->local))
		return !ip_is_v4(&socket->local) || ip_is_v4(&tuple->local);
	return ip_equal(&tuple->local, &socket->local);
}

static bool passes(const struct capture_filter *filter, const struct tuple *tuple)
{
	if (filter->port && filter->port != tuple->local_port && filter->port != tuple->remote_port)
		return false;
	return filter->socket.local_port == 0 || is_of_socket(&filter->socket, tuple);
}

static void copy_packet(struct capture *capture, const struct seen_packet *packet)
{
	struct dccp_capture_progress *progress = &capture->progress;

	progress->packets++;
	if (capture->outbox.bytes < CAPTURE_QUEUE &&
	    enqueue(capture, pcap_record(capture->record, packet, capture->filter.snap_length))) {
		capture->all->stats.packets++;
		if (progress->packets == capture->filter.count)
			finish(capture);
		return;
	}
	progress->packets--;
	progress->dropped++;
	capture->all->stats.dropped++;
}

static void offer(struct captures *captures, struct seen_packet *packet)
{
	(void)timespec_get(&packet->time, TIME_UTC); /* cannot fail for this base */
	for (size_t i = 0; i < MAX_CAPTURES; i++) {
		struct capture *capture = captures->slots[i];

		if (capture && !capture->progress.ended && passes(&capture->filter, &packet->tuple))
			copy_packet(capture, packet);
	}
}

void captures_copy_incoming(struct captures *captures, const struct incoming *packet)
{
	struct seen_packet seen = { .tuple = packet->tuple,
				    .traffic_class = (uint8_t)packet->ecn,
				    .pieces = { { (void *)packet->bytes, packet->length } } };
	bool has_ports = packet->length >= 4; /* RFC 4340 5.1 */

	seen.tuple.remote_port = has_ports ? (uint16_t)get_be(packet->bytes, 2) : 0;
	seen.tuple.local_port = has_ports ? (uint16_t)get_be(packet->bytes + 2, 2) : 0;
	offer(captures, &seen);
}

void captures_copy_outgoing(struct captures *captures, const struct outgoing *packet)
{
	struct seen_packet seen = {
		.tuple = *packet->tuple,
		.is_ours = true,
		.traffic_class = packet->traffic_class,
		.pieces = { { (void *)packet->header, packet->header_length },
			    { (void *)packet->payload, packet->payload_length } },
	};

	offer(captures, &seen);
}

/* ---- Starting and stopping ---- */

static int start(struct capture *capture, struct event_base *base, int fd)
{
	capture->reader = event_new(base, fd, EV_READ, on_readable, capture);
	capture->writer = event_new(base, fd, EV_WRITE, on_writable, capture);
	if (!capture->reader || !capture->writer || event_add(capture->reader, NULL) < 0 ||
	    !enqueue(capture, pcap_file_header(capture->record)))
		return ENOMEM;
	capture->fd = fd;
	return 0;
}

int captures_add(struct captures *captures, struct event_base *base, int fd,
		 const struct capture_filter *filter)
{
	struct capture *capture;
	size_t slot = 0;
	int error;

	while (slot < MAX_CAPTURES && captures->slots[slot])
		slot++;
	if (slot == MAX_CAPTURES)
		return EBUSY;
	capture = calloc(1, sizeof(*capture));
	if (!capture)
		return ENOMEM;
	capture->all = captures;
	capture->slot = slot;
	capture->fd = -1;
	capture->filter = *filter;
	captures->slots[slot] = capture;
	captures->stats.running++;
	error = start(capture, base, fd);
	if (error)
		capture_free(capture);
	return error;
}

bool captures_own(const struct captures *captures, int fd)
{
	for (size_t i = 0; i < MAX_CAPTURES; i++)
		if (captures->slots[i] && captures->slots[i]->fd == fd)
			return true;
	return false;
}

void captures_close(struct captures *captures)
{
	for (size_t i = 0; i < MAX_CAPTURES; i++) {
		struct capture *capture = captures->slots[i];

		if (!capture)
			continue;
		finish(capture);
		(void)write_queue(capture);
		capture_free(capture);
	}
}
