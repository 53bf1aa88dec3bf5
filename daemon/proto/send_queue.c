#include "proto/send_queue.h"

#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

/* Past this many distinct priorities, a new one joins the next lower. */
#define MAX_BANDS 64

/* A group longer than this delays the expiry of what is behind it, and costs no more to pass. */
#define MAX_GROUP_SCAN 64

/* Charged for each datagram, so that the limit in bytes also bounds empty ones. */
#define DATAGRAM_OVERHEAD 64

/* Expiry can wait this long, which lets one wake-up drop many. None is ever sent late. */
#define EXPIRY_SLACK (5 * MILLISECOND)

void send_queue_init(struct send_queue *queue)
{
	queue->highest = &queue->base;
	TAILQ_INIT(&queue->base.datagrams);
}

static uint64_t charged_bytes(const struct send_queue *queue)
{
	return queue->bytes + queue->count * DATAGRAM_OVERHEAD;
}

bool send_queue_is_full(const struct send_queue *queue)
{
	uint64_t max_count = (uint64_t)queue->options->send_queue_length;

	return queue->count > 0 && (queue->is_squeezed ||
				    charged_bytes(queue) >= (uint64_t)queue->options->send_queue ||
				    (max_count && queue->count >= max_count));
}

static bool is_overfull(const struct send_queue *queue)
{
	uint64_t max_count = (uint64_t)queue->options->send_queue_length;

	return queue->count > 1 && (account_squeezes(queue->account, charged_bytes(queue)) ||
				    charged_bytes(queue) > (uint64_t)queue->options->send_queue ||
				    (max_count && queue->count > max_count));
}

static struct band *band_for(struct send_queue *queue, uint32_t priority)
{
	struct band **place = &queue->highest, *band;

	while ((*place)->priority > priority)
		place = &(*place)->lower;
	if ((*place)->priority == priority || queue->band_count == MAX_BANDS)
		return *place;
	band = malloc(sizeof(*band));
	if (!band)
		return *place;
	*band = (struct band){ .lower = *place, .priority = priority };
	TAILQ_INIT(&band->datagrams);
	queue->band_count++;
	*place = band;
	return band;
}

static void free_empty_bands(struct send_queue *queue)
{
	struct band **place = &queue->highest;

	while (*place != &queue->base) {
		struct band *band = *place;

		if (TAILQ_EMPTY(&band->datagrams)) {
			*place = band->lower;
			queue->band_count--;
			free(band);
		} else {
			place = &band->lower;
		}
	}
}

/* Returns the datagram behind it, if that is joined to it. */
static struct datagram *discard(struct send_queue *queue, struct band *band,
				struct datagram *datagram)
{
	struct datagram *next = TAILQ_NEXT(datagram, link);

	TAILQ_REMOVE(&band->datagrams, datagram, link);
	queue->count--;
	queue->bytes -= datagram->length;
	account_refund(queue->account, charged_bytes(queue), datagram->length + DATAGRAM_OVERHEAD);
	if (queue->latest == datagram)
		queue->latest = NULL;
	if (datagram->notifies)
		queue->departed(queue->context, datagram->tag);
	datagram_free(queue->pool, datagram);
	return next && next->joined ? next : NULL;
}

static void drop_group(struct send_queue *queue, struct band *band, struct datagram *datagram,
		       enum unsent_reason reason)
{
	while (datagram) {
		uint64_t tag = datagram->tag;

		if (queue->latest == datagram) {
			queue->latest_dropped = true;
			queue->latest_reason = reason;
		}
		datagram = discard(queue, band, datagram);
		queue->dropped(queue->context, tag, reason);
	}
}

void send_queue_refuse(struct send_queue *queue, const struct dccp_message *message,
		       enum unsent_reason reason)
{
	queue->latest = NULL;
	queue->latest_dropped = true;
	queue->latest_reason = reason;
	if (message->flags & DCCP_MSG_NOTIFY)
		queue->departed(queue->context, message->tag);
	queue->dropped(queue->context, message->tag, reason);
}

/* The oldest of the lowest priority. The rest of a group that has begun to leave goes last. */
static void drop_least_valuable(struct send_queue *queue)
{
	struct band *lowest = queue->highest;
	struct datagram *victim;

	for (struct band *band = lowest; band; band = band->lower)
		if (!TAILQ_EMPTY(&band->datagrams))
			lowest = band;
	victim = TAILQ_FIRST(&lowest->datagrams);
	while (victim && victim->joined)
		victim = TAILQ_NEXT(victim, link);
	drop_group(queue, lowest, victim ? victim : TAILQ_FIRST(&lowest->datagrams),
		   UNSENT_QUEUE_FULL);
	free_empty_bands(queue);
}

