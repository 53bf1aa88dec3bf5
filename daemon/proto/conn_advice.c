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

static bool is_delivering(const struct subflow *subflow, nanos now)
{
	return subflow_carries_data(subflow) &&
	       now - subflow->sent.delivery.so_far.acked_at <= two_round_trips(subflow);
}

/* A backup path may help out, but a source that counted on it would keep it in use. */
static bool relies_on_one_path(const struct conn *conn)
{
	return conn->multipath && (conn->options.multipath == DCCP_MULTIPATH_COPY ||
				   conn->options.multipath == DCCP_MULTIPATH_BACKUP);
}

/* Of the paths that still answer, the preferred one then counts, or with copies the fastest. */
static bool is_redundant(const struct subflow *subflow, nanos now)
{
	bool copies = subflow->conn->options.multipath == DCCP_MULTIPATH_COPY;
	const struct subflow *other, *best = NULL;

	if (!relies_on_one_path(subflow->conn))
		return false;
	FOR_EACH_SUBFLOW (other, subflow->conn)
		if (is_delivering(other, now) &&
		    (!best ||
		     (copies ? other->sent.delivery.latest.rate > best->sent.delivery.latest.rate
			     : multipath_prefers(other, best))))
			best = other;
	return best != subflow;
}

/* The rate of a round that has just ended, with what the other paths delivered meanwhile. */
static double round_rate(const struct subflow *subflow, const struct rate_sample *sample, nanos now)
{
	const struct subflow *other;
	double rate = sample->payload_rate;

	FOR_EACH_SUBFLOW (other, subflow->conn)
		if (other != subflow && !relies_on_one_path(subflow->conn) &&
		    is_delivering(other, now))
			rate += other->sent.delivery.latest.payload_rate;
	return rate;
}

static double allowed_rate(const struct conn *conn)
{
	struct dccp_info info = { 0 };

	conn_describe_congestion(conn, &info);
	return (double)info.allowed_rate_bps / 8;
}

void conn_note_delivery(struct subflow *subflow, const struct ack_news *news, uint64_t bytes)
{
	struct conn *conn = subflow->conn;
	nanos now = conn_now(conn);
	const struct advice_news seen = {
		.bytes = (double)bytes,
		.round_rate = news->sample ? round_rate(subflow, news->sample, now) : 0,
		.rtt = news->rtt,
		.least_rtt = rtt_least(&subflow->rtt),
		.allowed_rate = advice_is_due(&conn->advice, now) ? allowed_rate(conn) : 0,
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
