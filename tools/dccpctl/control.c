/* The commands that change something: kill, reload and log-level. */
#include "tools/dccpctl/dccpctl.h"

#include "tools/dccpctl/format.h"

#include <strings.h>

/* ---- kill ---- */

static void print_killed(json_t *sockets)
{
	char id[CELL_SIZE], remote[CELL_SIZE];
	json_t *socket;
	size_t i;

	json_array_foreach (sockets, i, socket)
		printf("reset connection %s with %s\n",
		       format_plain(json_object_get(socket, "id"), id),
		       format_plain(json_object_get(socket, "remote"), remote));
}

static bool kill_one(const char *operand, json_t *reason, json_t *killed)
{
	json_t *socket;
	uint64_t id;

	if (!parse_id(operand, &id))
		return false;
	socket = ask_daemon(json_pack("{s:s, s:I, s:O*}", "command", "kill", "id", (json_int_t)id,
				      "reason", reason));
	if (json_array_append_new(killed, socket) == 0 && name_owner(socket, NULL))
		return true;
	report_problem();
	return false;
}

/* As with kill(1), one failure does not spare the rest. Bad usage does. */
static int run_kill(const struct call *call)
{
	const char *text = call_value(call, "reason");
	json_t *reason, *killed;
	bool all = true;
	uint64_t id;

	for (size_t i = 0; i < call->operand_count; i++)
		if (!parse_id(call->operands[i], &id))
			return EXIT_USAGE;
	reason = json_string(text);
	if (text && !reason) {
		log_error("the reason must be UTF-8");
		return EXIT_USAGE;
	}
	killed = json_array();
	for (size_t i = 0; killed && i < call->operand_count; i++)
		all &= kill_one(call->operands[i], reason, killed);
	json_decref(reason);
	return report(call, killed, print_killed) == EXIT_SUCCESS && all ? EXIT_SUCCESS
									 : EXIT_FAILURE;
}

const struct command kill_command = {
	.name = "kill",
	.operands = "ID...",
	.least = 1,
	.most = SIZE_MAX,
	.summary = "reset connections",
	.examples =
		"  dccpctl kill 7 --reason 'closed for maintenance'\n"
		"  dccpctl kill $(dccpctl list -H -s open --dst 192.0.2.9 | awk '{print $1}')\n",
	.flags =
		(const struct flag[]){
			{ "reason", 'r', "TEXT", "tell the peer why, in up to 128 bytes" },
			{ 0 },
		},
	.run = run_kill,
};

/* ---- reload ---- */

static void print_reloaded(json_t *outcome)
{
	char cell[CELL_SIZE];
	json_t *name;
	size_t i;

	printf("reloaded\n");
	json_array_foreach (json_object_get(outcome, "need_restart"), i, name)
		printf("%s keeps its old value until dccpd restarts\n", format_plain(name, cell));
}

static int run_reload(const struct call *call)
{
	return report(call, ask_daemon(json_pack("{s:s}", "command", "reload")), print_reloaded);
}

const struct command reload_command = {
	.name = "reload",
	.operands = "",
	.summary = "have the daemon read its configuration again",
	.examples = "  dccpd --check && dccpctl reload\n",
	.run = run_reload,
};

/* ---- log-level ---- */

static void print_level(json_t *answer)
{
	char cell[CELL_SIZE];

	printf("%s\n", format_plain(json_object_get(answer, "level"), cell));
}

static int run_log_level(const struct call *call)
{
	const char *const *name = log_level_names;
	const char *level = NULL;

	if (call->operand_count > 0) {
		while (*name && strcasecmp(*name, call->operands[0]) != 0)
			name++;
		level = *name;
		if (!level) {
			log_error("the level must be error, warning, info or debug, not '%s'",
				  call->operands[0]);
			return EXIT_USAGE;
		}
	}
	return report(call,
		      ask_daemon(json_pack("{s:s, s:s*}", "command", "log-level", "level", level)),
		      print_level);
}

const struct command log_level_command = {
	.name = "log-level",
	.operands = "[LEVEL]",
	.most = 1,
	.summary = "show it, or set it: error, warning, info, debug",
	.examples = "  dccpctl log-level debug\n",
	.run = run_log_level,
};
