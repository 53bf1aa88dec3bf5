/*
 * A packet is first drafted, which changes nothing, and then sent, which records all that it
 * carries. A datagram can so be tried as a DataAck and fall back to Data if that is too large.
 */
#include "proto/stack_internal.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proto/crc32c.h"

#include <stdlib.h>

/* Kept free beside the largest datagram, for a short Ack Vector and a Change or a CCID's option. */
#define OPTION_RESERVE 20
#define DATA_CHECKSUM_RESERVE 8

struct draft {
	struct packet packet;
	const struct datagram *datagram;
	bool has_features;
	bool has_echo;
	bool has_report;
	bool has_slow_receiver;
	struct option_writer options;
};

size_t conn_datagram_room(const struct conn *conn)
{
	return conn->pmtu.current - tuple_overhead(&conn->tuple) -
	       packet_fixed_length(PACKET_DATAACK, false) - OPTION_RESERVE -
	       (conn->options.data_checksum ? DATA_CHECKSUM_RESERVE : 0);
}

static size_t ip_size(const struct conn *conn, const struct draft *draft)
{
	const struct packet *packet = &draft->packet;

	return tuple_overhead(&conn->tuple) +
	       packet_fixed_length(packet->type, packet->short_seqnos) +
	       (draft->options.length + 3) / 4 * 4 + packet->payload_length;
}

/* ---- Drafting ---- */

static bool is_ack(enum packet_type type)
{
	return type == PACKET_ACK || type == PACKET_DATAACK;
}

/* 14.2. The packets that must echo a long cookie may need it too. */
static bool may_fragment(const struct conn *conn, const struct packet *packet)
{
	return packet->type == PACKET_REQUEST || packet->type == PACKET_RESPONSE ||
	       packet->type == PACKET_RESET ||
	       (conn->cookie.length > 0 && packet->payload_length == 0);
}

static void begin(const struct conn *conn, struct draft *draft, enum packet_type type,
		  const uint8_t *payload, size_t length)
{
	/* The Confirm that we owe may be the one that lets the peer read short numbers. */
	bool short_seqnos = (type == PACKET_DATA || is_ack(type)) &&
			    conn->state == DCCP_STATE_OPEN && !conn->features.confirms_unsent &&
			    feature_value(&conn->features, LOCAL, FEATURE_SHORT_SEQNOS) &&
			    negotiation_widths(conn).local <= MAX_WINDOW_FOR_SHORT_SEQNOS;
	size_t fixed = packet_fixed_length(type, short_seqnos);
	size_t limit = PACKET_MAX_HEADER - fixed;

	memset(draft, 0, offsetof(struct draft, options));
	draft->packet = (struct packet){
		.type = type,
		.short_seqnos = short_seqnos,
		.ack = conn->window.gsr,
		.service = conn->service,
		.payload = payload,
		.payload_length = length,
	};
	if (!may_fragment(conn, &draft->packet))
		limit = min_u64(limit,
				conn->pmtu.current - tuple_overhead(&conn->tuple) - fixed - length);
	option_writer_init(&draft->options, limit);
}

static void add_data_checksum(struct draft *draft)
{
	uint8_t field[4];

	data_checksum_encode(field, draft->packet.payload, draft->packet.payload_length);
	option_put(&draft->options, OPTION_DATA_CHECKSUM, field, sizeof(field));
}

/* Timestamps give both ends an RTT from the handshake, even a server that keeps no state. */
static void add_timing(const struct conn *conn, struct draft *draft)
{
	enum packet_type type = draft->packet.type;
	uint8_t data[8];

	if (type == PACKET_REQUEST || type == PACKET_RESPONSE)
		option_put_number(&draft->options, OPTION_TIMESTAMP, conn_timestamp(conn), 4);
	if (conn->timestamp_time != NEVER) {
		nanos held = conn_now(conn) - conn->timestamp_time;
		size_t length =
			4 + (held < OPTION_TICK ? 0 : option_encode_elapsed(data + 4, held));

		put_be(data, 4, conn->timestamp_to_echo);
		draft->has_echo = option_put(&draft->options, OPTION_TIMESTAMP_ECHO, data, length);
	}
}

