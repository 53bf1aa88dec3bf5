/* The caller opens a subflow on each path that it wants (RFC 9897 3.10). */
#include "proto/multipath/internal.h"

#include <errno.h>

#define FIRST_JOIN_RETRY (250 * MILLISECOND)
#define MAX_JOIN_RETRY (2 * SECOND)
#define MAX_REFUSED_RETRY (64 * SECOND)

/* Section 4: an advertised address may be a third party's. It gets these few Requests at most. */
#define MAX_UNPROVEN_JOINS 16

int open_tuple(struct stack *stack, struct account *account, const struct uplink *uplink,
	       struct tuple *tuple, struct subflow_seed *seed)
{
	const struct stack_driver *driver = &stack->driver;
	int error;

	tuple->local = uplink->address;
	tuple->link = uplink->link;
	tuple->local_udp_port = uplink->udp_port;
	if (!tuple_is_answerable(tuple))
		return EINVAL;
	if (driver->open_tuple)
		driver->open_tuple(driver->context, account, tuple, uplink->device);
	*seed = (struct subflow_seed){ .tuple = tuple,
				       .link_mtu = uplink->mtu,
				       .device = uplink->device };
	error = stack_claim_tuple(stack, account->user, tuple, &seed->claim);
	if (error)
		stack_end_tuple(stack, tuple);
	return error;
}

static bool join(struct multipath *mp, struct path *path, const struct own_address *own,
		 const struct peer_address *peer)
{
	struct conn *conn = mp->conn;
	struct tuple tuple = { .remote = peer->address,
			       .remote_port = peer->port,
			       .remote_udp_port = conn->first.tuple.remote_udp_port };
	struct subflow_seed seed;
	struct subflow *subflow;

	if (!multipath_admits_subflow(mp) ||
	    open_tuple(conn->stack, conn->account, &own->uplink, &tuple, &seed) != 0)
		return false;
	seed.iss = stack_random(conn->stack, 48);
	subflow = multipath_add_subflow(mp, &seed);
	claim_release(seed.claim);
	if (!subflow) {
		stack_end_tuple(conn->stack, &tuple);
		return false;
	}
	subflow->port_was_picked = true;
	subflow->join.own_id = own->id;
	subflow->join.peer_id = peer->id;
	path_attach(path, subflow);
	negotiation_open(subflow);
	subflow_enter(subflow, DCCP_STATE_REQUEST);
	return true;
}

void joining_note_proof(const struct subflow *subflow)
{
	struct multipath *mp = subflow->conn->multipath;
	struct peer_address *peer = peer_address_find(mp, subflow->path->peer_id);

	/* The Address ID may have come to mean another address meanwhile. */
	if (!peer || peer->is_gone || !ip_equal(&peer->address, &subflow->tuple.remote) ||
	    peer->port != subflow->tuple.remote_port)
		return;
	mp->unproven_joins -= peer->unproven_joins;
	peer->unproven_joins = 0;
	/* An uplink that has failed to reach it has not shown that the address is at fault. */
	if (!peer->takes_joins)
		review_soon(mp);
	peer->is_proven = peer->takes_joins = true;
}

void joining_note_end(struct path *path, bool was_open, bool was_refused, nanos now)
{
	/* A subflow that has served for a while is replaced at once. */
	if (was_open && now - path->join_at >= SUBFLOW_TIMEOUT)
		path->failed_joins = 0;
	path->join_at = now;
	path->is_unanswered = !was_open;
	if (path->failed_joins > 0)
		path->join_at += min_u64(FIRST_JOIN_RETRY << min_u64(path->failed_joins - 1U, 16),
					 was_refused ? MAX_REFUSED_RETRY : MAX_JOIN_RETRY);
	path->failed_joins += path->failed_joins < UINT8_MAX;
}

/* 3.2.8: an address that has not answered is left alone until it is advertised again. */
static bool may_try(const struct multipath *mp, const struct path *path, struct peer_address *peer)
{
	if (peer->is_proven || (!path->is_unanswered && mp->unproven_joins < MAX_UNPROVEN_JOINS))
		return true;
	peer->takes_joins = false;
	return false;
}

static bool awaits_join(const struct path *path)
{
	return path->is_wanted && !path->subflow;
}

void joining_run(struct multipath *mp, nanos now)
{
	struct path *path;

	FOR_EACH_PATH (path, mp) {
		const struct own_address *own;
		struct peer_address *peer;

		if (!awaits_join(path) || now < path->join_at)
			continue;
		own = own_address_find(mp, path->own_id);
		peer = peer_address_find(mp, path->peer_id);
		path->join_at = now;
		if (!own || !peer || !may_try(mp, path, peer)) {
			path->is_wanted = false;
		} else if (!join(mp, path, own, peer)) {
			path->failed_joins += path->failed_joins == 0;
			joining_note_end(path, false, false, now);
			path_report_lost(mp, path);
		} else if (!peer->is_proven) {
			peer->unproven_joins++;
			mp->unproven_joins++;
		}
	}
}

nanos joining_deadline(const struct multipath *mp)
{
	nanos next = mp->review_at;
	const struct path *path;

	FOR_EACH_PATH (path, mp)
		if (awaits_join(path))
			next = min_u64(next, path->join_at);
	return next;
}
