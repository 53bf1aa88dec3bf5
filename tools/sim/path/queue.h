/*
 * The queue in front of a link's transmitter, under each discipline.
 *
 * Packets wait in lanes, which take turns as RFC 8290 4.2 describes. Under fq_codel each flow has
 * a lane of its own. Under the others all share the first, which makes a plain FIFO.
 */
#ifndef SIM_PATH_QUEUE_H
#define SIM_PATH_QUEUE_H

#include "tools/sim/path/codel.h"
#include "tools/sim/path/parcel.h"
#include "tools/sim/path/red.h"

struct lane {
	TAILQ_ENTRY(lane) turn;
	bool is_active; /* it is in one of the queue's two lists */
	int64_t credit; /* bytes */
	uint64_t bytes;
	struct parcel_list parcels;
	struct codel codel;
};

TAILQ_HEAD(lane_list, lane);

struct queue {
	const struct link_shape *shape; /* may change at any time */
	uint64_t packets, bytes;
	struct red red;
	struct lane_list new_lanes, old_lanes;
	struct lane lanes[MAX_FLOWS];
};

/* The caller zeroes it first. */
void queue_init(struct queue *queue, const struct link_shape *shape, struct chance chance);
void queue_free(struct queue *queue);

/* Takes the parcel, and perhaps drops it. `missed` is as for red_judge(). */
void queue_put(struct queue *queue, struct parcel *parcel, double missed, nanos now);

/* The next to transmit, or NULL. */
struct parcel *queue_take(struct queue *queue, nanos now);

#endif
