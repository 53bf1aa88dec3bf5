/* What a relay learns by asking the daemon about its connections. */
#include "proxy/relay_internal.h"

#include "common/macros.h"

/* With more busy flows than this, each is asked about less often. */
#define MAX_QUESTIONS_PER_SWEEP 32
#define WATCH_INTERVAL (900 * MILLISECOND)

static double megabits(uint64_t bytes, nanos span)
{
	return (double)bytes * 8 / 1e6 * (double)SECOND / (double)span;
}

void relay_check_rate(struct relay_flow *flow, nanos now)
{
	const struct engine_status status = channel_status(&flow->channel);
	const struct dccp_info *info = channel_info(&flow->channel);
	const struct overrun_sample *start = &flow->overrun.start;
	struct overrun_sample sample;

	if (!info || flow->carries_file || now < flow->overrun.last.time + WATCH_INTERVAL)
		return;
	sample = (struct overrun_sample){
		.time = now,
		.offered_bytes = status.offered_bytes,
		.sent_bytes = info->bytes_sent,
		.dropped =
			status.dropped_waiting + info->dropped_expired + info->dropped_queue_full,
		.heard = info->packets_received,
	};
	if (overrun_note(&flow->overrun, &sample))
		relay_warn(flow->relay,
			   "%s: the source sends %.2f Mbit/s but the path takes %.2f Mbit/s, so "
			   "datagrams are dropped; lower the source's bit rate",
			   flow->name,
			   megabits(sample.offered_bytes - start->offered_bytes, now - start->time),
			   megabits(sample.sent_bytes - start->sent_bytes, now - start->time));
}

static bool is_worth_watching(const struct relay_flow *flow, nanos now)
{
	const struct overrun_sample *last = &flow->overrun.last;

	return flow->channel.state == CHANNEL_OPEN && now >= last->time + WATCH_INTERVAL &&
	       channel_status(&flow->channel).offered_bytes != last->offered_bytes;
}

void relay_watch_rates(struct relay *relay, nanos now)
{
	struct relay_flow *flow = TAILQ_FIRST(&relay->flows), *next;
	size_t questions = 0;

	for (size_t left = relay->flow_count; flow && left > 0; flow = next, left--) {
		next = TAILQ_NEXT(flow, link);
		if (!is_worth_watching(flow, now))
			continue;
		channel_measure(&flow->channel);
		TAILQ_REMOVE(&relay->flows, flow, link); /* the others' turn comes first */
		TAILQ_INSERT_TAIL(&relay->flows, flow, link);
		if (++questions == MAX_QUESTIONS_PER_SWEEP)
			break;
	}
}

void relay_settled(void *argument)
{
	struct relay *relay = argument;
	void (*measured)(void *argument) = relay->measured;

	relay->measured = NULL;
	if (measured)
		measured(relay->measured_argument);
}

void relay_ask_figures(struct relay *relay)
{
	struct relay_flow *flow;

	TAILQ_FOREACH (flow, &relay->flows, link)
		channel_measure(&flow->channel);
}

bool relay_awaits_figures(const struct relay *relay)
{
	return relay->group.carrier->measuring > 0;
}

void relay_measure(struct relay *relay, void (*measured)(void *argument), void *argument)
{
	relay_ask_figures(relay);
	if (relay->measured || !relay_awaits_figures(relay)) {
		measured(argument);
		return;
	}
	relay->measured = measured;
	relay->measured_argument = argument;
}

void relay_figures(struct relay *relay, struct relay_figures *figures)
{
	struct relay_flow *flow;

	*figures = (struct relay_figures){ .flows = relay->flow_count };
	TAILQ_FOREACH (flow, &relay->flows, link) {
		const struct dccp_info *info = channel_info(&flow->channel);

		if (!info)
			continue;
		if (figures->open_flows++ == 0 || info->allowed_rate_bps < figures->allowed_bps)
			figures->allowed_bps = info->allowed_rate_bps;
		figures->rtt_us = max_u64(figures->rtt_us, info->rtt_us);
		figures->queue_delay_us = max_u64(figures->queue_delay_us, info->queue_delay_us);
	}
	if (relay->end->count)
		relay->end->count(relay);
	figures->counters = relay->group.counters;
	if (figures->open_flows > 0)
		figures->state = RELAY_CONNECTED;
	else if (!relay->is_ready)
		figures->state = RELAY_WAITING;
	else
		figures->state = relay->flow_count > 0 ? RELAY_CONNECTING : RELAY_LISTENING;
}
