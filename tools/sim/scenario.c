/* The defaults, the laying of one layer on another, and the checks that involve several keys. */
#include "tools/sim/scenario.h"

#include "tools/sim/video/player.h"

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
	.b_frames = 2,
};

/* As x264 encodes noisy content (docs/simulator.md). */
#define MPEGTS_KEY_RATIO 2
#define MPEGTS_FRAME_VARIATION 0.1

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

const struct link_layer *uplink_layer(const struct scenario *scenario, size_t uplink)
{
	return uplink == 0 ? &scenario->link : &scenario->more_uplinks[uplink - 1].link;
}

size_t uplink_owner(const struct scenario *scenario, size_t uplink)
{
	uint64_t shares = uplink == 0 ? NOT_GIVEN : scenario->more_uplinks[uplink - 1].shares;

	return shares == NOT_GIVEN ? uplink : shares - 1;
}

/* ---- Checks ---- */

static const char *protocol_fault(const struct flow_settings *flow, uint64_t source)
{
	/* Plain UDP ignores a relay's keys, so that one scenario serves to compare the two. */
	bool never_waits = flow->protocol == PROTOCOL_RELAY || flow->protocol == PROTOCOL_UDP;

	if (never_waits && source == SOURCE_BULK)
		return "relay and udp never make a source wait, so each needs a source with a "
		       "bitrate";
	if (!never_waits && (is_given(&flow->latency) || is_given(&flow->repair)))
		return "latency and repair need the protocol relay";
	if (!never_waits && (is_given(&flow->playout) || is_given(&flow->ignores_media)))
		return "playout and media need the protocol relay";
	if ((never_waits || is_tcp(flow->protocol)) && is_given(&flow->deadline))
		return "deadline needs the protocol dccp; a relay has latency instead";
	if (is_tcp(flow->protocol) && source != SOURCE_BULK)
		return "reno and cubic need the source bulk";
	if (is_tcp(flow->protocol) && flow->direction == BOTH_WAYS)
		return "reno and cubic send one way; add a second flow for the other";
	return NULL;
}

static const char *recording_fault(const struct flow_settings *flow, uint64_t source)
{
	if (is_given(&flow->play) && source != SOURCE_MPEGTS)
		return "play needs the source mpegts";
	if (is_given(&flow->play) && (is_given(&flow->follow) || is_given(&flow->overshoot)))
		return "a recording cannot follow a target rate or overshoot";
	if (is_given(&flow->rtp) && !is_given(&flow->play))
		return "rtp needs a file to play";
	if (is_given(&flow->rtp) && flow->size < PLAYER_RTP_SIZE + TS_PACKET_SIZE)
		return "rtp needs a size of at least 200";
	return NULL;
}

