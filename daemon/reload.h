/* Putting settings in force: at the start, and again on SIGHUP or `dccpctl reload`. */
#ifndef DAEMON_RELOAD_H
#define DAEMON_RELOAD_H

#include "common/service.h"
#include "daemon/sources.h"

struct reloader {
	struct sources *sources;
	struct configuration *running;
	struct stack *stack;
	struct ipc_server *server;
	struct service *service;
};

/* Applies `running`, and becomes the server's reload hook. Call it once privileges are gone. */
void reloader_start(struct reloader *reloader);

#endif
