#include "proxy/engine/gauge.h"

#include "common/macros.h"

#include <string.h>

/* The first packet of a connection leaves at once. A daemon that is silent this long is too old. */
#define FIRST_EVENT_WAIT (100 * MILLISECOND)
#define LOST_EVENT_WAIT (250 * MILLISECOND)

/* Long enough to span bunches of acknowledgements. */
#define SAMPLE_TIME (60 * MILLISECOND)
#define RTT_PERIOD (15 * SECOND)

size_t gauge_room(const struct gauge *gauge, size_t spacing)
{
	if (gauge->last_departure == 0) /* the first event brings the RTT, and so the latency */
		return gauge->mark_count == 0;
	if (gauge->mark_count == GAUGE_MARKS)
		return 0;
	return gauge->unmarked_bytes < spacing ? spacing - gauge->unmarked_bytes : 1;
}

size_t gauge_queued(const struct gauge *gauge)
{
	size_t bytes = gauge->unmarked_bytes;

	for (size_t i = 0; i < gauge->mark_count; i++)
		bytes += gauge->marks[i].bytes;
	return bytes;
}

double gauge_hopeful_rate(const struct gauge *gauge)
{
	double latest = gauge->samples[(gauge->sample_count + GAUGE_SAMPLES - 1) % GAUGE_SAMPLES];

	return latest > gauge->path_rate ? latest : gauge->path_rate;
}

void gauge_place_mark(const struct gauge *gauge, struct dccp_message *packets, size_t count,
		      size_t spacing, nanos now)
{
	size_t bytes = gauge->unmarked_bytes;
	struct dccp_message *mark = gauge->first_mark == 0 ? packets : &packets[count - 1];

	for (size_t i = 0; i < count; i++)
		bytes += packets[i].length;
	if (gauge->mark_count == GAUGE_MARKS || (bytes < spacing && gauge->first_mark != 0))
		return;
	mark->flags |= DCCP_MSG_NOTIFY;
	if (mark->tag == 0) /* nothing else needs it */
		mark->tag = now;
}

void gauge_note_queued(struct gauge *gauge, const struct dccp_message *packets, size_t count,
		       nanos now)
{
	for (size_t i = 0; i < count; i++) {
		gauge->unmarked_bytes += packets[i].length;
		if (!(packets[i].flags & DCCP_MSG_NOTIFY))
			continue;
		gauge->marks[gauge->mark_count++] = (struct gauge_mark){
			.tag = packets[i].tag,
			.bytes = gauge->unmarked_bytes,
			.queued = now,
			.deadline = packets[i].deadline,
		};
		gauge->unmarked_bytes = 0;
		if (gauge->first_mark == 0)
			gauge->first_mark = max_u64(now, 1);
	}
}

static void remove_first(struct gauge *gauge)
{
	memmove(gauge->marks, gauge->marks + 1, --gauge->mark_count * sizeof(gauge->marks[0]));
}

/* The median ignores one stall, and the rush that follows it. */
static double median(const double *values, size_t count)
{
	double best = 0;

	for (size_t i = 0; i < count; i++) {
		size_t smaller = 0;

		for (size_t k = 0; k < count; k++)
			smaller += values[k] < values[i];
		if (smaller <= count / 2 && values[i] > best)
			best = values[i];
	}
	return best;
}

static void note_busy(struct gauge *gauge, size_t bytes, nanos span)
{
	gauge->busy_bytes += bytes;
	gauge->busy_time += span;
	if (gauge->busy_time < SAMPLE_TIME)
		return;
	gauge->samples[gauge->sample_count++ % GAUGE_SAMPLES] =
		(double)gauge->busy_bytes * SECOND / (double)gauge->busy_time;
	gauge->path_rate = median(gauge->samples, min_u64(gauge->sample_count, GAUGE_SAMPLES));
	gauge->busy_bytes = 0;
	gauge->busy_time = 0;
}

static void note_rtt(struct gauge *gauge, nanos rtt, nanos now)
{
	if (rtt == 0)
		return;
	if (now >= gauge->rtt_period_end) {
		gauge->least_rtt = gauge->least_rtt_lately ? gauge->least_rtt_lately : rtt;
		gauge->least_rtt_lately = rtt;
		gauge->rtt_period_end = now + RTT_PERIOD;
	}
	gauge->rtt = rtt;
	gauge->least_rtt = min_u64(gauge->least_rtt, rtt);
	gauge->least_rtt_lately = min_u64(gauge->least_rtt_lately, rtt);
}

void gauge_note_departure(struct gauge *gauge, const struct dccp_event *event, nanos now)
{
	const struct gauge_mark *first = &gauge->marks[0];

	note_rtt(gauge, min_u64(event->value, UINT32_MAX) * MICROSECOND, now);
	for (size_t i = 0; i < gauge->mark_count; i++) {
		if (gauge->marks[i].tag != event->tag)
			continue;
		if (now <= gauge->marks[i].deadline)
			gauge->last_progress = now;
		if (i == 0 && first->queued <= gauge->last_departure)
			note_busy(gauge, first->bytes, now - gauge->last_departure);
		for (size_t gone = 0; gone <= i; gone++)
			remove_first(gauge);
		break;
	}
	gauge->last_departure = max_u64(now, 1);
	gauge->is_blind = false;
}

void gauge_expire(struct gauge *gauge, nanos now)
{
	while (gauge_deadline(gauge) <= now) {
		if (gauge->last_departure == 0)
			gauge->is_blind = true;
		else
			remove_first(gauge);
	}
}

nanos gauge_deadline(const struct gauge *gauge)
{
	if (gauge->mark_count == 0 || gauge->is_blind)
		return NEVER;
	return gauge->last_departure == 0 ? gauge->first_mark + FIRST_EVENT_WAIT
					  : gauge->marks[0].deadline + LOST_EVENT_WAIT;
}