const char *flow_settings_fault(const struct flow_settings *flow)
{
	uint64_t source = is_given(&flow->source) ? flow->source : SOURCE_BULK;
	const char *fault = recording_fault(flow, source);

	if (fault)
		return fault;
	if (source == SOURCE_BULK && is_given(&flow->bitrate))
		return "bitrate needs a source of constant, on_off, video or mpegts";
	if (source != SOURCE_BULK && !is_given(&flow->bitrate) && !is_given(&flow->play))
		return "this source needs a bitrate, such as 500k";
	if (source != SOURCE_ON_OFF && (is_given(&flow->on) || is_given(&flow->off)))
		return "on and off need the source on_off";
	if (!has_frames(source) &&
	    (is_given(&flow->frame_rate) || is_given(&flow->key_interval) ||
	     is_given(&flow->key_ratio) || is_given(&flow->frame_variation) ||
	     is_given(&flow->follow) || is_given(&flow->overshoot)))
		return "the keys for frames need the source video or mpegts";
	if (source != SOURCE_MPEGTS && (is_given(&flow->b_frames) || is_given(&flow->timing)))
		return "b_frames and timing need the source mpegts";
	if (source == SOURCE_MPEGTS && flow->size < TS_PACKET_SIZE)
		return "the source mpegts needs a size of at least 188";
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

static const char *uplink_fault(const struct scenario *scenario, size_t uplink)
{
	struct link_layer layer = *uplink_layer(scenario, uplink);
	const char *fault = link_layer_fault(&layer);

	for (size_t i = 0; !fault && i < scenario->change_count; i++) {
		if (changed_uplink(&scenario->changes[i]) != uplink)
			continue;
		layer_apply(&layer, &scenario->changes[i].link, sizeof(layer));
		fault = link_layer_fault(&layer);
	}
	return fault;
}

static const char *sharing_fault(const struct scenario *scenario, size_t uplink)
{
	const struct uplink_settings *settings = &scenario->more_uplinks[uplink - 1];
	const uint8_t *layer = (const uint8_t *)&settings->link;

	if (!is_given(&settings->shares))
		return NULL;
	if (settings->shares > uplink ||
	    uplink_owner(scenario, settings->shares - 1) != settings->shares - 1)
		return "shares must name an earlier uplink that has a link of its own";
	for (size_t at = 0; at < sizeof(settings->link); at += sizeof(uint64_t))
		if (is_given(layer + at))
			return "an uplink that shares a link cannot describe one too";
	return NULL;
}

static const char *link_fault(const struct scenario *scenario)
{
	const char *fault = NULL;

	for (size_t uplink = 1; !fault && uplink < uplink_count(scenario); uplink++)
		fault = sharing_fault(scenario, uplink);
	for (size_t i = 0; !fault && i < scenario->change_count; i++) {
		size_t uplink = changed_uplink(&scenario->changes[i]);

		if (i > 0 && scenario->changes[i].at < scenario->changes[i - 1].at)
			return "changes must be in order of time";
		if (uplink >= uplink_count(scenario) || uplink_owner(scenario, uplink) != uplink)
			return "a change must name an uplink that has a link of its own";
	}
	for (size_t uplink = 0; !fault && uplink < uplink_count(scenario); uplink++)
		fault = uplink_fault(scenario, uplink);
	return fault;
}

/* ---- The whole ---- */

static uint64_t given_options(const struct socket_options *layer)
{
	uint64_t given = 0;

	for (uint64_t option = 0; option < 64; option++)
		if (option_spec(option) && (uint64_t)options_get(layer, option) != NOT_GIVEN)
			given |= OPTION_BIT(option);
	return given;
}

/* The end that listens has the other end's options as seen from its side, and then its own. */
static struct socket_options at_receiver(const struct socket_options *options,
					 const struct socket_options *own_layer)
{
	struct socket_options mirrored = *options;

	mirrored.tx_ccids = options->rx_ccids;
	mirrored.rx_ccids = options->tx_ccids;
	layer_apply(&mirrored, own_layer, sizeof(mirrored));
	return mirrored;
}

static void resolve_flow(struct flow_settings *flow, const struct flow_settings *layer,
			 size_t index, uint64_t mtu)
{
	const struct socket_options receiver_layer =
		at_receiver(&layer->options, &layer->receiver_options);

	*flow = default_flow;
	(void)snprintf(flow->name, sizeof(flow->name), "flow%zu", index + 1);
	if (is_tcp(layer->protocol))
		flow->size = mtu - TCP_OVERHEAD;
	if (layer->source == SOURCE_MPEGTS) {
		flow->key_ratio = MPEGTS_KEY_RATIO;
		flow->frame_variation = MPEGTS_FRAME_VARIATION;
	}
	layer_apply(flow, layer, sizeof(*layer));
	flow->receiver_options = at_receiver(&flow->options, &layer->receiver_options);
	flow->chosen_options = given_options(&layer->options);
	flow->chosen_receiver_options = given_options(&receiver_layer);
}

static const char *finish_flow(struct scenario *scenario, size_t index,
			       const struct flow_settings *flags)
{
	struct flow_settings *flow = &scenario->flows[index], layer = *flow;

	/* The flags describe the flows under test, and leave the TCP that competes with them. */
	if (!is_tcp(layer.protocol))
		layer_apply(&layer, flags, sizeof(layer));
	resolve_flow(flow, &layer, index, scenario->run.mtu);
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
	scenario->change_count = scenario->more_uplink_count = 0;
	if (path && !settings_read(path, scenario_keys(), scenario, error))
		return false;
	if (scenario->flow_count == 0)
		return fail(error, path, "flows",
			    "expected one at least: flows = ({ ccid = 2; });");

	layer_apply(&scenario->run, &flags->run, sizeof(flags->run));
	layer_apply(&scenario->link, &flags->link, sizeof(flags->link));
	if (scenario->run.warmup >= scenario->run.time)
		return fail(error, path, "warmup", "must be shorter than time");
	fault = link_fault(scenario);
	if (fault)
		return fail(error, path, "link", fault);
	for (size_t i = 0; i < scenario->flow_count; i++) {
		fault = finish_flow(scenario, i, &flags->flow);
		if (fault)
			return fail(error, path, scenario->flows[i].name, fault);
	}
	return true;
}
