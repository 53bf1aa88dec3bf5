#include "proxy/process_config.h"

#include "proxy/metrics.h"

#include <stdlib.h>

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
#define JSON_ALONE_SECONDS 1

/* The reader's checks get one relay at a time, and must see those before it. */
static const struct process_config *being_read;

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

static bool check_metrics(const struct setting *setting, const char *text, void *field,
			  char problem[SETTING_PROBLEM_SIZE])
{
	const char *endpoint = field;
	struct sockaddr_storage unused;

	(void)setting, (void)text;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "expected " METRICS_ENDPOINT_FORM);
	return !*endpoint || metrics_parse_endpoint(endpoint, &unused);
}

static bool load_relay(struct relay_entry *relay, char problem[PROBLEM_SIZE])
{
	if (!*relay->name || !*relay->from || !*relay->to)
		return refuse(problem, "each needs a name, a from and a to");
	relay->config = relay_config_parse(relay->name, relay->from, relay->to, problem);
	if (!relay->config)
		return false;
	for (const struct relay_entry *other = being_read->relays; other != relay; other++) {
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
	{ SETTING("name", SETTING_TEXT, struct relay_entry, name), .parse = check_name },
	{ SETTING("from", SETTING_TEXT, struct relay_entry, from) },
	{ SETTING("to", SETTING_TEXT, struct relay_entry, to) },
	{ 0 },
};

static const struct setting relay_element = {
	.type = SETTING_GROUP,
	.size = sizeof(struct relay_entry),
	.members = relay_keys,
	.parse = check_relay,
};

static const struct setting keys[] = {
	{ SETTING("log_level", SETTING_WORD, struct process_config, log_level),
	  .words = log_level_names },
	{ SETTING("stats", SETTING_DECIMAL, struct process_config, stats_seconds),
	  .most = STATS_MOST_SECONDS, .parse = check_stats },
	{ SETTING("json", SETTING_BOOL, struct process_config, json) },
	{ SETTING("metrics", SETTING_TEXT, struct process_config, metrics),
	  .parse = check_metrics },
	{ SETTING("relays", SETTING_LIST, struct process_config, relays), .element = &relay_element,
	  .count_offset = offsetof(struct process_config, relay_count) },
	{ 0 },
};

static bool read_file(struct process_config *wanted, const char *path)
{
	char error[SETTINGS_ERROR_SIZE];
	bool is_read;

	being_read = wanted;
	is_read = settings_read(path, keys, wanted, error);
	being_read = NULL;
	if (!is_read)
		log_error("%s", error);
	else if (wanted->relay_count == 0) /* more likely a file half written than a wish to idle */
		log_error("%s: it has no relays; see dccp-proxy.conf(5)", path);
	return is_read && wanted->relay_count > 0;
}

static bool read_urls(struct process_config *wanted, const struct arguments *arguments,
		      bool *is_usage)
{
	char problem[PROBLEM_SIZE];
	struct relay_config *config =
		relay_config_parse("", arguments->from, arguments->to, problem);

	wanted->relays[wanted->relay_count++].config = config;
	*is_usage = !config;
	if (config && relay_config_load(config, problem))
		return true;
	log_error("%s", problem);
	return false;
}

struct process_config *process_config_read(const struct arguments *arguments, bool *is_usage)
{
	struct process_config *wanted = calloc(1, sizeof(*wanted));

	*is_usage = false;
	if (!wanted) {
		log_error("out of memory");
		return NULL;
	}
	wanted->log_level = LOG_LEVEL_INFO;
	if (!(arguments->path ? read_file(wanted, arguments->path)
			      : read_urls(wanted, arguments, is_usage))) {
		process_config_free(wanted);
		return NULL;
	}
	if (arguments->is_quiet)
		wanted->log_level = LOG_LEVEL_WARNING;
	if (arguments->stats_seconds > 0)
		wanted->stats_seconds = arguments->stats_seconds;
	if (arguments->json && wanted->stats_seconds == 0)
		wanted->stats_seconds = JSON_ALONE_SECONDS;
	if (arguments->metrics)
		(void)snprintf(wanted->metrics, sizeof(wanted->metrics), "%s", arguments->metrics);
	wanted->json |= arguments->json;
	return wanted;
}

void process_config_free(struct process_config *wanted)
{
	/* A file that failed has not counted its relays. */
	for (size_t i = 0; wanted && i < PROCESS_MAX_RELAYS; i++)
		relay_config_free(wanted->relays[i].config);
	free(wanted);
}
