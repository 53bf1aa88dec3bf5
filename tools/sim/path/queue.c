#include "tools/sim/path/queue.h"

/* For memory's sake, whatever the settings. */
#define MAX_QUEUED_PACKETS 1000000

#define QUANTUM 1514 /* RFC 8290 5.2.4 */

void queue_init(struct queue *queue, const struct link_shape *shape, struct chance chance)
{
	queue->shape = shape;
	queue->red.chance = chance;
	TAILQ_INIT(&queue->new_lanes);
	TAILQ_INIT(&queue->old_lanes);
	for (size_t i = 0; i < MAX_FLOWS; i++)
		TAILQ_INIT(&queue->lanes[i].parcels);
}

void queue_free(struct queue *queue)
{
	for (size_t i = 0; i < MAX_FLOWS; i++)
		parcel_list_free(&queue->lanes[i].parcels);
}

/* ---- One lane ---- */

static void push(struct queue *queue, struct lane *lane, struct parcel *parcel)
{
	TAILQ_INSERT_TAIL(&lane->parcels, parcel, neighbours);
	lane->bytes += parcel_size(parcel);
	queue->bytes += parcel_size(parcel);
	queue->packets++;
	if (!lane->is_active) {
		lane->is_active = true;
		lane->credit = QUANTUM;
		TAILQ_INSERT_TAIL(&queue->new_lanes, lane, turn);
	}
}

static struct parcel *pop(struct queue *queue, struct lane *lane)
{
	struct parcel *parcel = TAILQ_FIRST(&lane->parcels);

	if (!parcel)
		return NULL;
	TAILQ_REMOVE(&lane->parcels, parcel, neighbours);
	lane->bytes -= parcel_size(parcel);
	queue->bytes -= parcel_size(parcel);
	queue->packets--;
	return parcel;
}

/* Marks the parcel if it is ECN-capable and `may_mark`, and otherwise drops it. */
static bool survives_signal(struct parcel *parcel, bool may_mark)
{
	if (may_mark && parcel_mark(parcel)) {
		parcel->route->counts.marked++;
		return true;
	}
	parcel->route->counts.dropped_early++;
	parcel_free(parcel);
	return false;
}

/* ---- Arriving ---- */

/* 1 at its limit. A limit in bytes or time admits the packet that crosses it. */
static double fill(const struct queue *queue)
{
	const struct link_shape *shape = queue->shape;
	double limit = (double)shape->queue.amount;

	if (shape->queue.unit == IN_PACKETS)
		return (double)queue->packets / limit;
	if (shape->queue.unit == IN_TIME)
		limit *= (double)shape->rate / (8.0 * SECOND);
	return (double)queue->bytes / limit;
}

static bool is_full(const struct queue *queue)
{
	return fill(queue) >= 1 || queue->packets == MAX_QUEUED_PACKETS;
}

static void overflow(struct parcel *parcel)
{
	parcel->route->counts.dropped_overflow++;
	parcel_free(parcel);
}

static struct lane *longer_lane(struct lane *longest, const struct lane_list *list)
{
	struct lane *lane;

	TAILQ_FOREACH (lane, list, turn)
		if (lane->bytes > longest->bytes)
			longest = lane;
	return longest;
}

/* RFC 8290 4.1: the flow that has the most bytes waiting pays, with its oldest packet. */
static void make_room(struct queue *queue)
{
	while (is_full(queue)) {
		struct lane *lane = longer_lane(queue->lanes, &queue->new_lanes);

		overflow(pop(queue, longer_lane(lane, &queue->old_lanes)));
	}
}

void queue_put(struct queue *queue, struct parcel *parcel, double missed, nanos now)
{
	const struct link_shape *shape = queue->shape;
	bool is_fair = shape->discipline == FQ_CODEL;
	enum red_verdict verdict = RED_PASS;

	if (shape->discipline == RED)
		verdict = red_judge(&queue->red, shape, fill(queue), missed);
	if (is_fair)
		make_room(queue);
	parcel->queued_at = now;
	if (is_full(queue))
		overflow(parcel);
	else if (verdict == RED_PASS || survives_signal(parcel, verdict == RED_MARK))
		push(queue, &queue->lanes[is_fair ? parcel->route->flow_index : 0], parcel);
}

/* ---- Leaving ---- */

static struct parcel *take_from_lane(struct queue *queue, struct lane *lane, nanos now)
{
	const struct link_shape *shape = queue->shape;
	bool is_controlled = shape->discipline == CODEL || shape->discipline == FQ_CODEL;
	struct parcel *parcel;

	while ((parcel = pop(queue, lane)))
		if (!is_controlled ||
		    !codel_chooses(&lane->codel, shape, now - parcel->queued_at, queue->bytes,
				   now) ||
		    survives_signal(parcel, true))
			return parcel;
	codel_rest(&lane->codel);
	return NULL;
}

struct parcel *queue_take(struct queue *queue, nanos now)
{
	for (;;) {
		bool is_new = !TAILQ_EMPTY(&queue->new_lanes);
		struct lane_list *list = is_new ? &queue->new_lanes : &queue->old_lanes;
		struct lane *lane = TAILQ_FIRST(list);
		struct parcel *parcel;

		if (!lane)
			return NULL;
		parcel = lane->credit > 0 ? take_from_lane(queue, lane, now) : NULL;
		if (parcel) {
			lane->credit -= (int64_t)parcel_size(parcel);
			return parcel;
		}
		if (lane->credit <= 0)
			lane->credit += QUANTUM;
		else /* An empty new lane becomes old, or by returning it could starve others. */
			lane->is_active = is_new;
		TAILQ_REMOVE(list, lane, turn);
		if (lane->is_active)
			TAILQ_INSERT_TAIL(&queue->old_lanes, lane, turn);
	}
}
