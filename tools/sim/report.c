#include "tools/sim/report.h"

#include "common/macros.h"

#include <math.h>

/* Each function returns NULL if memory runs out, and whatever takes its value passes that on. */

static double ratio(double part, double whole)
{
	return whole > 0 ? part / whole : 0;
}

static json_t *count(uint64_t value)
{
	return json_integer((json_int_t)value);
}

static json_t *rounded(double value)
{
	return json_integer(llround(value));
}

static json_t *milliseconds(double nanoseconds)
{
	return json_real(round(nanoseconds / MICROSECOND) / 1000);
}

static json_t *seconds(nanos time)
{
	return json_real((double)time / SECOND);
}

struct field {
	const char *name;
	json_t *value;
};

static json_t *object_of(const struct field *fields, size_t field_count)
{
	json_t *object = json_object();
	bool failed = false;

	for (size_t i = 0; i < field_count; i++)
		failed |= json_object_set_new(object, fields[i].name, fields[i].value) != 0;
	if (!failed)
		return object;
	json_decref(object);
	return NULL;
}

static json_t *describe_delays(const struct histogram *delays)
{
	const struct field fields[] = {
		{ "min", milliseconds((double)delays->least) },
		{ "mean", milliseconds(tally_mean(&delays->tally)) },
		{ "p50", milliseconds((double)histogram_percentile(delays, 50)) },
		{ "p95", milliseconds((double)histogram_percentile(delays, 95)) },
		{ "p99", milliseconds((double)histogram_percentile(delays, 99)) },
		{ "max", milliseconds((double)delays->most) },
	};

	return object_of(fields, ARRAY_SIZE(fields));
}

static json_t *describe_frames(const struct stream *stream, const struct frame_counts *frames)
{
	if (stream->source.settings->source != SOURCE_VIDEO)
		return json_null();
	return json_pack("{so so so}", "made", count(frames->made), "whole", count(frames->whole),
			 "delay_ms", describe_delays(&frames->delay));
}

static const char *outcome(const struct connection *connection, const struct stream *stream)
{
	if (connection->error)
		return "failed";
	if (stream->began == NEVER)
		return "unopened";
	return stream_is_drained(stream) ? "finished" : "running";
}

static json_t *describe_stream(const struct connection *connection, enum direction direction,
			       const struct dccp_info *info)
{
#define SINCE_WARMUP(counter) (info->counter - figures->baseline.counter)
	const struct stream *stream = connection->streams[direction];
	const struct stream_figures *figures = &stream->figures;
	nanos duration = stream_duration(stream);
	double bits = 8 * (double)figures->delivered_bytes;
	const struct field fields[] = {
		{ "name", json_string(connection->settings->name) },
		{ "direction", json_string(direction_names[direction]) },
		{ "source", json_string(source_names[connection->settings->source]) },
		{ "ccid", count(info->tx_ccid) },
		{ "outcome", json_string(outcome(connection, stream)) },
		{ "error",
		  connection->error ? json_string(strerror(connection->error)) : json_null() },
		{ "duration_s", seconds(duration) },
		{ "goodput_bps", rounded(ratio(bits * SECOND, (double)duration)) },
		{ "goodput_variation", json_real(tally_variation(&figures->goodput)) },
		{ "mean_allowed_rate_bps", rounded(tally_mean(&figures->allowed_rate)) },
		{ "mean_loss_event_rate", json_real(tally_mean(&figures->loss_event_rate)) },
		{ "mean_rtt_ms", milliseconds(tally_mean(&figures->rtt)) },
		{ "mean_cwnd", json_real(tally_mean(&figures->window)) },
		{ "delay_ms", describe_delays(&figures->delay) },
		{ "largest_gap_ms", milliseconds((double)figures->largest_gap) },
		{ "offered", count(figures->offered) },
		{ "sent", count(SINCE_WARMUP(datagrams_sent)) },
		{ "delivered", count(figures->delivered) },
		{ "delivered_bytes", count(figures->delivered_bytes) },
		{ "dropped_expired", count(SINCE_WARMUP(dropped_expired)) },
		{ "dropped_queue_full",
		  count(SINCE_WARMUP(dropped_queue_full) + figures->refused) },
		{ "congestion_events", count(SINCE_WARMUP(congestion_events)) },
		{ "timeouts", count(SINCE_WARMUP(timeouts)) },
		{ "syncs_sent", count(SINCE_WARMUP(syncs_sent)) },
		{ "frames", describe_frames(stream, &figures->frames) },
		{ "key_frames", describe_frames(stream, &figures->key_frames) },
	};
#undef SINCE_WARMUP

	return object_of(fields, ARRAY_SIZE(fields));
}

static json_t *describe_link(const struct sim *sim, enum direction direction)
{
	const struct link_counts *counts = &sim->hosts[direction].link.counts;
	double measured = (double)(sim->agenda.now - sim->measured_since);
	const struct field fields[] = {
		{ "direction", json_string(direction_names[direction]) },
		{ "utilization", json_real(fmin(ratio((double)counts->busy, measured), 1)) },
		{ "offered", count(counts->offered) },
		{ "transmitted", count(counts->transmitted) },
		{ "dropped_overflow", count(counts->dropped_overflow) },
		{ "dropped_early", count(counts->dropped_early) },
		{ "marked", count(counts->marked) },
		{ "lost", count(counts->lost) },
		{ "reordered", count(counts->reordered) },
		{ "mean_queue_delay_ms",
		  milliseconds(ratio(counts->waited, (double)counts->transmitted)) },
		{ "longest_queue", count(counts->longest_queue) },
	};

	return object_of(fields, ARRAY_SIZE(fields));
}

static json_t *describe_flows(const struct sim *sim)
{
	json_t *flows = json_array();

	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		const struct connection *connection = &sim->connections[i];

		for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
			struct dccp_info info;

			if (!connection->streams[direction])
				continue;
			stream_info(connection->streams[direction], &info);
			if (json_array_append_new(flows,
						  describe_stream(connection, direction, &info))) {
				json_decref(flows);
				return NULL;
			}
		}
	}
	return flows;
}

json_t *report_build(const struct sim *sim)
{
	const struct field fields[] = {
		{ "version", json_string(PACKAGE_VERSION) },
		{ "seed", count(sim->scenario->run.seed) },
		{ "time_s", seconds(sim->agenda.now) },
		{ "warmup_s", seconds(sim->measured_since) },
		{ "flows", describe_flows(sim) },
		{ "links",
		  json_pack("[oo]", describe_link(sim, FORWARD), describe_link(sim, REVERSE)) },
	};

	return object_of(fields, ARRAY_SIZE(fields));
}
