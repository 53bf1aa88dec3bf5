#include "tools/sim/report.h"

#include "common/macros.h"
#include "proxy/engine/counters.h"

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
	if (!has_frames(stream->source.settings->source) || stream->player)
		return json_null();
	return json_pack("{so so so}", "made", count(frames->made), "whole", count(frames->whole),
			 "delay_ms", describe_delays(&frames->delay));
}

static json_t *percent(uint64_t part, uint64_t whole)
{
	return json_real(100 * ratio((double)part, (double)whole));
}

static json_t *describe_verdict(struct verdict verdict)
{
	const struct field fields[] = {
		{ "clean_percent", percent(verdict.clean, verdict.pictures) },
		{ "damaged_frames", count(verdict.damaged) },
		{ "freeze_s", seconds(verdict.freeze) },
		{ "audio_percent", percent(verdict.intact_audio_packets, verdict.audio_packets) },
	};

	return object_of(fields, ARRAY_SIZE(fields));
}

static json_t *describe_drops(const struct counters *counters)
{
#define X(name) { #name, count(counters->dropped.name) },
	const struct field fields[] = { DATAGRAM_DROPS(X) };
#undef X

	return object_of(fields, ARRAY_SIZE(fields));
}

static json_t *describe_counters(const struct counters *sender, const struct counters *receiver)
{
	const struct field fields[] = {
		{ "connections", count(sender->connections) },
		{ "repairs", count(sender->repairs) },
		{ "frames_sent", count(sender->frames_sent) },
		{ "frames_shed", count(sender->frames_shed) },
		{ "frames_withheld", count(receiver->frames_withheld) },
		{ "sender_dropped", describe_drops(sender) },
		{ "receiver_dropped", describe_drops(receiver) },
	};

	return object_of(fields, ARRAY_SIZE(fields));
}

static json_t *describe_relays(const struct flow *flow, enum direction direction)
{
	const struct counters *sender = flow->relay_counters[direction];

	return sender ? describe_counters(sender, flow->relay_counters[opposite(direction)])
		      : json_null();
}

static json_t *describe_route(const struct route_counts *counts, const struct histogram *waits)
{
#define X(name) { #name, count(counts->name) },
	const struct field fields[] = { ROUTE_COUNTS(X){ "queue_delay_ms",
							 describe_delays(waits) } };
#undef X

	return object_of(fields, ARRAY_SIZE(fields));
}

/* A flow with multipath has a route on each. */
static json_t *describe_uplinks(const struct flow *flow, enum direction direction)
{
	json_t *uplinks = json_array();

	for (size_t lane = direction; lane < flow->network->lane_count; lane += 2) {
		const struct route *route = &flow->routes[lane];

		if (json_array_append_new(uplinks, describe_route(&route->counts, &route->waits))) {
			json_decref(uplinks);
			return NULL;
		}
	}
	return uplinks;
}

static double goodput(const struct stream *stream)
{
	return ratio(8 * (double)stream->figures.delivered_bytes * SECOND,
		     (double)stream_duration(stream));
}

static const char *outcome(const struct flow *flow, const struct stream *stream)
{
	if (flow->error)
		return "failed";
	if (stream->began == NEVER)
		return "unopened";
	return stream_is_drained(stream) ? "finished" : "running";
}

