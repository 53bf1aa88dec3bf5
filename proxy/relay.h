/* One FROM and TO, with all its flows. Any number of relays can share an event loop. */
#ifndef PROXY_RELAY_H
#define PROXY_RELAY_H

#include "proxy/counters.h"
#include "proxy/relay_config.h"

#include <event2/event.h>

struct relay;

/* Begins to listen. `config` must be resolved, and outlive the relay. NULL after logging why. */
struct relay *relay_start(struct event_base *base, const struct relay_config *config);

/*
 * Takes no more input, sends what it holds and closes each connection, then calls `stopped` from
 * the loop, within about RELAY_STOP_LIMIT. The callback may free the relay.
 */
#define RELAY_STOP_LIMIT (2 * SECOND)
void relay_stop(struct relay *relay, void (*stopped)(void *argument), void *argument);

/* Closes whatever is still open, and gives the final figures. */
void relay_free(struct relay *relay, struct counters *totals);

#endif
