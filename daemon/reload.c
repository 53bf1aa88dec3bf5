/*
 * A reload reads into a fresh struct, so a bad file changes nothing. Of a good one, the running
 * settings take what can change in place. Whatever then still differs needs a restart: a new key
 * is therefore reported as such until adopt() learns of it.
 */
#include "daemon/reload.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert(RELOAD_ERROR_SIZE >= SETTINGS_ERROR_SIZE, "the reader's error must fit");

static void adopt(struct configuration *running, const struct configuration *fresh)
{
	running->log_level = fresh->log_level;
	running->shutdown_timeout = fresh->shutdown_timeout;
	running->udp.keepalive = fresh->udp.keepalive;
	running->limits = fresh->limits;
	running->defaults = fresh->defaults;
}

static void apply(const struct reloader *reloader)
{
	const struct configuration *running = reloader->running;

	log_set_level(running->log_level);
	stack_set_limits(reloader->stack, &running->limits.stack);
	ipc_server_set_limits(reloader->server, &running->limits.ipc);
	ipc_server_set_defaults(reloader->server, &running->defaults);
}

static void note_restart(void *context, const char *key)
{
	struct reload_outcome *outcome = context;

	log_warning("the change to %s needs a restart", key);
	if (outcome->need_restart_count < RELOAD_NAMES_MAX)
		(void)snprintf(outcome->need_restart[outcome->need_restart_count++],
			       RELOAD_NAME_SIZE, "%s", key);
}

static bool is_forbidden(const char *file, char error[RELOAD_ERROR_SIZE])
{
	if (!file || access(file, R_OK) == 0 || errno != EACCES)
		return false;
	(void)snprintf(error, RELOAD_ERROR_SIZE,
		       "dccpd, now uid %u, may not read %s; open it and its folders to that user",
		       geteuid(), file);
	return true;
}

/* A pipe would block the loop, or be empty by now and so reset every setting. */
static bool is_spent(const char *file, char error[RELOAD_ERROR_SIZE])
{
	struct stat status;

	if (!file || stat(file, &status) < 0 || S_ISREG(status.st_mode))
		return false;
	(void)snprintf(error, RELOAD_ERROR_SIZE,
		       "%s is not a regular file, so it is read only once", file);
	return true;
}

static bool reload(void *context, struct reload_outcome *outcome)
{
	const struct reloader *reloader = context;
	struct sources sources = *reloader->sources; /* a new file counts only if it is good */
	struct configuration fresh;
	bool is_good;

	service_reloading(reloader->service);
	sources_find_file(&sources);
	is_good = !is_spent(sources.file, outcome->error) &&
		  !is_forbidden(sources.file, outcome->error) &&
		  sources_load(&sources, &fresh, outcome->error);
	if (is_good) {
		*reloader->sources = sources;
		adopt(reloader->running, &fresh);
		apply(reloader);
		settings_compare(configuration_table(), reloader->running, &fresh, note_restart,
				 outcome);
		log_info("reloaded %s", sources_name(&sources));
	} else {
		log_error("not reloaded, and the old settings stay: %s", outcome->error);
	}
	service_reloaded(reloader->service, is_good);
	return is_good;
}

void reloader_start(struct reloader *reloader)
{
	char problem[RELOAD_ERROR_SIZE];

	apply(reloader);
	ipc_server_set_reload_hook(reloader->server, reload, reloader);
	if (is_forbidden(reloader->sources->file, problem))
		log_warning("a reload will fail: %s", problem);
}
