/*
 * Puts the TUN device's routes back. The kernel deletes them when the device goes down, and adding
 * one takes CAP_NET_ADMIN, which the daemon has shed by then.
 *
 * So a child process keeps that one capability. It learns the device and the addresses when it is
 * forked, and can be told nothing afterwards but "now": a daemon that an attacker has taken over
 * gains nothing by it. It ends when the daemon does, however that happens.
 */
#ifndef DAEMON_ROUTE_KEEPER_H
#define DAEMON_ROUTE_KEEPER_H

#include "daemon/identity.h"
#include "link/address_set.h"

struct event_base;
struct route_keeper;

/* Call it with privileges, and before any thread starts. NULL, with errno, on failure. */
struct route_keeper *route_keeper_new(struct event_base *base, const struct identity *identity,
				      unsigned device, const struct address_set *addresses);

/* Has any missing route added, without waiting. The outcome is logged. */
void route_keeper_restore(struct route_keeper *keeper);

/* Takes NULL. */
void route_keeper_free(struct route_keeper *keeper);

#endif
