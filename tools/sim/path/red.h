/* Random Early Detection (Floyd and Jacobson, 1993) in its gentle form. */
#ifndef SIM_PATH_RED_H
#define SIM_PATH_RED_H

#include "tools/sim/chance.h"
#include "tools/sim/scenario.h"

struct red {
	struct chance chance;
	double average;	 /* of the queue's fill, from 0 to 1 */
	uint64_t spared; /* packets since the last one chosen */
};

enum red_verdict {
	RED_PASS,
	RED_MARK, /* or drop, if it is not ECN-capable */
	RED_DROP,
};

/* Judges an arrival. `missed` is how many packets the link could have sent while it was idle. */
enum red_verdict red_judge(struct red *red, const struct link_shape *shape, double fill,
			   double missed);

#endif
