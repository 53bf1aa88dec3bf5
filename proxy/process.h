/* The event loop and its signals. */
#ifndef PROXY_PROCESS_H
#define PROXY_PROCESS_H

#include "proxy/process_config.h"

/*
 * Follows the configuration, which it frees, and those that SIGHUP brings.
 * False after logging why.
 */
bool process_run(const struct arguments *arguments, struct process_config *wanted);

#endif
