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

static void send_sync(struct subflow *subflow, seqno ack)
{
	if (rate_limit_admit(&subflow->syncs, SYNCS_PER_SECOND, SYNC_BURST, subflow_now(subflow)))
		subflow_send_sync(subflow, PACKET_SYNC, ack, 0);
}

static void send_response(struct subflow *subflow)
{
	if (rate_limit_admit(&subflow->responses, RESPONSES_PER_SECOND, RESPONSE_BURST,
			     subflow_now(subflow)))
		subflow_send_control(subflow, PACKET_RESPONSE);
}

/* RFC 5596 2.2.3.1: the server has opened its side of a NAT, so our Request may pass now. */
static void process_listen(struct subflow *subflow, const struct packet *packet)
{
	if (subflow->state == DCCP_STATE_REQUEST && !subflow->invitation_answered &&
	    packet->service == subflow->conn->service && subflow->window.sent_span > 0) {
		subflow->invitation_answered = true;
		subflow_repeat_request(subflow);
	}
}

/* Step 4 */
static bool prepare_in_request(struct subflow *subflow, const struct packet *packet)
{
	const struct reset_reason error = { DCCP_RESET_PACKET_ERROR, { (uint8_t)packet->type } };

	if ((packet->type != PACKET_RESPONSE && packet->type != PACKET_RESET) ||
	    !window_has_ack(&subflow->window, negotiation_widths(subflow), packet->ack)) {
		CONN_COUNT(subflow->conn, dropped_out_of_window, 1);
		stack_reject(subflow->stack, &subflow->tuple, packet, error);
		return false;
	}
	if (!subflow_set_isr(subflow, packet->seq))
		return false;
	if (packet->type == PACKET_RESPONSE && packet->service != subflow->conn->service) {
		subflow_reset(subflow, error, ECONNREFUSED); /* 5.3 */
		return false;
	}
	return true;
}

/* Steps 5 and 6 */
static bool check_sequence(struct subflow *subflow, struct packet *packet)
{
	bool active = subflow_now(subflow) - subflow->last_heard < 3 * rtt_get(&subflow->rtt);

	if (packet->short_seqnos) {
		if (!feature_value(&subflow->features, REMOTE, FEATURE_SHORT_SEQNOS)) {
			CONN_COUNT(subflow->conn, dropped_protocol, 1);
			return false;
		}
		packet->seq = seq_extend(packet->seq, subflow->window.gsr);
		packet->ack = seq_extend(packet->ack, subflow->window.gss);
	}
	if (window_admits(&subflow->window, negotiation_widths(subflow), packet, active))
		return true;

	CONN_COUNT(subflow->conn, dropped_out_of_window, 1);
	if (packet->type == PACKET_RESET) {
		if (window_has_ack(&subflow->window, negotiation_widths(subflow), packet->ack))
			subflow->challenged_reset = packet->reset.code;
		send_sync(subflow, subflow->window.gsr);
	} else if (packet->type != PACKET_SYNC && packet->type != PACKET_SYNCACK) {
		send_sync(subflow, packet->seq);
	}
	return false;
}

/* The received log grows with the distance from ISR, which a stranger must not choose. */
static bool strays_from_first_request(const struct subflow *subflow, seqno seq)
{
	return !subflow->was_open && seq_after(seq, subflow->window.gsr) &&
	       subflow->window.received_span + seq_distance(subflow->window.gsr, seq) >
		       MAX_REQUEST_SPAN;
}

/* Step 7 */
static bool is_unexpected(const struct subflow *subflow, const struct packet *packet)
{
	bool is_new = subflow->was_open && subflow->state != DCCP_STATE_PARTOPEN &&
		      (subflow->window.received_span > SEQ_MASK / 4 ||
		       !seq_before(packet->seq, subflow->window.osr));

	switch (packet->type) {
	case PACKET_REQUEST:
		return !subflow->is_server || is_new ||
		       strays_from_first_request(subflow, packet->seq);
	case PACKET_RESPONSE:
		return subflow->is_server || is_new;
	case PACKET_CLOSEREQ:
		return subflow->is_server;
	case PACKET_DATA:
		return subflow->state == DCCP_STATE_RESPOND;
	default:
		return false;
	}
}

