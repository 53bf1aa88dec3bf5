#include "ccid/live_loss.h"

#include <math.h>

/* How many packets the background is measured over, and how many it assumes clean at the start. */
#define MEMORY_PACKETS 3000
#define PRIOR_PACKETS 20
#define BACKGROUND_EVENTS 1.5

/* Random losses cluster by chance, so excuses come faster than they do and can be saved up. */
#define EXCUSE_FACTOR 2.5
#define MAX_EXCUSES 6

/*
 * Loss is heavy beyond this share of what arrives. If it is repaired, the share follows the
 * background up to the second. Repairs make a policer's losses grow, so that it still shows.
 */
#define LEAST_TOLERANCE 0.05
#define MOST_TOLERANCE 0.2
#define HEAVY_EXCESS 6

/* A run beyond this is the end of a burst that did not fit, and each such many count again. */
#define LONGEST_RANDOM_RUN 12
#define PACKETS_PER_OVERFLOW_EVENT 4.0

static void note_at_ease(struct live_loss *loss, uint32_t arrived, double events)
{
	double fade = fmax(1 - (double)arrived / MEMORY_PACKETS, 0);

	loss->packets_at_ease = loss->packets_at_ease * fade + arrived;
	loss->events_at_ease = loss->events_at_ease * fade + events;
}

/* For each packet that arrives. */
static double excuse_rate(const struct live_loss *loss)
{
	return EXCUSE_FACTOR * loss->events_at_ease / (loss->packets_at_ease + PRIOR_PACKETS);
}

static bool is_excused(struct live_loss *loss, uint32_t arrived, double events)
{
	loss->excuses = fmin(loss->excuses + excuse_rate(loss) * arrived,
			     fmin(2 * loss->events_at_ease, MAX_EXCUSES));
	if (events > loss->excuses)
		return false;
	loss->excuses -= events;
	return true;
}

enum loss_verdict live_loss_judge(struct live_loss *loss, uint32_t arrived, uint32_t lost,
				  bool is_under_pressure, bool is_repaired)
{
	/* A stretched ack may show several runs. */
	double events = fmin(lost, 1 + floor(arrived / 4.0));
	double weight = fmin(lost, events + 1);
	double tolerance =
		fmax(is_repaired ? fmin(excuse_rate(loss), MOST_TOLERANCE) : 0, LEAST_TOLERANCE);

	if (is_under_pressure && lost > LONGEST_RANDOM_RUN)
		weight += (lost - LONGEST_RANDOM_RUN) / PACKETS_PER_OVERFLOW_EVENT;
	loss->excess = fmax(loss->excess + weight - tolerance * arrived, 0);
	if (loss->excess >= HEAVY_EXCESS) {
		loss->excess = 0;
		return LOSS_HEAVY;
	}
	if (!is_under_pressure)
		note_at_ease(loss, arrived, events);
	return is_excused(loss, arrived, is_under_pressure ? events : 0) ? LOSS_RANDOM
									 : LOSS_UNDER_PRESSURE;
}

bool live_loss_is_background(const struct live_loss *loss)
{
	return loss->events_at_ease >= BACKGROUND_EVENTS;
}
