/*
 * Whole datagrams over DCCP, in both directions, with no more delay than `latency`. A channel has
 * one connection at a time, and its backlog outlives each.
 *
 * Callbacks come only from the event loop, never from inside a function of this file.
 */
#ifndef PROXY_CHANNEL_H
#define PROXY_CHANNEL_H

#include "common/log.h"
#include "proxy/packer.h"
#include "proxy/reassembly.h"
#include "proxy/relay_config.h"

#include <event2/event.h>

/* What the channels of one relay share. */
struct channel_group {
	struct event_base *base;
	const struct relay_config *config;
	struct counters counters;
	struct backlog_pool backlogs;
	struct reassembly_pool partials;
	struct log_limit warnings;
};

enum channel_state {
	CHANNEL_CLOSED,
	CHANNEL_CONNECTING,
	CHANNEL_OPEN,
	CHANNEL_CLOSING, /* it sends no more, and reads to the end */
};

struct channel_callbacks {
	void (*opened)(void *owner);
	void (*deliver)(void *owner, const uint8_t *bytes, size_t length);
	/* Follows each run of deliveries. */
	void (*delivered)(void *owner, nanos now);
	/* `why` is NULL after a normal close. The owner may release the channel. */
	void (*ended)(void *owner, const char *why, nanos now);
};

struct channel {
	struct channel_group *group;
	const struct channel_callbacks *callbacks;
	void *owner;
	struct backlog backlog;
	nanos latency;

	/* The rest is about the current connection. */
	enum channel_state state;
	struct dccp_socket *socket;
	struct event *readable;
	struct event *writable;
	bool is_blocked; /* it waits for `writable` */
	bool is_finishing;
	bool is_caller;
	bool heard_settings;
	nanos began;
	nanos opened; /* 0 if the last attempt got no further than the handshake */
	nanos epoch;  /* see struct packing_rules */
	struct packer packer;
	struct reassembly reassembly;
};

void channel_group_init(struct channel_group *group, struct event_base *base,
			const struct relay_config *config);
void channel_group_release(struct channel_group *group);

/* A socket with the relay's options, to listen or connect with. NULL: see dccp_last_error(). */
struct dccp_socket *channel_socket(const struct relay_config *config);

void channel_init(struct channel *channel, struct channel_group *group,
		  const struct channel_callbacks *callbacks, void *owner);
/* Closes the connection, and drops the backlog. The daemon still sends what it holds. */
void channel_release(struct channel *channel);

/* For a closed channel. Both return NULL, or why they failed. The socket is taken either way. */
const char *channel_connect(struct channel *channel, const struct sockaddr_storage *address,
			    nanos now);
const char *channel_adopt(struct channel *channel, struct dccp_socket *socket, nanos now);

/* In any state. Call channel_flush() after a batch of these. */
void channel_queue(struct channel *channel, const uint8_t *bytes, uint16_t length, nanos arrival);

/* Drops what is too old, and sends as much of the rest as the connection takes. */
void channel_flush(struct channel *channel, nanos now);

/* Sends the backlog, then closes the connection. `ended` follows. */
void channel_finish(struct channel *channel, nanos now);

#endif