/* The end of step 8: the packet is acknowledgeable. */
static struct arrival record_arrival(struct subflow *subflow, const struct packet *packet,
				     enum ecn_codepoint ecn)
{
	struct arrival arrival = { .packet = packet, .ecn = ecn };
	seqno newest = subflow->received.newest;

	if (feature_value(&subflow->features, LOCAL, FEATURE_ECN_INCAPABLE))
		arrival.ecn = ECN_NOT_ECT; /* 12.2 */
	arrival.late = seq_before(packet->seq, newest);
	if (seq_after(packet->seq, newest))
		arrival.gap = seq_distance(newest, packet->seq) - 1;
	received_log_add(&subflow->received, packet->seq, arrival.ecn,
			 negotiation_widths(subflow).remote / 4, subflow->window.gss);
	window_advance(&subflow->window, packet);

	if (!arrival.late)
		subflow->gsr_time = subflow_now(subflow);
	subflow->last_heard = subflow_now(subflow);
	subflow->unanswered_since = NEVER;
	subflow->path_error = 0;
	subflow->conn->counters.packets_received++;
	return arrival;
}

/*
 * A server has nothing to wait out if it never opened, and must make way for a client that is
 * starting over on the same port, which resets it with Packet Error (7.5.6).
 */
static bool holds_timewait(const struct subflow *subflow, uint8_t code)
{
	if (code == DCCP_RESET_ENCAPSULATED_PORT_REUSE && tuple_is_in_udp(&subflow->tuple))
		return false; /* RFC 6773 3.8: no state is kept */
	return !subflow->is_server || (subflow->was_open && code != DCCP_RESET_PACKET_ERROR);
}

/* Step 9 */
static void process_reset(struct subflow *subflow, const struct packet *packet)
{
	uint8_t code = packet->reset.code;
	int error = subflow->was_open ? ECONNRESET : ECONNREFUSED;

	if (code == DCCP_RESET_NO_CONNECTION && subflow->challenged_reset)
		code = subflow->challenged_reset; /* 7.5.4 */
	/* If the Reset that answered our Close was lost, the peer has forgotten us since. */
	if (code == DCCP_RESET_CLOSED
		    ? subflow->was_open
		    : code == DCCP_RESET_NO_CONNECTION && subflow_is_closing(subflow))
		error = 0;
	conn_note_reset(subflow->conn, packet, code);
	subflow_end(subflow,
		    holds_timewait(subflow, code) ? DCCP_STATE_TIMEWAIT : DCCP_STATE_CLOSED, error);
}

/* ---- Step 16 ---- */

static bool breaks_constraint(const struct subflow *subflow, const struct packet *packet)
{
	int64_t least = subflow->conn->options.min_coverage;

	if (packet->cscov && (least == 0 || packet->cscov < least))
		return true; /* 9.2.1 */
	if (!packet_is_datagram(packet->type))
		return !subflow->conn->options.handshake_data || subflow_is_join(subflow) ||
		       subflow->conn->handshake_data_seen; /* 8.1.3 */
	return subflow->conn->options.ecn == DCCP_ECN_OFF &&
	       !feature_value(&subflow->features, LOCAL, FEATURE_ECN_INCAPABLE); /* 12.1 */
}

