/*
 * A recorded link, in Mahimahi's format: each line of the file is a time in milliseconds at which
 * 1500 bytes may leave. The trace repeats, with its last time as the period.
 */
#ifndef SIM_PATH_CELLULAR_H
#define SIM_PATH_CELLULAR_H

#include "common/nanos.h"
#include "common/settings.h"

struct cellular_trace;

/* A link's place in a trace. Starts as zeroes. */
struct cellular_cursor {
	nanos at;	 /* the time of the opportunity in use */
	uint64_t next;	 /* counts opportunities through all repeats */
	uint64_t unused; /* bytes */
};

/* Traces stay in memory until cellular_unload_all(). NULL after writing `problem`. */
const struct cellular_trace *cellular_load(const char *path, char problem[SETTING_PROBLEM_SIZE]);
void cellular_unload_all(void);
bool cellular_was_loaded_from(const char *path);

uint64_t cellular_mean_rate(const struct cellular_trace *trace);

/* When the last of `bytes` leaves, if the first may leave at `now`. Times are the trace's own. */
nanos cellular_transmit(const struct cellular_trace *trace, struct cellular_cursor *cursor,
			uint64_t bytes, nanos now);

#endif
