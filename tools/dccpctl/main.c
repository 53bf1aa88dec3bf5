#include "tools/dccpctl/dccpctl.h"

#include "common/macros.h"
#include "tools/cli.h"

#include <dccp.h>
#include <getopt.h>

static const struct command {
	const char *name;
	const char *summary;
	json_t *(*fetch)(void);
	bool (*print)(const json_t *answer);
} commands[] = {
	{ "status", "the daemon, its links and its counters", status_fetch, status_print },
	{ "list", "every listener and connection", list_fetch, list_print },
};

static int print_help(void)
{
	printf("Usage: dccpctl [OPTION]... COMMAND\n"
	       "Show what dccpd is doing.\n"
	       "\n"
	       "Commands:\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %-16s %s\n", commands[i].name, commands[i].summary);
	return cli_print("\n"
			 "Options:\n"
			 "  -j, --json       print JSON, for scripts\n"
			 "  -h, --help       show this help\n"
			 "  -V, --version    show the version\n"
			 "\n"
			 "Examples:\n"
			 "  dccpctl status\n"
			 "  dccpctl list --json | jq -r '.[] | select(.state == \"OPEN\").remote'\n"
			 "\n"
			 "DCCPD_SOCKET names the daemon's socket.\n");
}

json_t *ask_daemon(json_t *request)
{
	char *question = json_dumps(request, JSON_COMPACT);
	char *text = question ? dccp_manage(question) : NULL;
	json_t *reply = NULL;
	json_error_t problem;

	if (text) {
		reply = json_loads(text, 0, &problem);
		if (!reply)
			log_error("dccpd's reply is not JSON: %s", problem.text);
	} else {
		log_error("%s", question ? dccp_last_error() : "out of memory");
	}
	free(text);
	free(question);
	json_decref(request);
	return reply;
}

static int run(const struct command *command, bool json)
{
	json_t *answer = command->fetch();
	bool printed;

	if (!answer)
		return EXIT_FAILURE;
	if (json)
		printed = json_dumpf(answer, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII) == 0 &&
			  putchar('\n') != EOF;
	else
		printed = command->print(answer);
	json_decref(answer);
	return cli_flush() == EXIT_SUCCESS && printed ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct command *find_command(int count, char **words)
{
	if (count == 0) {
		log_error("expected a command, such as status or list");
		return NULL;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (strcmp(words[0], commands[i].name) != 0)
			continue;
		if (count == 1)
			return &commands[i];
		log_error("%s takes no argument, but got '%s'", words[0], words[1]);
		return NULL;
	}
	log_error("unknown command '%s'", words[0]);
	return NULL;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "json", no_argument, NULL, 'j' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	const struct command *command;
	bool json = false;
	int option;

	log_init("dccpctl");
	while ((option = getopt_long(argc, argv, "jhV", options, NULL)) != -1) {
		if (option == 'h')
			return print_help();
		if (option == 'V')
			return cli_print("dccpctl " PACKAGE_VERSION "\n");
		if (option != 'j')
			return cli_bad_usage("dccpctl");
		json = true;
	}
	command = find_command(argc - optind, argv + optind);
	return command ? run(command, json) : cli_bad_usage("dccpctl");
}
