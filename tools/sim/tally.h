/* Summaries of a series of values, in constant space. Each starts as zeroes. */
#ifndef SIM_TALLY_H
#define SIM_TALLY_H

#include <stdint.h>

struct tally {
	uint64_t count;
	double sum, sum_of_squares;
};

void tally_add(struct tally *tally, double value);
double tally_mean(const struct tally *tally);	   /* 0 if empty */
double tally_variation(const struct tally *tally); /* standard deviation over the mean, or 0 */

/* Each doubling has 128 bins, so a percentile is right to 0.4%. Values are below 2^48. */
#define HISTOGRAM_PRECISION 7
#define HISTOGRAM_BINS ((48 - HISTOGRAM_PRECISION + 1) << HISTOGRAM_PRECISION)

struct histogram {
	struct tally tally;
	uint64_t least, most;
	uint64_t bins[HISTOGRAM_BINS];
};

void histogram_add(struct histogram *histogram, uint64_t value);
uint64_t histogram_percentile(const struct histogram *histogram, double percent);

#endif
