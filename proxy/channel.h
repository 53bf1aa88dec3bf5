/*
 * Whole datagrams over DCCP, in both directions, with no more delay than `latency`. A channel has
 * one connection at a time, and its backlog outlives each.
 *
 * Callbacks come only from the event loop, never from inside a function of this file.
 */
#ifndef PROXY_CHANNEL_H
#define PROXY_CHANNEL_H

#include "common/log.h"
#include "proxy/engine/order.h"
#include "proxy/engine/reassembly.h"
#include "proxy/engine/repair.h"
#include "proxy/engine/transit.h"
#include "proxy/relay_config.h"
#include "proxy/secure/dtls.h"

#include <event2/event.h>

/* What the channels of one relay share. */
struct channel_group {
	struct event_base *base;
	const struct relay_config *config;
	struct counters counters;
	struct backlog_pool backlogs;
	struct reassembly_pool partials;
	struct order_pool held;
	struct log_limit warnings;
	size_t advised_size; /* the last that a source was told to keep to; 0 if none */
};

#define group_warn(group, format, ...)                                                             \
	log_message_limited(&(group)->warnings, LOG_LEVEL_WARNING, "%s" format,                    \
			    (group)->config->label, __VA_ARGS__)

enum channel_state {
	CHANNEL_CLOSED,
	CHANNEL_CONNECTING,
	CHANNEL_SECURING, /* in the DTLS handshake */
	CHANNEL_OPEN,
	CHANNEL_CLOSING, /* it sends no more, and reads to the end */
};

struct channel_callbacks {
	/* The peer has proved itself, if it had to. Returns NULL, or why it must be turned away. */
	const char *(*opened)(void *owner);
	void (*deliver)(void *owner, const uint8_t *bytes, size_t length);
	/* Follows each run of deliveries, which may be empty. */
	void (*delivered)(void *owner, nanos now);
	/* `why` is NULL after a normal close. The owner may release the channel. */
	void (*ended)(void *owner, const char *why, nanos now);
};

/* What lasts for one connection. Starts as zeroes. */
struct session {
	struct dccp_socket *socket;
	struct event *readable;
	struct event *writable;
	struct event *alarm;
	nanos alarm_time;      /* 0 if it is not set */
	bool is_blocked;       /* it waits for `writable` */
	struct dccp_info info; /* as of the last channel_sample() */

	struct dtls *dtls;
	nanos handshake_limit;
	uint64_t first_passable_tag; /* see may_overtake() */

	bool heard_peer;
	bool heard_settings;
	nanos next_question; /* when a caller with no data sends its settings alone */

	struct packer packer;
	bool is_repairing;
	nanos last_expiry; /* 0 if none */
	uint64_t offered_bytes;
	uint64_t dropped_waiting;

	nanos receive_latency;
	struct transit transit;
};

struct channel {
	struct channel_group *group;
	const struct channel_callbacks *callbacks;
	void *owner;
	struct backlog backlog;
	nanos latency;
	bool is_finishing;

	enum channel_state state;
	nanos began;
	/* Of the first handshake only: a later one must not revive a stale backlog. */
	nanos allowance_end;
	nanos opened; /* 0 if the last attempt got no further than the handshakes */
	nanos epoch;  /* see struct packing_rules */
	struct session session;
	struct repair repair;
	struct reassembly reassembly;
	struct order order;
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

/* Sends the backlog and its repairs, then closes the connection. `ended` follows. */
void channel_finish(struct channel *channel, nanos now);

/* Asks the daemon, and adds its news to the counters. NULL if there is no open connection. */
const struct dccp_info *channel_sample(struct channel *channel);

/* As configured, or the default. */
uint32_t channel_own_latency_ms(const struct relay_config *config);

#endif
