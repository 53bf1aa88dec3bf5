/*
 * The relay behind one element, from its start to its stop.
 *
 * The relay's code has buffers that all relays share, so one thread, the worker, runs every session
 * of the process. No other thread ever waits for it: a session starts and ends in its own time, and
 * says on the bus what goes wrong. It may therefore outlive its element.
 */
#ifndef GSTREAMER_SESSION_H
#define GSTREAMER_SESSION_H

#include "proxy/relay_internal.h"

#include <gst/gst.h>

/* What may wait between an element and the worker. */
#define SESSION_QUEUE_LIMIT (4UL << 20)

GST_DEBUG_CATEGORY_EXTERN(dccp_debug);
#define GST_CAT_DEFAULT dccp_debug

struct session;

struct session_type {
	size_t size; /* of a struct that begins with struct session, and starts as zeroes */
	bool is_sink;
	const struct end_type *end;
	/* On the worker, after session_wake(), while the relay runs. */
	void (*woken)(struct session *session);
	/* On the worker, with each new set of figures. May be NULL. */
	void (*reported)(struct session *session);
	void (*release)(struct session *session);
};

struct session {
	const struct session_type *type;
	char *uri;
	nanos own_latency; /* as the URI gives it */

	/* The lock guards these, and whatever a type shares between the threads. */
	GMutex lock;
	GCond changed;
	GstElement *element; /* NULL once it has closed the session */
	bool is_woken;	     /* it is in the worker's queue */
	bool is_flushing;    /* the streaming thread must not wait */
	bool has_failed;     /* the error is on the bus */
	struct relay_figures figures;

	/* The worker's. */
	LIST_ENTRY(session) link;
	bool is_listed;
	struct relay_config *config;
	struct relay *relay;
	struct event *measuring;
	GQueue warnings; /* they wait, since the lock may be held when the relay logs one */
};

/* ---- For the element ---- */

/* Whether the URI would do. It reads no file. */
bool session_check_uri(const struct session_type *type, const char *uri,
		       char problem[PROBLEM_SIZE]);

/* The element fills in the rest of its struct, and then wakes it. NULL after posting an error. */
struct session *session_new(const struct session_type *type, GstElement *element, const char *uri);
void session_wake(struct session *session);
void session_wake_locked(struct session *session);
void session_set_flushing(struct session *session, bool is_flushing);
/* The relay sends what it holds, and the worker then frees the session. */
void session_close(struct session *session);

/* ---- For the worker, without the lock ---- */

static inline void *session_of(const struct relay *relay)
{
	return relay->owner.argument;
}

/* A new reference, or NULL. */
GstElement *session_element(struct session *session);
void session_fail(struct session *session, GstResourceError code, const char *text);
/* For `disconnected`: a caller that can never get in has failed. */
void session_judge_refusal(struct relay_flow *flow, const char *why);
/* Posts the warnings, and renews the figures. */
void session_report(struct session *session);

#endif
