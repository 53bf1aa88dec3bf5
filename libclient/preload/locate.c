#include "libclient/preload/locate.h"

#include "common/log.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LIBRARY "libdccp-preload.so"

static bool look_in(const char *base, const char *directory, char path[PATH_MAX])
{
	char candidate[PATH_MAX];
	int length = snprintf(candidate, sizeof(candidate), "%s/%s/" LIBRARY, base, directory);

	return length > 0 && length < PATH_MAX && realpath(candidate, path);
}

/* An installed tree may have been moved. Climbs from `home` as from BINDIR toward PKGLIBDIR. */
static bool look_in_moved_tree(char *home, char path[PATH_MAX])
{
	static const char from[] = BINDIR "/", to[] = PKGLIBDIR "/";
	size_t shared = 0;

	for (size_t i = 0; from[i] && from[i] == to[i]; i++)
		if (from[i] == '/')
			shared = i + 1;
	for (size_t i = shared; from[i]; i++)
		if (from[i] == '/' && i > 0 && from[i - 1] != '/')
			home = dirname(home);
	return look_in(home, to + shared, path);
}

bool locate_library(char path[PATH_MAX])
{
	char program[PATH_MAX];

	if (realpath("/proc/self/exe", program)) {
		char *home = dirname(program);

		/* In a build tree, libtool keeps it in LT_OBJDIR. */
		if (look_in(home, LT_OBJDIR, path) || look_in(home, ".", path) ||
		    look_in_moved_tree(home, path))
			return true;
	}
	if (look_in("", PKGLIBDIR, path))
		return true;
	log_error("cannot find " LIBRARY " in " PKGLIBDIR " or beside dccp-run; install it again");
	return false;
}
