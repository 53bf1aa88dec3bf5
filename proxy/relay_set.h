/*
 * The relays of a process: brought in line with each new configuration,
 * reported on, and stopped.
 */
#ifndef PROXY_RELAY_SET_H
#define PROXY_RELAY_SET_H

#include "proxy/process_config.h"
#include "proxy/relay.h"

#include <event2/event.h>

struct relay_set;

struct relay_set *relay_set_new(struct event_base *base);

/*
 * `followed` is NULL if a new relay could not listen. Then the log says
 * why, and nothing changed.
 */
typedef void relay_set_done_fn(void *context, const struct process_config *followed);

/*
 * Takes the configuration, and leaves alone the relays that it does not change. It calls `done` at
 * once or from the loop, unless the set is stopped first. Do not call it again before that.
 */
void relay_set_follow(struct relay_set *set, struct process_config *wanted, relay_set_done_fn *done,
		      void *context);

/* Calls `visit` for each DCCP URL of the relays that the present configuration runs. */
typedef void relay_visit_fn(struct relay *relay, const struct relay_config *config, void *argument);
void relay_set_visit(struct relay_set *set, relay_visit_fn *visit, void *argument);

/* One line for the service manager. */
void relay_set_describe(const struct relay_set *set, char *text, size_t size);

/* Lets every relay finish, then breaks the loop. The end of a pipe's stream does the same. */
void relay_set_stop(struct relay_set *set);

/* False if a relay has failed to carry a stream whole. */
bool relay_set_free(struct relay_set *set);

#endif
