/*
 * What a server tells the service manager (sd_notify(3)) and takes from it (sd_listen_fds(3)).
 * With no manager, or in a build without libsystemd, all of this does nothing.
 */
#ifndef COMMON_SERVICE_H
#define COMMON_SERVICE_H

#include <stdbool.h>
#include <stddef.h>

struct event_base;
struct service;

/* Writes one line for `systemctl status`. It is asked every few seconds. */
typedef void service_describer(void *context, char *text, size_t size);

/* NULL if out of memory. */
struct service *service_new(struct event_base *base, service_describer *describe, void *context);
void service_free(struct service *service);

/* From here on a timer of the loop feeds the watchdog, so a loop that hangs is noticed. */
void service_ready(struct service *service);

/* These two go around a reload. The status shows a failure until a reload succeeds. */
void service_reloading(struct service *service);
void service_reloaded(struct service *service, bool succeeded);

void service_stopping(struct service *service);

/* Sets `fd` to the listening Unix socket that was passed, or -1. False after logging why. */
bool service_take_socket(int type, int *fd);

#endif
