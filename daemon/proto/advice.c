#include "proto/advice.h"

#include "common/macros.h"

#include <math.h>

#define PERIOD (50 * MILLISECOND)

/* A queue this far above the usual one is the source's doing, since TCP's grows more slowly. */
#define OWN_QUEUE 0.040
#define QUEUE_MEMORY 0.4

#define LEAST_STRAIN 0.2
#define STRAIN_MEMORY 0.3

/* What is left over carries key frames and drains a backlog. A backlog that lasts needs more. */
#define SHARE 0.87
#define LEAST_SHARE 0.7
#define SHORT_STRAIN 0.5
#define SHARE_FALL 0.15 /* for each second past that */

#define RISE 0.15    /* in a second */
#define CATCH_UP 0.5 /* of the gap to what the path has been seen to carry, in a second */
#define PEAK_MEMORY 20.0
#define RATE_MEMORY 1.0
/* A shaper lets a few packets through at any speed, so a shorter round proves nothing. */
#define SHORT_ROUND (15 * MILLISECOND)

#define TRIAL_CALM 3.0 /* longer than most groups of pictures */
#define TRIAL_PATIENCE 20.0
#define TRIAL_RISE 0.04 /* more for each second of it */
#define TRIAL_REACH 1.5 /* times what the source sends */
#define TRIAL_QUEUE 0.010
#define SAME_LIMIT 0.2

/* So little, because a flow that began behind a queue takes most of it for the path's delay. */
#define RIVAL_QUEUE 0.010
#define RIVAL_STANDING 1.5
#define RIVAL_EASE 0.5
#define RIVAL_USE 0.8	 /* of the peak rate; a source that sends more may keep the queue itself */
#define RIVAL_MEMORY 5.0 /* their queue also dips, after each of their losses */
#define ALLOWED_SHARE 0.95
#define ALLOWED_MEMORY 0.5

#define START_GROWTH 1.25
#define START_ROUNDS 3

#define LONG_SILENCE (500 * MILLISECOND)

static double faded(double value, double seconds, double memory)
{
	return value * exp(-seconds / memory);
}

static double blend(double mean, double sample, double seconds, double memory)
{
	return sample + faded(mean - sample, seconds, memory);
}

static void rise(struct advice *advice, double goal, double speed, double seconds)
{
	advice->target = fmax(advice->target, fmin(goal, advice->target * (1 + speed * seconds)));
}

static bool is_near_limit(const struct advice *advice)
{
	return fabs(advice->peak_rate - advice->limit) < SAME_LIMIT * advice->limit;
}

/* The path has shown its limit. */
static void end_trial(struct advice *advice)
{
	if (advice->trial.target_before > 0) {
		advice->limit_is_steady = is_near_limit(advice);
		advice->limit = advice->peak_rate;
	}
	advice->trial = (struct trial){ 0 };
}

/* ---- While the path holds the source back ---- */

/* Returns the path's rate, or 0 if the strain is too short to show it. */
static double measure_strain(struct strain *strain, double bytes, double seconds, double least_rtt)
{
	strain->length += seconds;
	/* What is acknowledged in its first round trip left before it began. */
	if (strain->length <= least_rtt)
		return 0;
	strain->bytes = faded(strain->bytes, seconds, STRAIN_MEMORY) + bytes;
	strain->seconds = faded(strain->seconds, seconds, STRAIN_MEMORY) + seconds;
	return strain->length < fmax(LEAST_STRAIN, 2 * least_rtt) ? 0
								  : strain->bytes / strain->seconds;
}

static void follow_path(struct advice *advice, double rate, double seconds)
{
	double fall = SHARE_FALL * fmax(advice->strain.length - SHORT_STRAIN, 0);
	/* Beside rivals the limit is the window, which grows again, so less need be left over. */
	double share = advice->rivals.memory > 0 ? ALLOWED_SHARE : SHARE;
	double goal = rate * fmax(share - fall, LEAST_SHARE);

	advice->peak_rate = rate;
	end_trial(advice);
	if (advice->target == 0 || goal < advice->target)
		advice->target = goal;
	else
		rise(advice, goal, RISE, seconds);
}

/* ---- While it does not ---- */

/* Frames that wait and trials that fail show that the limit is near, so more would only swing. */
static bool may_try(const struct advice *advice)
{
	const struct trial *trial = &advice->trial;

	if (trial->ease >= TRIAL_PATIENCE)
		return true;
	return fmin(trial->calm, trial->ease) >= TRIAL_CALM &&
	       !(advice->limit_is_steady && is_near_limit(advice));
}

static void try_for_more(struct advice *advice, double seconds)
{
	struct trial *trial = &advice->trial;

	if (trial->length == 0) {
		trial->target_before = advice->target;
		trial->queue_before = advice->usual_queue;
	}
	trial->queue_before = fmin(trial->queue_before, advice->usual_queue);
	if (advice->usual_queue > trial->queue_before + TRIAL_QUEUE) {
		advice->target =
			fmin(advice->target, fmax(trial->target_before, SHARE * advice->peak_rate));
		end_trial(advice);
		return;
	}
	trial->length += seconds;
	rise(advice, TRIAL_REACH * advice->usual_rate, fmin(TRIAL_RISE * trial->length, RISE),
	     seconds);
	/* A source that uses none of it tests nothing. */
	if (advice->target >= TRIAL_REACH * advice->usual_rate)
		trial->length = 0;
}