static enum drop_code take_data(struct subflow *subflow, const struct packet *packet,
				const struct findings *findings)
{
	struct conn *conn = subflow->conn;
	bool in_handshake = !packet_is_datagram(packet->type);
	uint32_t flags = findings->corrupt ? DCCP_MSG_CORRUPT : 0;

	if (findings->corrupt && (in_handshake || !conn->options.deliver_corrupt)) {
		CONN_COUNT(conn, dropped_corrupt, 1);
		return DROP_CORRUPT;
	}
	if (packet_is_non_data(packet->type) || (in_handshake && packet->payload_length == 0))
		return DROP_NONE;
	if (breaks_constraint(subflow, packet)) {
		CONN_COUNT(conn, dropped_protocol, 1);
		return DROP_PROTOCOL;
	}
	if (!in_handshake && findings->has_multipath_seq)
		return multipath_deliver(subflow, packet, findings->multipath_seq, flags);
	if (!in_handshake)
		return conn_deliver(conn, packet->payload, packet->payload_length, flags);

	conn->handshake_data_seen = true;
	if (subflow->state != DCCP_STATE_RESPOND)
		return conn_deliver(conn, packet->payload, packet->payload_length,
				    DCCP_MSG_HANDSHAKE);
	/* A stranger chooses its size, so a half-open connection keeps no more than one MTU. */
	if (packet->payload_length <= subflow->pmtu.current &&
	    blob_set(&conn->handshake_in, packet->payload, packet->payload_length))
		return DROP_NONE;
	CONN_COUNT(conn, dropped_receive_queue, 1);
	return DROP_RECEIVE_BUFFER;
}

/* ---- Steps 10 to 12 ---- */

static void become_usable(struct subflow *subflow, enum dccp_state state)
{
	subflow_enter(subflow, state);
	subflow->was_open = true;
	blob_clear(&subflow->conn->handshake_out);
}

static void leave_handshake(struct subflow *subflow, const struct packet *packet)
{
	subflow->window.osr = packet->seq;
	blob_clear(&subflow->cookie);
	features_stop_repeating(&subflow->features);
}

static void open_as_server(struct subflow *subflow, const struct packet *packet)
{
	struct blob *data = &subflow->conn->handshake_in;

	become_usable(subflow, DCCP_STATE_OPEN);
	leave_handshake(subflow, packet);
	if (!subflow_is_join(subflow) && !listener_hand_over(subflow->conn)) {
		subflow_reset(subflow, (struct reset_reason){ .code = DCCP_RESET_TOO_BUSY },
			      ECONNABORTED);
		return;
	}
	if (subflow->path)
		multipath_opened(subflow);
	if (data->length > 0)
		conn_deliver(subflow->conn, data->bytes, data->length, DCCP_MSG_HANDSHAKE);
	blob_clear(data);
}

static void announce_opening(struct conn *conn)
{
	if (conn->owner)
		conn->callbacks->opened(conn->owner);
	if (options_ask_multipath(&conn->options) && !conn->multipath)
		conn_emit(conn, DCCP_EVENT_PATH, DCCP_PATH_DECLINED, 0);
}

/* Returns whether the packet calls for an Ack at once. */
static bool advance_handshake(struct subflow *subflow, const struct packet *packet)
{
	if (subflow->state == DCCP_STATE_REQUEST) {
		become_usable(subflow, DCCP_STATE_PARTOPEN);
		subflow->window.osr = seq_add(packet->seq, SEQ_MASK / 4); /* none yet */
		if (!subflow_is_join(subflow))
			announce_opening(subflow->conn);
		return true;
	}
	if (subflow->state == DCCP_STATE_RESPOND && packet->type != PACKET_REQUEST) {
		open_as_server(subflow, packet);
		return true; /* so that the client can leave PARTOPEN */
	}
	if (subflow->state != DCCP_STATE_PARTOPEN || packet->type == PACKET_SYNC)
		return false;
	if (packet->type == PACKET_RESPONSE)
		return true;
	subflow_enter(subflow, DCCP_STATE_OPEN);
	leave_handshake(subflow, packet);
	if (subflow->path)
		multipath_opened(subflow);
	return false;
}

/* ---- The whole path ---- */

