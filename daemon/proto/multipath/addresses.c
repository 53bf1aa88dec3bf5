/* Both hosts' addresses by their IDs (RFC 9897 3.2.2, 3.2.8, 3.2.9), and the paths between them. */
#include "proto/multipath/internal.h"

#define LOOK_UP_RETRY SECOND

/* ---- Paths ---- */

void path_attach(struct path *path, struct subflow *subflow)
{
	const struct tuple *tuple = &subflow->tuple;
	struct dccp_path *figures = &path->figures;
	struct conn *conn = subflow->conn;

	path->subflow = subflow;
	subflow->path = path;
	conn->account->sockets += subflow_is_join(subflow);

	path->health.owed_since = path->health.answered_at = NEVER;
	path->health.is_late = false;
	path->priority = path->own_priority = PRIORITY_PRIMARY; /* 3.2.10 */
	path->priority_version = path->newest_received = (struct version){ 0 };
	path->announcement = (struct announcement){ 0 };
	path->told_rtt = path->peer_rtt = 0;

	memcpy(figures->local_address, tuple->local.bytes, sizeof(figures->local_address));
	memcpy(figures->peer_address, tuple->remote.bytes, sizeof(figures->peer_address));
	figures->local_port = tuple_is_in_udp(tuple) ? tuple->local_udp_port : tuple->local_port;
	figures->peer_port = tuple_is_in_udp(tuple) ? tuple->remote_udp_port : tuple->remote_port;
}

static bool is_vacant(const struct path *path)
{
	return !path->subflow && !path->is_wanted;
}

/*
 * A path that comes back takes up its old figures. Otherwise those of a path that has gone stay
 * until their place is needed. NULL if there is no room.
 */
static struct path *place_path(struct multipath *mp, const struct own_address *own, uint8_t peer_id,
			       const struct ip_address *peer)
{
	struct path *path, *vacant = NULL;

	FOR_EACH_PATH (path, mp) {
		if (!is_vacant(path))
			continue;
		vacant = path;
		if (strcmp(path->figures.interface, own->uplink.name) == 0 &&
		    (path->peer_id == peer_id ||
		     memcmp(path->figures.peer_address, peer->bytes, sizeof(peer->bytes)) == 0))
			break;
	}
	if (path == mp->paths + mp->path_count) {
		path = mp->path_count < DCCP_MAX_PATHS ? &mp->paths[mp->path_count++] : vacant;
		if (!path)
			return NULL;
		*path = (struct path){ 0 };
	}
	path->own_id = own->id;
	path->peer_id = peer_id;
	path->rank = (uint16_t)(own->rank << 8 | peer_id);
	path->join_at = path->failed_joins = 0;
	path->is_unanswered = false;
	memcpy(path->figures.interface, own->uplink.name, sizeof(path->figures.interface));
	memcpy(path->figures.local_address, own->uplink.address.bytes, sizeof(peer->bytes));
	memcpy(path->figures.peer_address, peer->bytes, sizeof(peer->bytes));
	return path;
}

bool paths_have_room(const struct multipath *mp)
{
	const struct path *path;

	FOR_EACH_PATH (path, mp)
		if (is_vacant(path))
			return true;
	return mp->path_count < DCCP_MAX_PATHS;
}

/* A subflow that is closing on the same addresses has to end first. */
static bool leads_to(const struct path *path, const struct peer_address *peer)
{
	return path->peer_id == peer->id &&
	       (path->is_wanted ||
		(path->subflow && ip_equal(&path->subflow->tuple.remote, &peer->address)));
}

static void want_path(struct multipath *mp, const struct own_address *own,
		      const struct peer_address *peer)
{
	struct path *path;

	FOR_EACH_PATH (path, mp)
		if (path->own_id == own->id && leads_to(path, peer)) {
			path->rank = (uint16_t)(own->rank << 8 | peer->id);
			return;
		}
	path = place_path(mp, own, peer->id, &peer->address);
	if (path)
		path->is_wanted = true;
}

