/* The relays of a process: brought in line with each new configuration, reported on, and stopped.
 */
#ifndef PROXY_RELAY_SET_H
#define PROXY_RELAY_SET_H

#include "proxy/process_config.h"

#include <event2/event.h>

struct relay_set;

struct relay_set *relay_set_new(struct event_base *base);

/*
 * Leaves alone the relays that the configuration does not change. If a new one cannot listen, it
 * logs why and returns false, with nothing changed. Free the configuration afterwards.
 */
bool relay_set_follow(struct relay_set *set, struct process_config *wanted);

/* One line for the service manager. */
void relay_set_describe(const struct relay_set *set, char *text, size_t size);

/* Lets every relay finish, then breaks the loop. */
void relay_set_stop(struct relay_set *set);

void relay_set_free(struct relay_set *set);

#endif
