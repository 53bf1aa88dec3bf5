#include "tools/dccpperf/traffic.h"

#include "tools/dccpperf/sender.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static size_t stream_count(const struct traffic *traffic)
{
	return traffic->spec.busy + traffic->spec.idle;
}

static void count_overflow(struct traffic *traffic)
{
	if (traffic->counted < traffic->spec.busy)
		inquiry_start(&traffic->inquiry, traffic->streams[traffic->counted]->socket);
}

static void on_figures(void *owner, const struct dccp_info *info, const char *problem)
{
	struct traffic *traffic = owner;

	if (!info) {
		traffic_fail(traffic, problem);
		return;
	}
	traffic->tally.overflowed += info->dropped_receive_queue;
	traffic->counted++;
	count_overflow(traffic);
}

struct traffic *traffic_new(struct event_base *base, const struct test_spec *spec, bool sends)
{
	struct traffic *traffic = calloc(1, sizeof(*traffic));

	if (!traffic)
		return NULL;
	traffic->base = base;
	traffic->spec = *spec;
	traffic->inquiry =
		(struct inquiry){ .base = base, .handler = on_figures, .owner = traffic };
	traffic->streams = calloc(stream_count(traffic), sizeof(struct stream *));
	traffic->sender = sends ? sender_new(traffic) : NULL;
	if (traffic->streams && (traffic->sender || !sends))
		return traffic;
	traffic_free(traffic);
	return NULL;
}

void traffic_free(struct traffic *traffic)
{
	if (!traffic)
		return;
	inquiry_cancel(&traffic->inquiry);
	for (size_t i = 0; traffic->streams && i < stream_count(traffic); i++)
		stream_free(traffic->streams[i]);
	sender_free(traffic->sender);
	free(traffic->streams);
	free(traffic);
}

bool traffic_join(struct traffic *traffic, struct stream *stream, uint64_t index)
{
	if (index >= stream_count(traffic) || traffic->streams[index])
		return false;
	traffic->streams[index] = stream;
	traffic->joined++;
	if (index < traffic->spec.busy)
		stream->traffic = traffic;
	if (stream->traffic && traffic->sender)
		sender_prepare(traffic->sender, stream);
	return true;
}

bool traffic_is_complete(const struct traffic *traffic)
{
	return traffic->joined == stream_count(traffic);
}

void traffic_fail(struct traffic *traffic, const char *problem)
{
	if (*traffic->problem)
		return;
	(void)snprintf(traffic->problem, sizeof(traffic->problem), "%s", problem);
	if (traffic->sender)
		sender_stop(traffic->sender);
}

void traffic_advance(struct traffic *traffic, enum phase phase)
{
	enum phase before = traffic->phase;

	if (phase <= before || *traffic->problem)
		return;
	traffic->phase = phase;
	if (!traffic->started)
		traffic->started = dccp_now();
	if (traffic->sender && before == PHASE_SETUP)
		sender_start(traffic->sender);
	if (traffic->sender && phase >= PHASE_STOP)
		sender_stop(traffic->sender);
	if (!traffic->sender && phase == PHASE_FINISH)
		count_overflow(traffic);
}

enum phase traffic_phase_reached(const struct traffic *traffic)
{
	bool is_counting = !traffic->sender && traffic->counted < traffic->spec.busy;

	return traffic->phase == PHASE_FINISH && is_counting ? PHASE_STOP : traffic->phase;
}

void traffic_receive(struct stream *stream, const struct data_stamp *stamp, size_t length,
		     nanos now)
{
	struct traffic *traffic = stream->traffic;
	struct tally *tally = &traffic->tally;
	nanos delay = now - stamp->sent - traffic->correction;

	if (traffic->sender)
		return;
	if (!traffic->started)
		traffic->started = now; /* the data has overtaken the word to start */
	if (tally->received++ == 0)
		traffic->first_arrival = now;
	tally->arrival_span = now - traffic->first_arrival;
	tally->bytes += length;

	/* DCCP has already discarded duplicates. */
	if (stamp->number >= stream->next_number) {
		tally->missing += stamp->number - stream->next_number;
		stream->next_number = stamp->number + 1;
	} else {
		tally->reordered++;
		tally->missing -= tally->missing > 0;
	}

	if (delay > INT64_MAX)
		delay = 0; /* less than the error in the offset between the clocks */
	delays_add(&traffic->recent, delay);
	delays_add(&traffic->overall, delay);
}

static nanos elapsed(const struct traffic *traffic)
{
	return traffic->started ? dccp_now() - traffic->started : 0;
}

void traffic_end_interval(struct traffic *traffic)
{
	struct tally *tally = &traffic->tally;

	tally->interval_end = (struct progress){ elapsed(traffic), tally->received, tally->bytes,
						 tally->missing };
	tally->last_interval = delays_summarise(&traffic->recent);
	memset(&traffic->recent, 0, sizeof(traffic->recent));
}

const struct tally *traffic_tally(struct traffic *traffic)
{
	traffic->tally.elapsed = elapsed(traffic);
	traffic->tally.overall = delays_summarise(&traffic->overall);
	return &traffic->tally;
}