/* A caller wants a path from each of its uplinks to each address that takes joins. */
static void want_paths(struct multipath *mp)
{
	for (size_t i = 0; mp->is_caller && i < MAX_ADDRESSES; i++) {
		const struct peer_address *peer = &mp->peer_addresses[i];

		if (!peer->takes_joins)
			continue;
		for (size_t j = 0; j < MAX_ADDRESSES; j++) {
			const struct own_address *own = &mp->own_addresses[j];

			if (own->in_use && !own->is_gone &&
			    ip_is_v4(&own->uplink.address) == ip_is_v4(&peer->address))
				want_path(mp, own, peer);
		}
	}
}

/* ---- The peer's addresses ---- */

struct peer_address *peer_address_find(struct multipath *mp, uint8_t id)
{
	for (size_t i = 0; i < MAX_ADDRESSES; i++)
		if (mp->peer_addresses[i].in_use && mp->peer_addresses[i].id == id)
			return &mp->peer_addresses[i];
	return NULL;
}

/* Makes an entry if there is none, as one that is gone. NULL if the table is full (3.2.8). */
static struct peer_address *peer_address_get(struct multipath *mp, uint8_t id)
{
	struct peer_address *place = peer_address_find(mp, id);

	if (place)
		return place;
	for (size_t i = 0; i < MAX_ADDRESSES; i++) {
		struct peer_address *peer = &mp->peer_addresses[i];

		if (!peer->in_use || peer->is_gone)
			place = peer;
		if (!peer->in_use)
			break;
	}
	if (place)
		*place = (struct peer_address){ .in_use = true, .is_gone = true, .id = id };
	return place;
}

static bool is_loopback(const struct ip_address *address)
{
	static const struct ip_address v6 = { { [15] = 1 } };

	return ip_is_v4(address) ? address->bytes[IPV4_OFFSET] == 127 : ip_equal(address, &v6);
}

static bool is_link_local(const struct ip_address *address)
{
	return address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
}

bool peer_address_add(struct subflow *subflow, const struct mp_signal *signal, seqno seq)
{
	struct multipath *mp = subflow->conn->multipath;
	uint16_t port = signal->port ? signal->port : subflow->tuple.remote_port;
	struct peer_address *peer;

	/* 3.2.8. A loopback address would name this host, and a link-local one names no link. */
	if (!ip_is_answerable(&signal->address) || is_link_local(&signal->address) ||
	    (is_loopback(&signal->address) && !is_loopback(&subflow->tuple.remote)))
		return false;
	peer = peer_address_get(mp, signal->address_id);
	if (peer && !peer->is_gone && !ip_equal(&peer->address, &signal->address))
		return false;
	if (!peer || !version_advance(&peer->version, seq))
		return true;
	if (peer->is_gone || peer->port != port) {
		peer->is_proven = false;
		peer->unproven_joins = 0; /* those that went elsewhere are never given back */
	}
	peer->is_gone = false;
	peer->takes_joins = true;
	peer->address = signal->address;
	peer->port = port;
	review_soon(mp);
	return true;
}

bool peer_address_remove(struct multipath *mp, const struct mp_signal *signal, seqno seq)
{
	struct peer_address *peer = peer_address_get(mp, signal->address_id);
	struct path *path;

	if (peer && !version_advance(&peer->version, seq))
		return true;
	if (peer) {
		peer->is_gone = true;
		peer->takes_joins = false;
	}
	FOR_EACH_PATH (path, mp) {
		if (path->peer_id != signal->address_id)
			continue;
		path->is_wanted = false;
		/* 3.2.9. A join may be the very subflow that is being read, so it ends later. */
		if (path->subflow && !path->subflow->is_server && !path_is_open(path))
			path->subflow->join.is_void = true;
		if (!path_is_open(path))
			continue;
		sent_log_write_off(&path->subflow->sent, NEVER);
		subflow_start_closing(path->subflow, DCCP_STATE_CLOSING);
		path_report_lost(mp, path);
	}
	return true;
}

