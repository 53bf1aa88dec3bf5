/* The first handshake exchanges keys, and those of joins prove them (RFC 9897 3.3). */
#include "proto/multipath/internal.h"

#include <errno.h>

/* Anyone who has seen the Connection Identifier can begin a join, so these take no path's place. */
#define MAX_HALF_OPEN_JOINS 8

/* ---- Writing ---- */

static void put_join(const struct subflow *subflow, struct option_writer *writer)
{
	const struct mp_join join = { subflow->join.own_id, subflow->conn->multipath->peer.id,
				      subflow->join.own_nonce };

	suboption_put_join(writer, &join);
}

static void put_join_proof(const struct subflow *subflow, struct option_writer *writer)
{
	const struct multipath *mp = subflow->conn->multipath;

	proof_put(writer, &mp->own, &mp->peer,
		  statement_of_join(subflow->join.own_nonce, subflow->join.peer_nonce));
}

void multipath_write(const struct subflow *subflow, const struct packet *packet,
		     struct option_writer *writer)
{
	const struct conn *conn = subflow->conn;
	const struct multipath *mp = conn->multipath;

	switch (packet->type) {
	case PACKET_REQUEST:
	case PACKET_RESPONSE:
		suboption_put_capable(writer,
				      subflow->is_server ? OPTION_CONFIRM_L : OPTION_CHANGE_R);
		if (!subflow_is_join(subflow)) {
			suboption_put_key(writer, &mp->own);
			break;
		}
		put_join(subflow, writer);
		if (subflow->is_server)
			put_join_proof(subflow, writer);
		break;
	case PACKET_CLOSEREQ:
	case PACKET_CLOSE:
		if (!conn_carries_data(conn))
			suboption_put_close(writer, MP_CLOSE, mp->peer.key);
		break;
	case PACKET_RESET:
		if (packet->reset.code == DCCP_RESET_MULTIPATH_ABORTED &&
		    !conn->ending.reset_by_peer)
			suboption_put_close(writer, MP_FAST_CLOSE, mp->peer.key);
		break;
	default:
		if (subflow->state == DCCP_STATE_PARTOPEN && subflow_is_join(subflow))
			put_join_proof(subflow, writer);
	}
}

/* ---- The first subflow ---- */

static bool refuse(struct subflow *subflow, enum suboption_type culprit)
{
	subflow_reset(subflow,
		      (struct reset_reason){ DCCP_RESET_OPTION_ERROR,
					     { OPTION_MULTIPATH, (uint8_t)culprit } },
		      ECONNREFUSED);
	return false;
}

bool multipath_accept(struct conn *conn, const struct packet *request, const uint8_t *secret)
{
	const struct uplink uplink = { .address = conn->first.tuple.local };
	struct suboptions found;
	struct multipath *mp;

	if (conn->options.multipath == DCCP_MULTIPATH_OFF)
		return true;
	suboptions_read(&found, request);
	/* 3.6: it falls back, unless the key is malformed, which handshake_input() refuses. */
	if (!found.asks || found.key_offer == KEY_ABSENT || found.key_offer == KEY_OF_OTHER_TYPE)
		return true;
	mp = multipath_new(conn, secret);
	if (!mp)
		return false;
	mp->peer = found.identity;
	mp->binding = conn->first.claim->binding;
	memcpy(mp->via, listener_via(conn->listener), sizeof(mp->via));
	addresses_start(mp, &uplink);
	return true;
}

static bool take_first_response(struct subflow *subflow, const struct suboptions *found)
{
	struct conn *conn = subflow->conn;

	if (found->agrees && found->key_offer == KEY_MALFORMED)
		return refuse(subflow, MP_KEY);
	if (found->agrees && found->key_offer == KEY_PLAIN) {
		conn->multipath->peer = found->identity;
		return true;
	}
	multipath_free(conn); /* 3.6 */
	subflow_follow_path_mtu(subflow);
	return true;
}

/* 3.6: the packet that ends the handshake needs no key, but must not have a wrong one. */
static bool check_key(struct subflow *subflow, const struct packet *packet,
		      const struct suboptions *found)
{
	const struct multipath *mp = subflow->conn->multipath;
	bool is_known =
		found->key_offer == KEY_PLAIN &&
		(proof_has_key(found->identity.key, &mp->peer) ||
		 (packet->type != PACKET_REQUEST && proof_has_key(found->identity.key, &mp->own)));

	return found->key_offer == KEY_ABSENT || is_known || refuse(subflow, MP_KEY);
}

/* ---- Joins ---- */

static struct multipath *find_by_id(const struct stack *stack, uint32_t id)
{
	struct multipath *mp;

	LIST_FOREACH (mp, &stack->multipaths[id % MULTIPATH_BUCKETS], by_id)
		if (mp->own.id == id)
			break;
	return mp;
}

static void limit_half_open_joins(struct conn *conn)
{
	struct subflow *subflow;
	unsigned count = 0;

	/* The newest come first. */
	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow->state == DCCP_STATE_RESPOND && ++count > MAX_HALF_OPEN_JOINS)
			stack_evict(subflow);
}

