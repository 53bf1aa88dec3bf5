/* The receive path, step by step as in RFC 4340 8.5. Steps 1 to 3: stack.c, passive_open.c. */
#include "proto/stack_internal.h"

#include "common/macros.h"

#include <errno.h>

/* 7.5.4: eight in any second at most. The burst lets a Sync follow the Reset that one provokes. */
#define SYNCS_PER_SECOND 6
#define SYNC_BURST 2

/* A Request proves nothing about its source. An honest client repeats it after a second (8.1.1). */
#define RESPONSES_PER_SECOND 1
#define RESPONSE_BURST 4
#define MAX_REQUEST_SPAN 100

static void send_sync(struct conn *conn, seqno ack)
{
	if (rate_limit_admit(&conn->syncs, SYNCS_PER_SECOND, SYNC_BURST, conn_now(conn)))
		conn_send_sync(conn, PACKET_SYNC, ack, 0);
}

static void send_response(struct conn *conn)
{
	if (rate_limit_admit(&conn->responses, RESPONSES_PER_SECOND, RESPONSE_BURST,
			     conn_now(conn)))
		conn_send_control(conn, PACKET_RESPONSE);
}

/* RFC 5596 2.2.3.1: the server has opened its side of a NAT, so our Request may pass now. */
static void process_listen(struct conn *conn, const struct packet *packet)
{
	if (conn->state == DCCP_STATE_REQUEST && !conn->invitation_answered &&
	    packet->service == conn->service && conn->window.sent_span > 0) {
		conn->invitation_answered = true;
		conn_repeat_request(conn);
	}
}

/* Step 4 */
static bool prepare_in_request(struct conn *conn, const struct packet *packet)
{
	const struct reset_reason error = { DCCP_RESET_PACKET_ERROR, { (uint8_t)packet->type } };

	if ((packet->type != PACKET_RESPONSE && packet->type != PACKET_RESET) ||
	    !window_has_ack(&conn->window, negotiation_widths(conn), packet->ack)) {
		CONN_COUNT(conn, dropped_out_of_window, 1);
		stack_reject(conn->stack, &conn->tuple, packet, error);
		return false;
	}
	if (!conn_set_isr(conn, packet->seq))
		return false;
	if (packet->type == PACKET_RESPONSE && packet->service != conn->service) {
		conn_reset(conn, error, ECONNREFUSED); /* 5.3 */
		return false;
	}
	return true;
}

/* Steps 5 and 6 */
static bool check_sequence(struct conn *conn, struct packet *packet)
{
	bool active = conn_now(conn) - conn->last_heard < 3 * rtt_get(&conn->rtt);

	if (packet->short_seqnos) {
		if (!feature_value(&conn->features, REMOTE, FEATURE_SHORT_SEQNOS)) {
			CONN_COUNT(conn, dropped_protocol, 1);
			return false;
		}
		packet->seq = seq_extend(packet->seq, conn->window.gsr);
		packet->ack = seq_extend(packet->ack, conn->window.gss);
	}
	if (window_admits(&conn->window, negotiation_widths(conn), packet, active))
		return true;

	CONN_COUNT(conn, dropped_out_of_window, 1);
	if (packet->type == PACKET_RESET) {
		if (window_has_ack(&conn->window, negotiation_widths(conn), packet->ack))
			conn->challenged_reset = packet->reset.code;
		send_sync(conn, conn->window.gsr);
	} else if (packet->type != PACKET_SYNC && packet->type != PACKET_SYNCACK) {
		send_sync(conn, packet->seq);
	}
	return false;
}

/* The received log grows with the distance from ISR, which a stranger must not choose. */
static bool strays_from_first_request(const struct conn *conn, seqno seq)
{
	return !conn->was_open && seq_after(seq, conn->window.gsr) &&
	       conn->window.received_span + seq_distance(conn->window.gsr, seq) > MAX_REQUEST_SPAN;
}

/* Step 7 */
static bool is_unexpected(const struct conn *conn, const struct packet *packet)
{
	bool is_new = conn->was_open && conn->state != DCCP_STATE_PARTOPEN &&
		      (conn->window.received_span > SEQ_MASK / 4 ||
		       !seq_before(packet->seq, conn->window.osr));

	switch (packet->type) {
	case PACKET_REQUEST:
		return !conn->is_server || is_new || strays_from_first_request(conn, packet->seq);
	case PACKET_RESPONSE:
		return conn->is_server || is_new;
	case PACKET_CLOSEREQ:
		return conn->is_server;
	case PACKET_DATA:
		return conn->state == DCCP_STATE_RESPOND;
	default:
		return false;
	}
}

