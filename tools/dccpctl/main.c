#include "tools/dccpctl/dccpctl.h"

#include "common/macros.h"
#include "common/text.h"
#include "tools/dccpctl/filter.h"

#include <locale.h>

static const struct command *const commands[] = {
	&status_command, &list_command,	     &show_command,    &top_command,	 &kill_command,
	&reload_command, &log_level_command, &metrics_command, &capture_command, &ping_command,
};

static const struct flag common_flags[] = {
	{ "json", 'j', NULL, "print JSON, for scripts" },
	{ "help", 'h', NULL, "show this help" },
	{ "version", 'V', NULL, "show the version" },
	{ 0 },
};

/* ---- Help ---- */

static void print_flags(const struct flag *flag)
{
	for (; flag && flag->name; flag++) {
		char letter[] = { '-', flag->letter, ',', '\0' }, words[64];

		(void)snprintf(words, sizeof(words), "--%s %s", flag->name,
			       flag->value ? flag->value : "");
		printf("  %3s %-20s %s\n", flag->letter ? letter : "", words, flag->help);
	}
}

static int print_help(void)
{
	printf("Usage: dccpctl COMMAND [OPTION]...\n"
	       "Watch and manage dccpd.\n"
	       "\n"
	       "Commands:\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %-9s %-14s %s\n", commands[i]->name, commands[i]->operands,
		       commands[i]->summary);
	printf("\nOptions:\n");
	print_flags(common_flags);
	return cli_print("\n"
			 "Examples:\n"
			 "  dccpctl status\n"
			 "  dccpctl list --state open --port 7000\n"
			 "  dccpctl ping dccp://192.0.2.1:7000\n"
			 "\n"
			 "`dccpctl COMMAND --help` has each command's options.\n"
			 "DCCPD_SOCKET names the daemon's socket.\n");
}

static int print_command_help(const struct command *command)
{
	printf("Usage: dccpctl %s [OPTION]...%s%s\n  %s\n\nOptions:\n", command->name,
	       *command->operands ? " " : "", command->operands, command->summary);
	print_flags(command->flags);
	print_flags(common_flags);
	if (command->takes_filters) {
		printf("\nFilters. All must hold; each takes alternatives, joined by commas:\n");
		print_flags(filter_flags);
	}
	printf("\nExamples:\n");
	return cli_print(command->examples);
}

/* ---- Choosing a command ---- */

static const struct command *find_command(const char *name)
{
	const char *nearest = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (strcmp(name, commands[i]->name) == 0)
			return commands[i];
		nearest = text_nearer(name, nearest, commands[i]->name);
	}
	if (nearest)
		log_error("unknown command '%s'; did you mean '%s'?", name, nearest);
	else
		log_error("unknown command '%s'", name);
	return NULL;
}

/* The command's name, the first operand so far, takes the place of the program's. */
static bool parse_rest(struct call *call, const struct command *command)
{
	const struct flag *tables[4] = { common_flags }, **next = tables + 1;

	if (command->flags)
		*next++ = command->flags;
	if (command->takes_filters)
		*next = filter_flags;
	return call_parse(call, (int)call->operand_count, call->operands, tables, false);
}

static int run(const struct command *command, const struct call *call)
{
	if (call->operand_count < command->least)
		log_error("%s needs %s", command->name, command->operands);
	else if (call->operand_count > command->most)
		log_error("%s takes %s argument, but got '%s'", command->name,
			  command->most ? "no further" : "no", call->operands[command->most]);
	else
		return command->run(call);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	const struct command *command = NULL;
	struct call call = { 0 };
	char usage[32];
	int status;

	log_init("dccpctl");
	(void)setlocale(LC_CTYPE, ""); /* if that locale is missing, output stays ASCII */
	if (!call_parse(&call, argc, argv, (const struct flag *[]){ common_flags, NULL }, true))
		return cli_bad_usage("dccpctl");
	if (call.operand_count > 0) {
		command = find_command(call.operands[0]);
		if (!command)
			return cli_bad_usage("dccpctl");
	}
	(void)snprintf(usage, sizeof(usage), "dccpctl %s", command ? command->name : "");
	if (command && !parse_rest(&call, command))
		return cli_bad_usage(usage);
	if (call_value(&call, "help"))
		return command ? print_command_help(command) : print_help();
	if (call_value(&call, "version"))
		return cli_print("dccpctl " PACKAGE_VERSION "\n");
	if (!command) {
		log_error("expected a command, such as status or list");
		return cli_bad_usage("dccpctl");
	}
	status = run(command, &call);
	return status == EXIT_USAGE ? cli_bad_usage(usage) : status;
}
