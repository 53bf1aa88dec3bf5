/* Between channel.c, which opens and closes, and channel_data.c, which carries. */
#ifndef PROXY_CHANNEL_INTERNAL_H
#define PROXY_CHANNEL_INTERNAL_H

#include "proxy/channel.h"

/*
 * A handshake shorter than this is not held against the datagrams that waited for it, or a path
 * with a round trip above `latency` would always lose the start of a flow. A longer one had to
 * repeat its Request (RFC 4340 8.1.1), and what waited is stale.
 */
#define HANDSHAKE_ALLOWANCE SECOND

/* Reads what has come. Returns 0, or the errno that ended the stream. */
int channel_receive(struct channel *channel, nanos now);

/* Takes the latency that the caller asked for, unless this end has its own. */
void channel_follow(struct channel *channel, const struct settings *settings);

/* Tells the daemon to close once its queue is empty. */
void channel_shut_down(struct channel *channel);

#endif