/*
 * The subflow of a lost path may still be closing, or waiting for an
 * answer, when it is replaced.
 */
static bool is_replaced(const struct path *path, const struct subflow *join)
{
	if (!path->subflow || !path->is_lost || path->is_wanted ||
	    path->own_id != join->join.own_id)
		return false;
	return path->peer_id == join->join.peer_id ||
	       (subflow_is_closing(path->subflow) &&
		ip_equal(&path->subflow->tuple.remote, &join->tuple.remote));
}

static void drop_predecessor(struct multipath *mp, const struct subflow *join)
{
	struct path *path;

	FOR_EACH_PATH (path, mp)
		if (is_replaced(path, join)) {
			multipath_drop(path->subflow, false);
			return;
		}
}

bool paths_adopt(struct multipath *mp, struct subflow *subflow)
{
	const struct own_address *own = own_address_find(mp, subflow->join.own_id);
	const struct ip_address *address = &subflow->tuple.remote;
	struct peer_address *peer;
	struct path *path;

	if (conn_carries_data(mp->conn))
		drop_predecessor(mp, subflow);
	path = own ? place_path(mp, own, subflow->join.peer_id, address) : NULL;
	peer = path ? peer_address_get(mp, subflow->join.peer_id) : NULL;
	if (peer && peer->is_gone) {
		peer->is_gone = false;
		peer->address = *address;
		/* What the ID's last address has spent or proved is not this one's (4). */
		peer->unproven_joins = 0;
		peer->is_proven = false;
	}
	if (path)
		path_attach(path, subflow);
	return path != NULL;
}

/* ---- Our own ---- */

size_t uplinks_find(const struct stack *stack, const struct tuple *peer, const char *via,
		    const struct binding *binding, struct uplink uplinks[DCCP_MAX_PATHS])
{
	const struct stack_driver *driver = &stack->driver;
	const struct tuple asked = { .local = binding->address,
				     .remote = peer->remote,
				     .remote_udp_port = peer->remote_udp_port };
	size_t found = driver->find_uplinks
			       ? driver->find_uplinks(driver->context, &asked, via, uplinks)
			       : 0;
	size_t count = 0;

	if (found == UPLINKS_UNKNOWN)
		return found;
	for (size_t i = 0; i < found; i++)
		if (binding_covers(binding, &uplinks[i].address))
			uplinks[count++] = uplinks[i];
	return count;
}

void addresses_start(struct multipath *mp, const struct uplink *uplink)
{
	struct subflow *first = &mp->conn->first;

	mp->own_addresses[0] = (struct own_address){ .in_use = true, .uplink = *uplink };
	mp->reserved_ids[0] = 1;
	mp->peer_addresses[0] = (struct peer_address){ .in_use = true,
						       .takes_joins = mp->is_caller,
						       .address = first->tuple.remote,
						       .port = first->tuple.remote_port };
	mp->path_count = 0;
	path_attach(place_path(mp, &mp->own_addresses[0], 0, &first->tuple.remote), first);
	first->path->is_wanted = mp->is_caller;
	subflow_follow_path_mtu(first);
}

struct own_address *own_address_find(struct multipath *mp, uint8_t id)
{
	for (size_t i = 0; i < MAX_ADDRESSES; i++) {
		struct own_address *own = &mp->own_addresses[i];

		if (own->in_use && !own->is_gone && own->id == id)
			return own;
	}
	return NULL;
}

const struct own_address *own_address_at(const struct multipath *mp, const struct tuple *tuple)
{
	if (tuple->local_port != mp->conn->first.tuple.local_port)
		return NULL;
	for (size_t i = 0; i < MAX_ADDRESSES; i++) {
		const struct own_address *own = &mp->own_addresses[i];

		if (own->in_use && !own->is_gone && ip_equal(&own->uplink.address, &tuple->local))
			return own;
	}
	return NULL;
}

