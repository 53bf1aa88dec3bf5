/* The running daemon: the loop that joins the links, the protocol core and the IPC server. */
#ifndef DAEMON_LOOP_H
#define DAEMON_LOOP_H

#include "daemon/sources.h"

/*
 * Serves until a signal asks it to stop. A reload updates `configuration` from `sources`. On
 * failure it logs why and returns false.
 */
bool loop_run(struct sources *sources, struct configuration *configuration);

#endif
