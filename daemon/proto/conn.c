#include "proto/stack_internal.h"

#include "common/macros.h"

#include <errno.h>
#include <stdlib.h>

/* ---- Telling the owner ---- */

void conn_emit(struct conn *conn, enum dccp_event_type type, uint64_t value, uint64_t tag)
{
	struct dccp_event event = { .type = type, .value = value, .tag = tag };

	if (conn->owner && !conn->owner_knows_end &&
	    (type == DCCP_EVENT_MPS || type == DCCP_EVENT_PATH ||
	     options_want_event(&conn->options, type)))
		conn->callbacks->event(conn->owner, &event);
}

void conn_report_outcome(struct conn *conn, uint64_t tag, enum dccp_outcome outcome)
{
	conn_emit(conn, DCCP_EVENT_DELIVERY, outcome, tag);
}

static void report_departure(void *context, uint64_t tag)
{
	struct conn *conn = context;

	conn_emit(conn, DCCP_EVENT_DEPARTURE, conn_lead(conn)->rtt.smoothed / MICROSECOND, tag);
}

static void count_unsent(void *context, uint64_t tag, enum unsent_reason reason)
{
	struct conn *conn = context;

	CONN_COUNT(conn, dropped_expired, reason == UNSENT_EXPIRED);
	CONN_COUNT(conn, dropped_queue_full, reason == UNSENT_QUEUE_FULL);
	CONN_COUNT(conn, dropped_too_large, reason == UNSENT_TOO_LARGE);
	CONN_COUNT(conn, dropped_at_close, reason == UNSENT_CLOSED);
	conn_report_outcome(conn, tag,
			    reason == UNSENT_EXPIRED ? DCCP_OUTCOME_EXPIRED : DCCP_OUTCOME_UNSENT);
}

void conn_follow_packet_size(struct conn *conn)
{
	size_t room =
		conn->multipath ? multipath_packet_size(conn) : conn->first.env.max_packet_size;

	if (room == conn->max_packet_size)
		return;
	conn->max_packet_size = room;
	if (conn->was_open)
		conn_emit(conn, DCCP_EVENT_MPS, room, 0);
}

enum drop_code conn_deliver(struct conn *conn, const uint8_t *data, size_t length, uint32_t flags)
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

void conn_note_reset(struct conn *conn, const struct packet *reset, uint8_t code)
{
	struct conn_ending *ending = &conn->ending;

	/* The other subflows are about to carry the owner's own text. */
	if (!conn_is_live(conn) ||
	    (conn->close_wish == CLOSE_ABORT && conn_outlives_subflows(conn)))
		return;
	ending->reset_code = code;
	ending->reset_by_peer = true;
	/* Without the memory for the text, the code stands alone. */
	(void)blob_set(&ending->text, reset->payload,
		       min_u64(reset->payload_length, RESET_TEXT_MAX));
}

void conn_tell_end(struct conn *conn, int error)
{
	if (conn->owner_knows_end)
		return;
	conn->owner_knows_end = true;
	conn->ending.error = error;
	if (conn->owner)
		conn->callbacks->ended(conn->owner);
}

/* ---- Its life ---- */

static void wire_queue(struct conn *conn)
{
	send_queue_init(&conn->queue);
	conn->queue.pool = &conn->stack->pool;
	conn->queue.account = conn->account;
	conn->queue.options = &conn->options;
	conn->queue.dropped = count_unsent;
	conn->queue.departed = report_departure;
	conn->queue.context = conn;
}

struct conn *conn_new(struct stack *stack, const struct socket_options *options,
		      const struct subflow_seed *seed)
{
	struct conn *conn = calloc(1, sizeof(*conn));

	if (!conn)
		return NULL;
	conn->id = ++stack->last_id;
	if (!timer_heap_add(&stack->timers, conn)) {
		free(conn);
		return NULL;
	}
	if (!conn_table_add(&stack->table, conn)) {
		timer_heap_remove(&stack->timers, conn);
		free(conn);
		return NULL;
	}
	conn->stack = stack;
	conn->account = account_hold(seed->claim->account);
	conn->options = *options;
	conn->options.udp_port = seed->tuple->remote_udp_port;
	conn->ending.reset_code = -1;
	conn->linger_end = NEVER;
	wire_queue(conn);
	subflow_init(&conn->first, conn, seed);
	conn_follow_packet_size(conn);
	return conn;
}

bool conn_outlives_subflows(const struct conn *conn)
{
	return conn->multipath && multipath_is_established(conn);
}

void conn_enter(struct conn *conn, enum dccp_state state)
{
	conn->state = state;
	conn->was_open |= state_carries_data(state);
	if (!state_is_live(state)) {
		conn->account->sockets -= conn->is_orphan;
		conn->is_orphan = false;
	}
}

void conn_end(struct conn *conn, int error)
{
	if (conn->multipath)
		multipath_end(conn);
	send_queue_clear(&conn->queue);
	blob_clear(&conn->handshake_out);
	blob_clear(&conn->handshake_in);
	conn->listener = NULL;
	conn_tell_end(conn, error);
}

void conn_free(struct conn *conn)
{
	conn->owner = NULL;
	if (conn->multipath)
		multipath_free(conn);
	subflow_clear(&conn->first);
	conn_enter(conn, DCCP_STATE_CLOSED);
	conn_end(conn, 0);
	timer_heap_remove(&conn->stack->timers, conn);
	conn_table_remove(&conn->stack->table, conn);
	account_release(conn->account);
	blob_clear(&conn->ending.text);
	free(conn);
}

/* ---- The owner's calls ---- */

