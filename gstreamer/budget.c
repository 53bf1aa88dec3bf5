#include "gstreamer/budget.h"

#include "common/macros.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_LEAST_SHARE 0.05
#define FIRST_OTHER_SHARE 0.1 /* of the target, until it has been measured */
#define EXCESS 1.5
#define STEEP_FALL 0.7
#define BRAKING_SHARE 0.4
#define BRAKING_TIME (350 * MILLISECOND)
#define RESTART_WITHIN (150 * MILLISECOND)
#define RESTARTS_TO_BE_SURE 2

/* The least change that is worth making, and the least time before a rise. */
static const struct manner {
	double fall, rise;
	nanos pause;
} nimble = { 0.03, 0.03, 200 * MILLISECOND }, restarting = { 0.12, 0.2, 4 * SECOND };

static void take_sample(struct budget *budget, const struct budget_news *news, nanos now)
{
	const struct budget_news *last = &budget->sampled;

	if (budget->sampled_at != 0) {
		double scale = 8 / in_seconds(now - budget->sampled_at);
		double stream = scale * (double)(news->stream_bytes - last->stream_bytes);
		double made = scale * (double)(news->encoder_bytes - last->encoder_bytes);

		if (stream > 0) /* a paused pipeline says nothing */
			budget->others[budget->sample_count++ % BUDGET_SAMPLES] = stream - made;
		if (news->setting < budget->most &&
		    made > EXCESS * (double)max_u64(news->setting, last->setting))
			budget->excessive_samples++;
		else
			budget->excessive_samples = 0;
	}
	budget->sampled = *news;
	budget->sampled_at = now;
}

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

/* The median, since frames that wait in a muxer count in one second and arrive in the next. */
static double others_rate(const struct budget *budget, uint64_t target)
{
	size_t count = min_u64(budget->sample_count, BUDGET_SAMPLES);
	double sorted[BUDGET_SAMPLES];

	if (count <= BUDGET_SAMPLES / 2)
		return FIRST_OTHER_SHARE * (double)target;
	memcpy(sorted, budget->others, sizeof(sorted));
	qsort(sorted, count, sizeof(*sorted), compare);
	return fmax((sorted[(count - 1) / 2] + sorted[count / 2]) / 2, 0);
}

static void watch_change(struct budget *budget, uint64_t key_frames, nanos now)
{
	if (!budget->watches_change)
		return;
	if (key_frames > budget->key_frames_at_change)
		budget->restarts++;
	else if (now - budget->changed_at >= RESTART_WITHIN)
		budget->restarts = 0;
	else
		return;
	budget->watches_change = false;
}

static bool restarts(const struct budget *budget)
{
	return budget->restarts >= RESTARTS_TO_BE_SURE;
}

static bool is_worth_changing(const struct budget *budget, uint64_t wanted, bool is_at_limit,
			      nanos now)
{
	const struct manner *manner = restarts(budget) ? &restarting : &nimble;
	bool is_braked = budget->changed_at < budget->brakes_until && now >= budget->brakes_until;
	double ratio = (double)wanted / (double)budget->setting;

	if (ratio < 1)
		return is_at_limit || ratio <= 1 - manner->fall;
	return (is_at_limit || ratio >= 1 + manner->rise) &&
	       (now - budget->changed_at >= manner->pause || is_braked);
}

/*
 * By the time that the target falls, a backlog has built up. An encoder also goes on at its old
 * rate until its own buffer is spent. So after a steep fall it gets still less for a moment.
 */
static uint64_t brake(struct budget *budget, uint64_t wanted, nanos now)
{
	if (now >= budget->brakes_until && !restarts(budget) &&
	    (double)wanted < STEEP_FALL * (double)budget->setting)
		budget->brakes_until = now + BRAKING_TIME;
	return now < budget->brakes_until ? (uint64_t)(BRAKING_SHARE * (double)wanted) : wanted;
}

uint64_t budget_plan(struct budget *budget, const struct budget_news *news, nanos now)
{
	uint64_t least, wanted = news->setting;

	if (news->setting != budget->setting)
		budget->most = budget->setting = news->setting;
	if (now - budget->sampled_at >= SECOND)
		take_sample(budget, news, now);
	watch_change(budget, news->key_frames, now);
	least = news->least ? min_u64(news->least, budget->most)
			    : (uint64_t)(DEFAULT_LEAST_SHARE * (double)budget->most);
	if (news->target > 0)
		wanted = brake(
			budget,
			(uint64_t)fmax((double)news->target - others_rate(budget, news->target), 0),
			now);
	wanted = clamp_u64(wanted, least, budget->most);
	return is_worth_changing(budget, wanted, wanted == least || wanted == budget->most, now)
		       ? wanted
		       : news->setting;
}

void budget_note_change(struct budget *budget, uint64_t setting, uint64_t key_frames, nanos now)
{
	budget->setting = setting;
	budget->changed_at = now;
	budget->key_frames_at_change = key_frames;
	budget->watches_change = true;
}

bool budget_is_ignored(const struct budget *budget)
{
	return budget->excessive_samples >= BUDGET_SAMPLES;
}
