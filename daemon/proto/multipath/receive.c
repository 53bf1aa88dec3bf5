/* The peer's suboptions, and how long a datagram waits for those that took a slower path. */
#include "proto/multipath/internal.h"

#define MIN_WAIT (10 * MILLISECOND)
#define EXTRA_WAIT_HALF_LIFE (10 * SECOND)

/* A path on standby is waited for only if it has brought data this recently. */
#define RECENT SECOND

static void deliver_held(void *context, const uint8_t *data, size_t length, uint32_t flags)
{
	(void)conn_deliver(context, data, length, flags); /* it counts a drop */
}

void reorder_init(struct multipath *mp)
{
	mp->resequencer = (struct resequencer){
		.pool = &mp->conn->stack->pool,
		.account = mp->conn->account,
		.deliver = deliver_held,
		.context = mp->conn,
	};
	resequencer_init(&mp->resequencer);
}

/* ---- Order ---- */

static bool may_bring_data(const struct path *path, nanos now)
{
	return path_is_open(path) && !path->is_lost &&
	       ((path->priority > PRIORITY_STANDBY && path->own_priority > PRIORITY_STANDBY) ||
		now - path->last_received < RECENT);
}

static nanos extra_wait(const struct multipath *mp, nanos now)
{
	return faded(mp->extra_wait, now - mp->extra_wait_at, EXTRA_WAIT_HALF_LIFE);
}

/* 3.2.7 takes half the difference of the round trips, but a queue lies on one way only. */
static nanos wait_for_gap(const struct multipath *mp, nanos now)
{
	nanos least = NEVER, most = 0;
	const struct path *path;

	FOR_EACH_PATH (path, mp) {
		if (may_bring_data(path, now)) {
			nanos rtt = path->peer_rtt ? path->peer_rtt : rtt_get(&path->subflow->rtt);

			least = min_u64(least, rtt);
			most = max_u64(most, rtt);
		}
	}
	return min_u64(most - min_u64(least, most) + MIN_WAIT + extra_wait(mp, now),
		       from_ms(mp->conn->options.reorder_wait));
}

static void learn_from_miss(struct multipath *mp, nanos now)
{
	nanos missed_by = now - mp->resequencer.gave_up_at;
	nanos most = from_ms(mp->conn->options.reorder_wait);

	/* One that no wait would have saved teaches nothing. */
	if (missed_by < most) {
		mp->extra_wait = min_u64(extra_wait(mp, now) + missed_by, most);
		mp->extra_wait_at = now;
	}
}

/* Each path keeps the sender's order, so what all of them have passed is lost. */
static void give_up_passed(struct multipath *mp, nanos now)
{
	seqno passed = mp->resequencer.newest;
	const struct path *path;

	FOR_EACH_PATH (path, mp) {
		if (!may_bring_data(path, now))
			continue;
		if (!path->newest_received.is_known)
			return;
		if (seq_before(path->newest_received.seq, passed))
			passed = path->newest_received.seq;
	}
	resequencer_give_up(&mp->resequencer, passed, now);
}

nanos reorder_run(struct multipath *mp, nanos now)
{
	if (mp->resequencer.count > 0)
		give_up_passed(mp, now);
	return resequencer_run(&mp->resequencer, now);
}

void reorder_flush(struct multipath *mp)
{
	resequencer_give_up(&mp->resequencer, seq_add(mp->resequencer.newest, 1),
			    conn_now(mp->conn));
}

static bool hold(struct multipath *mp, const struct packet *packet, seqno seq, uint32_t flags)
{
	const struct conn *conn = mp->conn;
	nanos now = conn_now(conn);
	const struct dccp_message message = { .data = (void *)packet->payload,
					      .length = packet->payload_length,
					      .deadline = now + wait_for_gap(mp, now),
					      .flags = flags };

	/* Once it is acknowledged, a datagram's drop can no longer be reported. */
	return message.deadline > now && conn->owner && !conn->reader_is_slow &&
	       !conn->options.stop_receiving &&
	       resequencer_hold(&mp->resequencer, seq, &message,
				(uint64_t)conn->options.receive_queue);
}

enum drop_code multipath_deliver(struct subflow *subflow, const struct packet *packet, seqno seq,
				 uint32_t flags)
{
	struct conn *conn = subflow->conn;
	struct multipath *mp = conn->multipath;
	struct path *path = subflow->path;
	nanos now = conn_now(conn);
	enum drop_code drop = DROP_NONE;
	enum turn turn;

	if (!conn_is_live(conn))
		return conn_deliver(conn, packet->payload, packet->payload_length, flags);
	path->figures.datagrams_received++;
	path->figures.bytes_received += packet->payload_length;
	path->last_received = mp->last_traffic = now;
	version_advance(&path->newest_received, seq);

	turn = resequencer_note(&mp->resequencer, seq, now);
	if (turn == TURN_MISSED)
		learn_from_miss(mp, now);
	if (turn == TURN_DUPLICATE) {
		CONN_COUNT(conn, dropped_duplicate, 1);
	} else if (turn != TURN_LATER || !hold(mp, packet, seq, flags)) {
		resequencer_give_up(&mp->resequencer, seq, now);
		drop = conn_deliver(conn, packet->payload, packet->payload_length, flags);
	}
	resequencer_run(&mp->resequencer, now);
	return drop;
}

/* ---- Packets ---- */

bool multipath_takes_option(const struct packet *packet, const struct option *option)
{
	if (option->type == OPTION_MULTIPATH)
		return suboption_is_valid(option);
	/* 3.1: a later Change finds the feature unknown, and so cannot alter it. */
	return option->type == OPTION_CHANGE_R && packet->type == PACKET_REQUEST &&
	       option->data[0] == FEATURE_MULTIPATH_CAPABLE;
}

bool multipath_input(struct subflow *subflow, const struct packet *packet,
		     struct findings *findings)
{
	struct conn *conn = subflow->conn;
	struct suboptions found;

	suboptions_read(&found, packet);
	if (!subflow->was_open && !handshake_input(subflow, packet, &found))
		return false;
	/* It has fallen back, or the subflow has yet to prove that it belongs here. */
	if (!subflow->path ||
	    (!subflow->was_open && subflow_is_join(subflow) && packet->type == PACKET_RESET))
		return true;
	if (packet->type == PACKET_RESET && conn_outlives_subflows(conn) && conn_is_live(conn) &&
	    proof_has_key(found.fast_close_key, &conn->multipath->own)) {
		take_fast_close(conn, packet);
		return false;
	}
	findings->closes_connection = proof_has_key(found.close_key, &conn->multipath->own);

	/* 3.3: the peer repeats its proof until it has our Ack. */
	findings->wants_ack = found.lone_hmac && found.confirmation_count == 0 &&
			      subflow->is_server && subflow_is_join(subflow) &&
			      subflow->state == DCCP_STATE_OPEN;
	findings->has_multipath_seq = found.has_seq;
	findings->multipath_seq = found.seq;
	if (!conn_carries_data(conn))
		return true;
	if (found.has_seq && !packet_is_datagram(packet->type))
		resequencer_note(&conn->multipath->resequencer, found.seq, conn_now(conn));
	if (found.has_rtt)
		subflow->path->peer_rtt = max_u64(from_ms(found.rtt_ms), 1);
	signals_input(subflow, &found);
	return true;
}
