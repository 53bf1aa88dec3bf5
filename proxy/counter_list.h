/* A relay's counters by name, for logs and statistics. */
#ifndef PROXY_COUNTER_LIST_H
#define PROXY_COUNTER_LIST_H

#include "proxy/engine/counters.h"

enum counter_group {
	COUNTERS_TRAFFIC,
	COUNTERS_DROPPED,
	COUNTERS_DROPPED_PACKETS,
};

struct figure {
	const char *name; /* NULL ends a list */
	uint64_t value;
};

struct figures {
	struct figure list[sizeof(struct counters) / sizeof(uint64_t)];
};

struct figures counters_list(const struct counters *counters, enum counter_group group);

/* " name=value" for each that is not zero, or " none". Returns `text`. */
#define COUNTERS_TEXT_SIZE 640
const char *counters_format(const struct counters *counters, enum counter_group group,
			    char text[COUNTERS_TEXT_SIZE]);

/* Logs a line for each group. */
void counters_log(const struct counters *counters, const char *label);

#endif
