/*
 * The `copy` scheduler. A datagram leaves the queue with its first copy, and waits here while the
 * other paths follow as their congestion control allows. The owner hears of it once: that it has
 * arrived as soon as one copy has, and otherwise when the best path and all others that
 * have taken a copy so far have lost it.
 */
#include "proto/multipath/internal.h"

#include <stdlib.h>

#define CAPACITY 4096

/* A path that has fallen further behind than this leaves datagrams out. */
#define MAX_LAG (200 * MILLISECOND)

/* If the fastest copy is lost, the others are waited for during this part of a datagram's time. */
#define PATIENCE_SHARE 3

struct original {
	struct datagram
		*datagram; /* whose tag is its index here; NULL once no more copies follow */
	uint64_t tag;
	seqno seq;
	nanos patience; /* with a copy on any path but the best */
	uint8_t open_copies;
	uint8_t outcome; /* of the copy that was reported last */
	bool is_unreported;
	bool has_arrived;
};

/* Indexes only rise. */
struct copies {
	uint64_t first_kept; /* those from here on have their datagram */
	uint64_t end;
	uint64_t bytes;
	struct original ring[CAPACITY];
};

static struct original *at(struct copies *copies, uint64_t index)
{
	return &copies->ring[index % CAPACITY];
}

static void report(struct multipath *mp, struct original *original)
{
	if (original->is_unreported)
		conn_report_outcome(mp->conn, original->tag, original->outcome);
	original->is_unreported = false;
}

void copies_report(void *context, uint64_t tag, enum dccp_outcome outcome)
{
	struct multipath *mp = ((struct conn *)context)->multipath;
	struct original *original;

	if (!mp->copies || mp->copies->end - tag > CAPACITY)
		return;
	original = at(mp->copies, tag);
	original->open_copies--;
	original->outcome = (uint8_t)outcome;
	/* The peer takes a later copy for a duplicate even if it had no room for this one. */
	original->has_arrived |=
		outcome == DCCP_OUTCOME_ARRIVED || outcome == DCCP_OUTCOME_REJECTED;
	if (original->has_arrived ||
	    (original->open_copies == 0 && (!original->datagram || mp->lead->next_copy > tag)))
		report(mp, original);
}

static void release_first(struct multipath *mp)
{
	struct copies *copies = mp->copies;
	struct original *original = at(copies, copies->first_kept++);

	copies->bytes -= original->datagram->length;
	account_refund(mp->conn->account, sizeof(*copies), original->datagram->length);
	datagram_free(&mp->conn->stack->pool, original->datagram);
	original->datagram = NULL;
	if (original->open_copies == 0)
		report(mp, original);
}

static void send_copy(struct multipath *mp, struct path *path, uint64_t index)
{
	struct original *original = at(mp->copies, index);

	original->open_copies++;
	path->next_copy = index + 1;
	path_send(path, original->datagram, original->seq,
		  path == mp->lead ? NEVER : original->patience);
}

bool copies_begin(struct multipath *mp, struct path *path, const struct datagram *datagram)
{
	struct conn *conn = mp->conn;
	struct copies *copies = mp->copies;
	struct original *original;
	struct datagram *copy;

	if (!copies) {
		copies = mp->copies = calloc(1, sizeof(*copies));
		if (!copies)
			return false;
		account_charge(conn->account, 0, sizeof(*copies));
	}
	copy = datagram_new(&conn->stack->pool, datagram->length);
	if (!copy)
		return false;
	while (copies->end - copies->first_kept == CAPACITY ||
	       copies->bytes > (uint64_t)conn->options.send_queue)
		release_first(mp);
	original = at(copies, copies->end);
	original->outcome = DCCP_OUTCOME_UNKNOWN;
	report(mp, original);

	memcpy(copy->data, datagram->data, datagram->length);
	copy->tag = copies->end;
	copy->deadline = min_u64(datagram->deadline, conn_now(conn) + MAX_LAG);
	*original = (struct original){
		.datagram = copy,
		.tag = datagram->tag,
		.seq = take_seq(mp),
		.patience = max_u64((datagram->deadline - conn_now(conn)) / PATIENCE_SHARE,
				    2 * path_delay(mp->lead, conn_now(conn))),
		.outcome = DCCP_OUTCOME_UNKNOWN,
		.is_unreported = true,
	};
	copies->bytes += copy->length;
	account_charge(conn->account, sizeof(*copies), copy->length);
	send_copy(mp, path, copies->end++);
	return true;
}

/* Returns when it can go on. */
static nanos catch_up(struct multipath *mp, struct path *path, nanos now)
{
	struct copies *copies = mp->copies;

	for (path->next_copy = max_u64(path->next_copy, copies->first_kept);
	     path->next_copy < copies->end;) {
		const struct original *original = at(copies, path->next_copy);
		const struct datagram *datagram = original->datagram;
		nanos allowed;

		if (original->has_arrived || datagram->deadline < now ||
		    datagram->length > path->subflow->env.max_packet_size) {
			path->next_copy++;
			continue;
		}
		allowed = path_send_time(path, datagram, now);
		if (allowed > now)
			return min_u64(allowed, datagram->deadline + 1);
		send_copy(mp, path, path->next_copy);
	}
	return NEVER;
}

nanos copies_run(struct multipath *mp, nanos now)
{
	uint64_t needed = mp->copies->end;
	struct path *path;
	nanos next = NEVER;

	FOR_EACH_PATH(path, mp)
	{
		if (!path->is_chosen)
			continue;
		next = min_u64(next, catch_up(mp, path, now));
		needed = min_u64(needed, path->next_copy);
	}
	while (mp->copies->first_kept < needed)
		release_first(mp);
	return next;
}

void copies_free(struct multipath *mp)
{
	if (!mp->copies)
		return;
	while (mp->copies->first_kept < mp->copies->end)
		release_first(mp);
	account_refund(mp->conn->account, 0, sizeof(*mp->copies));
	free(mp->copies);
	mp->copies = NULL;
}