/* The end of step 8: the packet is acknowledgeable. */
static struct arrival record_arrival(struct conn *conn, const struct packet *packet,
				     enum ecn_codepoint ecn)
{
	struct arrival arrival = { .packet = packet, .ecn = ecn };
	seqno newest = conn->received.newest;

	if (feature_value(&conn->features, LOCAL, FEATURE_ECN_INCAPABLE))
		arrival.ecn = ECN_NOT_ECT; /* 12.2 */
	arrival.late = seq_before(packet->seq, newest);
	if (seq_after(packet->seq, newest))
		arrival.gap = seq_distance(newest, packet->seq) - 1;
	received_log_add(&conn->received, packet->seq, arrival.ecn,
			 negotiation_widths(conn).remote / 4, conn->window.gss);
	window_advance(&conn->window, packet);

	if (!arrival.late)
		conn->gsr_time = conn_now(conn);
	conn->last_heard = conn_now(conn);
	conn->unanswered_since = NEVER;
	conn->path_error = 0;
	conn->counters.packets_received++;
	return arrival;
}

/*
 * A server has nothing to wait out if it never opened, and must make way for a client that is
 * starting over on the same port, which resets it with Packet Error (7.5.6).
 */
static bool holds_timewait(const struct conn *conn, uint8_t code)
{
	if (code == DCCP_RESET_ENCAPSULATED_PORT_REUSE && tuple_is_in_udp(&conn->tuple))
		return false; /* RFC 6773 3.8: no state is kept */
	return !conn->is_server || (conn->was_open && code != DCCP_RESET_PACKET_ERROR);
}

/* Step 9 */
static void process_reset(struct conn *conn, const struct packet *packet)
{
	uint8_t code = packet->reset.code;
	int error = conn->was_open ? ECONNRESET : ECONNREFUSED;

	if (code == DCCP_RESET_NO_CONNECTION && conn->challenged_reset)
		code = conn->challenged_reset; /* 7.5.4 */
	/* If the Reset that answered our Close was lost, the peer has forgotten us since. */
	if (code == DCCP_RESET_CLOSED ? conn->was_open
				      : code == DCCP_RESET_NO_CONNECTION && conn_is_closing(conn))
		error = 0;
	conn->ending.reset_code = code;
	conn->ending.reset_by_peer = true;
	conn->ending.text_length = (uint8_t)min_u64(packet->payload_length, RESET_TEXT_MAX);
	memcpy(conn->ending.text, packet->payload, conn->ending.text_length);
	conn_end(conn, holds_timewait(conn, code) ? DCCP_STATE_TIMEWAIT : DCCP_STATE_CLOSED, error);
}

/* ---- Step 16 ---- */

static enum drop_code deliver(struct conn *conn, const uint8_t *data, size_t length, uint32_t flags)
{
	enum delivery delivery;

	if (!conn->owner || conn->owner_knows_end || conn->options.stop_receiving) {
		CONN_COUNT(conn, dropped_not_listening, 1);
		return DROP_NOT_LISTENING;
	}
	delivery = conn->callbacks->deliver(conn->owner, data, length, flags);
	conn->reader_is_slow = delivery != DELIVERY_TAKEN;
	if (delivery == DELIVERY_NO_ROOM) {
		CONN_COUNT(conn, dropped_receive_queue, 1);
		return DROP_RECEIVE_BUFFER;
	}
	CONN_COUNT(conn, datagrams_received, 1);
	CONN_COUNT(conn, bytes_received, length);
	return flags & DCCP_MSG_CORRUPT ? DROP_DELIVERED_CORRUPT : DROP_NONE;
}

static bool breaks_constraint(const struct conn *conn, const struct packet *packet)
{
	int64_t least = conn->options.min_coverage;

	if (packet->cscov && (least == 0 || packet->cscov < least))
		return true; /* 9.2.1 */
	if (!packet_is_datagram(packet->type))
		return !conn->options.handshake_data || conn->handshake_data_seen; /* 8.1.3 */
	return conn->options.ecn == DCCP_ECN_OFF &&
	       !feature_value(&conn->features, LOCAL, FEATURE_ECN_INCAPABLE); /* 12.1 */
}

static enum drop_code take_data(struct conn *conn, const struct packet *packet, bool corrupt)
{
	bool in_handshake = !packet_is_datagram(packet->type);

	if (corrupt && (in_handshake || !conn->options.deliver_corrupt)) {
		CONN_COUNT(conn, dropped_corrupt, 1);
		return DROP_CORRUPT;
	}
	if (packet_is_non_data(packet->type) || (in_handshake && packet->payload_length == 0))
		return DROP_NONE;
	if (breaks_constraint(conn, packet)) {
		CONN_COUNT(conn, dropped_protocol, 1);
		return DROP_PROTOCOL;
	}
	if (!in_handshake)
		return deliver(conn, packet->payload, packet->payload_length,
			       corrupt ? DCCP_MSG_CORRUPT : 0);

