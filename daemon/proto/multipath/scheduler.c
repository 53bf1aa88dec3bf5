/* Which path takes the next datagram (RFC 9897 3.11). docs/multipath.md gives the reasons. */
#include "proto/multipath/internal.h"

#include <math.h>

/* An owner that refills the queue within this long has had more data all along. */
#define REFILL_TIME (2 * MILLISECOND)

/* This part of a datagram's time is kept for a second try by another path. */
#define RESCUE_SHARE 3

/* A path's faults weigh as much as this part of a datagram's time at most. */
#define FAULT_SHARE 2

/* Cellular links often stall briefly, so as much time again is spent on waiting for a late path. */
#define MAX_GRACE SECOND

/* A datagram that has no time for a second try avoids a path that loses more, or adds little. */
#define RISKY_LOSS 0.01
#define SMALL_SHARE 0.25

/* So long may a path that falls silent keep a datagram from its second try. */
#define SECOND_TRY_ROUNDS 4

/* A path is thin beside one that carries ten times as much. */
#define THIN_SHARE 0.1

#define LAST_MOMENT (5 * MILLISECOND)

/* ---- One datagram ---- */

nanos path_send_time(const struct path *path, const struct datagram *datagram, nanos now)
{
	const struct subflow *subflow = path->subflow;

	if (subflow_holds_data(subflow))
		return NEVER;
	return subflow->tx_ccid->sender->send_time(subflow->tx, datagram, now);
}

void path_send(struct path *path, const struct datagram *datagram, seqno seq, nanos patience)
{
	subflow_send_datagram(path->subflow, datagram, seq);
	sent_log_limit_patience(&path->subflow->sent, patience);
}

struct candidate {
	struct path *path;
	nanos cost;
};

static bool is_better(const struct candidate *a, const struct candidate *b)
{
	if ((a->path->priority == PRIORITY_SECONDARY) != (b->path->priority == PRIORITY_SECONDARY))
		return b->path->priority == PRIORITY_SECONDARY;
	return a->cost != b->cost ? a->cost < b->cost : a->path->priority > b->path->priority;
}

/*
 * A path's faults cost a second try at worst, so they never outweigh a delay that is longer. One
 * that is too long for a second try pays that whole price, since any loss on it is final.
 */
static nanos cost_for(const struct path *path, const struct datagram *datagram, nanos now)
{
	nanos price = (datagram->deadline - now) / FAULT_SHARE;
	nanos most = path_delay(path, now) + price;

	return rtt_least(&path->subflow->rtt) > price ? most : min_u64(path_cost(path, now), most);
}

/* The chosen paths that it fits, the best first. */
static size_t list_candidates(struct multipath *mp, const struct datagram *datagram, nanos now,
			      struct candidate list[DCCP_MAX_PATHS])
{
	struct path *path;
	size_t count = 0;

	FOR_EACH_PATH (path, mp) {
		struct candidate candidate = { path, 0 };
		size_t place = count;

		if (!path->is_chosen || datagram->length > path->subflow->env.max_packet_size)
			continue;
		candidate.cost = cost_for(path, datagram, now);
		for (; place > 0 && is_better(&candidate, &list[place - 1]); place--)
			list[place] = list[place - 1];
		list[place] = candidate;
		count++;
	}
	return count;
}

static nanos round_trip(const struct path *path, nanos now)
{
	return path_delay(path, now) + rtt_least(&path->subflow->rtt) / 2;
}

/* In bytes per second. */
static double capacity(const struct path *path)
{
	const struct subflow *subflow = path->subflow;
	double allowed = (double)(subflow->tx_ccid->sender->window(subflow->tx) *
				  subflow->env.max_packet_size) /
			 in_seconds(rtt_get(&subflow->rtt));

	return path->health.capacity > 0 ? fmin(allowed, path->health.capacity) : allowed;
}

/*
 * When a worse path that is free should take the datagram, rather than leave it to the better ones,
 * which have this capacity. That is when the last datagram that waits would arrive sooner for it.
 * The owner may keep most of its backlog to itself, so the age of the backlog counts as its length.
 */
static nanos spill_time(const struct multipath *mp, const struct datagram *datagram,
			const struct candidate *best, const struct candidate *worse,
			double better_capacity, nanos now)
{
	nanos to_drain = (nanos)((double)mp->conn->queue.bytes / better_capacity * (double)SECOND);
	nanos handicap = worse->cost - min_u64(best->cost, worse->cost);
	nanos slack = datagram->deadline - now, delay = path_delay(worse->path, now);
	nanos lag = delay - min_u64(path_delay(best->path, now), delay);

	if (slack < 2 * round_trip(worse->path, now) &&
	    (capacity(worse->path) < SMALL_SHARE * better_capacity ||
	     (worse->path->health.loss > best->path->health.loss + RISKY_LOSS && to_drain < slack)))
		return NEVER;
	if (worse->path->priority == PRIORITY_SECONDARY)
		handicap += rtt_get(&best->path->subflow->rtt);
	/* Its faults give way to a deadline that draws near, but its delay does not. */
	handicap = max_u64(min_u64(handicap, slack / FAULT_SHARE), lag);
	return to_drain >= handicap ? now : mp->backlog_since + handicap;
}

/* A deadline is for leaving by the fastest path, even a late one. Others must take it earlier. */
static bool misses_deadline(const struct multipath *mp, const struct path *path,
			    const struct datagram *datagram, nanos now)
{
	nanos delay, least = NEVER;
	const struct path *other;

	if (datagram->deadline == NEVER)
		return false;
	delay = path_delay(path, now);
	FOR_EACH_PATH (other, mp)
		if (other == path || path_may_stand_in(other, path))
			least = min_u64(least, path_delay(other, now));
	return delay - least > datagram->deadline - now;
}

