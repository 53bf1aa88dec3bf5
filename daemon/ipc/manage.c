/* Management: a JSON object with a "command" comes in, and a JSON object goes out. */
#include "ipc/manage.h"

#include "ipc/permission.h"

#include <errno.h>
#include <inttypes.h>

static const struct command {
	const char *name;
	manage_command *answer;
} commands[] = {
	{ "status", manage_status },   { "list", manage_list },
	{ "show", manage_show },       { "kill", manage_kill },
	{ "reload", manage_reload },   { "log-level", manage_log_level },
	{ "capture", manage_capture },
};

bool manage_number(const json_t *request, const char *key, uint64_t most, uint64_t *value,
		   struct verdict *verdict)
{
	const json_t *member = json_object_get(request, key);
	json_int_t given = json_integer_value(member);

	if (!member)
		return true;
	if (!json_is_integer(member) || given < 0 || (uint64_t)given > most)
		return refuse(verdict, EINVAL, "\"%s\" must be a whole number from 0 to %" PRIu64,
			      key, most);
	*value = (uint64_t)given;
	return true;
}

bool manage_require_admin(const struct client *asker, const char *action, struct verdict *verdict)
{
	return client_is_admin(asker) ||
	       refuse(verdict, EPERM, "only root and dccpd's own user may %s; try sudo", action);
}

static json_t *dispatch(const struct client *asker, const json_t *request, struct verdict *verdict)
{
	const char *name = json_string_value(json_object_get(request, "command"));

	if (!name) {
		refuse(verdict, EINVAL, "the request names no \"command\"");
		return NULL;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(name, commands[i].name) == 0)
			return commands[i].answer(asker, request, verdict);
	refuse(verdict, EOPNOTSUPP, "dccpd %s has no command '%.64s'", PACKAGE_VERSION, name);
	return NULL;
}

json_t *manage(const struct client *client, const char *text, size_t length,
	       struct verdict *verdict)
{
	json_error_t problem;
	json_t *request, *answer;

	if (length > WIRE_CONTROL_MAX) {
		refuse(verdict, EMSGSIZE, "a management request is limited to %d bytes",
		       WIRE_CONTROL_MAX);
		return NULL;
	}
	request = json_loadb(text, length, JSON_REJECT_DUPLICATES, &problem);
	if (!request) {
		refuse(verdict, EINVAL, "the request is not JSON: %s", problem.text);
		return NULL;
	}
	answer = dispatch(client, request, verdict);
	json_decref(request);
	if (!answer && verdict->error == 0)
		refuse(verdict, ENOMEM, "dccpd is out of memory");
	return answer;
}
