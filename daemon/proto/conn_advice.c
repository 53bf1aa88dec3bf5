/* Feeds a connection's one advice (advice.h) from all of its subflows. */
#include "proto/stack_internal.h"

#include "common/macros.h"

/* A peer that no datagram reaches may still be heard from, so only arrivals count. */
static nanos overdue(const struct subflow *subflow, nanos now)
{
	const struct delivery_rate *meter = &subflow->sent.delivery;
	nanos waited = meter->is_timing ? now - meter->so_far.acked_at : 0;

	return waited - min_u64(rtt_get(&subflow->rtt), waited);
}

/* Where every path carries a copy of the stream, only the fastest one that still answers counts. */
static bool is_redundant(const struct subflow *subflow, nanos now)
{
	const struct subflow *other, *best = NULL;

	if (!subflow->conn->multipath || subflow->conn->options.multipath != DCCP_MULTIPATH_COPY)
		return false;
	FOR_EACH_SUBFLOW (other, subflow->conn)
		if (subflow_carries_data(other) &&
		    now - other->sent.delivery.so_far.acked_at <= two_round_trips(other) &&
		    (!best || other->sent.delivery.latest.rate > best->sent.delivery.latest.rate))
			best = other;
	return best != subflow;
}

void conn_note_delivery(struct subflow *subflow, const struct ack_news *news, uint64_t bytes)
{
	struct conn *conn = subflow->conn;
	nanos now = conn_now(conn);
	const struct advice_news seen = {
		.bytes = (double)bytes,
		.round_rate = news->sample ? news->sample->payload_rate : 0,
		.rtt = news->rtt,
		.least_rtt = rtt_least(&subflow->rtt),
		.has_backlog = conn->queue.count > 0,
	};

	if (!is_redundant(subflow, now))
		advice_note(&conn->advice, &seen, now);
}

uint64_t conn_target_bps(const struct conn *conn)
{
	const struct subflow *subflow;
	nanos silence = NEVER;

	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow_carries_data(subflow))
			silence = min_u64(silence, overdue(subflow, conn_now(conn)));
	return (uint64_t)(8 * advice_target(&conn->advice, silence == NEVER ? 0 : silence));
}
