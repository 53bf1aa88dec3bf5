/*
 * RFC 5348 5.5 keeps an array of cumulative discount factors. Here each interval keeps the one
 * factor that it imposed, and DF_i is their product on the way back. An interval can so be taken
 * off again, as a late packet or a newer report requires.
 */
#include "ccid/loss_history.h"

#include "common/macros.h"

#include <math.h>
#include <string.h>

#define MIN_DISCOUNT 0.25

static const double weights[LOSS_INTERVALS - 1] = { 1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2 };

struct weighted_sum {
	double total;
	double weight;
};

/* RFC 4828 3: in a short interval, every drop counts as an event. */
static double size_of(const struct loss_interval *interval)
{
	double events = interval->is_short ? (double)max_u64(interval->drops, 1) : 1;

	return fmax((double)interval->data_length / events, 1);
}

/* Over the closed intervals. With a `shift` of 1, the current one has taken the first weight. */
static struct weighted_sum sum_closed(const struct loss_history *history, size_t shift)
{
	size_t end = min_u64(history->count, LOSS_INTERVALS) - shift;
	struct weighted_sum sum = { 0 };
	double discount = 1;

	for (size_t i = 1; i < end; i++) {
		double weight = weights[i - 1 + shift] * discount;

		sum.total += size_of(&history->intervals[i]) * weight;
		sum.weight += weight;
		discount *= history->intervals[i].discount;
	}
	return sum;
}

static double closed_mean(const struct loss_history *history)
{
	struct weighted_sum sum = sum_closed(history, 0);

	return sum.total / sum.weight;
}

/* DF */
static double general_discount(const struct loss_history *history)
{
	if (history->count < 2)
		return 1;
	return fmax(fmin(2 * closed_mean(history) / size_of(history->intervals), 1), MIN_DISCOUNT);
}

void loss_history_push(struct loss_history *history, const struct loss_interval *interval)
{
	struct loss_interval *intervals = history->intervals;

	intervals[0].discount = (float)general_discount(history);
	history->count = min_u64(history->count + 1, ARRAY_SIZE(history->intervals));
	memmove(intervals + 1, intervals, (history->count - 1) * sizeof(*intervals));
	intervals[0] = *interval;
}

void loss_history_pop(struct loss_history *history)
{
	history->count--;
	memmove(history->intervals, history->intervals + 1,
		history->count * sizeof(*history->intervals));
}

double loss_history_mean(const struct loss_history *history)
{
	const struct loss_interval *current = history->intervals;
	struct weighted_sum older;
	double discount;

	if (history->count < 2)
		return history->count == 1 && current->loss_length > 0 ? size_of(current) : 0;
	if (current->is_short)
		return closed_mean(history); /* RFC 4828 3 */
	older = sum_closed(history, 1);
	discount = general_discount(history);
	return fmax(closed_mean(history),
		    (size_of(current) + older.total * discount) / (1 + older.weight * discount));
}
