/*
 * Waiting datagrams sit in a ring by sequence number. None is due later than one behind it was when
 * it came, so the first alone sets the deadline.
 */
#include "proxy/engine/order.h"

#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

struct held {
	nanos due;
	struct timed_datagram datagram;
	uint8_t bytes[];
};

static bool is_before(uint32_t a, uint32_t b)
{
	return a - b > INT32_MAX;
}

static struct held **slot_of(const struct order *order, uint32_t sequence)
{
	return &order->ring[sequence % ORDER_WINDOW];
}

/* There must be one. */
static uint32_t held_after(const struct order *order, uint32_t sequence)
{
	do
		sequence++;
	while (!*slot_of(order, sequence));
	return sequence;
}

static void remove_first(struct order *order)
{
	struct held **slot = slot_of(order, order->first_held);
	size_t size = sizeof(**slot) + (*slot)->datagram.length;

	order->bytes -= size;
	order->pool->bytes -= size;
	free(*slot);
	*slot = NULL;
	if (--order->count > 0)
		order->first_held = held_after(order, order->first_held);
}

static void release_first(struct order *order)
{
	const struct held *held = *slot_of(order, order->first_held);

	order->next = order->first_held + 1;
	order->deliver(order->owner, &held->datagram);
	remove_first(order);
}

static bool hold(struct order *order, uint32_t sequence, const struct timed_datagram *datagram,
		 nanos due)
{
	size_t size = sizeof(struct held) + datagram->length;
	struct held *held;

	if (!order->ring)
		order->ring = calloc(ORDER_WINDOW, sizeof(struct held *));
	held = order->ring ? malloc(size) : NULL;
	if (!held)
		return false;
	if (order->count == 0 || is_before(order->last_held, sequence))
		order->last_held = sequence;
	else
		due = min_u64(due, (*slot_of(order, held_after(order, sequence)))->due);
	if (order->count++ == 0 || is_before(sequence, order->first_held))
		order->first_held = sequence;

	*held = (struct held){ .due = due, .datagram = *datagram };
	held->datagram.bytes = memcpy(held->bytes, datagram->bytes, datagram->length);
	*slot_of(order, sequence) = held;
	order->bytes += size;
	order->pool->bytes += size;
	order->pool->counters->held++;
	return true;
}

static void release_before(struct order *order, uint32_t sequence)
{
	while (order->count > 0 && is_before(order->first_held, sequence))
		release_first(order);
}

void order_add(struct order *order, uint32_t sequence, const struct timed_datagram *datagram,
	       nanos due, nanos now)
{
	uint32_t ahead = sequence - order->next;

	if (is_before(sequence, order->next) ||
	    (ahead < ORDER_WINDOW && order->count > 0 && *slot_of(order, sequence))) {
		order->pool->counters->dropped.late++;
		return;
	}
	if (ahead >= ORDER_WINDOW) {
		release_before(order, sequence - ORDER_WINDOW + 1);
		order->next = sequence - ORDER_WINDOW + 1;
	}
	if (ahead == 0 || due <= now || !hold(order, sequence, datagram, due)) {
		release_before(order, sequence);
		order->next = sequence + 1;
		order->deliver(order->owner, datagram);
	}
	order_run(order, now);
}

void order_bypass(struct order *order, uint32_t sequence, const struct timed_datagram *datagram)
{
	if (!is_before(sequence, order->next))
		order->next = sequence + 1;
	order->deliver(order->owner, datagram);
}

nanos order_deadline(const struct order *order)
{
	return order->count > 0 ? (*slot_of(order, order->first_held))->due : NEVER;
}

void order_run(struct order *order, nanos now)
{
	while (order->count > 0 &&
	       (order->first_held == order->next || order_deadline(order) <= now))
		release_first(order);
}

void order_give_up_gap(struct order *order)
{
	do
		release_first(order);
	while (order->count > 0 && order->first_held == order->next);
}

void order_skip_to(struct order *order, uint32_t sequence)
{
	if (!is_before(order->next, sequence))
		return;
	release_before(order, sequence);
	order->next = sequence;
}

void order_reset(struct order *order)
{
	order->pool->counters->dropped.late += order->count;
	while (order->count > 0)
		remove_first(order);
	free(order->ring);
	order->ring = NULL;
	order->next = 0;
}
