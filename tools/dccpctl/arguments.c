/* The command line, read by tables of flags. */
#include "tools/dccpctl/dccpctl.h"

#include "common/nanos.h"

#include <getopt.h>
#include <inttypes.h>

#define MAX_FLAGS 40
#define LONG_CODE 256 /* getopt_long() returns this plus the flag's index */

struct syntax {
	const struct flag *flags[MAX_FLAGS];
	struct option options[MAX_FLAGS + 1];
	char letters[2 * MAX_FLAGS + sizeof("+:")];
	size_t count;
};

static void add_flags(struct syntax *syntax, const struct flag *flag)
{
	char *letter = syntax->letters + strlen(syntax->letters);

	for (; flag->name && syntax->count < MAX_FLAGS; flag++, syntax->count++) {
		syntax->flags[syntax->count] = flag;
		syntax->options[syntax->count] =
			(struct option){ flag->name, flag->value ? required_argument : no_argument,
					 NULL, LONG_CODE + (int)syntax->count };
		if (flag->letter)
			*letter++ = flag->letter;
		if (flag->letter && flag->value)
			*letter++ = ':';
	}
}

static const struct flag *flag_of(const struct syntax *syntax, int code)
{
	for (size_t i = 0; i < syntax->count; i++)
		if (code == LONG_CODE + (int)i || (code != 0 && code == syntax->flags[i]->letter))
			return syntax->flags[i];
	return NULL;
}

/* getopt's own messages would pass control characters through. */
static bool explain_mistake(const struct syntax *syntax, const char *word, bool before_command)
{
	const char *hint = before_command ? "; a command's options go after it" : "";
	const struct flag *flag = flag_of(syntax, optopt);

	if (flag && flag->value)
		log_error("--%s needs a value: %s", flag->name, flag->value);
	else if (flag)
		log_error("--%s takes no value", flag->name);
	else if (optopt)
		log_error("unknown option '-%c'%s", optopt, hint);
	else
		log_error("unknown or ambiguous option '%s'%s", word, hint);
	return false;
}

bool call_parse(struct call *call, int argc, char **argv, const struct flag *const *tables,
		bool in_order)
{
	struct syntax syntax = { .letters = "+:" };
	int code;

	for (; *tables; tables++)
		add_flags(&syntax, *tables);
	optind = 0; /* starts anew */
	while ((code = getopt_long(argc, argv, syntax.letters + !in_order, syntax.options, NULL)) !=
	       -1) {
		const struct flag *flag = flag_of(&syntax, code);

		if (!flag)
			return explain_mistake(&syntax, argv[optind - 1], in_order);
		if (call->given_count == MAX_GIVEN) {
			log_error("more than %d options; join values with commas", MAX_GIVEN);
			return false;
		}
		call->given[call->given_count++] =
			(struct given){ flag, flag->value ? optarg : "" };
	}
	call->operands = argv + optind;
	call->operand_count = (size_t)(argc - optind);
	return true;
}

const char *call_value(const struct call *call, const char *name)
{
	for (size_t i = call->given_count; i-- > 0;)
		if (strcmp(call->given[i].flag->name, name) == 0)
			return call->given[i].value;
	return NULL;
}

bool parse_number(const char *text, uint64_t most, uint64_t *value)
{
	char *end;

	errno = 0;
	*value = strtoull(text, &end, 10);
	return *text >= '0' && *text <= '9' && !*end && errno == 0 && *value <= most;
}

bool call_number(const struct call *call, const char *name, uint64_t least, uint64_t most,
		 uint64_t *value)
{
	const char *text = call_value(call, name);

	if (!text || (parse_number(text, most, value) && *value >= least))
		return true;
	log_error("--%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'", name, least,
		  most, text);
	return false;
}

bool call_seconds(const struct call *call, const char *name, uint64_t *value)
{
	const char *text = call_value(call, name);
	double seconds;
	char *end;

	if (!text)
		return true;
	seconds = strtod(text, &end);
	if (!*end && seconds >= 0.01 && seconds <= 86400) {
		*value = (uint64_t)(seconds * (double)SECOND + 0.5);
		return true;
	}
	log_error("--%s takes seconds, from 0.01 to 86400, not '%s'", name, text);
	return false;
}

bool parse_id(const char *text, uint64_t *id)
{
	if (parse_number(text, INT64_MAX, id) && *id > 0)
		return true;
	log_error("'%s' is not a socket's id; `dccpctl list` shows them", text);
	return false;
}