bool send_queue_push(struct send_queue *queue, const struct dccp_message *message)
{
	bool joined = message->flags & DCCP_MSG_JOINED;
	uint32_t priority =
		queue->options->queue_policy == DCCP_QUEUE_PRIORITY ? message->priority : 0;
	struct datagram *datagram;
	struct band *band;

	if (joined && queue->latest_dropped) {
		send_queue_refuse(queue, message, queue->latest_reason);
		return true;
	}
	datagram = queue->count > 0 && account_is_exhausted(queue->account)
			   ? NULL
			   : datagram_new(queue->pool, (uint16_t)message->length);
	if (!datagram) {
		send_queue_refuse(queue, message, UNSENT_QUEUE_FULL);
		return false;
	}
	band = band_for(queue, joined && queue->latest ? queue->latest->priority : priority);
	datagram->queued_at = NEVER;
	datagram->deadline = message->deadline ? message->deadline : NEVER;
	datagram->tag = message->tag;
	datagram->priority = band->priority;
	datagram->joined = joined && queue->latest;
	datagram->notifies = message->flags & DCCP_MSG_NOTIFY;
	datagram->is_copy = false;
	if (joined && !queue->latest)
		datagram->deadline = max_u64(datagram->deadline, queue->latest_grace);
	if (message->length > 0)
		memcpy(datagram->data, message->data, message->length);
	TAILQ_INSERT_TAIL(&band->datagrams, datagram, link);
	account_charge(queue->account, charged_bytes(queue), message->length + DATAGRAM_OVERHEAD);
	queue->count++;
	queue->bytes += message->length;
	queue->is_squeezed = account_squeezes(queue->account, charged_bytes(queue));
	queue->latest = datagram;
	queue->latest_dropped = false;

	while (queue->options->queue_policy != DCCP_QUEUE_FIFO && is_overfull(queue))
		drop_least_valuable(queue);
	return true;
}

/* The front of a band, or the group behind it, since the front's deadline may have been put off. */
static struct datagram *first_to_expire(const struct band *band)
{
	struct datagram *front = TAILQ_FIRST(&band->datagrams);
	struct datagram *next = front ? TAILQ_NEXT(front, link) : NULL;

	for (size_t i = 0; next && next->joined && i < MAX_GROUP_SCAN; i++)
		next = TAILQ_NEXT(next, link);
	return next && !next->joined && next->deadline < front->deadline ? next : front;
}

void send_queue_age(struct send_queue *queue, nanos now)
{
	for (struct band *band = queue->highest; band; band = band->lower) {
		struct datagram *datagram = TAILQ_LAST(&band->datagrams, datagram_list);

		for (; datagram && datagram->queued_at == NEVER;
		     datagram = TAILQ_PREV(datagram, datagram_list, link))
			datagram->queued_at = now;
		while ((datagram = first_to_expire(band)) && datagram->deadline < now)
			drop_group(queue, band, datagram, UNSENT_EXPIRED);
	}
	free_empty_bands(queue);
}

nanos send_queue_deadline(const struct send_queue *queue)
{
	nanos deadline = NEVER;

	for (const struct band *band = queue->highest; band; band = band->lower) {
		const struct datagram *datagram = first_to_expire(band);

		if (datagram)
			deadline = min_u64(deadline, datagram->deadline);
	}
	return deadline < NEVER - EXPIRY_SLACK ? deadline + EXPIRY_SLACK : NEVER;
}

const struct datagram *send_queue_front(struct send_queue *queue, size_t max_length, nanos now)
{
	struct datagram *front;

	while ((front = TAILQ_FIRST(&queue->highest->datagrams))) {
		if (front->length > max_length)
			drop_group(queue, queue->highest, front, UNSENT_TOO_LARGE);
		else if (front->deadline < now)
			drop_group(queue, queue->highest, front, UNSENT_EXPIRED);
		else
			break;
		free_empty_bands(queue);
	}
	return front;
}

void send_queue_pop(struct send_queue *queue, nanos grace)
{
	struct band *band = queue->highest;
	struct datagram *front = TAILQ_FIRST(&band->datagrams), *follower;

	if (front == queue->latest)
		queue->latest_grace = grace;
	follower = discard(queue, band, front);
	if (follower)
		follower->deadline = max_u64(follower->deadline, grace);
	free_empty_bands(queue);
}

void send_queue_clear(struct send_queue *queue)
{
	for (struct band *band = queue->highest; band; band = band->lower)
		while (!TAILQ_EMPTY(&band->datagrams))
			drop_group(queue, band, TAILQ_FIRST(&band->datagrams), UNSENT_CLOSED);
	free_empty_bands(queue);
}
