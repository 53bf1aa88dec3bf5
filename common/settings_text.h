/* A configuration file's bytes, made into text that every release of libconfig reads alike. */
#ifndef COMMON_SETTINGS_TEXT_H
#define COMMON_SETTINGS_TEXT_H

#include <stddef.h>

#define SETTINGS_LARGEST_FILE (1024 * 1024L)

struct settings_fault {
	unsigned line;
	const char *problem;
};

/* Returns a string to free(), with the same line numbers, or NULL with `fault` set. */
char *settings_clean_text(const char *bytes, size_t length, struct settings_fault *fault);

#endif
