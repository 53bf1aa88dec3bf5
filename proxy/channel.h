/*
 * A channel drives one engine from the event loop: it joins it to a connection of the carrier, with
 * DTLS between them where there are credentials. It has one connection at a time.
 *
 * Callbacks come from the event loop. Inside a function of this file, a flush may deliver, and
 * nothing else happens unless it says so.
 */
#ifndef PROXY_CHANNEL_H
#define PROXY_CHANNEL_H

#include "common/log.h"
#include "proxy/carrier/carrier.h"
#include "proxy/relay_config.h"
#include "proxy/secure/dtls.h"

/* What the channels of one relay share. */
struct channel_group {
	struct event_base *base;
	const struct relay_config *config;
	struct counters counters;
	struct engine_group *engines;
	struct carrier *carrier;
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
	const char *(*opened)(void *owner, nanos now);
	/* These three are those of struct engine_driver. */
	void (*identified)(void *owner, uint64_t flow_id);
	void (*deliver)(void *owner, const uint8_t *bytes, size_t length);
	void (*delivered)(void *owner, nanos now);
	/* So are these two. */
	size_t (*room)(void *owner);
	void (*stream_moved)(void *owner);
	/* channel_info() is fresh. */
	void (*measured)(void *owner, nanos now);
	/* `why` is NULL after a normal close. The owner may release the channel. */
	void (*ended)(void *owner, const char *why, nanos now);
};

struct channel {
	struct channel_group *group;
	const struct channel_callbacks *callbacks;
	void *owner;
	struct engine *engine;
	struct event *alarm;
	nanos alarm_time; /* 0 if it is not set */
	bool is_finishing;

	enum channel_state state;
	nanos began;
	nanos opened; /* 0 if the last attempt got no further than the handshakes */
	struct carrier_connection *connection;
	struct dtls *dtls;
	nanos handshake_limit;
};

/* False if out of memory; release it either way. `settled` is that of struct carrier. */
bool channel_group_init(struct channel_group *group, struct event_base *base,
			const struct relay_config *config, void (*settled)(void *owner),
			void *owner);
void channel_group_release(struct channel_group *group);

/* False if out of memory, with nothing to release. `flow_id` is that of engine_new(). */
bool channel_init(struct channel *channel, struct channel_group *group,
		  const struct channel_callbacks *callbacks, void *owner, uint64_t flow_id);
/* Closes the connection, and drops the backlog. DCCP still sends what it holds. */
void channel_release(struct channel *channel);

/* For a closed channel. */
bool channel_connect(struct channel *channel, const struct sockaddr_storage *address, nanos now,
		     char problem[PROBLEM_SIZE]);
void channel_adopt(struct channel *channel, struct carrier_connection *connection, nanos now);

/* Resets the connection, and tells the peer `why`. It calls `ended`, unless it was closed. */
void channel_abort(struct channel *channel, const char *why, nanos now);

/* Ends the connection if the present credentials would not allow its peer. It may call `ended`. */
void channel_verify_again(struct channel *channel, nanos now);

/* In any state. Call channel_flush() after a batch of these. */
static inline void channel_queue(struct channel *channel, const uint8_t *bytes, uint16_t length,
				 nanos arrival)
{
	engine_queue(channel->engine, bytes, length, arrival);
}

/* Drops what is too old, and sends as much of the rest as the connection takes. */
void channel_flush(struct channel *channel, nanos now);

/*
 * The same for one of many channels that get the same datagrams. It sends them while they are still
 * in the processor's cache. It may make any callback of this channel, `ended` too.
 */
void channel_push(struct channel *channel, nanos now);

/* Sends the backlog and its repairs, then closes the connection. `ended` follows. */
void channel_finish(struct channel *channel, nanos now);

static inline struct engine_status channel_status(const struct channel *channel)
{
	return engine_status(channel->engine);
}

static inline struct stream_status channel_stream(const struct channel *channel)
{
	return engine_stream(channel->engine);
}

/* For an open channel. A full send queue then makes the engine wait, and pushes nothing out. */
static inline void channel_keep_all(struct channel *channel)
{
	/* It fails only if the connection is over. */
	(void)channel->group->carrier->type->set_option(channel->connection, DCCP_OPT_QUEUE_POLICY,
							DCCP_QUEUE_FIFO);
}

/* Tells the peer what became of the stream that it has ended. */
static inline void channel_confirm(struct channel *channel, bool is_whole, nanos now)
{
	engine_confirm(channel->engine, is_whole);
	channel_flush(channel, now);
}

/* Asks for the figures of an open connection. `measured` follows, unless it ends first. */
void channel_measure(struct channel *channel);
/* As last measured, or NULL. */
const struct dccp_info *channel_info(const struct channel *channel);

#endif
