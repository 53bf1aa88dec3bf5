/* The names of the metrics. Labels come from this host, or have few values, so series are few. */
#include "proxy/metrics.h"

#include "common/prometheus.h"
#include "common/text.h"

#include <stdlib.h>

#define PREFIX "dccp_proxy_"

static void add_gauge(json_t **families, const char *name, const char *help, json_t *labels,
		      double value)
{
	const struct prometheus_family family = { PREFIX, name, help, false };

	prometheus_add(families, &family, labels, json_real(value));
}

static void add_counter(json_t **families, const char *name, const char *help, json_t *labels,
			uint64_t value)
{
	const struct prometheus_family family = { PREFIX, name, help, true };

	prometheus_add(families, &family, labels, json_integer((json_int_t)value));
}

static void add_drops(json_t **families, const char *name, const char *help, json_t *labels,
		      const struct figures *drops)
{
	for (const struct figure *at = drops->list; at->name; at++)
		add_counter(families, name, help,
			    prometheus_with_label(json_copy(labels), "reason", at->name),
			    at->value);
}

static void add_counters(json_t **families, json_t *labels, const struct counters *counters)
{
	const struct figures traffic = counters_list(counters, COUNTERS_TRAFFIC);
	const struct figures datagrams = counters_list(counters, COUNTERS_DROPPED);
	const struct figures packets = counters_list(counters, COUNTERS_DROPPED_PACKETS);
	char help[128];

	for (const struct figure *at = traffic.list; at->name; at++) {
		(void)snprintf(help, sizeof(help), "The counter '%s' of dccp-proxy(1).", at->name);
		add_counter(families, at->name, help, json_incref(labels), at->value);
	}
	add_drops(families, "dropped_datagrams", "Datagrams that were dropped.", labels,
		  &datagrams);
	add_drops(families, "dropped_packets", "DCCP packets that were dropped or lost.", labels,
		  &packets);
}

static void add_path(json_t **families, json_t *row_labels, const struct dccp_path *path,
		     size_t index)
{
	char number[24], name[TEXT_ESCAPED_SIZE(sizeof(path->interface))];
	json_t *labels;

	(void)snprintf(number, sizeof(number), "%zu", index + 1);
	text_escape(name, sizeof(name), path->interface, strlen(path->interface));
	labels = prometheus_with_label(json_copy(row_labels), "path", number);
	labels = prometheus_with_label(labels, "interface", name);
	add_gauge(families, "path_up", "1 while the path answers in time.", json_incref(labels),
		  path->state == DCCP_PATH_STATE_ACTIVE || path->state == DCCP_PATH_STATE_STANDBY);
	add_gauge(families, "path_rtt_seconds", "The path's smoothed round-trip time.",
		  json_incref(labels), (double)path->rtt_us / 1e6);
	add_gauge(families, "path_allowed_bytes_per_second",
		  "The rate that congestion control allows on the path.", json_incref(labels),
		  (double)path->allowed_rate_bps / 8);
	add_counter(families, "path_sent_bytes", "Data sent on the path.", json_incref(labels),
		    path->bytes_sent);
	add_counter(families, "path_received_bytes", "Data received on the path.",
		    json_incref(labels), path->bytes_received);
	add_counter(families, "path_datagrams_lost", "DCCP packets with data that the path lost.",
		    json_incref(labels), path->lost);
	add_counter(families, "path_outages", "How often the path was lost.", labels,
		    path->outages);
}

static void add_row(json_t **families, const struct metrics_row *row)
{
	const struct relay_figures *figures = &row->figures;
	json_t *labels = json_pack("{ss ss ss}", "relay", row->relay, "side",
				   row->is_from ? "from" : "to", "dccp", row->url);

	add_gauge(families, "ready", "0 while the relay waits to be able to listen.",
		  json_incref(labels), figures->state != RELAY_WAITING);
	add_gauge(families, "current_flows", "Flows, open or not.", json_incref(labels),
		  (double)figures->flows);
	add_gauge(families, "open_flows", "Flows that have a connection.", json_incref(labels),
		  (double)figures->open_flows);
	if (figures->open_flows > 0) {
		add_gauge(families, "allowed_bytes_per_second",
			  "The lowest rate that congestion control allows a flow.",
			  json_incref(labels), (double)figures->allowed_bps / 8);
		add_gauge(families, "rtt_seconds", "The longest round-trip time of a flow.",
			  json_incref(labels), (double)figures->rtt_us / 1e6);
		add_gauge(families, "queue_delay_seconds",
			  "The longest wait in a flow's send queue.", json_incref(labels),
			  (double)figures->queue_delay_us / 1e6);
	}
	if (figures->target_bps > 0)
		add_gauge(families, "target_bytes_per_second",
			  "The rate that an encoder should use now.", json_incref(labels),
			  (double)figures->target_bps / 8);
	add_counters(families, labels, &figures->counters);
	for (size_t i = 0; i < figures->path_count; i++)
		add_path(families, labels, &figures->paths[i], i);
	json_decref(labels);
}

char *metrics_text(const struct metrics_table *table)
{
	json_t *families = json_object();
	char *text = NULL;
	size_t length;
	FILE *out;

	add_gauge(&families, "build_info", "The relay's release.",
		  json_pack("{ss}", "version", PACKAGE_VERSION), 1);
	for (size_t i = 0; i < table->count; i++)
		add_row(&families, &table->rows[i]);
	out = families ? open_memstream(&text, &length) : NULL;
	if (out) {
		prometheus_print(out, families);
		if (ferror(out) | fclose(out)) {
			free(text);
			text = NULL;
		}
	}
	json_decref(families);
	return text;
}
