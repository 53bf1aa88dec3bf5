/* A packet on its way, and the route that it takes. */
#ifndef SIM_PATH_PARCEL_H
#define SIM_PATH_PARCEL_H

#include "proto/tuple.h"
#include "tools/sim/agenda.h"
#include "tools/sim/tally.h"

#include <sys/queue.h>

#define IPV4_HEADER_SIZE 20

/* What became of packets. Each is a uint64_t of struct route_counts, and a name in the report. */
#define ROUTE_COUNTS(X)                                                                            \
	X(offered)                                                                                 \
	X(transmitted)                                                                             \
	X(dropped_overflow)                                                                        \
	X(dropped_early)                                                                           \
	X(dropped_policer)                                                                         \
	X(marked)                                                                                  \
	X(lost)                                                                                    \
	X(reordered)

#define X(name) uint64_t name;
struct route_counts {
	ROUTE_COUNTS(X)
};
#undef X

struct parcel;

/* What all the packets of one flow in one direction have in common. */
struct route {
	struct sim_link *link;
	size_t flow_index;
	nanos extra_delay;
	void (*receive)(void *receiver, const struct parcel *parcel);
	void *receiver;
	uint64_t under_way; /* packets that are neither delivered nor lost */
	struct route_counts counts;
	struct histogram waits; /* in the link's queue */
};

/* Payloads are mostly zeroes, and those at the end are not stored. */
struct parcel {
	TAILQ_ENTRY(parcel) neighbours;
	struct route *route;
	struct event arrival;
	nanos queued_at;
	uint16_t length; /* behind the IP header */
	uint16_t stored;
	uint8_t traffic_class;
	uint8_t bytes[];
};

TAILQ_HEAD(parcel_list, parcel);

/* NULL if out of memory. The packet's tuple is not used. */
struct parcel *parcel_new(struct route *route, const struct outgoing *packet);
void parcel_free(struct parcel *parcel);
void parcel_list_free(struct parcel_list *list);

/* What the link has to carry: the whole IP packet. */
static inline uint64_t parcel_size(const struct parcel *parcel)
{
	return IPV4_HEADER_SIZE + (uint64_t)parcel->length;
}

/* Sets Congestion Experienced. False if the packet is not ECN-capable. */
bool parcel_mark(struct parcel *parcel);

#endif
