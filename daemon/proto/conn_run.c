/* What a connection does unprompted, around the duties of its subflows (schedule.c). */
#include "proto/stack_internal.h"

#include "common/macros.h"

#include <errno.h>

/* How long an owner waits for the closing handshake at least, however short its linger. */
#define MIN_CLOSE_WAIT SECOND

/* ---- Data ---- */

void conn_note_departure(struct conn *conn, const struct subflow *subflow,
			 const struct datagram *datagram)
{
	nanos now = conn_now(conn);
	uint64_t waited = (now - min_u64(datagram->queued_at, now)) / MICROSECOND;

	CONN_COUNT(conn, datagrams_sent, 1);
	CONN_COUNT(conn, bytes_sent, datagram->length);
	conn->counters.queue_delay_us = (7 * conn->counters.queue_delay_us + waited) / 8;
	send_queue_pop(&conn->queue, now + two_round_trips(subflow));
}

/* Returns when congestion control lets the next datagram go. */
static nanos send_on(struct subflow *subflow, nanos now)
{
	struct conn *conn = subflow->conn;
	const struct datagram *datagram;

	while (!subflow_holds_data(subflow) &&
	       (datagram = send_queue_front(&conn->queue, conn->max_packet_size, now))) {
		nanos allowed = subflow->tx_ccid->sender->send_time(subflow->tx, datagram, now);

		if (allowed > now)
			return allowed;
		subflow_send_datagram(subflow, datagram, 0);
		conn_note_departure(conn, subflow, datagram);
	}
	return NEVER;
}

static nanos run_queue(struct conn *conn, nanos now)
{
	nanos next = NEVER;

	if (conn->queue.count == 0 && !conn->multipath)
		return NEVER;
	send_queue_age(&conn->queue, now);
	if (conn_carries_data(conn))
		next = conn->multipath ? multipath_send(conn, now) : send_on(&conn->first, now);
	return min_u64(next, send_queue_deadline(&conn->queue));
}

static nanos run_rate_event(struct conn *conn, nanos now)
{
	struct rate_watch *watch = &conn->rate_watch;
	struct dccp_info info;

	if (!conn_wants(conn, DCCP_EVENT_RATE)) {
		watch->announced = 0; /* whoever asks later is told at once */
		return NEVER;
	}
	conn_describe_congestion(conn, &info);
	if (rate_watch_observe(watch, info.allowed_rate_bps, rtt_get(&conn_lead(conn)->rtt), now))
		conn_emit(conn, DCCP_EVENT_RATE, watch->announced, 0);
	return rate_watch_deadline(watch);
}

/* ---- Closing ---- */

void conn_start_closing(struct conn *conn, enum dccp_state state)
{
	nanos now = conn_now(conn);
	nanos linger_end = min_u64(conn->linger_end, now + from_ms(conn->options.linger));

	conn_enter(conn, state);
	send_queue_clear(&conn->queue);
	conn->linger_end = max_u64(linger_end,
				   now + max_u64(MIN_CLOSE_WAIT, two_round_trips(conn_lead(conn))));
	if (conn_outlives_subflows(conn))
		multipath_close(conn, state);
	else
		subflow_start_closing(&conn->first, state);
}

/* The handshake goes on after the owner has stopped waiting for it. */
static nanos run_closing(struct conn *conn, nanos now)
{
	struct subflow *subflow;

	if (now >= conn->linger_end) {
		conn->linger_end = NEVER;
		FOR_EACH_SUBFLOW (subflow, conn)
			sent_log_free(&subflow->sent);
		conn_tell_end(conn, ETIMEDOUT);
	}
	return conn->linger_end;
}

static bool is_unfinished(const struct conn *conn)
{
	const struct subflow *subflow;

	FOR_EACH_SUBFLOW (subflow, conn)
		if (conn->owner && subflow->sent.unreported > 0)
			return true;
	return conn->queue.count > 0 || (conn->multipath && multipath_has_data_under_way(conn));
}

static nanos run_linger(struct conn *conn, nanos now)
{
	bool holds_timewait = !conn->first.is_server || conn->options.server_timewait;
	bool unfinished = is_unfinished(conn);

	if (conn->linger_end == NEVER)
		conn->linger_end = now + from_ms(conn->options.linger);
	if (unfinished && now < conn->linger_end)
		return conn->linger_end;
	conn_start_closing(conn, holds_timewait ? DCCP_STATE_CLOSING : DCCP_STATE_CLOSEREQ);
	if (unfinished)
		conn->linger_end = now; /* the owner has waited as long as it would */
	return now;			/* for the subflows' new timers */
}

static void abort_now(struct conn *conn)
{
	if (conn_outlives_subflows(conn))
		multipath_abort(conn);
	else if (conn->first.window.sent_span > 0)
		subflow_reset(&conn->first, (struct reset_reason){ .code = DCCP_RESET_ABORTED },
			      ECONNABORTED);
	else
		subflow_end(&conn->first, DCCP_STATE_CLOSED, ECONNABORTED);
}

/* ---- All of it ---- */

static void offer_room(struct conn *conn)
{
	if (!conn->owner_waits_for_room || !conn_has_room(conn))
		return;
	conn->owner_waits_for_room = false;
	if (conn->owner && !conn->owner_knows_end)
		conn->callbacks->writable(conn->owner);
}

nanos conn_run(struct conn *conn)
{
	nanos now = conn_now(conn), next = NEVER;
	struct subflow *subflow;

	if (conn->close_wish != STAY_OPEN && conn_is_live(conn) &&
	    (conn->close_wish == CLOSE_ABORT || !conn->was_open))
		abort_now(conn);
	FOR_EACH_SUBFLOW (subflow, conn)
		next = min_u64(next, subflow_prepare(subflow, now));
	if (conn->multipath)
		multipath_prepare(conn, now);
	next = min_u64(next, run_queue(conn, now));
	FOR_EACH_SUBFLOW (subflow, conn)
		next = min_u64(next, subflow_run(subflow, now));
	if (conn_carries_data(conn))
		next = min_u64(next, run_rate_event(conn, now));
	if (conn->close_wish == CLOSE_WHEN_DRAINED && conn_carries_data(conn))
		next = min_u64(next, run_linger(conn, now));
	if (conn_is_closing(conn))
		next = min_u64(next, run_closing(conn, now));
	if (conn->multipath)
		next = min_u64(next, multipath_finish(conn, now));
	offer_room(conn);
	return next;
}
