#include "tools/sim/tally.h"

#include "common/macros.h"

#include <math.h>

#define EXACT_BELOW (UINT64_C(2) << HISTOGRAM_PRECISION)

void tally_add(struct tally *tally, double value)
{
	tally->count++;
	tally->sum += value;
	tally->sum_of_squares += value * value;
}

double tally_mean(const struct tally *tally)
{
	return tally->count > 0 ? tally->sum / (double)tally->count : 0;
}

double tally_variation(const struct tally *tally)
{
	double mean = tally_mean(tally);

	if (mean == 0)
		return 0;
	return sqrt(fmax(tally->sum_of_squares / (double)tally->count - mean * mean, 0)) / mean;
}

static uint64_t bin_of(uint64_t value)
{
	uint64_t shift =
		(uint64_t)(63 - HISTOGRAM_PRECISION - __builtin_clzll(value | (EXACT_BELOW - 1)));

	return min_u64((shift << HISTOGRAM_PRECISION) + (value >> shift), HISTOGRAM_BINS - 1);
}

static uint64_t middle_of(uint64_t bin)
{
	uint64_t shift = bin < EXACT_BELOW ? 0 : (bin >> HISTOGRAM_PRECISION) - 1;

	return ((bin - (shift << HISTOGRAM_PRECISION)) << shift) + (UINT64_C(1) << shift) / 2;
}

void histogram_add(struct histogram *histogram, uint64_t value)
{
	histogram->least = histogram->tally.count > 0 ? min_u64(histogram->least, value) : value;
	histogram->most = max_u64(histogram->most, value);
	histogram->bins[bin_of(value)]++;
	tally_add(&histogram->tally, (double)value);
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent)
{
	double rank = (double)histogram->tally.count * percent / 100;
	uint64_t bin = 0, seen = histogram->bins[0];

	while ((double)seen < rank && bin + 1 < HISTOGRAM_BINS)
		seen += histogram->bins[++bin];
	return clamp_u64(middle_of(bin), histogram->least, histogram->most);
}
