#include "libclient/preload/environment.h"

#include "libclient/error.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SETTING_MAX 128

static int apply(const char *text, size_t length, struct socket_options *options, uint64_t *set)
{
	char key[SETTING_MAX + 1] = "", problem[OPTION_PROBLEM_SIZE], *value;
	uint64_t named;

	if (length > SETTING_MAX)
		return fail(EINVAL, "bad option '%.40s...': it is too long", text);
	memcpy(key, text, length);
	value = strchr(key, '=');
	if (!value)
		return fail(EINVAL, "bad option '%s': write KEY=VALUE", key);
	*value++ = '\0';
	named = options_parse(options, key, value, problem);
	*set |= named;
	return named ? 0 : fail(EINVAL, "bad option '%s=%s': %s", key, value, problem);
}

int environment_options(struct socket_options *options, uint64_t *set)
{
	const char *text = secure_getenv(OPTIONS_VARIABLE);

	while (text && *text) {
		size_t length = strcspn(text, "&");

		if (length > 0 && apply(text, length, options, set) < 0)
			return -1;
		text += length + (text[length] == '&');
	}
	return 0;
}

int environment_explain(void)
{
	const char *verbose = secure_getenv(VERBOSE_VARIABLE);
	char line[ERROR_TEXT_SIZE + sizeof("dccp-run: \n")];
	int error = errno;

	/* Not through stderr, whose lock and buffer are the program's. */
	if (verbose && strcmp(verbose, "1") == 0 &&
	    snprintf(line, sizeof(line), "dccp-run: %s\n", dccp_last_error()) > 0) {
		ssize_t written = write(STDERR_FILENO, line, strlen(line));

		(void)written;
	}
	errno = error;
	return -1;
}
