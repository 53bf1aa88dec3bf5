/* Controlled Delay (RFC 8289), for one queue. */
#ifndef SIM_PATH_CODEL_H
#define SIM_PATH_CODEL_H

#include "tools/sim/scenario.h"

/* Starts as zeroes. */
struct codel {
	nanos tolerated_until; /* 0 while the delay is below the target */
	bool is_dropping;
	nanos next_drop;
	uint64_t count, first_count; /* they set the rate of drops: now, and when dropping began */
};

/* Whether to drop or mark a packet that leaves the queue. `backlog` is the bytes that remain. */
bool codel_chooses(struct codel *codel, const struct link_shape *shape, nanos sojourn,
		   uint64_t backlog, nanos now);

/* The queue has run empty. */
void codel_rest(struct codel *codel);

#endif