/* These describe packets from GSR back, so a Sync or a SyncAck that names another has none. */
static void add_acknowledgement(struct conn *conn, struct draft *draft)
{
	enum packet_type type = draft->packet.type;
	struct option_writer *options = &draft->options;
	nanos now = conn_now(conn);
	uint8_t elapsed[4];

	if (type == PACKET_SYNC || draft->packet.ack != conn->window.gsr)
		return;
	if (type == PACKET_RESPONSE) {
		received_log_write_drops(&conn->received, options); /* 8.1.3 */
		return;
	}
	if (!conn->was_open)
		return;
	option_put(options, OPTION_ELAPSED_TIME, elapsed,
		   option_encode_elapsed(elapsed, now - conn->gsr_time));
	if (is_ack(type) && conn->rx_ccid->receiver->prepare)
		conn->rx_ccid->receiver->prepare(conn->rx, options, now);
	if ((conn->reader_is_slow || conn->options.slow_receiver) &&
	    now >= conn->next_slow_receiver)
		draft->has_slow_receiver = option_put(options, OPTION_SLOW_RECEIVER, NULL, 0);
	received_log_write_drops(&conn->received, options);
	if (feature_value(&conn->features, LOCAL, FEATURE_SEND_ACK_VECTOR))
		received_log_write_vector(&conn->received, options);
	draft->has_report = true;
}

/* In falling order of need, in case room runs out. */
static void add_options(struct conn *conn, struct draft *draft, bool with_negotiation)
{
	enum packet_type type = draft->packet.type;
	struct option_writer *options = &draft->options;
	bool in_handshake = type == PACKET_REQUEST || type == PACKET_RESPONSE;

	if (packet_has_ack(type))
		option_put_encoded(options, conn->cookie.bytes, conn->cookie.length);
	if (conn->options.data_checksum &&
	    (draft->datagram || (in_handshake && draft->packet.payload)))
		add_data_checksum(draft);
	if (conn->ndp_count > 0 && feature_value(&conn->features, LOCAL, FEATURE_SEND_NDP_COUNT))
		option_put_number(options, OPTION_NDP_COUNT, conn->ndp_count,
				  be_width(conn->ndp_count));
	if (type == PACKET_RESET)
		return;
	if (with_negotiation && (in_handshake || is_ack(type)))
		draft->has_features = features_write(&conn->features, options);
	if (conn->tx_ccid && conn->tx_ccid->sender->prepare)
		conn->tx_ccid->sender->prepare(conn->tx, &draft->packet, options, conn_now(conn));
	add_timing(conn, draft);
	if (packet_has_ack(type))
		add_acknowledgement(conn, draft);
}

/* ---- Sending ---- */

/* RFC 4340 12, with ECT(0) as RFC 8311 6 has it unless nonces were asked for. */
static enum ecn_codepoint choose_ecn(struct conn *conn, const struct packet *packet)
{
	bool is_datagram = packet_is_datagram(packet->type);
	bool capable = conn->options.ecn != DCCP_ECN_OFF &&
		       (is_datagram || packet->type == PACKET_ACK) &&
		       !feature_value(&conn->features, REMOTE, FEATURE_ECN_INCAPABLE);
	bool nonce;

	/* Without the memory, we go on without nonces. */
	if (capable && is_datagram && conn->options.ecn == DCCP_ECN_NONCE && !conn->nonces)
		conn->env.nonces = conn->nonces = calloc(1, sizeof(*conn->nonces));
	nonce = capable && is_datagram && conn->nonces && stack_random(conn->stack, 1);
	if (conn->nonces)
		nonces_record(conn->nonces, packet->seq, nonce);
	if (!capable)
		return ECN_NOT_ECT;
	return nonce ? ECN_ECT1 : ECN_ECT0;
}

static void record_options(struct conn *conn, const struct draft *draft)
{
	const struct packet *packet = &draft->packet;
	nanos now = conn_now(conn);

	conn->ndp_count = packet_is_non_data(packet->type) ? (conn->ndp_count + 1) & SEQ_MASK : 0;
	if (draft->has_features) {
		if (conn->features.unstable > 0)
			conn->renegotiate = (struct backoff){ .at = NEVER };
		features_sent(&conn->features, packet->seq, conn->state < DCCP_STATE_OPEN);
	}
	if (draft->has_report) {
		received_log_reported(&conn->received);
		conn->report_due = NEVER;
	}
	if (draft->has_echo)
		conn->timestamp_time = NEVER;
	if (draft->has_slow_receiver)
		conn->next_slow_receiver = now + rtt_get(&conn->rtt) / 2; /* it lasts one (11.6) */
	conn->sent_since_ack++;
	if (is_ack(packet->type)) {
		conn->sent_since_ack = 0;
		conn->last_acked = packet->ack;
		conn->rx_ccid->receiver->acked(conn->rx, now);
	}
}

static void record_datagram(struct conn *conn, const struct draft *draft,
			    const struct sent_packet *entry)
{
	nanos now = conn_now(conn);
	uint64_t waited = (now - min_u64(draft->datagram->queued_at, now)) / MICROSECOND;
	bool backlog = conn->queue.count > 1;

	CONN_COUNT(conn, datagrams_sent, 1);
	CONN_COUNT(conn, bytes_sent, entry->payload_length);
	conn->counters.queue_delay_us = (7 * conn->counters.queue_delay_us + waited) / 8;
	pmtu_datagram_sent(&conn->pmtu, entry->size, now);
	delivery_rate_sent(&conn->sent.delivery, draft->packet.seq, conn->sent.in_flight == 1,
			   backlog, now);
	conn->tx_ccid->sender->sent(conn->tx, entry, backlog, now);
}