	conn->handshake_data_seen = true;
	if (conn->state != DCCP_STATE_RESPOND)
		return deliver(conn, packet->payload, packet->payload_length, DCCP_MSG_HANDSHAKE);
	/* A stranger chooses its size, so a half-open connection keeps no more than one MTU. */
	if (packet->payload_length <= conn->pmtu.current &&
	    blob_set(&conn->handshake_in, packet->payload, packet->payload_length))
		return DROP_NONE;
	CONN_COUNT(conn, dropped_receive_queue, 1);
	return DROP_RECEIVE_BUFFER;
}

/* ---- Steps 10 to 12 ---- */

static void become_usable(struct conn *conn, enum dccp_state state)
{
	conn_enter(conn, state);
	conn->was_open = true;
	blob_clear(&conn->handshake_out);
}

static void leave_handshake(struct conn *conn, const struct packet *packet)
{
	conn->window.osr = packet->seq;
	blob_clear(&conn->cookie);
	features_stop_repeating(&conn->features);
}

static void open_as_server(struct conn *conn, const struct packet *packet)
{
	struct blob *data = &conn->handshake_in;

	become_usable(conn, DCCP_STATE_OPEN);
	leave_handshake(conn, packet);
	if (!listener_hand_over(conn)) {
		conn_reset(conn, (struct reset_reason){ .code = DCCP_RESET_TOO_BUSY },
			   ECONNABORTED);
		return;
	}
	if (data->length > 0)
		deliver(conn, data->bytes, data->length, DCCP_MSG_HANDSHAKE);
	blob_clear(data);
}

/* Returns whether the packet calls for an Ack at once. */
static bool advance_handshake(struct conn *conn, const struct packet *packet)
{
	if (conn->state == DCCP_STATE_REQUEST) {
		become_usable(conn, DCCP_STATE_PARTOPEN);
		conn->window.osr = seq_add(packet->seq, SEQ_MASK / 4); /* none yet */
		if (conn->owner)
			conn->callbacks->opened(conn->owner);
		return true;
	}
	if (conn->state == DCCP_STATE_RESPOND && packet->type != PACKET_REQUEST) {
		open_as_server(conn, packet);
		return true; /* so that the client can leave PARTOPEN */
	}
	if (conn->state != DCCP_STATE_PARTOPEN || packet->type == PACKET_SYNC)
		return false;
	if (packet->type == PACKET_RESPONSE)
		return true;
	conn_enter(conn, DCCP_STATE_OPEN);
	leave_handshake(conn, packet);
	return false;
}

/* ---- The whole path ---- */

static void inform_congestion_control(struct conn *conn, struct arrival *arrival,
				      const struct findings *findings)
{
	const struct packet *packet = arrival->packet;
	const struct ccid_sender *sender = conn->tx_ccid->sender;
	uint64_t packets_per_rtt;

	arrival->ndp_count = findings->ndp_count;
	arrival->reader_is_slow = conn->reader_is_slow;
	conn->rx_ccid->receiver->received(conn->rx, arrival, conn_now(conn));
	sender->received(conn->tx, arrival, &findings->news, conn_now(conn));

	/* Our acknowledgements use up sequence numbers too, which only this lag shows. */
	packets_per_rtt = sender->reach ? sender->reach(conn->tx) : sender->window(conn->tx);
	if (packet_has_ack(packet->type))
		packets_per_rtt =
			max_u64(packets_per_rtt, seq_distance(packet->ack, conn->window.gss));
	negotiation_widen_window(conn, packets_per_rtt);
}

/*
 * A CCID may acknowledge as seldom as once in a round trip. That is too late if the news would
 * outgrow an Ack Vector, or if the peer's reordering window, a quarter of a round trip, is running
 * for a datagram that we called missing.
 */
static void schedule_report(struct conn *conn, const struct arrival *arrival)
{
	nanos now = conn_now(conn);

	if (!packet_is_datagram(arrival->packet->type) ||
	    !feature_value(&conn->features, LOCAL, FEATURE_SEND_ACK_VECTOR))
		return;
	if (received_log_needs_report(&conn->received))
		conn->report_due = now;
	else if (arrival->late && seq_before(arrival->packet->seq, conn->received.reported))
		conn->report_due = min_u64(conn->report_due, now + rtt_least(&conn->rtt) / 8);
}

