/* One connection, read by the event loop. A test has one for control, and others for data. */
#ifndef DCCPPERF_STREAM_H
#define DCCPPERF_STREAM_H

#include "tools/dccpperf/wire.h"

#include <dccp.h>
#include <event2/event.h>

/* How long either end waits to hear from the other. */
#define PEER_TIMEOUT (20 * SECOND)

struct stream;
struct traffic;

struct stream_handlers {
	/* Any but DATA. It must not free the stream. */
	void (*message)(struct stream *stream, const struct message *message);
	/* Nothing more will be read. `problem` is NULL after a normal close. */
	void (*end)(struct stream *stream, const char *problem);
};

struct stream {
	struct dccp_socket *socket;
	struct event *readable, *writable;
	const struct stream_handlers *handlers;
	void *owner;

	struct traffic *traffic; /* NULL unless it is a busy one */
	uint64_t next_number;	 /* to send, or to expect */
	uint64_t messages_sent;	 /* other than DATA */
};

/* Takes over the socket, even if it fails for lack of memory and returns NULL. */
struct stream *stream_new(struct dccp_socket *socket, const struct stream_handlers *handlers,
			  void *owner);
void stream_free(struct stream *stream);

/* Starts to read, once it is connected. */
bool stream_listen(struct stream *stream, struct event_base *base);

/* Replaces whatever waited for it to be writable. `what` may add EV_PERSIST. */
bool stream_await_room(struct stream *stream, struct event_base *base, short what,
		       event_callback_fn callback);

/* The message may be lost. The client repeats each until it is answered. */
void stream_say(struct stream *stream, const struct message *message);
void stream_refuse(struct stream *stream, const char *why);

void timer_set(struct event *timer, nanos span);
void event_discard(struct event *event); /* which may be NULL */

#endif