/* Rivals leave no room to find. A flow gets what it asks for, up to what its window allows. */
static void seek_room(struct advice *advice, double seconds)
{
	double proven = SHARE * advice->peak_rate, before = advice->target, speed;

	if (advice->target == 0) {
		advice->target = fmax(proven, TRIAL_REACH * advice->usual_rate);
		return;
	}
	advice->trial.ease += seconds;
	if (advice->rivals.memory > 0) {
		proven = fmax(proven, ALLOWED_SHARE * advice->rivals.allowed_rate);
		advice->trial.length = 0;
	} else if (advice->trial.length > 0 || may_try(advice)) {
		try_for_more(advice, seconds);
	}
	speed = fmax(RISE * before, CATCH_UP * (proven - before));
	advice->target = fmax(advice->target, fmin(proven, before + speed * seconds));
}

/* ---- Periods ---- */

/* Until the delivery rate has stopped growing, a backlog says nothing about the path. */
static bool is_starting(struct advice *advice, double least_rtt)
{
	if (advice->target > 0)
		return false;
	if (advice->peak_rate >= START_GROWTH * advice->start_rate) {
		advice->start_rate = advice->peak_rate;
		advice->start_grew = advice->age;
	}
	return advice->age - advice->start_grew < START_ROUNDS * least_rtt;
}

static void learn_usual(struct advice *advice, double queue, double seconds)
{
	advice->age += seconds;
	advice->usual_queue = fmin(blend(advice->usual_queue, queue, seconds, QUEUE_MEMORY), queue);
	advice->usual_rate = blend(advice->usual_rate, advice->period.bytes / seconds, seconds,
				   fmin(RATE_MEMORY, advice->age / 2));
	advice->peak_rate =
		fmax(faded(advice->peak_rate, seconds, PEAK_MEMORY), advice->usual_rate);
}

/* A queue of the source's own empties between its frames, or else ends in a strain. */
static void watch_rivals(struct advice *advice, double allowed_rate, double seconds)
{
	struct rivals *rivals = &advice->rivals;

	rivals->allowed_rate = fmin(
		blend(rivals->allowed_rate, allowed_rate, seconds, ALLOWED_MEMORY), allowed_rate);
	rivals->standing = advice->usual_queue > RIVAL_QUEUE ? rivals->standing + seconds : 0;
	rivals->memory = fmax(rivals->memory - seconds, 0);
	if (rivals->standing >= RIVAL_STANDING && advice->trial.ease >= RIVAL_EASE &&
	    advice->strain.length == 0 &&
	    (rivals->memory > 0 || advice->usual_rate < RIVAL_USE * advice->peak_rate))
		rivals->memory = RIVAL_MEMORY;
}

static void end_period(struct advice *advice, double seconds, double least_rtt, double allowed)
{
	const struct advice_period *period = &advice->period;
	double queue = isinf(period->least_queue) ? advice->usual_queue : period->least_queue;
	double own_queue = advice->usual_queue + OWN_QUEUE, rate = 0;
	bool is_strained = !period->ran_dry || queue > own_queue;

	advice->trial.calm += seconds;
	if (is_strained || period->greatest_queue > own_queue)
		advice->trial.calm = 0;
	if (is_strained)
		rate = measure_strain(&advice->strain, period->bytes, seconds, least_rtt);
	else
		advice->strain = (struct strain){ 0 };
	learn_usual(advice, queue, seconds);
	if (least_rtt < in_seconds(SHORT_ROUND))
		advice->peak_rate = fmax(advice->peak_rate, period->bytes / seconds);
	watch_rivals(advice, allowed, seconds);
	if (is_starting(advice, least_rtt))
		return;
	if (rate > 0)
		follow_path(advice, rate, seconds);
	else if (!is_strained && advice->age >= RATE_MEMORY)
		seek_room(advice, fmin(seconds, RATE_MEMORY)); /* a pause earns no rise */
}

bool advice_is_due(const struct advice *advice, nanos now)
{
	return now - advice->period.began >= PERIOD;
}

void advice_note(struct advice *advice, const struct advice_news *news, nanos now)
{
	struct advice_period *period = &advice->period;

	period->bytes += news->bytes;
	period->ran_dry |= !news->has_backlog;
	if (news->least_rtt >= SHORT_ROUND)
		advice->peak_rate = fmax(advice->peak_rate, news->round_rate);
	if (news->rtt) {
		double queue = in_seconds(news->rtt - min_u64(news->least_rtt, news->rtt));

		period->least_queue = fmin(period->least_queue, queue);
		period->greatest_queue = fmax(period->greatest_queue, queue);
	}
	if (period->began != 0) {
		if (!advice_is_due(advice, now))
			return;
		end_period(advice, in_seconds(now - period->began), in_seconds(news->least_rtt),
			   news->allowed_rate);
	}
	*period = (struct advice_period){ .began = now, .least_queue = INFINITY };
}

double advice_target(const struct advice *advice, nanos silence)
{
	return advice->target * (silence > LONG_SILENCE ? LONG_SILENCE / (double)silence : 1);
}
