/*
 * One direction of the link: a policer, a queue, a transmitter, and a wire that loses and delays.
 * A packet that the wire loses has still taken its turn at the transmitter.
 */
#ifndef SIM_PATH_LINK_H
#define SIM_PATH_LINK_H

#include "tools/sim/path/cellular.h"
#include "tools/sim/path/policer.h"
#include "tools/sim/path/queue.h"

/* Each route counts what became of its own packets. */
struct link_figures {
	uint64_t longest_queue;
	nanos busy;
	struct histogram waits;
};

struct sim_link {
	struct agenda *agenda;
	struct link_settings settings;
	struct link_figures figures;

	struct policer policer;
	struct queue queue;
	struct parcel *transmitting;
	nanos turned_at; /* when the transmitter last began or finished a packet */
	struct cellular_cursor cursor;

	/* Of those in order only the first is on the agenda, which keeps the agenda short. */
	struct parcel_list in_order, out_of_order;
	uint64_t on_wire;
	struct chance loss_chance, delay_chance;
	bool in_burst;
	uint64_t since_periodic_loss;
	nanos last_arrival;
};

/* The link starts as zeroes. */
void link_start(struct sim_link *link, struct agenda *agenda, uint64_t seed, size_t lane);
void link_free(struct sim_link *link);

/* Before the first packet, and at any time after. */
void link_configure(struct sim_link *link, const struct link_settings *settings);

/* The route must outlive the link. */
void link_send(struct route *route, const struct outgoing *packet);

#endif
