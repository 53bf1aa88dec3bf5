/*
 * Datagrams that take every path. One leaves the queue with its first copy, and waits here while
 * the other paths follow as their congestion control allows. The owner hears of it once: that it
 * has arrived as soon as any copy has, and otherwise what became of the first. To wait for the
 * slower ones would delay a repair.
 */
#include "proto/multipath/internal.h"

#include <stdlib.h>

#define CAPACITY 4096

/* A path that has fallen further behind than this leaves datagrams out. */
#define MAX_LAG (200 * MILLISECOND)

/* A copy's tag is the index of its original, and the first has this added. */
#define FIRST_COPY (UINT64_C(1) << 63)

struct original {
	struct datagram *datagram; /* NULL once no more copies follow */
	uint64_t tag;
	seqno seq;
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

static void report(struct multipath *mp, struct original *original, enum dccp_outcome outcome)
{
	if (original->is_unreported)
		conn_report_outcome(mp->conn, original->tag, outcome);
	original->is_unreported = false;
}

void multipath_report_copy(struct conn *conn, uint64_t tag, enum dccp_outcome outcome)
{
	struct multipath *mp = conn->multipath;
	uint64_t index = tag & ~FIRST_COPY;
	struct original *original;

	if (!mp || !mp->copies || mp->copies->end - index > CAPACITY)
		return;
	original = at(mp->copies, index);
	/* The peer takes a later copy for a duplicate even if it had no room for this one. */
	original->has_arrived |=
		outcome == DCCP_OUTCOME_ARRIVED || outcome == DCCP_OUTCOME_REJECTED;
	if (original->has_arrived || tag & FIRST_COPY)
		report(mp, original, outcome);
}

static void release_first(struct multipath *mp)
{
	struct copies *copies = mp->copies;
	struct original *original = at(copies, copies->first_kept++);

	copies->bytes -= original->datagram->length;
	account_refund(mp->conn->account, sizeof(*copies), original->datagram->length);
	datagram_free(&mp->conn->stack->pool, original->datagram);
	original->datagram = NULL;
}

bool copies_begin(struct multipath *mp, struct path *path, const struct datagram *datagram,
		  nanos patience)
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
	report(mp, original, DCCP_OUTCOME_UNKNOWN);

	memcpy(copy->data, datagram->data, datagram->length);
	copy->tag = copies->end | FIRST_COPY;
	copy->is_copy = true;
	copy->deadline = min_u64(datagram->deadline, conn_now(conn) + MAX_LAG);
	*original = (struct original){
		.datagram = copy,
		.tag = datagram->tag,
		.seq = take_seq(mp),
		.is_unreported = true,
	};
	copies->bytes += copy->length;
	account_charge(conn->account, sizeof(*copies), copy->length);
	path_send(path, copy, original->seq, patience);
	copy->tag = copies->end;
	path->next_copy = ++copies->end;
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
		path_send(path, datagram, original->seq, NEVER);
		path->next_copy++;
	}
	return NEVER;
}

nanos copies_run(struct multipath *mp, nanos now)
{
	uint64_t needed = mp->copies->end;
	struct path *path;
	nanos next = NEVER;

	FOR_EACH_PATH (path, mp) {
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
