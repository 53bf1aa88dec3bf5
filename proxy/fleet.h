/* The relays of a process: brought in line with each new plan, reported on, and stopped. */
#ifndef PROXY_FLEET_H
#define PROXY_FLEET_H

#include "proxy/plan.h"

#include <event2/event.h>

struct fleet;

struct fleet *fleet_new(struct event_base *base);

/*
 * Leaves alone the relays that the plan does not change. If a new one cannot listen, it logs why
 * and returns false, with nothing changed. Free the plan afterwards.
 */
bool fleet_follow(struct fleet *fleet, struct plan *plan);

/* One line for the service manager. */
void fleet_describe(const struct fleet *fleet, char *text, size_t size);

/* Lets every relay finish, then breaks the loop. */
void fleet_stop(struct fleet *fleet);

void fleet_free(struct fleet *fleet);

#endif
