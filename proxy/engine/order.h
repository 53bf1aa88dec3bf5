/*
 * The receiving half of repair: datagrams leave in order, and one waits only behind a gap, until
 * its own time is up. No I/O. With no gap, nothing is copied or allocated.
 */
#ifndef PROXY_ENGINE_ORDER_H
#define PROXY_ENGINE_ORDER_H

#include "common/nanos.h"
#include "proxy/engine/counters.h"

#include <stdbool.h>

/* A datagram further ahead than this ends the oldest waits. */
#define ORDER_WINDOW 16384

struct timed_datagram {
	const uint8_t *bytes;
	size_t length;
	nanos leaves; /* its time for playout, or 0 */
};

/* Shared by the connections of a relay. */
struct order_pool {
	struct counters *counters;
	size_t bytes;
};

/* Starts as zeroes, but for the first three. */
struct order {
	struct order_pool *pool;
	void (*deliver)(void *owner, const struct timed_datagram *datagram);
	void *owner;

	uint32_t next;	     /* the sequence number to deliver next */
	uint32_t first_held; /* these three hold only while `count` is not 0 */
	uint32_t last_held;
	struct held **ring;
	size_t count;
	size_t bytes;
};

/* Each sequence number may come once. One whose turn has passed is counted as `late`. */
void order_add(struct order *order, uint32_t sequence, const struct timed_datagram *datagram,
	       nanos due, nanos now);

/* For a sender that does not repair, though it may begin to: delivers at once. */
void order_bypass(struct order *order, uint32_t sequence, const struct timed_datagram *datagram);

/* When order_run() next has work, or NEVER. */
nanos order_deadline(const struct order *order);

/* Gives up the gaps before whatever is due. NEVER delivers all. */
void order_run(struct order *order, nanos now);

/* Gives up every gap before this sequence number. */
void order_skip_to(struct order *order, uint32_t sequence);

/* Gives up the first gap, which must exist. */
void order_give_up_gap(struct order *order);

/* Frees everything, and expects a new connection. What still waits is counted as `late`. */
void order_reset(struct order *order);

#endif