/* 3.2.9: an ID is free again only when the peer has confirmed its removal. */
void own_address_forget(struct multipath *mp, struct own_address *own, bool is_confirmed)
{
	if (is_confirmed && own->id != 0)
		mp->reserved_ids[own->id / 64] &= ~(UINT64_C(1) << own->id % 64);
	*own = (struct own_address){ 0 };
	review_soon(mp); /* an uplink may have found no place or no ID */
}

static bool reserve_id(struct multipath *mp)
{
	for (unsigned tries = 0; tries <= UINT8_MAX; tries++) {
		uint8_t id = ++mp->last_id;
		uint64_t bit = UINT64_C(1) << id % 64;

		if (!(mp->reserved_ids[id / 64] & bit)) {
			mp->reserved_ids[id / 64] |= bit;
			return true;
		}
	}
	return false;
}

/* A caller's addresses become known by its joins. A listener has to advertise them. */
static void add_own(struct multipath *mp, const struct uplink *uplink, size_t rank)
{
	struct own_address *own = mp->own_addresses;

	while (own < mp->own_addresses + MAX_ADDRESSES && own->in_use)
		own++;
	if (own == mp->own_addresses + MAX_ADDRESSES || !reserve_id(mp))
		return;
	*own = (struct own_address){
		.in_use = true, .id = mp->last_id, .rank = (uint8_t)rank, .uplink = *uplink
	};
	if (!mp->is_caller)
		announce(&own->announcement);
}

static void withdraw_own(struct multipath *mp, struct own_address *own)
{
	struct path *path;

	own->is_gone = true;
	announce(&own->announcement);
	FOR_EACH_PATH (path, mp) {
		if (path->own_id != own->id)
			continue;
		path->is_wanted = false;
		if (path->subflow)
			multipath_drop(path->subflow, false);
	}
}

/* Two modems may well have one address. A listener's first address belongs to no device. */
static bool is_same(const struct uplink *known, const struct uplink *found)
{
	return ip_equal(&known->address, &found->address) &&
	       (known->device == found->device || known->device == 0);
}

static void follow_uplinks(struct multipath *mp, const struct uplink *uplinks, size_t count)
{
	bool is_known[DCCP_MAX_PATHS] = { 0 };

	for (size_t i = 0; i < MAX_ADDRESSES; i++) {
		struct own_address *own = &mp->own_addresses[i];
		size_t rank = 0;

		if (!own->in_use || own->is_gone)
			continue;
		while (rank < count && !is_same(&own->uplink, &uplinks[rank]))
			rank++;
		if (rank < count) {
			is_known[rank] = true;
			own->rank = (uint8_t)rank;
		} else if (mp->is_caller || own->id != 0) {
			withdraw_own(mp, own);
		}
	}
	for (size_t rank = 0; rank < count; rank++)
		if (!is_known[rank])
			add_own(mp, &uplinks[rank], rank);
}

void addresses_review(struct multipath *mp, nanos now)
{
	struct conn *conn = mp->conn;
	struct uplink uplinks[DCCP_MAX_PATHS];
	size_t count;

	mp->review_at = NEVER;
	if (conn->options.multipath == DCCP_MULTIPATH_ACCEPT)
		return;
	count = uplinks_find(conn->stack, &conn->first.tuple, mp->via, &mp->binding, uplinks);
	if (count == UPLINKS_UNKNOWN)
		mp->review_at = now + LOOK_UP_RETRY;
	else
		follow_uplinks(mp, uplinks, count);
	want_paths(mp);
}

void multipath_review_uplinks(struct conn *conn)
{
	review_soon(conn->multipath);
	stack_wake(conn);
}
