/* The commands, and what they are given. main.c has their table. */
#ifndef DCCPCTL_H
#define DCCPCTL_H

#include "common/cli.h"
#include "common/nanos.h"

#include <dccp.h>
#include <jansson.h>
#include <poll.h>
#include <stdbool.h>

/* An option, as both getopt and --help need it. A table of them ends with a zeroed one. */
struct flag {
	const char *name;
	char letter;	   /* or 0 */
	const char *value; /* such as "PORT", or NULL if it takes none */
	const char *help;
};

#define MAX_GIVEN 64

/* A command line, with its options in the order given. */
struct call {
	struct given {
		const struct flag *flag;
		const char *value;
	} given[MAX_GIVEN];
	size_t given_count;
	char **operands;
	size_t operand_count;
};

struct command {
	const char *name;
	const char *operands; /* for the usage line */
	size_t least, most;   /* of operands */
	const char *summary;
	const char *examples;
	const struct flag *flags; /* may be NULL */
	bool takes_filters;
	int (*run)(const struct call *call); /* returns the exit status */
};

extern const struct command status_command, list_command, show_command, top_command, kill_command,
	reload_command, log_level_command, metrics_command, capture_command, ping_command;

/* ---- arguments.c. Those that return false have logged the mistake. ---- */

/* Adds to `call`. `tables` ends with NULL. With `in_order`, the first operand ends the options. */
bool call_parse(struct call *call, int argc, char **argv, const struct flag *const *tables,
		bool in_order);

/* The last value given, "" for an option that takes none, or NULL. */
const char *call_value(const struct call *call, const char *name);

/* These leave `*value` alone if the option was not given. Seconds become nanoseconds. */
bool call_number(const struct call *call, const char *name, uint64_t least, uint64_t most,
		 uint64_t *value);
bool call_seconds(const struct call *call, const char *name, uint64_t *value);

bool parse_id(const char *text, uint64_t *id);

/* Decimal digits and nothing else. It logs nothing. */
bool parse_number(const char *text, uint64_t most, uint64_t *value);

/* ---- daemon.c ---- */

/* What is done while an answer is due. By default, only an interrupt cuts that wait short. */
struct waiter {
	/* Returns by the deadline, or when `answer` is ready. False gives the question up. */
	bool (*wait)(void *context, struct pollfd *answer, nanos deadline);
	void *context;
};

void set_waiter(struct waiter replacement);

bool fetch_figures(struct dccp_socket *socket, struct dccp_info *info);

/* Takes over the request, which may be NULL. Returns the reply, or NULL and a problem. */
json_t *ask_daemon(json_t *request);

/* Adds "user" and "process" to a socket. `names` is an object that remembers them, or NULL. */
bool name_owner(json_t *socket, json_t *names);

/* The sockets that pass, by rising id and with their owners named; or NULL and a problem. */
struct filter;
json_t *fetch_sockets(const struct filter *filter);
/* The same without listeners and TIMEWAIT, which carry nothing. */
json_t *fetch_connections(const struct filter *filter);

/* Why the last of those failed; if none did, memory ran out. The second logs it, and returns 1. */
const char *last_problem(void);
int report_problem(void);

/* Prints an answer as JSON or through `print`, frees it, and returns the exit status. */
int report(const struct call *call, json_t *answer, void (*print)(json_t *answer));

static inline json_int_t integer_at(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

/* "" if there is none. */
static inline const char *string_at(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

#endif
