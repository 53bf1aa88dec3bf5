/*
 * One stream on its way into a relay's DCCP side, from an inlet that knows where streams end. A
 * relay that calls gives it a flow of its own. One that listens gives a live stream to every
 * caller, and a file to those that were there when it began, at the pace of the slowest.
 *
 * No function sends or calls back. That happens from the loop, so an engine's callback may use
 * them.
 */
#ifndef PROXY_FEED_H
#define PROXY_FEED_H

#include "proxy/relay_internal.h"

struct feed_callbacks {
	/* An answer to one of the questions below may have changed. It may free the feed. */
	void (*moved)(void *owner);
	/* May be NULL. A receiver has sent a datagram back. */
	void (*reply)(void *owner, const uint8_t *bytes, size_t length);
};

struct feed_source {
	const char *name; /* for the log */
	uint64_t flow_id;
	bool is_file;
	const struct feed_callbacks *callbacks;
	void *owner;
};

/* NULL if out of memory. */
struct feed *feed_new(struct relay *relay, const struct feed_source *source);
/* A live stream that has not ended still sends what it holds. It takes NULL. */
void feed_free(struct feed *feed);

/* A file must have room. */
void feed_put(struct feed *feed, const uint8_t *bytes, size_t length, nanos now);
/* `is_broken` if some of the stream was lost before it got here. */
void feed_end(struct feed *feed, bool is_broken);
/* The input waits for a receiver, so a caller gives up if it finds none. Files always do. */
void feed_hold(struct feed *feed);

bool feed_is_file(const struct feed *feed);
/* Whether it has had a receiver. */
bool feed_is_heard(const struct feed *feed);
/* In datagrams, for a file. */
size_t feed_room(const struct feed *feed);
/* The worst among its receivers, once all are known. A file can break before its end. */
enum stream_fate feed_fate(const struct feed *feed);
/* Why it is broken. */
const char *feed_trouble(const struct feed *feed);

/* For the struct end_type of an inlet that has feeds. */
const char *feeds_admit(struct relay_flow *flow);
void feeds_reply(struct relay_flow *flow, const uint8_t *bytes, size_t length);
void feeds_follow(struct relay_flow *flow);
void feeds_disconnected(struct relay_flow *flow, const char *why);
void feeds_forget(struct relay_flow *flow);

#endif
