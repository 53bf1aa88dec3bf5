/* What a relay notices about its streams, and warns of once for each spell. */
#include "proxy/relay_internal.h"

/* With more busy flows than this, each is asked about less often. */
#define MAX_QUESTIONS_PER_SWEEP 32
#define WATCH_INTERVAL (900 * MILLISECOND)

/* What a source may take of the path's rate, which leaves room for headers and for key frames. */
#define FITTING_SHARE 0.9

/* A source that restarts overlaps its old flow for a moment, which is no fault. */
#define MIXING_LONG (2 * SECOND)

static double megabits(uint64_t bytes, nanos span)
{
	return (double)bytes * 8 / 1e6 * (double)SECOND / (double)span;
}

static void check_shedding(struct relay_flow *flow, const struct engine_status *status,
			   const struct overrun_sample *sample)
{
	const struct overrun_sample *last = &flow->overrun.last;
	double offered =
		megabits(sample->offered_bytes - last->offered_bytes, sample->time - last->time);
	double fitting = FITTING_SHARE * (double)status->path_bps / 1e6;

	if (fitting > 0 && offered > fitting && overrun_note_shedding(&flow->overrun, sample))
		relay_warn(
			flow->relay,
			"%s: frames are being shed, since the source's %.2f Mbit/s do not fit the "
			"path; lower its bit rate to %.2f Mbit/s or less",
			flow->name, offered, fitting);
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
		.shed_frames = status.shed_frames,
		.heard = info->packets_received,
	};
	check_shedding(flow, &status, &sample);
	if (overrun_note(&flow->overrun, &sample))
		relay_warn(flow->relay,
			   "%s: the source sends %.2f Mbit/s but the path takes %.2f Mbit/s, so "
			   "datagrams are dropped; lower the source's bit rate",
			   flow->name,
			   megabits(sample.offered_bytes - start->offered_bytes, now - start->time),
			   megabits(sample.sent_bytes - start->sent_bytes, now - start->time));
}

/* The first figures of a connection show whether it has paths. */
static bool has_paths_to_watch(const struct relay_flow *flow, nanos now)
{
	return flow->channel.state == CHANNEL_OPEN &&
	       now >= flow->path_watch.looked_at + WATCH_INTERVAL &&
	       (!channel_info(&flow->channel) || flow->channel.connection->path_count > 0);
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
		if (!is_worth_watching(flow, now) && !has_paths_to_watch(flow, now))
			continue;
		channel_measure(&flow->channel);
		TAILQ_REMOVE(&relay->flows, flow, link); /* the others' turn comes first */
		TAILQ_INSERT_TAIL(&relay->flows, flow, link);
		if (++questions == MAX_QUESTIONS_PER_SWEEP)
			break;
	}
}

void relay_check_mixing(struct relay *relay, nanos now)
{
	const struct relay_flow *flow, *senders[2];
	size_t count = 0;

	TAILQ_FOREACH (flow, &relay->flows, link)
		if (count < 2 && flow->outlet && flow->last_active + SECOND > now &&
		    channel_status(&flow->channel).receives_video)
			senders[count++] = flow;
	if (count < 2)
		relay->mixing_since = 0;
	else if (relay->mixing_since == 0)
		relay->mixing_since = now;
	if (count < 2 || now < relay->mixing_since + MIXING_LONG)
		return;
	if (now >= relay->next_mixing_warning)
		relay_warn(relay,
			   "%s and %s both send video to %s, where a player gets a mix of the two; "
			   "set max_flows=1, or give each sender a port of its own",
			   senders[0]->name, senders[1]->name, relay->config->end.name);
	relay->next_mixing_warning = now + OVERRUN_FORGOTTEN;
}