static void inform_congestion_control(struct subflow *subflow, struct arrival *arrival,
				      const struct findings *findings)
{
	const struct packet *packet = arrival->packet;
	const struct ccid_sender *sender = subflow->tx_ccid->sender;
	uint64_t packets_per_rtt;

	arrival->ndp_count = findings->ndp_count;
	arrival->reader_is_slow = subflow->conn->reader_is_slow;
	subflow->rx_ccid->receiver->received(subflow->rx, arrival, subflow_now(subflow));
	sender->received(subflow->tx, arrival, &findings->news, subflow_now(subflow));

	/* Our acknowledgements use up sequence numbers too, which only this lag shows. */
	packets_per_rtt = sender->reach ? sender->reach(subflow->tx) : sender->window(subflow->tx);
	if (packet_has_ack(packet->type))
		packets_per_rtt =
			max_u64(packets_per_rtt, seq_distance(packet->ack, subflow->window.gss));
	negotiation_widen_window(subflow, packets_per_rtt);
}

/*
 * A CCID may acknowledge as seldom as once in a round trip. That is too late if the news would
 * outgrow an Ack Vector, or if the peer's reordering window, a quarter of a round trip, is running
 * for a datagram that we called missing.
 */
static void schedule_report(struct subflow *subflow, const struct arrival *arrival)
{
	nanos now = subflow_now(subflow);

	if (!packet_is_datagram(arrival->packet->type) ||
	    !feature_value(&subflow->features, LOCAL, FEATURE_SEND_ACK_VECTOR))
		return;
	if (received_log_needs_report(&subflow->received))
		subflow->report_due = now;
	else if (arrival->late && seq_before(arrival->packet->seq, subflow->received.reported))
		subflow->report_due =
			min_u64(subflow->report_due, now + rtt_least(&subflow->rtt) / 8);
}

static void answer(struct subflow *subflow, const struct packet *packet, bool ack_now)
{
	if (packet->type == PACKET_REQUEST && subflow->state == DCCP_STATE_RESPOND) {
		if (subflow->window.sent_span == 0)
			negotiation_open(subflow);
		send_response(subflow); /* step 11 */
	} else if (packet->type == PACKET_CLOSEREQ && subflow->state < DCCP_STATE_CLOSEREQ) {
		/* Step 13. With MP_CLOSE, every subflow has begun to close already. */
		if (conn_outlives_subflows(subflow->conn))
			subflow_start_closing(subflow, DCCP_STATE_CLOSING);
		else
			conn_start_closing(subflow->conn, DCCP_STATE_CLOSING);
	} else if (packet->type == PACKET_CLOSE) {
		subflow_reset(subflow, (struct reset_reason){ .code = DCCP_RESET_CLOSED },
			      0); /* step 14 */
	} else if (packet->type == PACKET_SYNC) {
		subflow_send_sync(subflow, PACKET_SYNCACK, packet->seq, 0); /* step 15 */
	} else if (packet->type == PACKET_SYNCACK) {
		pmtu_syncack(&subflow->pmtu, packet->ack, rtt_get(&subflow->rtt),
			     subflow_now(subflow));
	} else if (ack_now) {
		subflow_send_control(subflow, PACKET_ACK);
	}
}

static bool admit(struct subflow *subflow, struct packet *packet)
{
	if (subflow->state == DCCP_STATE_REQUEST)
		return prepare_in_request(subflow, packet);
	if (!check_sequence(subflow, packet))
		return false;
	if (is_unexpected(subflow, packet)) {
		CONN_COUNT(subflow->conn, dropped_protocol, 1);
		send_sync(subflow, packet->seq);
		return false;
	}
	if (!received_log_has(&subflow->received, packet->seq))
		return true;
	CONN_COUNT(subflow->conn, dropped_duplicate, 1);
	if (packet->type == PACKET_REQUEST && subflow->state == DCCP_STATE_RESPOND)
		send_response(subflow); /* 8.1.3 */
	return false;
}

