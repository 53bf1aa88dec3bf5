/*
 * What each user has of the stack, so that none can take it all. To the core a user is a number.
 *
 * Queues are charged for what they hold, not for what they might. At a limit, the queues that hold
 * an even share of it or more count as full. So those that are stalled do not hold up the others.
 */
#ifndef PROTO_ACCOUNT_H
#define PROTO_ACCOUNT_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#define ACCOUNT_BUCKETS 64

struct queue_limits {
	uint64_t total;
	uint64_t per_user;
};

struct account {
	LIST_ENTRY(account) link;
	struct accounts *all;
	uint32_t user;
	uint32_t holders;
	uint64_t queued_bytes;
	uint64_t queues; /* that hold anything */

	/* The driver keeps these. The core adds to `sockets` those that outlive their owners. */
	uint64_t sockets;
	uint32_t requests_waiting;
	uint32_t backlog; /* of all its listeners */
	bool is_exempt;	  /* from the limits for each user */
};

/* Starts as zeroes, with `limits` set. */
struct accounts {
	LIST_HEAD(, account) by_user[ACCOUNT_BUCKETS];
	const struct queue_limits *limits;
	uint64_t queued_bytes;
	uint64_t queues;
};

/* Finds or makes one, and holds it. NULL if out of memory. */
struct account *account_open(struct accounts *accounts, uint32_t user);
struct account *account_hold(struct account *account);
void account_release(struct account *account);

/* `held` is what the queue is charged for before a charge, or after a refund. */
static inline void account_charge(struct account *account, uint64_t held, uint64_t bytes)
{
	account->queued_bytes += bytes;
	account->all->queued_bytes += bytes;
	account->queues += held == 0;
	account->all->queues += held == 0;
}

static inline void account_refund(struct account *account, uint64_t held, uint64_t bytes)
{
	account->queued_bytes -= bytes;
	account->all->queued_bytes -= bytes;
	account->queues -= held == 0;
	account->all->queues -= held == 0;
}

static inline bool account_has_reached(const struct account *account, uint64_t times_the_limit)
{
	const struct accounts *all = account->all;

	return all->queued_bytes >= times_the_limit * all->limits->total ||
	       (!account->is_exempt &&
		account->queued_bytes >= times_the_limit * all->limits->per_user);
}

static inline bool account_is_full(const struct account *account)
{
	return account_has_reached(account, 1);
}

/* Whether a queue that is charged for `held` must give way. */
static inline bool account_squeezes(const struct account *account, uint64_t held)
{
	const struct accounts *all = account->all;
	const struct queue_limits *limits = all->limits;

	if (held == 0)
		return false;
	return (all->queued_bytes >= limits->total && held >= limits->total / all->queues) ||
	       (!account->is_exempt && account->queued_bytes >= limits->per_user &&
		held >= limits->per_user / account->queues);
}

/* A batch that has begun is taken past the limit, but not without end. */
static inline bool account_is_exhausted(const struct account *account)
{
	return account_has_reached(account, 2);
}

#endif
