/* The names of the metrics. Labels come from the configuration, so no peer can add a series. */
#include "proxy/metrics.h"

#include "common/prometheus.h"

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
