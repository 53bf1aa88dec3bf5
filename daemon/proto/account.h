/*
 * What each user has of the stack, so that none can take it all. To the core a user is a number.
 *
 * Queues are charged for what they hold, not for what they might. At a limit every queue under it
 * counts as full unless it is empty, so each connection still moves, a batch at a time.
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
};

/* Finds or makes one, and holds it. NULL if out of memory. */
struct account *account_open(struct accounts *accounts, uint32_t user);
struct account *account_hold(struct account *account);
void account_release(struct account *account);

static inline void account_charge(struct account *account, uint64_t bytes)
{
	account->queued_bytes += bytes;
	account->all->queued_bytes += bytes;
}

static inline void account_refund(struct account *account, uint64_t bytes)
{
	account->queued_bytes -= bytes;
	account->all->queued_bytes -= bytes;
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

/* A batch that has begun is taken past the limit, but not without end. */
static inline bool account_is_exhausted(const struct account *account)
{
	return account_has_reached(account, 2);
}

#endif
