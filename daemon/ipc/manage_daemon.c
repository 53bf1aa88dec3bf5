/* The management commands about the daemon as a whole. */
#include "ipc/manage.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/text.h"
#include "ipc/capture.h"
#include "link/links.h"

#include <errno.h>
#include <unistd.h>

/* ---- status ---- */

#define X(name) object = json_with(object, #name, json_count(stats->name));

static json_t *describe_stack(const struct stack_stats *stats)
{
	json_t *object = json_object();

	STACK_STATS(X)
	return object;
}

static json_t *describe_traffic(const struct traffic_stats *stats)
{
	json_t *object = json_object();

	TRAFFIC_STATS(X)
	return object;
}

static json_t *describe_clients(const struct ipc_stats *stats)
{
	json_t *object = json_object();

	IPC_STATS(X)
	return object;
}

static json_t *describe_captures(const struct capture_stats *stats)
{
	json_t *object = json_object();

	CAPTURE_STATS(X)
	return object;
}

#undef X

static const char *log_level_name(void)
{
	enum log_level level = LOG_LEVEL_DEBUG;

	while (level > LOG_LEVEL_ERROR && !log_enabled(level))
		level--;
	return log_level_names[level];
}

json_t *manage_status(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const struct ipc_server *server = asker->server;
	json_t *object = json_pack("{s:s}", "version", PACKAGE_VERSION);
	struct ipc_stats clients = server->stats;

	(void)request;
	(void)verdict;
	clients.requests_waiting--; /* this one */
	clients.queued_bytes = stack_accounts(server->stack)->queued_bytes;
	object = json_with(object, "pid", json_integer(getpid()));
	object =
		json_with(object, "uptime_s", json_count((clock_now() - server->started) / SECOND));
	object = json_with(object, "log_level", json_string(log_level_name()));
	object = json_with(object, "links", links_describe(server->links));
	object = json_with(object, "stack", describe_stack(stack_stats(server->stack)));
	object = json_with(object, "traffic",
			   describe_traffic(&stack_stats(server->stack)->traffic));
	object = json_with(object, "clients", describe_clients(&clients));
	return json_with(object, "captures", describe_captures(&server->captures->stats));
}

/* ---- reload ---- */

json_t *manage_reload(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	struct reload_outcome outcome = { 0 };
	char error[RELOAD_ERROR_SIZE];
	json_t *names;

	(void)request;
	if (!manage_require_admin(asker, "reload its settings", verdict))
		return NULL;
	if (!ipc_server_reload(asker->server, &outcome)) {
		refuse(verdict, EINVAL, "dccpd keeps its old settings: %s",
		       text_escape(error, sizeof(error), outcome.error, strlen(outcome.error)));
		return NULL;
	}
	names = json_array();
	for (size_t i = 0; i < outcome.need_restart_count; i++) {
		if (json_array_append_new(names, json_string(outcome.need_restart[i])) < 0) {
			json_decref(names);
			return NULL;
		}
	}
	return json_with(json_object(), "need_restart", names);
}

/* ---- log-level ---- */

static bool set_log_level(const struct client *asker, const char *name, struct verdict *verdict)
{
	if (!manage_require_admin(asker, "set the log level", verdict))
		return false;
	for (enum log_level level = 0; name && log_level_names[level]; level++) {
		if (strcmp(name, log_level_names[level]) != 0)
			continue;
		/* Said in between, so that going quiet leaves a trace too. */
		log_set_level(LOG_LEVEL_INFO);
		log_info("user %ju set the log level to %s", (uintmax_t)asker->owner.uid, name);
		log_set_level(level);
		return true;
	}
	return refuse(verdict, EINVAL, "the level must be error, warning, info or debug");
}

json_t *manage_log_level(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const json_t *level = json_object_get(request, "level");

	if (level && !set_log_level(asker, json_string_value(level), verdict))
		return NULL;
	return json_pack("{s:s}", "level", log_level_name());
}
