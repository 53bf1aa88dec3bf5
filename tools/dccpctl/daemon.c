/* Questions to the daemon, and what becomes of the answers. */
#include "tools/dccpctl/dccpctl.h"

#include "common/text.h"
#include "tools/dccpctl/filter.h"
#include "tools/dccpctl/format.h"
#include "tools/dccpctl/interrupt.h"

#include <dccp.h>
#include <pwd.h>

#define NAME_SIZE 64

/* Kept rather than logged, since `top` shows it on its screen. */
static char problem[CELL_SIZE];

const char *last_problem(void)
{
	return *problem ? problem : "out of memory";
}

int report_problem(void)
{
	log_error("%s", last_problem());
	return EXIT_FAILURE;
}

static bool wait_for_daemon(void *context, struct pollfd *answer, nanos deadline)
{
	(void)context;
	(void)wait_for(answer, 1, deadline);
	return !interrupts();
}

static struct waiter waiter = { .wait = wait_for_daemon };

void set_waiter(struct waiter replacement)
{
	waiter = replacement;
}

/* Returns NULL once the query has an answer or has failed, or else why not. */
static const char *await_answer(const struct dccp_query *query)
{
	struct pollfd answer = { .fd = dccp_query_fd(query), .events = POLLIN };
	nanos deadline = dccp_now() + DAEMON_TIMEOUT;

	/* Look once more after the deadline, since it may be this process that was stopped. */
	while (poll(&answer, 1, 0) <= 0) {
		if (dccp_now() >= deadline)
			return DAEMON_IS_SILENT;
		if (!waiter.wait(waiter.context, &answer, deadline))
			return "interrupted";
	}
	return NULL;
}

json_t *ask_daemon(json_t *request)
{
	char *question = json_dumps(request, JSON_COMPACT);
	struct dccp_query *query = question ? dccp_ask_manage(question) : NULL;
	const char *why = query ? await_answer(query) : NULL;
	char *text = query && !why ? dccp_query_reply(query) : NULL;
	json_t *reply = text ? json_loads(text, 0, NULL) : NULL;

	*problem = '\0';
	if (question && !reply && !why)
		why = text ? "dccpd's reply is not JSON" : dccp_last_error();
	if (why)
		printable(why, problem);
	free(text);
	dccp_query_free(query);
	free(question);
	json_decref(request);
	return reply;
}

bool fetch_figures(struct dccp_socket *socket, struct dccp_info *info)
{
	struct dccp_query *query = dccp_ask_info(socket);
	bool fetched =
		query && !await_answer(query) && dccp_query_info(query, info, sizeof(*info)) == 0;

	dccp_query_free(query);
	return fetched;
}

int report(const struct call *call, json_t *answer, void (*print)(json_t *answer))
{
	bool printed = true;

	if (!answer)
		return report_problem();
	if (call_value(call, "json"))
		printed = print_json(stdout, answer, true);
	else
		print(answer);
	json_decref(answer);
	if (cli_flush() != EXIT_SUCCESS)
		return EXIT_FAILURE;
	return printed ? EXIT_SUCCESS : report_problem();
}

/* ---- Owners. They are named here, because the daemon's sandbox hides other processes. ---- */

static json_t *escaped_name(const char *bytes, size_t length)
{
	char text[TEXT_ESCAPED_SIZE(NAME_SIZE)];

	return json_string(text_escape(text, sizeof(text), bytes, length));
}

static json_t *user_name(json_int_t uid)
{
	const struct passwd *user = getpwuid((uid_t)uid);

	return user ? escaped_name(user->pw_name, strlen(user->pw_name))
		    : json_sprintf("%" JSON_INTEGER_FORMAT, uid);
}

/* A process chooses its own name, of any bytes. The kernel adds a newline. */
static json_t *process_name(json_int_t pid)
{
	char path[48], name[NAME_SIZE];
	size_t length;
	FILE *file;

	(void)snprintf(path, sizeof(path), "/proc/%" JSON_INTEGER_FORMAT "/comm", pid);
	file = fopen(path, "re");
	if (!file)
		return json_null();
	length = fread(name, 1, sizeof(name), file);
	(void)fclose(file);
	return length > 0 ? escaped_name(name, length - 1) : json_null();
}

static json_t *name_of(const json_t *socket, const char *key, json_t *(*look_up)(json_int_t),
		       json_t *names)
{
	char memo[32];
	json_t *name;

	if (!json_is_integer(json_object_get(socket, key)))
		return json_null();
	(void)snprintf(memo, sizeof(memo), "%s %" JSON_INTEGER_FORMAT, key,
		       integer_at(socket, key));
	name = json_incref(json_object_get(names, memo));
	if (!name) {
		name = look_up(integer_at(socket, key));
		(void)json_object_set(names, memo, name); /* or it is looked up again */
	}
	return name;
}

bool name_owner(json_t *socket, json_t *names)
{
	return json_object_set_new(socket, "user", name_of(socket, "uid", user_name, names)) == 0 &&
	       json_object_set_new(socket, "process",
				   name_of(socket, "pid", process_name, names)) == 0;
}

/* ---- Lists ---- */

static bool gather(json_t *sockets, const json_t *page, const struct filter *filter, json_t *names)
{
	json_t *socket;
	size_t i;

	json_array_foreach (json_object_get(page, "sockets"), i, socket)
		if (!name_owner(socket, names) ||
		    (filter_passes(filter, socket) && json_array_append(sockets, socket) < 0))
			return false;
	return true;
}

/* The daemon gives a page at a time, so that it can carry traffic in between. */
json_t *fetch_sockets(const struct filter *filter)
{
	json_t *sockets = json_array(), *names = json_object();
	json_int_t after = 0;

	do {
		json_t *page =
			ask_daemon(json_pack("{s:s, s:I}", "command", "list", "after", after));

		if (!page || !gather(sockets, page, filter, names)) {
			json_decref(sockets);
			sockets = NULL;
		}
		after = integer_at(page, "next");
		json_decref(page);
	} while (sockets && after != 0);
	json_decref(names);
	return sockets;
}

json_t *fetch_connections(const struct filter *filter)
{
	json_t *sockets = fetch_sockets(filter), *live = sockets ? json_array() : NULL, *socket;
	size_t i;

	json_array_foreach (sockets, i, socket) {
		if (live && !is_listener(socket) &&
		    strcmp(string_at(socket, "state"), "TIMEWAIT") != 0 &&
		    json_array_append(live, socket) < 0) {
			json_decref(live);
			live = NULL;
		}
	}
	json_decref(sockets);
	return live;
}
