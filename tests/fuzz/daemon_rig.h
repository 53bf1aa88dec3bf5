/*
 * The daemon's IPC server, stack and links in this process, in virtual time. Its one link drops
 * all output, so the only packets that arrive are those that it sends to its own addresses.
 */
#ifndef TESTS_FUZZ_DAEMON_RIG_H
#define TESTS_FUZZ_DAEMON_RIG_H

#include "fuzz.h"

#include "proto/tuple.h"

extern const struct ip_address rig_v4, rig_v6;

/* Makes, once, what lasts from one input to the next. */
void rig_prepare(void);
void rig_start(void);
/* Runs passes of the daemon's loop until it would sleep, or for a good while. */
void rig_settle(void);
/* Moves the clock to each deadline in turn, up to `span` from now. */
void rig_wait(nanos span);
/* As on SIGTERM. */
void rig_shut_down(void);
/* With `clients_left`, the server must first become idle unaided. */
void rig_stop(bool clients_left);

nanos rig_now(void);
uint64_t rig_instance(void);
/* A new client's descriptor, or -1 after a shutdown. */
int rig_connect(void);

#endif
