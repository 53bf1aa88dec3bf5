/* What dccp-run tells its library, in variables that the program's children inherit. */
#ifndef PRELOAD_ENVIRONMENT_H
#define PRELOAD_ENVIRONMENT_H

#include "libclient/options.h"

#define OPTIONS_VARIABLE "DCCP_RUN_OPTIONS"
#define VERBOSE_VARIABLE "DCCP_RUN_VERBOSE"

/* Applies the KEY=VALUE&... of OPTIONS_VARIABLE, and adds them to `*set`. Fails as libdccp does. */
int environment_options(struct socket_options *options, uint64_t *set);

/* Prints dccp_last_error(), if VERBOSE_VARIABLE asks for that. Keeps errno, and returns -1. */
int environment_explain(void);

#endif