bool conn_has_room(const struct conn *conn)
{
	return conn->options.queue_policy != DCCP_QUEUE_FIFO || !send_queue_is_full(&conn->queue);
}

int conn_send(struct conn *conn, const struct dccp_message *message)
{
	if (!conn_is_live(conn) || conn_is_closing(conn) || conn->close_wish == CLOSE_ABORT ||
	    conn->counters.peer_stopped_receiving) {
		send_queue_refuse(&conn->queue, message, UNSENT_CLOSED);
		return EPIPE;
	}
	if (message->length > conn->max_packet_size) {
		send_queue_refuse(&conn->queue, message, UNSENT_TOO_LARGE);
		return EMSGSIZE;
	}
	if (!send_queue_push(&conn->queue, message))
		return ENOMEM;
	conn->owner_waits_for_room |= !conn_has_room(conn);
	stack_wake(conn);
	return 0;
}

int conn_set_options(struct conn *conn, const struct socket_options *options)
{
	struct socket_options old = conn->options;
	struct subflow *subflow;

	if (!negotiation_supports(options))
		return EPROTONOSUPPORT;
	conn->options = *options;
	conn->options.service = old.service;
	conn->options.ecn = old.ecn;
	conn->options.min_coverage = old.min_coverage;
	conn->options.short_seqnos = old.short_seqnos;
	conn->options.handshake_data = old.handshake_data;
	conn->options.rtt_estimate = old.rtt_estimate;
	conn->options.announce_quiescence = old.announce_quiescence;
	conn->options.live_ccid = old.live_ccid;
	conn->options.multipath = old.multipath;
	conn->options.stop_receiving |= old.stop_receiving; /* RFC 4340 11.7.2: it is final */
	conn->owner_waits_for_room |= !conn_has_room(conn);
	FOR_EACH_SUBFLOW (subflow, conn) {
		subflow->ccids_wished |=
			options->tx_ccids != old.tx_ccids || options->rx_ccids != old.rx_ccids;
		if (subflow_is_live(subflow))
			negotiation_update(subflow, &old);
	}
	if (conn_is_live(conn))
		stack_wake(conn);
	return 0;
}

void conn_reader_caught_up(struct conn *conn)
{
	struct subflow *subflow;

	if (!conn->reader_is_slow)
		return;
	conn->reader_is_slow = false;
	FOR_EACH_SUBFLOW (subflow, conn)
		subflow->reader_caught_up = true;
	stack_wake(conn);
}

void conn_close(struct conn *conn)
{
	if (conn->close_wish == STAY_OPEN)
		conn->close_wish = CLOSE_WHEN_DRAINED;
	stack_wake(conn);
}

void conn_abort(struct conn *conn, const char *text)
{
	size_t length = text ? strnlen(text, RESET_TEXT_MAX) : 0;

	if (!conn_is_live(conn))
		return;
	/* RFC 4340 5.6 wants UTF-8, so a text that is too long loses whole characters. */
	while (length > 0 && (text[length] & 0xc0) == 0x80)
		length--;
	(void)blob_set(&conn->ending.text, text, length); /* or else the Reset goes without it */
	conn->close_wish = CLOSE_ABORT;
	stack_wake(conn);
}

void conn_release(struct conn *conn)
{
	conn->owner = NULL;
	if (conn_is_live(conn) && !conn->is_orphan) {
		conn->is_orphan = true;
		conn->account->sockets++;
	}
	conn_close(conn);
}

uint64_t conn_id(const struct conn *conn)
{
	return conn->id;
}

uint32_t conn_user(const struct conn *conn)
{
	return conn->account->user;
}

void *conn_owner(const struct conn *conn)
{
	return conn->owner;
}

const struct tuple *conn_tuple(const struct conn *conn)
{
	return &conn->first.tuple;
}

const struct socket_options *conn_options(const struct conn *conn)
{
	return &conn->options;
}

const struct features *conn_features(const struct conn *conn)
{
	return &conn->first.features;
}

const struct conn_ending *conn_ending(const struct conn *conn)
{
	return &conn->ending;
}

size_t conn_max_packet_size(const struct conn *conn)
{
	return conn->max_packet_size;
}

const struct subflow *conn_lead(const struct conn *conn)
{
	return conn->multipath ? multipath_lead(conn) : &conn->first;
}

void conn_describe_congestion(const struct conn *conn, struct dccp_info *info)
{
	subflow_describe_congestion(conn_lead(conn), info);
	if (conn->multipath)
		multipath_describe(conn, info);
}

void conn_info(const struct conn *conn, struct dccp_info *info)
{
	const struct subflow *subflow = conn_lead(conn);

	*info = conn->counters;
	info->id = conn->id;
	info->state = conn->state;
	info->service = conn->service;
	info->tx_ccid = feature_value(&subflow->features, LOCAL, FEATURE_CCID);
	info->rx_ccid = feature_value(&subflow->features, REMOTE, FEATURE_CCID);
	info->max_packet_size = conn->max_packet_size;
	info->path_mtu = subflow->pmtu.current;
	info->rtt_us = (subflow->rtt.smoothed + MICROSECOND - 1) / MICROSECOND;
	if (rtt_known(&subflow->rtt))
		info->min_rtt_us = (rtt_least(&subflow->rtt) + MICROSECOND - 1) / MICROSECOND;
	info->delivery_rate_bps = (uint64_t)(8 * subflow->sent.delivery.latest.payload_rate);
	info->target_bps = conn_target_bps(conn);
	info->peer_is_slow = conn_now(conn) < subflow->peer_slow_until;
	info->queued_datagrams = conn->queue.count;
	info->queued_bytes = conn->queue.bytes;
	conn_describe_congestion(conn, info);
}
