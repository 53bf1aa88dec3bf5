#include "proto/stack_internal.h"

#include <stdlib.h>

static void report_outcome(void *context, const struct sent_packet *packet,
			   enum dccp_outcome outcome)
{
	if (packet->is_copy)
		multipath_report_copy(context, packet->tag, outcome);
	else
		conn_report_outcome(context, packet->tag, outcome);
}

void subflow_init(struct subflow *subflow, struct conn *conn, const struct subflow_seed *seed)
{
	subflow->stack = conn->stack;
	subflow->conn = conn;
	subflow->tuple = *seed->tuple;
	subflow->device = seed->device;
	subflow->claim = claim_hold(seed->claim);
	subflow->is_server = seed->is_server;
	/* It hides our uptime, and survives in a cookie. */
	subflow->timestamp_offset = (uint32_t)seed->iss;
	subflow->timestamp_time = subflow->unanswered_since = NEVER;
	subflow->renegotiate.at = subflow->tail_probe.at = subflow->report_due = NEVER;
	window_init(&subflow->window, seed->iss);
	features_init(&subflow->features, seed->is_server);
	pmtu_init(&subflow->pmtu, seed->link_mtu, ip_is_v4(&seed->tuple->remote));
	subflow->sent.rtt = &subflow->rtt;
	subflow->sent.account = conn->account;
	subflow->sent.report = report_outcome;
	subflow->sent.context = conn;
	subflow->env = (struct ccid_env){
		.features = &subflow->features,
		.sent = &subflow->sent,
		.received = &subflow->received,
		.window = &subflow->window,
		.rtt = &subflow->rtt,
		.pmtu = &subflow->pmtu,
		.options = &conn->options,
		.counters = &conn->counters,
		.growth_share = 1,
		.max_packet_size = subflow_datagram_room(subflow),
	};
	negotiation_prepare(subflow);
	conn_table_add_subflow(&conn->stack->table, subflow);
}

void subflow_swap_tuples(struct subflow *a, struct subflow *b)
{
	struct conn_table *table = &a->stack->table;
	const struct tuple tuple = a->tuple;
	const struct pmtu pmtu = a->pmtu;
	struct claim *claim = a->claim;
	uint32_t device = a->device;

	conn_table_remove_subflow(table, a);
	conn_table_remove_subflow(table, b);
	a->tuple = b->tuple;
	a->pmtu = b->pmtu;
	a->claim = b->claim;
	a->device = b->device;
	b->tuple = tuple;
	b->pmtu = pmtu;
	b->claim = claim;
	b->device = device;
	conn_table_add_subflow(table, a);
	conn_table_add_subflow(table, b);
}

bool subflow_set_isr(struct subflow *subflow, seqno isr)
{
	window_set_isr(&subflow->window, isr);
	subflow->last_acked = seq_sub(isr, 1);
	return received_log_init(&subflow->received, isr);
}

void subflow_follow_path_mtu(struct subflow *subflow)
{
	size_t room = subflow_datagram_room(subflow);

	if (room == subflow->env.max_packet_size)
		return;
	subflow->env.max_packet_size = room;
	conn_follow_packet_size(subflow->conn);
}

void subflow_describe_congestion(const struct subflow *subflow, struct dccp_info *info)
{
	if (subflow->tx_ccid)
		subflow->tx_ccid->sender->describe(subflow->tx, info);
}

static void shed(struct subflow *subflow)
{
	sent_log_free(&subflow->sent);
	received_log_free(&subflow->received);
	blob_clear(&subflow->cookie);
	free(subflow->nonces);
	free(subflow->tx);
	free(subflow->rx);
	subflow->nonces = subflow->tx = subflow->rx = NULL;
	subflow->tx_ccid = subflow->rx_ccid = NULL;
}

void subflow_clear(struct subflow *subflow)
{
	shed(subflow);
	stack_note_state(subflow, DCCP_STATE_CLOSED);
	conn_table_remove_subflow(&subflow->stack->table, subflow);
}

void subflow_enter(struct subflow *subflow, enum dccp_state state)
{
	stack_note_state(subflow, state);
	subflow->state = state;
	subflow->entered_state = subflow_now(subflow);
	subflow->retry = (struct backoff){ .at = NEVER };
	if (!conn_outlives_subflows(subflow->conn))
		conn_enter(subflow->conn, state);
}

void subflow_end(struct subflow *subflow, enum dccp_state state, int error)
{
	struct conn *conn = subflow->conn;

	subflow_enter(subflow, state);
	if (conn_outlives_subflows(conn)) {
		multipath_lose(subflow, error);
		shed(subflow);
		return;
	}
	subflow_describe_congestion(subflow, &conn->counters); /* the last figures stay readable */
	shed(subflow);
	conn_end(conn, error);
}

void subflow_reset(struct subflow *subflow, struct reset_reason reason, int error)
{
	/* Anyone can make a half-open subflow, so its Resets share the limit on refusals. */
	if (subflow->state != DCCP_STATE_RESPOND || stack_admits_reset(subflow->stack))
		subflow_send_reset(subflow, reason);
	if (conn_is_live(subflow->conn))
		subflow->conn->ending.reset_code = reason.code;
	subflow_end(subflow, DCCP_STATE_CLOSED, error);
}
