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

size_t subflow_datagram_room(const struct subflow *subflow)
{
	return subflow->pmtu.current - tuple_overhead(&subflow->tuple) -
	       packet_fixed_length(PACKET_DATAACK, false) - OPTION_RESERVE -
	       (subflow->conn->options.data_checksum ? DATA_CHECKSUM_RESERVE : 0) -
	       (subflow->conn->multipath ? MP_SEQ_RESERVE : 0);
}

static size_t ip_size(const struct subflow *subflow, const struct draft *draft)
{
	const struct packet *packet = &draft->packet;

	return tuple_overhead(&subflow->tuple) +
	       packet_fixed_length(packet->type, packet->short_seqnos) +
	       (draft->options.length + 3) / 4 * 4 + packet->payload_length;
}

/* ---- Drafting ---- */

static bool is_ack(enum packet_type type)
{
	return type == PACKET_ACK || type == PACKET_DATAACK;
}

/* 14.2. The packets that must echo a long cookie may need it too. */
static bool may_fragment(const struct subflow *subflow, const struct packet *packet)
{
	return packet->type == PACKET_REQUEST || packet->type == PACKET_RESPONSE ||
	       packet->type == PACKET_RESET ||
	       (subflow->cookie.length > 0 && packet->payload_length == 0);
}

static void begin(const struct subflow *subflow, struct draft *draft, enum packet_type type,
		  const uint8_t *payload, size_t length)
{
	/* The Confirm that we owe may be the one that lets the peer read short numbers. */
	bool short_seqnos = (type == PACKET_DATA || is_ack(type)) &&
			    subflow->state == DCCP_STATE_OPEN &&
			    !subflow->features.confirms_unsent &&
			    feature_value(&subflow->features, LOCAL, FEATURE_SHORT_SEQNOS) &&
			    negotiation_widths(subflow).local <= MAX_WINDOW_FOR_SHORT_SEQNOS;
	size_t fixed = packet_fixed_length(type, short_seqnos);
	size_t limit = PACKET_MAX_HEADER - fixed;

	memset(draft, 0, offsetof(struct draft, options));
	draft->packet = (struct packet){
		.type = type,
		.short_seqnos = short_seqnos,
		.ack = subflow->window.gsr,
		.service = subflow->conn->service,
		.payload = payload,
		.payload_length = length,
	};
	if (!may_fragment(subflow, &draft->packet))
		limit = min_u64(limit, subflow->pmtu.current - tuple_overhead(&subflow->tuple) -
					       fixed - length);
	option_writer_init(&draft->options, limit);
}

static void add_data_checksum(struct draft *draft)
{
	uint8_t field[4];

	data_checksum_encode(field, draft->packet.payload, draft->packet.payload_length);
	option_put(&draft->options, OPTION_DATA_CHECKSUM, field, sizeof(field));
}

/* Timestamps give both ends an RTT from the handshake, even a server that keeps no state. */
static void add_timing(const struct subflow *subflow, struct draft *draft)
{
	enum packet_type type = draft->packet.type;
	uint8_t data[8];

	if (type == PACKET_REQUEST || type == PACKET_RESPONSE)
		option_put_number(&draft->options, OPTION_TIMESTAMP, subflow_timestamp(subflow), 4);
	if (subflow->timestamp_time != NEVER) {
		nanos held = subflow_now(subflow) - subflow->timestamp_time;
		size_t length =
			4 + (held < OPTION_TICK ? 0 : option_encode_elapsed(data + 4, held));

		put_be(data, 4, subflow->timestamp_to_echo);
		draft->has_echo = option_put(&draft->options, OPTION_TIMESTAMP_ECHO, data, length);
	}
}

/* These describe packets from GSR back, so a Sync or a SyncAck that names another has none. */
static void add_acknowledgement(struct subflow *subflow, struct draft *draft)
{
	enum packet_type type = draft->packet.type;
	struct option_writer *options = &draft->options;
	nanos now = subflow_now(subflow);
	uint8_t elapsed[4];

	if (type == PACKET_SYNC || draft->packet.ack != subflow->window.gsr)
		return;
	if (type == PACKET_RESPONSE) {
		received_log_write_drops(&subflow->received, options); /* 8.1.3 */
		return;
	}
	if (!subflow->was_open)
		return;
	option_put(options, OPTION_ELAPSED_TIME, elapsed,
		   option_encode_elapsed(elapsed, now - subflow->gsr_time));
	if (is_ack(type) && subflow->rx_ccid->receiver->prepare)
		subflow->rx_ccid->receiver->prepare(subflow->rx, options, now);
	if ((subflow->conn->reader_is_slow || subflow->conn->options.slow_receiver) &&
	    now >= subflow->next_slow_receiver)
		draft->has_slow_receiver = option_put(options, OPTION_SLOW_RECEIVER, NULL, 0);
	received_log_write_drops(&subflow->received, options);
	if (feature_value(&subflow->features, LOCAL, FEATURE_SEND_ACK_VECTOR))
		received_log_write_vector(&subflow->received, options);
	draft->has_report = true;
}

