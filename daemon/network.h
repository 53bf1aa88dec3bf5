/* Keeps the links and the connections in step with this host's interfaces, addresses and routes. */
#ifndef DAEMON_NETWORK_H
#define DAEMON_NETWORK_H

#include "daemon/identity.h"

struct event_base;
struct links;
struct route_keeper;
struct network_watch;
struct stack;

struct network {
	/* The owner sets these, and leaves the rest zero. */
	struct links *links;
	struct stack *stack;

	struct network_watch *watch;
	struct route_keeper *keeper;
};

/*
 * Call it once the links are open, with privileges, and before any thread starts. The daemon can
 * serve without it, so a failure is only logged.
 */
void network_follow(struct network *network, struct event_base *base,
		    const struct identity *identity);

/* Takes one that is all zeroes. */
void network_close(struct network *network);

#endif
