#include "proxy/report.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/macros.h"
#include "common/spool.h"
#include "common/text.h"
#include "libclient/explanation.h"

#include <inttypes.h>
#include <jansson.h>
#include <limits.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

/* A pipe that has any room takes this much whole, and at once. */
#define LINE_SIZE PIPE_BUF

static const char *const state_names[] = {
	[RELAY_WAITING] = "waiting",
	[RELAY_LISTENING] = "listening",
	[RELAY_CONNECTING] = "connecting",
	[RELAY_CONNECTED] = "connected",
};

struct report {
	const struct relay_config *config;
	struct relay_figures figures;
	struct timespec wall;
	double seconds;
	double udp_in_bps, udp_out_bps, dccp_in_bps, dccp_out_bps;
	double loss_percent;
};

static void measure(struct report *report, const struct report_base *base, nanos now)
{
	const struct counters *then = &base->counters, *total = &report->figures.counters;
	uint64_t lost = total->dropped_packets.lost - then->dropped_packets.lost;
	uint64_t sent = total->packets_sent - then->packets_sent;

	(void)clock_gettime(CLOCK_REALTIME, &report->wall); /* cannot fail for this clock */
	report->seconds = (double)max_u64(now - base->time, 1) / (double)SECOND;
#define RATE(field) ((double)(total->field - then->field) * 8 / report->seconds)
	report->udp_in_bps = RATE(udp_in_bytes);
	report->udp_out_bps = RATE(udp_out_bytes);
	report->dccp_in_bps = RATE(dccp_in_bytes);
	report->dccp_out_bps = RATE(dccp_out_bytes);
#undef RATE
	/* A loss may be found in the interval after its packet left. */
	report->loss_percent = lost ? 100 * (double)lost / (double)max_u64(sent, lost) : 0;
}

#define INTERFACE_TEXT_SIZE TEXT_ESCAPED_SIZE(sizeof(((struct dccp_path *)0)->interface))
#define PATHS_TEXT_SIZE 1024

static const char *interface_of(const struct dccp_path *path, char text[INTERFACE_TEXT_SIZE])
{
	return text_escape(text, INTERFACE_TEXT_SIZE, path->interface, strlen(path->interface));
}

/* A path that is tied to no interface here goes by its far end. */
static const char *format_paths(const struct relay_figures *figures, char text[PATHS_TEXT_SIZE])
{
	*text = '\0';
	for (size_t i = 0; i < figures->path_count; i++) {
		const struct dccp_path *path = &figures->paths[i];
		char name[INTERFACE_TEXT_SIZE], peer[ENDPOINT_TEXT_SIZE];
		size_t used = strlen(text);

		(void)snprintf(text + used, PATHS_TEXT_SIZE - used, "%s %s %s %.2f Mbit/s %.1f ms",
			       i == 0 ? " | paths:" : ",",
			       *path->interface ? interface_of(path, name)
						: path_end_format(path->peer_address,
								  path->peer_port, peer),
			       path_state_name(path->state), (double)path->delivery_rate_bps / 1e6,
			       (double)path->rtt_us / 1e3);
	}
	return text;
}

static size_t format_text(const struct report *report, char line[LINE_SIZE])
{
	const struct relay_figures *figures = &report->figures;
	const struct counters *counters = &figures->counters;
	char clock[16] = "", path[128] = "", frames[128] = "", datagrams[COUNTERS_TEXT_SIZE],
	     packets[COUNTERS_TEXT_SIZE];
	char paths[PATHS_TEXT_SIZE];
	struct tm local;
	int length;

	if (localtime_r(&report->wall.tv_sec, &local))
		(void)strftime(clock, sizeof(clock), "%T", &local);
	if (figures->open_flows > 0)
		(void)snprintf(path, sizeof(path), ", allowed %.2f, rtt %.1f ms, queue %.1f ms",
			       (double)figures->allowed_bps / 1e6, (double)figures->rtt_us / 1e3,
			       (double)figures->queue_delay_us / 1e3);
	if (counters->frames_sent + counters->frames_shed + counters->frames_withheld > 0)
		(void)snprintf(frames, sizeof(frames),
			       " | frames sent %" PRIu64 ", shed %" PRIu64 ", withheld %" PRIu64,
			       counters->frames_sent, counters->frames_shed,
			       counters->frames_withheld);
	length = snprintf(
		line, LINE_SIZE,
		"%s %s%s %zu/%zu | Mbit/s: udp in %.2f out %.2f, dccp in %.2f out %.2f%s | "
		"loss %.1f%%, repairs %llu%s | dropped datagrams:%s, packets:%s%s",
		clock, report->config->label, state_names[figures->state], figures->open_flows,
		figures->flows, report->udp_in_bps / 1e6, report->udp_out_bps / 1e6,
		report->dccp_in_bps / 1e6, report->dccp_out_bps / 1e6, path, report->loss_percent,
		(unsigned long long)figures->counters.repairs, frames,
		counters_format(&figures->counters, COUNTERS_DROPPED, datagrams),
		counters_format(&figures->counters, COUNTERS_DROPPED_PACKETS, packets),
		format_paths(figures, paths));
	return length > 0 ? (size_t)length : 0;
}

static json_t *json_counters(const struct counters *counters, enum counter_group group)
{
	const struct figures figures = counters_list(counters, group);
	json_t *object = json_object();

	for (const struct figure *at = figures.list; at->name; at++) {
		if (json_object_set_new(object, at->name, json_integer((json_int_t)at->value)) <
		    0) {
			json_decref(object);
			return NULL;
		}
	}
	return object;
}

