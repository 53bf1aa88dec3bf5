/* Which paths the scheduler may use now, by their health, their priorities and `backup`. */
#include "proto/multipath/internal.h"

/* Under `backup`, how long the other paths help the first once it has fallen behind. */
#define MIN_HELP_SPELL (2 * SECOND)
#define MAX_HELP_SPELL (32 * SECOND)
#define HELP_BACKOFF 4

/* It has fallen behind when another path would save a datagram this part of its time. */
#define HELP_SHARE 4

/* 3.2.10. A higher class shuts out the lower ones. Secondary paths are in the primary ones'. */
static int class_of(const struct path *path)
{
	if (!path_is_open(path) || path->priority == PRIORITY_UNUSED)
		return 0;
	return (path->health.is_late ? 0 : 2) + (path->priority == PRIORITY_STANDBY ? 1 : 2);
}

bool path_may_stand_in(const struct path *other, const struct path *path)
{
	return class_of(other) > 0 && !other->is_lost &&
	       (other->priority > PRIORITY_STANDBY || path->priority == PRIORITY_STANDBY);
}

/* 3.11.1, for when one path is used at a time. */
static bool outranks(const struct path *a, const struct path *b, nanos now)
{
	if (a->priority != b->priority)
		return a->priority > b->priority;
	if (path_is_shaky(a, now) != path_is_shaky(b, now))
		return path_is_shaky(b, now);
	return a->rank < b->rank;
}

static bool falls_behind(const struct multipath *mp, const struct path *first, nanos now)
{
	nanos waited = mp->emptied_at == NEVER ? now - mp->backlog_since : 0;
	/* An unused path gets a new chance, unless its length alone is too much. */
	nanos cost = now - first->last_sent > SECOND ? rtt_least(&first->subflow->rtt) / 2
						     : waited + path_present_cost(first, now);
	const struct path *other;

	if (mp->slack == NEVER)
		return false;
	FOR_EACH_PATH (other, mp)
		if (other != first && other->is_chosen &&
		    cost > path_cost(other, now) + mp->slack / HELP_SHARE)
			return true;
	return false;
}

/* Each try of a first path that is too weak puts datagrams at risk, so the tries become rare. */
static bool needs_help(struct multipath *mp, const struct path *first, nanos now)
{
	if (!falls_behind(mp, first, now))
		return now < mp->help_until;
	if (now >= mp->help_until)
		mp->help_spell = now - mp->help_until < mp->help_spell
					 ? min_u64(HELP_BACKOFF * mp->help_spell, MAX_HELP_SPELL)
					 : MIN_HELP_SPELL;
	mp->help_until = now + mp->help_spell;
	return true;
}

void paths_choose(struct multipath *mp, nanos now)
{
	struct path *path, *first = NULL;
	bool one_at_a_time;
	int best = 1;

	FOR_EACH_PATH (path, mp)
		best = class_of(path) > best ? class_of(path) : best;
	FOR_EACH_PATH (path, mp) {
		path->is_chosen = class_of(path) == best;
		if (path->is_chosen && (!first || outranks(path, first, now)))
			first = path;
	}
	one_at_a_time = first && (first->priority == PRIORITY_STANDBY ||
				  (mp->conn->options.multipath == DCCP_MULTIPATH_BACKUP &&
				   !needs_help(mp, first, now)));
	FOR_EACH_PATH (path, mp)
		path->is_chosen &= !one_at_a_time || path == first;
}