/* A thin path adds more risk than rate, so it waits until the others have fallen behind. */
static nanos thin_time(const struct multipath *mp, const struct path *path,
		       const struct datagram *datagram, nanos now)
{
	double usual_rate = mp->conn->advice.usual_rate;
	const struct path *other;

	/* An idle window makes a path look wide, so one that can carry all is not thin. */
	if (datagram->deadline == NEVER || (usual_rate > 0 && capacity(path) > usual_rate))
		return now;
	FOR_EACH_PATH (other, mp)
		if (other->is_chosen && capacity(path) < THIN_SHARE * capacity(other))
			return mp->backlog_since + (datagram->deadline - now) / 2;
	return now;
}

/* One that overtakes the queue is usually a repair, and no forecast is as safe as all paths. */
static bool is_urgent(const struct multipath *mp, const struct datagram *datagram, nanos now)
{
	const struct path *path;

	if (datagram->priority == 0)
		return false;
	FOR_EACH_PATH (path, mp)
		if (path->is_chosen &&
		    datagram->deadline - now < SECOND_TRY_ROUNDS * round_trip(path, now))
			return true;
	return false;
}

/* When the candidate in this place, which is free from `time` on, is worth using. */
static nanos useful_time(const struct multipath *mp, const struct datagram *datagram,
			 const struct candidate *list, size_t place, nanos time, nanos now)
{
	double better_capacity = 0;

	for (size_t i = 0; i < place; i++)
		better_capacity += capacity(list[i].path);
	if (place > 0)
		time = max_u64(time, spill_time(mp, datagram, &list[0], &list[place],
						better_capacity, now));
	time = max_u64(time, thin_time(mp, list[place].path, datagram, now));
	if (time > now || !misses_deadline(mp, list[place].path, datagram, now))
		return time;
	if (place > 0)
		return NEVER;
	/* Rather than none, the best path takes it: a repair at once, any other at last. */
	return is_urgent(mp, datagram, now) ? now : datagram->deadline - LAST_MOMENT;
}

/* NULL if the datagram is to wait, until `*next` at most. */
static struct path *choose(struct multipath *mp, const struct datagram *datagram, nanos now,
			   nanos *next)
{
	struct candidate list[DCCP_MAX_PATHS];
	size_t count = list_candidates(mp, datagram, now, list);
	/* A better path may stay busy, and a late repair still beats one that expires. */
	nanos latest = is_urgent(mp, datagram, now) ? datagram->deadline - LAST_MOMENT : NEVER;

	*next = NEVER;
	if (count > 0)
		mp->lead = list[0].path;
	for (size_t i = 0; i < count; i++) {
		nanos time = path_send_time(list[i].path, datagram, now);

		if (time != NEVER)
			time = max_u64(time, min_u64(useful_time(mp, datagram, list, i, time, now),
						     latest));
		if (time <= now)
			return list[i].path;
		*next = min_u64(*next, time);
	}
	return NULL;
}

/* ---- The queue ---- */

/* What was queued before a narrower path opened can still take a wider one. */
static size_t largest_datagram(const struct multipath *mp)
{
	size_t largest = mp->conn->max_packet_size;
	const struct path *path;

	FOR_EACH_PATH (path, mp)
		if (path->is_chosen)
			largest = max_u64(largest, path->subflow->env.max_packet_size);
	return largest;
}

/* If its answer is overdue when most of its time is gone, the owner may yet send it by another. */
static nanos patience_for(const struct path *path, nanos slack, nanos now)
{
	nanos patience = max_u64(slack - slack / RESCUE_SHARE, 5 * round_trip(path, now) / 4);

	return patience < slack ? patience : NEVER;
}

/* False if out of memory. */
static bool send_by(struct multipath *mp, struct path *path, const struct datagram *datagram,
		    nanos now)
{
	nanos slack = datagram->deadline - now, patience = patience_for(path, slack, now);

	mp->slack = datagram->deadline == NEVER ? NEVER : slack;
	path->grace = datagram->deadline == NEVER ? 0 : min_u64(slack / RESCUE_SHARE, MAX_GRACE);
	if (mp->conn->options.multipath == DCCP_MULTIPATH_COPY || is_urgent(mp, datagram, now))
		return copies_begin(mp, path, datagram, patience);
	path_send(path, datagram, take_seq(mp), patience);
	return true;
}

static nanos send_queued(struct multipath *mp, nanos now)
{
	struct conn *conn = mp->conn;
	size_t largest = largest_datagram(mp);
	const struct datagram *datagram;
	nanos next = NEVER;

	if (mp->emptied_at != NEVER && now - mp->emptied_at > REFILL_TIME)
		mp->backlog_since = now;
	mp->emptied_at = NEVER;
	while ((datagram = send_queue_front(&conn->queue, largest, now))) {
		struct path *path = choose(mp, datagram, now, &next);

		if (!path)
			return next;
		if (!send_by(mp, path, datagram, now))
			return now + two_round_trips(path->subflow);
		conn_note_departure(conn, path->subflow, datagram);
	}
	mp->emptied_at = now;
	return NEVER;
}

nanos multipath_send(struct conn *conn, nanos now)
{
	struct multipath *mp = conn->multipath;
	nanos next = NEVER;

	if (mp->copies)
		copies_run(mp, now);
	if (conn->queue.count > 0)
		next = send_queued(mp, now);
	else
		mp->emptied_at = min_u64(mp->emptied_at, now);
	return mp->copies ? min_u64(next, copies_run(mp, now)) : next;
}

bool multipath_prefers(const struct subflow *a, const struct subflow *b)
{
	return a->path && b->path && a->path->rank < b->path->rank;
}