/* In falling order of need, in case room runs out. */
static void add_options(struct subflow *subflow, struct draft *draft, bool with_negotiation)
{
	enum packet_type type = draft->packet.type;
	struct option_writer *options = &draft->options;
	bool in_handshake = type == PACKET_REQUEST || type == PACKET_RESPONSE;

	if (packet_has_ack(type))
		option_put_encoded(options, subflow->cookie.bytes, subflow->cookie.length);
	if (subflow->conn->multipath)
		multipath_write(subflow, &draft->packet, options);
	if (subflow->conn->options.data_checksum &&
	    (draft->datagram || (in_handshake && draft->packet.payload)))
		add_data_checksum(draft);
	if (subflow->ndp_count > 0 &&
	    feature_value(&subflow->features, LOCAL, FEATURE_SEND_NDP_COUNT))
		option_put_number(options, OPTION_NDP_COUNT, subflow->ndp_count,
				  be_width(subflow->ndp_count));
	if (type == PACKET_RESET)
		return;
	if (with_negotiation && (in_handshake || is_ack(type)))
		draft->has_features = features_write(&subflow->features, options);
	if (subflow->tx_ccid && subflow->tx_ccid->sender->prepare)
		subflow->tx_ccid->sender->prepare(subflow->tx, &draft->packet, options,
						  subflow_now(subflow));
	add_timing(subflow, draft);
	if (packet_has_ack(type))
		add_acknowledgement(subflow, draft);
}

/* ---- Sending ---- */

/* RFC 4340 12, with ECT(0) as RFC 8311 6 has it unless nonces were asked for. */
static enum ecn_codepoint choose_ecn(struct subflow *subflow, const struct packet *packet)
{
	bool is_datagram = packet_is_datagram(packet->type);
	bool capable = subflow->conn->options.ecn != DCCP_ECN_OFF &&
		       (is_datagram || packet->type == PACKET_ACK) &&
		       !feature_value(&subflow->features, REMOTE, FEATURE_ECN_INCAPABLE);
	bool nonce;

	/* Without the memory, we go on without nonces. */
	if (capable && is_datagram && subflow->conn->options.ecn == DCCP_ECN_NONCE &&
	    !subflow->nonces)
		subflow->env.nonces = subflow->nonces = calloc(1, sizeof(*subflow->nonces));
	nonce = capable && is_datagram && subflow->nonces && stack_random(subflow->stack, 1);
	if (subflow->nonces)
		nonces_record(subflow->nonces, packet->seq, nonce);
	if (!capable)
		return ECN_NOT_ECT;
	return nonce ? ECN_ECT1 : ECN_ECT0;
}

static void record_options(struct subflow *subflow, const struct draft *draft)
{
	const struct packet *packet = &draft->packet;
	nanos now = subflow_now(subflow);

	subflow->ndp_count =
		packet_is_non_data(packet->type) ? (subflow->ndp_count + 1) & SEQ_MASK : 0;
	if (draft->has_features) {
		if (subflow->features.unstable > 0)
			subflow->renegotiate = (struct backoff){ .at = NEVER };
		features_sent(&subflow->features, packet->seq, subflow->state < DCCP_STATE_OPEN);
	}
	if (draft->has_report) {
		received_log_reported(&subflow->received);
		subflow->report_due = NEVER;
	}
	if (draft->has_echo)
		subflow->timestamp_time = NEVER;
	if (draft->has_slow_receiver)
		subflow->next_slow_receiver =
			now + rtt_get(&subflow->rtt) / 2; /* it lasts one (11.6) */
	subflow->sent_since_ack++;
	if (is_ack(packet->type)) {
		subflow->sent_since_ack = 0;
		subflow->last_acked = packet->ack;
		subflow->rx_ccid->receiver->acked(subflow->rx, now);
	}
}

static void record_datagram(struct subflow *subflow, const struct draft *draft,
			    const struct sent_packet *entry)
{
	nanos now = subflow_now(subflow);
	bool backlog = subflow->conn->queue.count > 1;

	pmtu_datagram_sent(&subflow->pmtu, entry->size, now);
	delivery_rate_sent(&subflow->sent.delivery, draft->packet.seq, subflow->sent.in_flight == 1,
			   backlog, now);
	subflow->tx_ccid->sender->sent(subflow->tx, entry, backlog, now);
}

/* The `copy` scheduler spares a slow path the datagrams that have arrived by another. */
static bool needs_outcome(const struct subflow *subflow, const struct datagram *datagram)
{
	return datagram->is_copy || conn_wants(subflow->conn, DCCP_EVENT_DELIVERY);
}

