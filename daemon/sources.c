#include "daemon/sources.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

static void override(struct configuration *configuration, const struct sources *sources)
{
	if (sources->socket)
		(void)snprintf(configuration->socket, sizeof(configuration->socket), "%s",
			       sources->socket);
	if (sources->user)
		(void)snprintf(configuration->user, sizeof(configuration->user), "%s",
			       sources->user);
	if (sources->addresses.count > 0 || sources->host || sources->udp.count > 0) {
		configuration->tun.addresses = sources->addresses;
		configuration->host.enabled = sources->host;
		configuration->udp.listen = sources->udp;
	}
}

void sources_find_file(struct sources *sources)
{
	if (!sources->file && (access(DEFAULT_FILE, F_OK) == 0 || errno != ENOENT))
		sources->file = DEFAULT_FILE;
}

bool sources_load(const struct sources *sources, struct configuration *configuration,
		  char error[SETTINGS_ERROR_SIZE])
{
	const char *conflict;

	configuration_init(configuration);
	if (sources->is_ordinary_user)
		(void)wire_user_path(configuration->socket, sizeof(configuration->socket));
	if (sources->file &&
	    !settings_read(sources->file, configuration_table(), configuration, error))
		return false;
	override(configuration, sources);
	conflict = configuration_finish(configuration);
	if (conflict)
		(void)snprintf(error, SETTINGS_ERROR_SIZE, "%s: %s", sources_name(sources),
			       conflict);
	return !conflict;
}

const char *sources_name(const struct sources *sources)
{
	return sources->file ? sources->file : "the built-in configuration";
}
