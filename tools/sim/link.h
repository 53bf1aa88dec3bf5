/*
 * One direction of the link: a queue, a transmitter, and a wire that loses and delays. A packet
 * that the wire loses has still taken its turn at the transmitter.
 */
#ifndef SIM_LINK_H
#define SIM_LINK_H

#include "proto/tuple.h"
#include "tools/sim/agenda.h"
#include "tools/sim/red.h"

#include <sys/queue.h>

/* Payloads are mostly zeroes, and those at the end are not stored. */
struct parcel {
	TAILQ_ENTRY(parcel) neighbours;
	struct sim_link *link;
	struct event arrival;
	nanos queued_at;
	nanos extra_delay;
	uint16_t length; /* of the DCCP packet */
	uint16_t stored;
	uint8_t traffic_class;
	uint8_t bytes[];
};

TAILQ_HEAD(parcel_list, parcel);

struct link_counts {
	uint64_t offered;
	uint64_t transmitted;
	uint64_t dropped_overflow;
	uint64_t dropped_early;
	uint64_t marked;
	uint64_t lost;
	uint64_t reordered;
	uint64_t longest_queue;
	nanos busy;
	double waited; /* nanoseconds, by all those transmitted */
};

struct sim_link {
	struct link_settings settings; /* may change at any time */
	struct link_counts counts;
	uint64_t queued_packets, queued_bytes;

	struct agenda *agenda;
	void (*deliver)(void *receiver, const struct parcel *parcel);
	void *receiver;

	struct parcel_list queue;
	/* Of those that will arrive in order only the first is on the agenda, which keeps it short.
	 */
	struct parcel_list in_order, out_of_order;
	uint64_t on_wire;
	struct parcel *transmitting;
	nanos turned_at; /* when the transmitter last began or finished a packet */
	struct red red;
	struct chance loss_chance, delay_chance;
	bool in_burst;
	uint64_t since_periodic_loss;
	nanos last_arrival;
};

/* The caller fills in `settings`, `agenda`, `deliver` and `receiver`, and zeroes the rest. */
void link_start(struct sim_link *link, uint64_t seed, enum direction direction);
void link_free(struct sim_link *link);

void link_send(struct sim_link *link, const struct outgoing *packet, nanos extra_delay);

#endif