static void transmit(struct subflow *subflow, struct draft *draft)
{
	struct packet *packet = &draft->packet;
	const struct datagram *datagram = draft->datagram;
	struct sent_packet entry = {
		.time = subflow->replaying ? NEVER : subflow_now(subflow),
		.tag = datagram ? datagram->tag : 0,
		.covered = subflow->window.gsr & SEQ_MASK,
		.payload_length = (uint16_t)packet->payload_length,
		.size = (uint16_t)ip_size(subflow, draft),
		.type = (uint8_t)packet->type,
		.ccval = packet->ccval,
		.has_report = draft->has_report,
		.in_flight = datagram != NULL,
		.unreported = datagram && needs_outcome(subflow, datagram),
		.is_copy = datagram && datagram->is_copy,
	};
	uint8_t traffic_class;

	packet->seq = window_next(&subflow->window);
	packet->options = draft->options.bytes;
	packet->options_length = draft->options.length;
	traffic_class = (uint8_t)(subflow->conn->options.dscp << 2 | choose_ecn(subflow, packet));
	if (!subflow->replaying)
		stack_output(subflow->stack, packet,
			     &(struct outgoing){ .tuple = &subflow->tuple,
						 .traffic_class = traffic_class,
						 .may_fragment = may_fragment(subflow, packet),
						 .device = subflow->device });

	subflow->conn->counters.packets_sent++;
	sent_log_add(&subflow->sent, packet->seq, &entry, negotiation_widths(subflow).local);
	record_options(subflow, draft);
	if (subflow->path)
		multipath_note_sent(subflow, packet);
	if (datagram)
		record_datagram(subflow, draft, &entry);
	if (datagram || packet->type == PACKET_SYNC)
		subflow->unanswered_since =
			min_u64(subflow->unanswered_since, subflow_now(subflow));
}

void subflow_send_control(struct subflow *subflow, enum packet_type type)
{
	bool in_handshake = type == PACKET_REQUEST || type == PACKET_RESPONSE;
	const struct blob data = in_handshake ? subflow->conn->handshake_out : (struct blob){ 0 };
	struct draft draft;

	begin(subflow, &draft, type, data.bytes, data.length);
	add_options(subflow, &draft, true);
	transmit(subflow, &draft);
}

void subflow_send_options(struct subflow *subflow, const struct option_writer *options)
{
	struct draft draft;

	begin(subflow, &draft, PACKET_ACK, NULL, 0);
	option_put_encoded(&draft.options, options->bytes, options->length);
	add_options(subflow, &draft, true);
	transmit(subflow, &draft);
}

void subflow_send_sync(struct subflow *subflow, enum packet_type type, seqno ack, size_t size)
{
	static const uint8_t padding[UINT16_MAX];
	struct draft draft;

	begin(subflow, &draft, type, padding, 0);
	draft.packet.ack = ack;
	add_options(subflow, &draft, false);
	draft.packet.payload_length = size - min_u64(size, ip_size(subflow, &draft));
	subflow->conn->counters.syncs_sent += type == PACKET_SYNC;
	transmit(subflow, &draft);
}

void subflow_send_reset(struct subflow *subflow, struct reset_reason reason)
{
	const struct conn_ending *ending = &subflow->conn->ending;
	bool is_stranger = subflow_is_join(subflow) && !subflow->was_open;
	struct draft draft;

	/* In REQUEST, GSR is still the zero that 8.1.1 asks for. */
	begin(subflow, &draft, PACKET_RESET, ending->text.bytes,
	      ending->reset_by_peer || is_stranger ? 0 : ending->text.length);
	draft.packet.reset = reason;
	add_options(subflow, &draft, false);
	transmit(subflow, &draft);
}

/* 9.2.1: partial coverage only as far as the peer has agreed to it. */
static uint8_t choose_coverage(const struct subflow *subflow, size_t length)
{
	uint64_t wanted = (uint64_t)subflow->conn->options.send_coverage;
	uint64_t least = feature_value(&subflow->features, REMOTE, FEATURE_MIN_COVERAGE);

	if (least == 0 || wanted < least || (wanted - 1) * 4 > length ||
	    subflow->peer_refuses_partial)
		return 0;
	return (uint8_t)wanted;
}

/* Returns whether all its options fit. */
static bool draft_datagram(struct subflow *subflow, struct draft *draft, enum packet_type type,
			   const struct datagram *datagram, seqno multipath_seq,
			   bool with_negotiation)
{
	begin(subflow, draft, type, datagram->data, datagram->length);
	draft->datagram = datagram;
	draft->packet.cscov = choose_coverage(subflow, datagram->length);
	if (subflow->path)
		suboption_put_seq(&draft->options, multipath_seq);
	add_options(subflow, draft, with_negotiation);
	return !draft->options.overflowed;
}

void subflow_send_datagram(struct subflow *subflow, const struct datagram *datagram,
			   seqno multipath_seq)
{
	enum ack_need need = subflow_ack_need(subflow, datagram->length, subflow_now(subflow));
	struct draft draft;

	if (need == ACK_NEEDLESS ||
	    !draft_datagram(subflow, &draft, PACKET_DATAACK, datagram, multipath_seq, true)) {
		if (need == ACK_NEEDED)
			subflow_send_control(subflow, PACKET_ACK); /* 11.2 */
		/* 8.1.5: there is no Data in PARTOPEN. */
		draft_datagram(subflow, &draft,
			       subflow->state == DCCP_STATE_PARTOPEN ? PACKET_DATAACK : PACKET_DATA,
			       datagram, multipath_seq, false);
	}
	transmit(subflow, &draft);
	subflow->tail_probe.at = NEVER;
}
