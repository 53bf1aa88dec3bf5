/* A token bucket that drops what exceeds its rate, and delays nothing. */
#ifndef SIM_PATH_POLICER_H
#define SIM_PATH_POLICER_H

#include "tools/sim/scenario.h"

#include <math.h>

/* Starts as zeroes, which is a full bucket. */
struct policer {
	double spent; /* bytes that the bucket lacks */
	nanos checked_at;
};

static inline bool policer_admits(struct policer *policer, const struct link_settings *settings,
				  uint64_t bytes, nanos now)
{
	double earned;

	if (settings->policer == 0)
		return true;
	earned = (double)(now - policer->checked_at) * (double)settings->policer / (8.0 * SECOND);
	policer->spent = fmax(policer->spent - earned, 0);
	policer->checked_at = now;
	if (policer->spent + (double)bytes > (double)settings->policer_burst)
		return false;
	policer->spent += (double)bytes;
	return true;
}

#endif