static void answer(struct conn *conn, const struct packet *packet, bool ack_now)
{
	if (packet->type == PACKET_REQUEST && conn->state == DCCP_STATE_RESPOND) {
		if (conn->window.sent_span == 0)
			negotiation_open(conn);
		send_response(conn); /* step 11 */
	} else if (packet->type == PACKET_CLOSEREQ && conn->state < DCCP_STATE_CLOSEREQ) {
		conn_start_closing(conn, DCCP_STATE_CLOSING); /* step 13 */
	} else if (packet->type == PACKET_CLOSE) {
		conn_reset(conn, (struct reset_reason){ .code = DCCP_RESET_CLOSED },
			   0); /* step 14 */
	} else if (packet->type == PACKET_SYNC) {
		conn_send_sync(conn, PACKET_SYNCACK, packet->seq, 0); /* step 15 */
	} else if (packet->type == PACKET_SYNCACK) {
		pmtu_syncack(&conn->pmtu, packet->ack, rtt_get(&conn->rtt), conn_now(conn));
	} else if (ack_now) {
		conn_send_control(conn, PACKET_ACK);
	}
}

static bool admit(struct conn *conn, struct packet *packet)
{
	if (conn->state == DCCP_STATE_REQUEST)
		return prepare_in_request(conn, packet);
	if (!check_sequence(conn, packet))
		return false;
	if (is_unexpected(conn, packet)) {
		CONN_COUNT(conn, dropped_protocol, 1);
		send_sync(conn, packet->seq);
		return false;
	}
	if (!received_log_has(&conn->received, packet->seq))
		return true;
	CONN_COUNT(conn, dropped_duplicate, 1);
	if (packet->type == PACKET_REQUEST && conn->state == DCCP_STATE_RESPOND)
		send_response(conn); /* 8.1.3 */
	return false;
}

void conn_input(struct conn *conn, struct packet *packet, enum ecn_codepoint ecn)
{
	struct findings findings = { 0 };
	struct arrival arrival;
	enum drop_code drop;
	bool ack_now;

	if (packet->type == PACKET_LISTEN) {
		process_listen(conn, packet);
		return;
	}
	if (!admit(conn, packet))
		return;
	arrival = record_arrival(conn, packet, ecn);
	if (!conn_process_options(conn, packet, &findings))
		return;
	if (packet->type == PACKET_RESET) {
		process_reset(conn, packet);
		return;
	}
	if (!arrival.late)
		conn->challenged_reset = 0; /* the peer is still there */
	ack_now = advance_handshake(conn, packet);
	if (!conn_is_live(conn))
		return;

	/* Step 16 comes before the answers of steps 11 to 15, so that they can report its drops. */
	drop = take_data(conn, packet, findings.corrupt);
	if (drop != DROP_NONE)
		received_log_drop(&conn->received, packet->seq, drop);
	if (conn->was_open)
		inform_congestion_control(conn, &arrival, &findings);
	schedule_report(conn, &arrival);
	answer(conn, packet, ack_now);
}

static uint32_t quoted_size(const struct conn *conn, const struct path_error *error, seqno seq)
{
	const struct sent_packet *sent = sent_log_find(&conn->sent, seq);

	if (error->quoted_size)
		return error->quoted_size;
	return sent ? sent->size : conn->pmtu.ceiling;
}

bool conn_path_error(struct conn *conn, const struct path_error *error, const struct packet *quoted)
{
	static const int errors[] = {
		[PATH_NET_UNREACHABLE] = ENETUNREACH,
		[PATH_HOST_UNREACHABLE] = EHOSTUNREACH,
		[PATH_PROTOCOL_UNREACHABLE] = ENOPROTOOPT,
		[PATH_PORT_UNREACHABLE] = ECONNREFUSED,
		[PATH_PROHIBITED] = EACCES,
	};
	seqno seq = quoted->short_seqnos ? seq_extend(quoted->seq, conn->window.gss) : quoted->seq;

	if (!window_has_ack(&conn->window, negotiation_widths(conn), seq))
		return false; /* 14.1 */
	if (error->kind == PATH_TOO_BIG)
		return pmtu_too_big(&conn->pmtu, error->mtu, quoted_size(conn, error, seq),
				    conn_now(conn));
	/* An open connection outlives routing trouble, and recalls it if it times out. */
	conn->path_error = errors[error->kind];
	if (conn->state == DCCP_STATE_REQUEST)
		conn_end(conn, DCCP_STATE_CLOSED, conn->path_error);
	/* A UDP port that has closed can send no Reset. This is as hard to forge as one. */
	else if (error->kind == PATH_PORT_UNREACHABLE && tuple_is_in_udp(&conn->tuple))
		conn_end(conn, DCCP_STATE_CLOSED, conn_is_closing(conn) ? 0 : ECONNRESET);
	return true;
}
