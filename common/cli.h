/* What command-line programs share. They end with 0 for success, 1 for failure, 2 for bad usage. */
#ifndef COMMON_CLI_H
#define COMMON_CLI_H

#include "common/log.h"
#include "common/nanos.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXIT_USAGE 2

/* A tool that waits for the daemon by itself gives up when libdccp would. */
#define DAEMON_TIMEOUT (5 * SECOND)
#define DAEMON_IS_SILENT "dccpd gave no answer in 5 s; is it stopped or overloaded?"

/* Follows the message that names the mistake. */
static inline int cli_bad_usage(const char *program)
{
	(void)fprintf(stderr, "Try '%s --help'.\n", program);
	return EXIT_USAGE;
}

/* The one check for all that was printed. */
static inline int cli_flush(void)
{
	if (fflush(stdout) == 0 && !ferror(stdout))
		return EXIT_SUCCESS;
	log_error("cannot write to standard output: %s", strerror(errno));
	return EXIT_FAILURE;
}

static inline int cli_print(const char *text)
{
	(void)fputs(text, stdout);
	return cli_flush();
}

#endif