static json_t *json_path(const struct dccp_path *path)
{
	char name[INTERFACE_TEXT_SIZE], local[ENDPOINT_TEXT_SIZE], peer[ENDPOINT_TEXT_SIZE];

	/* clang-format off */
	return json_pack("{ss ss ss ss sf sI sI sI sI sI sI}",
		"interface", interface_of(path, name),
		"local", path_end_format(path->local_address, path->local_port, local),
		"remote", path_end_format(path->peer_address, path->peer_port, peer),
		"state", path_state_name(path->state),
		"rtt_ms", (double)path->rtt_us / 1e3,
		"allowed_bps", (json_int_t)path->allowed_rate_bps,
		"delivered_bps", (json_int_t)path->delivery_rate_bps,
		"bytes_sent", (json_int_t)path->bytes_sent,
		"bytes_received", (json_int_t)path->bytes_received,
		"lost", (json_int_t)path->lost,
		"outages", (json_int_t)path->outages);
	/* clang-format on */
}

static json_t *json_paths(const struct relay_figures *figures)
{
	json_t *array = json_array();

	for (size_t i = 0; i < figures->path_count; i++) {
		if (json_array_append_new(array, json_path(&figures->paths[i])) < 0) {
			json_decref(array);
			return NULL;
		}
	}
	return array;
}

static size_t format_json(const struct report *report, char line[LINE_SIZE])
{
	const struct relay_figures *figures = &report->figures;
	const struct relay_config *config = report->config;
	const struct counters *counters = &figures->counters;
	long milliseconds = report->wall.tv_nsec / 1000000;
	bool is_open = figures->open_flows > 0;
	size_t length;
	/* clang-format off */
	json_t *object = json_pack(
		"{sf sf ss ss ss ss sI sI sI sI sI sI so so so so sf so so so}",
		"time", (double)report->wall.tv_sec + (double)milliseconds / 1e3,
		"seconds", report->seconds,
		"relay", config->name,
		"udp", config->end.name,
		"dccp", config->dccp.name,
		"state", state_names[figures->state],
		"flows", (json_int_t)figures->flows,
		"open_flows", (json_int_t)figures->open_flows,
		"udp_in_bps", (json_int_t)report->udp_in_bps,
		"udp_out_bps", (json_int_t)report->udp_out_bps,
		"dccp_in_bps", (json_int_t)report->dccp_in_bps,
		"dccp_out_bps", (json_int_t)report->dccp_out_bps,
		"allowed_bps", is_open ? json_integer((json_int_t)figures->allowed_bps) : json_null(),
		"target_bps",
			figures->target_bps ? json_integer((json_int_t)figures->target_bps) : json_null(),
		"rtt_ms", is_open ? json_real((double)figures->rtt_us / 1e3) : json_null(),
		"queue_delay_ms",
			is_open ? json_real((double)figures->queue_delay_us / 1e3) : json_null(),
		"loss_percent", report->loss_percent,
		"traffic", json_counters(counters, COUNTERS_TRAFFIC),
		"dropped_datagrams", json_counters(counters, COUNTERS_DROPPED),
		"dropped_packets", json_counters(counters, COUNTERS_DROPPED_PACKETS));
	/* clang-format on */

	if (json_object_set_new(object, "paths", json_paths(figures)) < 0) {
		json_decref(object);
		return 0;
	}
	length = json_dumpb(object, line, LINE_SIZE, JSON_COMPACT | JSON_REAL_PRECISION(13));
	json_decref(object);
	return length;
}

/* Standard error, where standard output has a stream. Such a process has only the one relay. */
static atomic_int destination = STDOUT_FILENO;

static void write_out(const void *line, size_t length)
{
	static bool is_failing;
	int error = stream_write(destination, line, length);

	if (error && !is_failing)
		log_limited(LOG_LEVEL_WARNING, "statistics are being left out: %s",
			    strerror(error));
	is_failing = error != 0;
}

static void report_gap(uint64_t dropped)
{
	log_limited(LOG_LEVEL_INFO, "lines of statistics left out: %" PRIu64, dropped);
}

/* Old figures are of little use, so a reader that has stalled is kept only the newest line. */
static void write_line(const char *line, size_t length)
{
	static struct spool spool = { .consume = write_out, .report_gap = report_gap };
	static bool was_dropping;
	bool is_dropping = false;

	if (stream_has_reader(destination))
		is_dropping = !spool_put(&spool, line, length);
	else
		write_out(line, length);
	if (is_dropping && !was_dropping && destination == STDOUT_FILENO)
		log_limited(LOG_LEVEL_WARNING,
			    "statistics are being left out: nothing reads standard output");
	was_dropping = is_dropping;
}

void report_print(struct relay *relay, const struct relay_config *config, struct report_base *base,
		  bool as_json)
{
	struct report report = { .config = config };
	char line[LINE_SIZE];
	size_t length;
	nanos now;

	relay_figures(relay, &report.figures);
	now = clock_now();
	measure(&report, base, now);
	*base = (struct report_base){ now, report.figures.counters };
	length = as_json ? format_json(&report, line) : format_text(&report, line);
	if (length == 0 || length >= LINE_SIZE)
		return;
	line[length++] = '\n';
	if (relay_config_writes_out(config))
		destination = STDERR_FILENO;
	write_line(line, length);
}
