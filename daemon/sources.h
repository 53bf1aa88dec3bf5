/* Where settings come from. A flag overrides the environment, which overrides the file. */
#ifndef DAEMON_SOURCES_H
#define DAEMON_SOURCES_H

#include "daemon/configuration.h"

#define DEFAULT_FILE SYSCONFDIR "/dccpd/dccpd.conf"

/* It is settled at the start, so that a reload reads only the file anew. */
struct sources {
	const char *file; /* NULL until one is named, or DEFAULT_FILE is found */
	bool is_ordinary_user;

	/* Overrides, already validated. */
	const char *socket;
	const char *user;
	struct address_set addresses;
	struct udp_endpoints udp;
	bool host;
};

/* If there is no file yet, takes DEFAULT_FILE unless that is known to be absent. */
void sources_find_file(struct sources *sources);

/* `error` may quote the file. */
bool sources_load(const struct sources *sources, struct configuration *configuration,
		  char error[SETTINGS_ERROR_SIZE]);

/* For messages: the file's path, or words for there being none. */
const char *sources_name(const struct sources *sources);

#endif
