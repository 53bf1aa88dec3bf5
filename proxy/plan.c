#include "proxy/plan.h"

#include <stdlib.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
#define JSON_ALONE_SECONDS 1

/* The reader's checks get one relay at a time, and must see those before it. */
static const struct plan *being_read;

static bool check_name(const struct setting *setting, const char *text, void *field,
		       char problem[SETTING_PROBLEM_SIZE])
{
	const char *name = field;

	(void)setting, (void)text;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "expected letters, digits, '-', '_' and '.'");
	return name[strspn(name, NAME_LETTERS)] == '\0';
}

static bool check_stats(const struct setting *setting, const char *text, void *field,
			char problem[SETTING_PROBLEM_SIZE])
{
	const double *seconds = field;

	(void)setting, (void)text;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "expected 0, or at least %g seconds",
		       STATS_LEAST_SECONDS);
	return *seconds == 0 || *seconds >= STATS_LEAST_SECONDS;
}

static bool load_relay(struct planned_relay *relay, char problem[PROBLEM_SIZE])
{
	if (!*relay->name || !*relay->from || !*relay->to)
		return refuse(problem, "each needs a name, a from and a to");
	relay->config = relay_config_parse(relay->name, relay->from, relay->to, problem);
	if (!relay->config)
		return false;
	for (const struct planned_relay *other = being_read->relays; other != relay; other++) {
		if (strcmp(other->name, relay->name) == 0)
			return refuse(problem, "the name '%s' is used twice", relay->name);
		if (relay_configs_collide(other->config, relay->config, true))
			return refuse(problem, "'%s' listens where '%s' does", relay->name,
				      other->name);
	}
	return relay_config_load(relay->config, problem);
}

static bool check_relay(const struct setting *setting, const char *text, void *field,
			char problem[SETTING_PROBLEM_SIZE])
{
	char why[PROBLEM_SIZE];

	(void)setting, (void)text;
	if (load_relay(field, why))
		return true;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "%.*s", SETTING_PROBLEM_SIZE - 1, why);
	return false;
}

static const struct setting relay_keys[] = {
	{ SETTING("name", SETTING_TEXT, struct planned_relay, name), .parse = check_name },
	{ SETTING("from", SETTING_TEXT, struct planned_relay, from) },
	{ SETTING("to", SETTING_TEXT, struct planned_relay, to) },
	{ 0 },
};

static const struct setting relay_element = {
	.type = SETTING_GROUP,
	.size = sizeof(struct planned_relay),
	.members = relay_keys,
	.parse = check_relay,
};

static const struct setting keys[] = {
	{ SETTING("log_level", SETTING_WORD, struct plan, log_level), .words = log_level_names },
	{ SETTING("stats", SETTING_DECIMAL, struct plan, stats_seconds), .most = STATS_MOST_SECONDS,
	  .parse = check_stats },
	{ SETTING("json", SETTING_BOOL, struct plan, json) },
	{ SETTING("relays", SETTING_LIST, struct plan, relays), .element = &relay_element,
	  .count_offset = offsetof(struct plan, relay_count) },
	{ 0 },
};

static bool read_file(struct plan *plan, const char *path)
{
	char error[SETTINGS_ERROR_SIZE];
	bool is_read;

	being_read = plan;
	is_read = settings_read(path, keys, plan, error);
	being_read = NULL;
	if (!is_read)
		log_error("%s", error);
	else if (plan->relay_count == 0) /* more likely a file half written than a wish to idle */
		log_error("%s: it has no relays; see dccp-proxy.conf(5)", path);
	return is_read && plan->relay_count > 0;
}

static bool read_urls(struct plan *plan, const struct arguments *arguments, bool *is_usage)
{
	char problem[PROBLEM_SIZE];
	struct relay_config *config =
		relay_config_parse("", arguments->from, arguments->to, problem);

	plan->relays[plan->relay_count++].config = config;
	*is_usage = !config;
	if (config && relay_config_load(config, problem))
		return true;
	log_error("%s", problem);
	return false;
}

struct plan *plan_make(const struct arguments *arguments, bool *is_usage)
{
	struct plan *plan = calloc(1, sizeof(*plan));

	*is_usage = false;
	if (!plan) {
		log_error("out of memory");
		return NULL;
	}
	plan->log_level = LOG_LEVEL_INFO;
	if (!(arguments->path ? read_file(plan, arguments->path)
			      : read_urls(plan, arguments, is_usage))) {
		plan_free(plan);
		return NULL;
	}
	if (arguments->is_quiet)
		plan->log_level = LOG_LEVEL_WARNING;
	if (arguments->stats_seconds > 0)
		plan->stats_seconds = arguments->stats_seconds;
	if (arguments->json && plan->stats_seconds == 0)
		plan->stats_seconds = JSON_ALONE_SECONDS;
	plan->json |= arguments->json;
	return plan;
}

void plan_free(struct plan *plan)
{
	/* A file that failed has not counted its relays. */
	for (size_t i = 0; plan && i < PLAN_MAX_RELAYS; i++)
		relay_config_free(plan->relays[i].config);
	free(plan);
}
