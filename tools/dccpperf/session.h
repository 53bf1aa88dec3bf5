/*
 * One client's test, at the server. It sends one answer for each question, and data only once every
 * connection has shown the token. It ends when the client closes, falls silent or overstays.
 */
#ifndef DCCPPERF_SESSION_H
#define DCCPPERF_SESSION_H

#include "common/address.h"
#include "tools/dccpperf/traffic.h"

#include <sys/queue.h>

struct session {
	struct stream *control;
	struct traffic *traffic;
	uint64_t token;
	uint64_t interval;
	struct event *timer;
	nanos last_heard, expiry;
	bool is_over;
	char client[ENDPOINT_TEXT_SIZE];

	/* Called from the loop, when it is time for session_free(). */
	void (*on_over)(struct session *session);
	void *owner;
	LIST_ENTRY(session) siblings;
};

/* Takes over the stream and welcomes the client, unless it fails and returns NULL. */
struct session *session_new(struct event_base *base, struct stream *control,
			    const struct test_spec *spec);

/* Takes over the stream and says so, unless that index is taken or out of range. */
bool session_join(struct session *session, struct stream *stream, uint64_t index);

bool session_succeeded(const struct session *session);

/* Logs how it went. */
void session_free(struct session *session);

#endif