static uint8_t answer_join(struct multipath *mp, const struct own_address *own,
			   const struct incoming *incoming, const struct tuple *tuple,
			   struct packet *request)
{
	struct conn *conn = mp->conn;
	const struct binding binding = { .address = tuple->local, .port = tuple->local_port };
	struct subflow_seed seed = {
		.tuple = tuple,
		.link_mtu = incoming->link_mtu,
		.device = own->uplink.device,
		.iss = stack_random(conn->stack, 48),
		.is_server = true,
	};
	struct subflow *subflow;

	if (claim_take(&conn->stack->claims, &conn->stack->accounts, conn_user(conn), &binding,
		       &seed.claim) != 0)
		return DCCP_RESET_CONNECTION_REFUSED;
	subflow = multipath_add_subflow(mp, &seed);
	claim_release(seed.claim);
	if (!subflow)
		return DCCP_RESET_TOO_BUSY;
	stack_wake(conn);
	if (!subflow_set_isr(subflow, request->seq))
		return DCCP_RESET_TOO_BUSY;
	subflow->join.own_id = own->id;
	subflow_enter(subflow, DCCP_STATE_RESPOND);
	limit_half_open_joins(conn);
	subflow_input(subflow, request, incoming->ecn);
	return 0;
}

bool multipath_take_join(struct stack *stack, const struct incoming *incoming,
			 const struct tuple *tuple, struct packet *request, uint8_t *refusal)
{
	const struct own_address *own;
	struct suboptions found;
	struct multipath *mp;

	suboptions_read(&found, request);
	if (!found.has_join && !found.has_bad_join)
		return false;
	mp = found.has_join ? find_by_id(stack, found.join.connection_id) : NULL;
	own = mp ? own_address_at(mp, tuple) : NULL;
	if (!found.has_join || !found.asks)
		*refusal = DCCP_RESET_OPTION_ERROR; /* 3.6 */
	else if (!own)
		*refusal = DCCP_RESET_NO_CONNECTION; /* 3.2.8 */
	else if (mp->conn->state != DCCP_STATE_OPEN)
		*refusal = 0; /* 3.2.11 */
	else if (request->service != mp->conn->service)
		*refusal = DCCP_RESET_BAD_SERVICE_CODE;
	else if (!paths_have_room(mp) || !multipath_admits_subflow(mp))
		*refusal = DCCP_RESET_TOO_BUSY; /* 3.10 */
	else
		*refusal = answer_join(mp, own, incoming, tuple, request);
	return true;
}

static bool peer_has_proved(const struct subflow *subflow, const uint8_t *hmac)
{
	const struct multipath *mp = subflow->conn->multipath;

	return proof_holds(hmac, &mp->peer, &mp->own,
			   statement_of_join(subflow->join.peer_nonce, subflow->join.own_nonce));
}

/* The peer's Request, or its Response to ours. */
static bool take_join(struct subflow *subflow, const struct suboptions *found)
{
	if (!(subflow->is_server ? found->asks : found->agrees) || !found->has_join ||
	    found->join.connection_id != subflow->conn->multipath->own.id)
		return refuse(subflow, MP_JOIN);
	/* One who could change his Nonce after seeing ours could have the other end sign both. */
	if (subflow->is_server && subflow->window.sent_span > 0 &&
	    found->join.nonce != subflow->join.peer_nonce)
		return refuse(subflow, MP_JOIN);
	subflow->join.peer_id = found->join.address_id;
	subflow->join.peer_nonce = found->join.nonce;
	return subflow->is_server || peer_has_proved(subflow, found->join_hmac) ||
	       refuse(subflow, MP_HMAC);
}

static bool take_join_ack(struct subflow *subflow, const struct packet *packet,
			  const struct suboptions *found)
{
	struct multipath *mp = subflow->conn->multipath;

	/* The Ack that has the proof may be just behind. */
	if (!found->lone_hmac && (packet->type == PACKET_SYNC || packet->type == PACKET_SYNCACK))
		return false;
	if (!peer_has_proved(subflow, found->lone_hmac)) {
		subflow->stack->stats.joins_refused++;
		return refuse(subflow, MP_HMAC);
	}
	if (multipath_admits_subflow(mp) && paths_adopt(mp, subflow))
		return true;
	subflow_reset(subflow, (struct reset_reason){ .code = DCCP_RESET_TOO_BUSY }, ECONNREFUSED);
	return false;
}

bool handshake_input(struct subflow *subflow, const struct packet *packet,
		     const struct suboptions *found)
{
	if (packet->type == PACKET_RESET)
		return true;
	if (!subflow_is_join(subflow))
		return subflow->is_server ? check_key(subflow, packet, found)
					  : take_first_response(subflow, found);
	if (packet->type == PACKET_REQUEST || packet->type == PACKET_RESPONSE)
		return take_join(subflow, found);
	return take_join_ack(subflow, packet, found);
}

void multipath_opened(struct subflow *subflow)
{
	struct multipath *mp = subflow->conn->multipath;

	if (!subflow->is_server)
		joining_note_proof(subflow);
	if (subflow_is_join(subflow))
		subflow->stack->stats.joins_opened++;
	mp->is_established = true;
	mp->pathless_since = NEVER;
	health_start(subflow->path, subflow_now(subflow));
	path_report_up(mp, subflow->path);
}
