/*
 * The daemon's figures in Prometheus's text format. The labels are links and reasons for a drop, so
 * no peer or client can add a series; those of single connections come only up to a given number.
 */
#include "tools/dccpctl/dccpctl.h"

#include "common/macros.h"
#include "common/prometheus.h"
#include "tools/dccpctl/filter.h"
#include "tools/dccpctl/metric_names.h"

#define MAX_CONNECTIONS 1000
#define DROPPED "dropped_"

/* As in common/prometheus.h. */
struct gathering {
	json_t *families;
};

/* Takes over `labels` and `value`. */
static void add_sample(struct gathering *all, const char *prefix, const struct metric *metric,
		       json_t *labels, json_t *value)
{
	char full_prefix[64];
	const struct prometheus_family family = { full_prefix,
						  metric->name ? metric->name : metric->key,
						  metric->help, metric->type == COUNTER };

	(void)snprintf(full_prefix, sizeof(full_prefix), "dccpd_%s", prefix);
	prometheus_add(&all->families, &family, labels, value);
}

static void add_gauge(struct gathering *all, const char *name, const char *help, json_t *labels,
		      json_int_t value)
{
	const struct metric metric = { .key = name, .type = GAUGE, .help = help };

	add_sample(all, "", &metric, labels, json_integer(value));
}

static const struct metric *find_metric(const struct metric_group *group, const char *key)
{
	for (const struct metric *metric = group->metrics; metric->key; metric++)
		if (strcmp(metric->key, key) == 0)
			return metric;
	return NULL;
}

static json_t *in_base_units(const struct metric *metric, json_t *value)
{
	return metric->per_unit ? json_real(json_number_value(value) / metric->per_unit)
				: json_incref(value);
}

/* Takes over `labels`. */
static void add_group(struct gathering *all, const struct metric_group *group, json_t *figures,
		      json_t *labels)
{
	const char *key;
	json_t *value;

	json_object_foreach (figures, key, value) {
		const struct metric *metric = find_metric(group, key);
		const struct metric newer = { .key = key, .help = "See dccpctl(8)." };

		if (metric)
			add_sample(all, group->prefix, metric, json_copy(labels),
				   in_base_units(metric, value));
		else if (group->drops.key && strncmp(key, DROPPED, strlen(DROPPED)) == 0)
			add_sample(all, group->prefix, &group->drops,
				   prometheus_with_label(json_copy(labels), "reason",
							 key + strlen(DROPPED)),
				   json_incref(value));
		else if (group->is_open && json_is_integer(value))
			add_sample(all, group->prefix, &newer, json_copy(labels),
				   json_incref(value));
	}
	json_decref(labels);
}

static void add_status(struct gathering *all, const json_t *status)
{
	json_t *link;
	size_t i;

	add_gauge(all, "build_info", "The daemon's release.",
		  json_pack("{s:s}", "version", string_at(status, "version")), 1);
	add_gauge(all, "uptime_seconds", "Time since the daemon started.", json_object(),
		  integer_at(status, "uptime_s"));
	add_group(all, &stack_metrics, json_object_get(status, "stack"), json_object());
	add_group(all, &traffic_metrics, json_object_get(status, "traffic"), json_object());
	add_group(all, &client_metrics, json_object_get(status, "clients"), json_object());
	add_group(all, &capture_metrics, json_object_get(status, "captures"), json_object());
	json_array_foreach (json_object_get(status, "links"), i, link) {
		const char *name = string_at(link, "name");

		add_gauge(all, "link_info", "An open link.",
			  json_pack("{s:s, s:s}", "link", name, "kind", string_at(link, "kind")),
			  1);
		add_gauge(all, "link_mtu_bytes", "The link's MTU.",
			  json_pack("{s:s}", "link", name), integer_at(link, "mtu"));
		add_group(all, &link_metrics, json_object_get(link, "counters"),
			  json_pack("{s:s}", "link", name));
	}
}

static json_t *number_label(const json_t *socket, const char *key)
{
	return json_sprintf("%" JSON_INTEGER_FORMAT, integer_at(socket, key));
}

/* A page of the list has no room for the paths, so each connection that has some is asked. */
static void add_paths(struct gathering *all, const json_t *row)
{
	json_t *details =
		ask_daemon(json_pack("{s:s, s:I}", "command", "show", "id", integer_at(row, "id")));
	json_t *path;
	size_t i;

	json_array_foreach (json_object_get(details, "paths"), i, path) {
		const char *state = string_at(path, "state");
		json_t *labels = json_pack("{s:o, s:o, s:s}", "id", number_label(row, "id"), "path",
					   json_sprintf("%zu", i + 1), "interface",
					   string_at(path, "interface"));

		add_gauge(all, "path_up", "1 while the path answers in time.", json_copy(labels),
			  strcmp(state, "active") == 0 || strcmp(state, "standby") == 0);
		add_group(all, &path_metrics, path, labels);
	}
	json_decref(details);
}

static void add_connections(struct gathering *all, const json_t *connections, size_t most)
{
	size_t count = min_u64(json_array_size(connections), most);

	add_gauge(all, "connections_omitted", "Connections past --connections, with no series.",
		  json_object(), (json_int_t)(json_array_size(connections) - count));
	for (size_t i = 0; i < count; i++) {
		json_t *row = json_array_get(connections, i);

		add_gauge(all, "connection_info", "A connection, to join with its other series.",
			  json_pack("{s:o, s:s, s:s, s:o, s:o, s:s, s:s}", "id",
				    number_label(row, "id"), "local", string_at(row, "local"),
				    "remote", string_at(row, "remote"), "service",
				    number_label(row, "service"), "ccid",
				    number_label(row, "tx_ccid"), "user", string_at(row, "user"),
				    "process", string_at(row, "process")),
			  1);
		add_group(all, &connection_metrics, row,
			  json_pack("{s:o}", "id", number_label(row, "id")));
		if (integer_at(row, "path_count") > 0)
			add_paths(all, row);
	}
}

static void print_families(json_t *families)
{
	prometheus_print(stdout, families);
}

static int run(const struct call *call)
{
	struct gathering all = { 0 };
	json_t *status, *connections;
	struct filter filter;
	uint64_t most = 0;

	if (!filter_parse(&filter, call) ||
	    !call_number(call, "connections", 1, MAX_CONNECTIONS, &most))
		return EXIT_USAGE;
	if (filter.count > 0 && most == 0) {
		log_error("filters choose among connections, so they need --connections N");
		return EXIT_USAGE;
	}
	status = ask_daemon(json_pack("{s:s}", "command", "status"));
	connections = status && most ? fetch_connections(&filter) : NULL;
	if (status && (connections || !most)) {
		all.families = json_object();
		add_status(&all, status);
	}
	if (connections)
		add_connections(&all, connections, most);
	json_decref(connections);
	json_decref(status);
	return report(call, all.families, print_families);
}

const struct command metrics_command = {
	.name = "metrics",
	.operands = "",
	.summary = "print the counters for Prometheus",
	.examples = "  dccpctl metrics > dccpd.new && mv dccpd.new dccpd.prom\n"
		    "  dccpctl metrics --connections 20 --process dccp-proxy\n",
	.flags =
		(const struct flag[]){
			{ "connections", 0, "N", "add series for the N oldest connections" },
			{ 0 },
		},
	.takes_filters = true,
	.run = run,
};
