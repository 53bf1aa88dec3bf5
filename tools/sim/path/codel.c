#include "tools/sim/path/codel.h"

#include <math.h>

/* With no more than a packet waiting, a drop could leave the link idle (4.1). */
#define ONE_PACKET 1500

/* Dropping that resumes within this many intervals starts at the rate that it had reached (5.5). */
#define MEMORY_INTERVALS 16

void codel_rest(struct codel *codel)
{
	codel->tolerated_until = 0;
	codel->is_dropping = false;
}

static void begin_dropping(struct codel *codel, nanos interval, nanos now)
{
	uint64_t last_time = codel->count - codel->first_count;
	bool resumes = last_time > 1 && now < codel->next_drop + MEMORY_INTERVALS * interval;

	codel->is_dropping = true;
	codel->count = codel->first_count = resumes ? last_time : 1;
	codel->next_drop = now;
}

bool codel_chooses(struct codel *codel, const struct link_shape *shape, nanos sojourn,
		   uint64_t backlog, nanos now)
{
	if (sojourn < shape->codel_target || backlog <= ONE_PACKET) {
		codel_rest(codel);
		return false;
	}
	if (codel->tolerated_until == 0)
		codel->tolerated_until = now + shape->codel_interval;
	if (now < (codel->is_dropping ? codel->next_drop : codel->tolerated_until))
		return false;

	if (codel->is_dropping)
		codel->count++;
	else
		begin_dropping(codel, shape->codel_interval, now);
	codel->next_drop += (nanos)((double)shape->codel_interval / sqrt((double)codel->count));
	return true;
}
