/* Between the parts of a channel. A `const char *` result is NULL, or why the connection ends. */
#ifndef PROXY_CHANNEL_INTERNAL_H
#define PROXY_CHANNEL_INTERNAL_H

#include "proxy/channel.h"

/* A reason to end that is no failure. */
extern const char channel_closed_normally[];

static inline const struct carrier_type *channel_carrier(const struct channel *channel)
{
	return channel->group->carrier->type;
}

/* ---- channel.c: opening, closing and the timer ---- */

/* Resets the connection, and tells the peer `why`, which it returns. */
const char *channel_refuse(struct channel *channel, const char *why);
const char *channel_become_open(struct channel *channel, nanos now);

/* ---- channel_engine.c: packets and events, to and from the engine ---- */

extern const struct engine_driver channel_engine_driver;

void channel_take_clear_text(struct channel *channel, const uint8_t *bytes, size_t length,
			     nanos now);
const char *channel_take_message(struct channel *channel, const struct dccp_message *message,
				 nanos now);

/* ---- channel_secure.c: DTLS, where there are credentials ---- */

const char *channel_start_handshake(struct channel *channel, nanos now);
/* `packet` is NULL after a timeout. */
const char *channel_continue_handshake(struct channel *channel, const struct dccp_message *packet,
				       nanos now);
nanos channel_handshake_deadline(struct channel *channel, nanos now);

const char *channel_take_sealed(struct channel *channel, const struct dccp_message *packet,
				nanos now);
size_t channel_send_sealed(struct channel *channel, const struct dccp_message *packets,
			   size_t count);

#endif
