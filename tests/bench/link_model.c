#include "tests/bench/link_model.h"

#include "common/macros.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define TRACE_BYTES 1500

void link_seed(struct link_model *link, uint32_t seed)
{
	/*
	 * erand48() is linear, so seeds in a row would give related losses
	 * unless they are mixed.
	 */
	uint64_t mixed = (seed + UINT64_C(1)) * UINT64_C(0x9e3779b97f4a7c15);

	mixed = (mixed ^ mixed >> 32) * UINT64_C(0x9e3779b97f4a7c15);
	for (size_t i = 0; i < ARRAY_SIZE(link->random); i++)
		link->random[i] = (unsigned short)(mixed >> 16 * (i + 1));
}

/* Gilbert's model, with one draw for each packet: a seed always loses the same places in line. */
static bool loses_next(struct link_model *link)
{
	double chance = link->loss;

	if (link->loss_run > 1)
		chance = link->is_losing ? 1 - 1 / link->loss_run
					 : link->loss / (1 - link->loss) / link->loss_run;
	link->is_losing = erand48(link->random) < chance;
	return link->is_losing;
}

static double mbit_at(const struct link_model *link, nanos moment)
{
	double mbit = INFINITY;

	for (size_t i = 0; i < link->step_count && link->steps[i].from <= moment; i++)
		mbit = link->steps[i].mbit;
	return mbit;
}

static nanos next_moment(const struct trace *trace)
{
	nanos period = trace->moments[trace->count - 1];

	return trace->next / trace->count * period + trace->moments[trace->next % trace->count];
}

/* Packets share a moment's bytes, and a packet may span several moments, as in Mahimahi. */
static nanos send_by_trace(struct trace *trace, nanos start, size_t size)
{
	for (; next_moment(trace) < start; trace->next++)
		trace->used = 0;
	for (trace->used += size; trace->used > TRACE_BYTES; trace->next++)
		trace->used -= TRACE_BYTES;
	return next_moment(trace);
}

static bool policer_admits(struct policer *policer, nanos now, size_t size)
{
	double earned = (double)(now - policer->updated) * policer->mbit / 8 / MICROSECOND;

	policer->spent = policer->spent > earned ? policer->spent - earned : 0;
	policer->updated = now;
	if (policer->spent + (double)size > policer->depth)
		return false;
	policer->spent += (double)size;
	return true;
}

enum fate link_offer(struct link_model *link, nanos now, size_t size, uint64_t queued)
{
	nanos start = max_u64(now, link->busy_until);
	double mbit = mbit_at(link, start);

	if (loses_next(link))
		return FATE_LOST;
	if (mbit == 0)
		return FATE_SILENCED;
	if (link->policer.mbit > 0 && !policer_admits(&link->policer, now, size))
		return FATE_POLICED;
	if (start - now > link->queue_time || queued + size > link->queue_bytes)
		return FATE_QUEUE_FULL;
	if (link->trace.count)
		link->busy_until = send_by_trace(&link->trace, start, size);
	else
		link->busy_until = start + (nanos)((double)size * 8 * MICROSECOND / mbit);
	return FATE_SENT;
}