static void process(struct subflow *subflow, struct packet *packet, enum ecn_codepoint ecn)
{
	const struct delivered *delivered = &subflow->sent.delivery.so_far;
	uint64_t delivered_before = delivered->payload_bytes;
	struct findings findings = { 0 };
	struct arrival arrival;
	enum drop_code drop;
	bool ack_now;

	if (packet->type == PACKET_LISTEN) {
		process_listen(subflow, packet);
		return;
	}
	if (!admit(subflow, packet))
		return;
	arrival = record_arrival(subflow, packet, ecn);
	if (subflow->conn->multipath && !multipath_input(subflow, packet, &findings))
		return;
	if (!subflow_process_options(subflow, packet, &findings))
		return;
	if (packet->type == PACKET_RESET) {
		process_reset(subflow, packet);
		return;
	}
	if (!arrival.late)
		subflow->challenged_reset = 0; /* the peer is still there */
	ack_now = advance_handshake(subflow, packet) || findings.wants_ack;
	if (!subflow_is_live(subflow))
		return;

	/* Step 16 comes before the answers of steps 11 to 15, so that they can report its drops. */
	drop = take_data(subflow, packet, &findings);
	if (drop != DROP_NONE)
		received_log_drop(&subflow->received, packet->seq, drop);
	if (subflow->was_open)
		inform_congestion_control(subflow, &arrival, &findings);
	if (delivered->payload_bytes > delivered_before)
		conn_note_delivery(subflow, &findings.news,
				   delivered->payload_bytes - delivered_before);
	schedule_report(subflow, &arrival);
	if (findings.closes_connection)
		multipath_take_close(subflow, packet->type);
	answer(subflow, packet, ack_now);
}

void subflow_input(struct subflow *subflow, struct packet *packet, enum ecn_codepoint ecn)
{
	if (subflow->state == DCCP_STATE_LISTEN)
		subflow = multipath_take_answer(subflow, packet);
	if (subflow)
		process(subflow, packet, ecn);
}

static uint32_t quoted_size(const struct subflow *subflow, const struct path_error *error,
			    seqno seq)
{
	const struct sent_packet *sent = sent_log_find(&subflow->sent, seq);

	if (error->quoted_size)
		return error->quoted_size;
	return sent ? sent->size : subflow->pmtu.ceiling;
}

bool subflow_path_error(struct subflow *subflow, const struct path_error *error,
			const struct packet *quoted)
{
	static const int errors[] = {
		[PATH_NET_UNREACHABLE] = ENETUNREACH,
		[PATH_HOST_UNREACHABLE] = EHOSTUNREACH,
		[PATH_PROTOCOL_UNREACHABLE] = ENOPROTOOPT,
		[PATH_PORT_UNREACHABLE] = ECONNREFUSED,
		[PATH_PROHIBITED] = EACCES,
	};
	seqno seq =
		quoted->short_seqnos ? seq_extend(quoted->seq, subflow->window.gss) : quoted->seq;

	if (subflow->state == DCCP_STATE_LISTEN ||
	    !window_has_ack(&subflow->window, negotiation_widths(subflow), seq))
		return false; /* 14.1 */
	if (error->kind == PATH_TOO_BIG)
		return pmtu_too_big(&subflow->pmtu, error->mtu, quoted_size(subflow, error, seq),
				    subflow_now(subflow));
	/* An open connection outlives routing trouble, and recalls it if it times out. */
	subflow->path_error = errors[error->kind];
	if (subflow->state == DCCP_STATE_REQUEST && try_next_uplink(subflow, false))
		subflow_send_control(subflow, PACKET_REQUEST);
	else if (subflow->state == DCCP_STATE_REQUEST)
		subflow_end(subflow, DCCP_STATE_CLOSED, subflow->path_error);
	/* A UDP port that has closed can send no Reset. This is as hard to forge as one. */
	else if (error->kind == PATH_PORT_UNREACHABLE && tuple_is_in_udp(&subflow->tuple))
		subflow_end(subflow, DCCP_STATE_CLOSED,
			    subflow_is_closing(subflow) ? 0 : ECONNRESET);
	return true;
}