static void transmit(struct conn *conn, struct draft *draft)
{
	struct packet *packet = &draft->packet;
	const struct datagram *datagram = draft->datagram;
	struct sent_packet entry = {
		.time = conn->replaying ? NEVER : conn_now(conn),
		.tag = datagram ? datagram->tag : 0,
		.covered = conn->window.gsr,
		.payload_length = (uint16_t)packet->payload_length,
		.size = (uint16_t)ip_size(conn, draft),
		.type = (uint8_t)packet->type,
		.ccval = packet->ccval,
		.has_report = draft->has_report,
		.in_flight = datagram != NULL,
		.unreported = datagram && conn_wants(conn, DCCP_EVENT_DELIVERY),
	};
	uint8_t traffic_class;

	packet->seq = window_next(&conn->window);
	packet->options = draft->options.bytes;
	packet->options_length = draft->options.length;
	traffic_class = (uint8_t)(conn->options.dscp << 2 | choose_ecn(conn, packet));
	if (!conn->replaying)
		stack_output(conn->stack, &conn->tuple, packet, traffic_class,
			     may_fragment(conn, packet));

	conn->counters.packets_sent++;
	sent_log_add(&conn->sent, packet->seq, &entry, negotiation_widths(conn).local);
	record_options(conn, draft);
	if (datagram)
		record_datagram(conn, draft, &entry);
	if (datagram || packet->type == PACKET_SYNC)
		conn->unanswered_since = min_u64(conn->unanswered_since, conn_now(conn));
}

void conn_send_control(struct conn *conn, enum packet_type type)
{
	bool in_handshake = type == PACKET_REQUEST || type == PACKET_RESPONSE;
	const struct blob data = in_handshake ? conn->handshake_out : (struct blob){ 0 };
	struct draft draft;

	begin(conn, &draft, type, data.bytes, data.length);
	add_options(conn, &draft, true);
	transmit(conn, &draft);
}

void conn_send_sync(struct conn *conn, enum packet_type type, seqno ack, size_t size)
{
	static const uint8_t padding[UINT16_MAX];
	struct draft draft;

	begin(conn, &draft, type, padding, 0);
	draft.packet.ack = ack;
	add_options(conn, &draft, false);
	draft.packet.payload_length = size - min_u64(size, ip_size(conn, &draft));
	conn->counters.syncs_sent += type == PACKET_SYNC;
	transmit(conn, &draft);
}

void conn_send_reset(struct conn *conn, struct reset_reason reason)
{
	struct draft draft;

	/* In REQUEST, GSR is still the zero that 8.1.1 asks for. */
	begin(conn, &draft, PACKET_RESET, conn->ending.text, conn->ending.text_length);
	draft.packet.reset = reason;
	add_options(conn, &draft, false);
	transmit(conn, &draft);
}

/* 9.2.1: partial coverage only as far as the peer has agreed to it. */
static uint8_t choose_coverage(const struct conn *conn, size_t length)
{
	uint64_t wanted = (uint64_t)conn->options.send_coverage;
	uint64_t least = feature_value(&conn->features, REMOTE, FEATURE_MIN_COVERAGE);

	if (least == 0 || wanted < least || (wanted - 1) * 4 > length || conn->peer_refuses_partial)
		return 0;
	return (uint8_t)wanted;
}

/* Returns whether all its options fit. */
static bool draft_datagram(struct conn *conn, struct draft *draft, enum packet_type type,
			   const struct datagram *datagram, bool with_negotiation)
{
	begin(conn, draft, type, datagram->data, datagram->length);
	draft->datagram = datagram;
	draft->packet.cscov = choose_coverage(conn, datagram->length);
	add_options(conn, draft, with_negotiation);
	return !draft->options.overflowed;
}

void conn_send_datagram(struct conn *conn, const struct datagram *datagram, enum ack_need need)
{
	struct draft draft;

	if (need == ACK_NEEDLESS || !draft_datagram(conn, &draft, PACKET_DATAACK, datagram, true)) {
		if (need == ACK_NEEDED)
			conn_send_control(conn, PACKET_ACK); /* 11.2 */
		/* 8.1.5: there is no Data in PARTOPEN. */
		draft_datagram(conn, &draft,
			       conn->state == DCCP_STATE_PARTOPEN ? PACKET_DATAACK : PACKET_DATA,
			       datagram, false);
	}
	transmit(conn, &draft);
}
