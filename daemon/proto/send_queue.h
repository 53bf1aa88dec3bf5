/* Datagrams that wait for congestion control, with their priorities and deadlines. */
#ifndef PROTO_SEND_QUEUE_H
#define PROTO_SEND_QUEUE_H

#include "libclient/options.h"
#include "proto/account.h"
#include "proto/datagram.h"

/* Why a datagram never left. */
enum unsent_reason {
	UNSENT_EXPIRED,
	UNSENT_QUEUE_FULL,
	UNSENT_TOO_LARGE,
	UNSENT_CLOSED,
};

/* The datagrams of one priority, oldest first. */
struct band {
	struct band *lower;
	uint32_t priority;
	struct datagram_list datagrams;
};

struct send_queue {
	struct band *highest;
	struct band base; /* priority 0: always there, and last */
	uint32_t band_count;
	bool is_squeezed; /* by its account, at the last push; only a push may fill a queue */
	uint64_t count;
	uint64_t bytes;

	/* The datagram pushed last, whose fate a DCCP_MSG_JOINED one shares. */
	struct datagram *latest; /* NULL once it is gone */
	bool latest_dropped;
	enum unsent_reason latest_reason;
	nanos latest_grace; /* if it has left */

	struct datagram_pool *pool;
	struct account *account;
	const struct socket_options *options;
	void (*dropped)(void *context, uint64_t tag, enum unsent_reason reason);
	void (*departed)(void *context, uint64_t tag); /* for DCCP_MSG_NOTIFY */
	void *context;
};

/* The caller fills in the last six fields. */
void send_queue_init(struct send_queue *queue);

bool send_queue_is_full(const struct send_queue *queue);

/* Queues a copy, then applies a dropping policy. False if out of memory, or the account's. */
bool send_queue_push(struct send_queue *queue, const struct dccp_message *message);

/* Counts a datagram as dropped without queueing it. */
void send_queue_refuse(struct send_queue *queue, const struct dccp_message *message,
		       enum unsent_reason reason);

/* Drops what has expired, and stamps newcomers with the time. */
void send_queue_age(struct send_queue *queue, nanos now);

/* When send_queue_age() will next have something to drop. */
nanos send_queue_deadline(const struct send_queue *queue);

/* The next to leave, after dropping those in front that are late or too large; or NULL. */
const struct datagram *send_queue_front(struct send_queue *queue, size_t max_length, nanos now);

/* The front datagram has left. One that is joined to it may follow until `grace` at least. */
void send_queue_pop(struct send_queue *queue, nanos grace);

void send_queue_clear(struct send_queue *queue);

#endif
