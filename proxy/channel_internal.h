/* Between the parts of a channel. A `const char *` result is NULL, or why the connection must end.
 */
#ifndef PROXY_CHANNEL_INTERNAL_H
#define PROXY_CHANNEL_INTERNAL_H

#include "proxy/channel.h"

/*
 * A handshake shorter than this is not held against the datagrams that waited for it, or a path
 * with a round trip above `latency` would always lose the start of a flow. A longer one had to
 * repeat its Request (RFC 4340 8.1.1), and what waited is stale.
 */
#define HANDSHAKE_ALLOWANCE SECOND

/* A reason to end that is no failure. */
extern const char channel_closed_normally[];

static inline bool channel_is_caller(const struct channel *channel)
{
	return !channel->group->config->dccp.listens;
}

/* ---- channel.c: opening, closing and the timer ---- */

const char *channel_become_open(struct channel *channel, nanos now);

/* Tells the daemon to close once its queue is empty. */
void channel_shut_down(struct channel *channel);

/* What the library last said, with our own advice, kept from being overwritten. */
const char *channel_last_error(const struct channel *channel);

/* ---- channel_settings.c: what the two ends agree on ---- */

void channel_begin_settings(struct channel *channel, nanos now);
struct settings channel_own_settings(const struct channel *channel);

/* Returns whether they want an answer. */
bool channel_take_settings(struct channel *channel, const struct settings *settings);

/* In a packet of their own. If it is lost, the caller asks again. */
void channel_send_settings(struct channel *channel, nanos now);

/* When a caller must next do that, or NEVER. */
nanos channel_question_time(const struct channel *channel);

/* ---- channel_secure.c: DTLS, where there are credentials ---- */

const char *channel_start_handshake(struct channel *channel, nanos now);
/* `packet` is NULL after a timeout. */
const char *channel_continue_handshake(struct channel *channel, const struct dccp_message *packet,
				       nanos now);

/* What one packet holds for us, and dccp_send_batch() for such packets. */
size_t channel_packet_size(struct channel *channel);
int channel_transmit(struct channel *channel, const struct dccp_message *packets, size_t count);

/* ---- channel_receive.c ---- */

const char *channel_receive(struct channel *channel, nanos now);

#endif
