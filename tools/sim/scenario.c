/* The defaults, the laying of one layer on another, and the checks that involve several keys. */
#include "tools/sim/scenario.h"

#include <stdio.h>
#include <string.h>

static const struct run_settings default_run = {
	.time = 60 * SECOND,
	.interval = 100 * MILLISECOND,
	.seed = 1,
	.mtu = 1500,
};

static const struct link_settings default_link = {
	.shape = { .rate = 1000000,
		   .delay = 10 * MILLISECOND,
		   .queue = { IN_PACKETS, 25 },
		   .red_min = 0.2,
		   .red_max = 0.6,
		   .red_probability = 0.1,
		   .red_weight = 0.002,
		   .codel_target = 5 * MILLISECOND,
		   .codel_interval = 100 * MILLISECOND },
	.policer_burst = 64000,
	.reorder_delay = 10 * MILLISECOND,
};

static const struct flow_settings default_flow = {
	.stop = NEVER,
	.options = SOCKET_OPTION_DEFAULTS,
	.size = 1316,
	.count = UINT64_MAX,
	.on = SECOND,
	.off = SECOND,
	.frame_rate = 30,
	.key_interval = 2 * SECOND,
	.key_ratio = 8,
	.frame_variation = 0.25,
};

/* ---- Layers ---- */

void layer_clear(void *layer, size_t size)
{
	memset(layer, 0xff, size);
}

static bool is_given(const void *field)
{
	uint64_t word;

	memcpy(&word, field, sizeof(word));
	return word != NOT_GIVEN;
}

void layer_apply(void *settings, const void *layer, size_t size)
{
	for (size_t at = 0; at < size; at += sizeof(uint64_t))
		if (is_given((const char *)layer + at))
			memcpy((char *)settings + at, (const char *)layer + at, sizeof(uint64_t));
}

void link_settings_resolve(const struct link_layer *layer, enum direction direction,
			   struct link_settings *settings)
{
	*settings = default_link;
	layer_apply(&settings->shape, &layer->forward.shape, sizeof(settings->shape));
	layer_apply(settings, direction == FORWARD ? &layer->forward : &layer->reverse,
		    sizeof(*settings));
}

/* ---- Checks ---- */

static const char *protocol_fault(const struct flow_settings *flow, uint64_t source)
{
	if (flow->protocol == PROTOCOL_UDP && source == SOURCE_BULK)
		return "udp never makes a source wait, so it needs a source with a bitrate";
	if (is_tcp(flow->protocol) && source != SOURCE_BULK)
		return "reno and cubic need the source bulk";
	if (is_tcp(flow->protocol) && flow->direction == BOTH_WAYS)
		return "reno and cubic send one way; add a second flow for the other";
	return NULL;
}

const char *flow_settings_fault(const struct flow_settings *flow)
{
	uint64_t source = is_given(&flow->source) ? flow->source : SOURCE_BULK;

	if (source == SOURCE_BULK && is_given(&flow->bitrate))
		return "bitrate needs a source of constant, on_off or video";
	if (source != SOURCE_BULK && !is_given(&flow->bitrate))
		return "this source needs a bitrate, such as 500k";
	if (source != SOURCE_ON_OFF && (is_given(&flow->on) || is_given(&flow->off)))
		return "on and off need the source on_off";
	if (source != SOURCE_VIDEO &&
	    (is_given(&flow->frame_rate) || is_given(&flow->key_interval) ||
	     is_given(&flow->key_ratio) || is_given(&flow->frame_variation)))
		return "the keys for frames need the source video";
	if (is_given(&flow->start) && flow->stop <= flow->start)
		return "stop must be later than start";
	return protocol_fault(flow, source);
}

const char *link_layer_fault(const struct link_layer *layer)
{
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		struct link_settings settings;

		link_settings_resolve(layer, direction, &settings);
		if (settings.shape.red_min >= settings.shape.red_max)
			return "red_min must be less than red_max (by default 20% and 60%)";
	}
	return NULL;
}

static const char *link_fault(const struct scenario *scenario)
{
	struct link_layer layer = scenario->link;
	const char *fault = link_layer_fault(&layer);

	for (size_t i = 0; !fault && i < scenario->change_count; i++) {
		if (i > 0 && scenario->changes[i].at < scenario->changes[i - 1].at)
			return "changes must be in order of time";
		layer_apply(&layer, &scenario->changes[i].link, sizeof(layer));
		fault = link_layer_fault(&layer);
	}
	return fault;
}

/* ---- The whole ---- */

static const char *finish_flow(struct scenario *scenario, size_t index,
			       const struct flow_settings *flags)
{
	struct flow_settings *flow = &scenario->flows[index], layer = *flow;

	/* The flags describe the flows under test, and leave the TCP that competes with them. */
	if (!is_tcp(layer.protocol))
		layer_apply(&layer, flags, sizeof(layer));
	*flow = default_flow;
	(void)snprintf(flow->name, sizeof(flow->name), "flow%zu", index + 1);
	if (is_tcp(layer.protocol))
		flow->size = scenario->run.mtu - TCP_OVERHEAD;
	layer_apply(flow, &layer, sizeof(layer));
	flow->receiver_options = flow->options;
	flow->receiver_options.tx_ccids = flow->options.rx_ccids;
	flow->receiver_options.rx_ccids = flow->options.tx_ccids;
	layer_apply(&flow->receiver_options, &layer.receiver_options, sizeof(flow->options));

	for (size_t i = 0; i < index; i++)
		if (strcmp(scenario->flows[i].name, flow->name) == 0)
			return "an earlier flow has this name";
	if (flow->source == SOURCE_BULK && flow->protocol == PROTOCOL_DCCP &&
	    (flow->options.queue_policy != DCCP_QUEUE_FIFO ||
	     (flow->direction == BOTH_WAYS &&
	      flow->receiver_options.queue_policy != DCCP_QUEUE_FIFO)))
		return "a bulk source needs the queue_policy fifo, as no other ever makes it wait";
	return flow_settings_fault(&layer);
}

static bool fail(char error[SETTINGS_ERROR_SIZE], const char *path, const char *subject,
		 const char *fault)
{
	(void)snprintf(error, SETTINGS_ERROR_SIZE, "%.400s%s%.64s: %.256s", path ? path : "",
		       path ? ": " : "", subject, fault);
	return false;
}

bool scenario_load(struct scenario *scenario, const char *path, const struct overrides *flags,
		   char error[SETTINGS_ERROR_SIZE])
{
	const char *fault;

	layer_clear(scenario, sizeof(*scenario));
	scenario->run = default_run;
	scenario->flow_count = path ? 0 : 1;
	scenario->change_count = 0;
	if (path && !settings_read(path, scenario_keys(), scenario, error))
		return false;
	if (scenario->flow_count == 0)
		return fail(error, path, "flows",
			    "expected one at least: flows = ({ ccid = 2; });");

	layer_apply(&scenario->run, &flags->run, sizeof(flags->run));
	layer_apply(&scenario->link, &flags->link, sizeof(flags->link));
	if (scenario->run.warmup >= scenario->run.time)
		return fail(error, path, "warmup", "must be shorter than time");
	if ((fault = link_fault(scenario)))
		return fail(error, path, "link", fault);
	for (size_t i = 0; i < scenario->flow_count; i++)
		if ((fault = finish_flow(scenario, i, &flags->flow)))
			return fail(error, path, scenario->flows[i].name, fault);
	return true;
}