static json_t *describe_stream(const struct flow *flow, enum direction direction,
			       const struct dccp_info *info)
{
#define SINCE_WARMUP(counter) (info->counter - figures->baseline.counter)
	const struct stream *stream = flow->streams[direction];
	const struct stream_figures *figures = &stream->figures;
	const struct route *route = &flow->routes[direction];
	const struct field fields[] = {
		{ "name", json_string(flow->settings->name) },
		{ "direction", json_string(direction_names[direction]) },
		{ "source", json_string(source_names[flow->settings->source]) },
		{ "protocol", json_string(protocol_names[flow->settings->protocol]) },
		{ "ccid", count(info->tx_ccid) },
		{ "outcome", json_string(outcome(flow, stream)) },
		{ "error", flow->error ? json_string(strerror(flow->error)) : json_null() },
		{ "duration_s", seconds(stream_duration(stream)) },
		{ "goodput_bps", rounded(goodput(stream)) },
		{ "goodput_variation", json_real(tally_variation(&figures->goodput)) },
		{ "mean_allowed_rate_bps", rounded(tally_mean(&figures->allowed_rate)) },
		{ "mean_target_bps", rounded(tally_mean(&figures->target)) },
		{ "target_variation", json_real(tally_variation(&figures->target)) },
		{ "mean_loss_event_rate", json_real(tally_mean(&figures->loss_event_rate)) },
		{ "mean_rtt_ms", milliseconds(tally_mean(&figures->rtt)) },
		{ "min_rtt_ms", milliseconds((double)(info->min_rtt_us * MICROSECOND)) },
		{ "delivery_rate_bps", count(info->delivery_rate_bps) },
		{ "mean_cwnd", json_real(tally_mean(&figures->window)) },
		{ "delay_ms", describe_delays(&figures->delay) },
		{ "beyond_latency_ms", flow->settings->latency
					       ? describe_delays(&figures->beyond_latency)
					       : json_null() },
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
		{ "viewer",
		  stream->viewer ? describe_verdict(viewer_verdict(stream->viewer)) : json_null() },
		{ "relay", describe_relays(flow, direction) },
		{ "link", describe_route(&route->counts, &route->waits) },
		{ "uplinks", describe_uplinks(flow, direction) },
	};
#undef SINCE_WARMUP

	return object_of(fields, ARRAY_SIZE(fields));
}

/* Jain's index of the goodputs of the flows that sent this way in the measured time. */
static double fairness(const struct sim *sim, enum direction direction)
{
	struct tally goodputs = { 0 };

	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		const struct stream *stream = sim->flows[i].streams[direction];

		if (stream && stream_duration(stream) > 0)
			tally_add(&goodputs, goodput(stream));
	}
	return ratio(goodputs.sum * goodputs.sum, (double)goodputs.count * goodputs.sum_of_squares);
}

static struct route_counts sum_routes(const struct sim *sim, const struct sim_link *link)
{
	struct route_counts sum = { 0 };

	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		for (size_t lane = 0; lane < sim->network.lane_count; lane++) {
			const struct route *route = &sim->flows[i].routes[lane];

#define X(name) sum.name += route->link == link ? route->counts.name : 0;
			ROUTE_COUNTS(X)
#undef X
		}
	}
	return sum;
}

static json_t *describe_link(const struct sim *sim, size_t lane)
{
	enum direction direction = lane % 2;
	const struct link_figures *figures = &sim->links[lane].figures;
	const struct route_counts counts = sum_routes(sim, &sim->links[lane]);
	double measured = (double)(sim->agenda.now - sim->measured_since);
	const struct field fields[] = {
		{ "direction", json_string(direction_names[direction]) },
		{ "uplink", count(lane / 2 + 1) },
		{ "utilization", json_real(fmin(ratio((double)figures->busy, measured), 1)) },
		{ "fairness", json_real(fairness(sim, direction)) },
		{ "mean_queue_delay_ms", milliseconds(tally_mean(&figures->waits.tally)) },
		{ "longest_queue", count(figures->longest_queue) },
	};
	json_t *link = object_of(fields, ARRAY_SIZE(fields));

	if (json_object_update_new(link, describe_route(&counts, &figures->waits)) == 0)
		return link;
	json_decref(link);
	return NULL;
}

static json_t *describe_links(const struct sim *sim)
{
	json_t *links = json_array();

	for (size_t lane = 0; lane < sim->network.lane_count; lane++) {
		if (sim->network.links[lane] == &sim->links[lane] &&
		    json_array_append_new(links, describe_link(sim, lane))) {
			json_decref(links);
			return NULL;
		}
	}
	return links;
}

static json_t *describe_flows(const struct sim *sim)
{
	json_t *flows = json_array();

	for (size_t i = 0; i < sim->scenario->flow_count; i++) {
		const struct flow *flow = &sim->flows[i];

		for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
			struct dccp_info info;

			if (!flow->streams[direction])
				continue;
			stream_info(flow->streams[direction], &info);
			if (json_array_append_new(flows, describe_stream(flow, direction, &info))) {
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
		{ "links", describe_links(sim) },
	};

	return object_of(fields, ARRAY_SIZE(fields));
}
