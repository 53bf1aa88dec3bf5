/*
 * Everything that a connection does unprompted. conn_run() is a list of duties; each does what is
 * due and returns when it is due next, so no timer is ever armed or cancelled apart from its cause.
 */
#include "proto/stack_internal.h"

#include "common/macros.h"

#include <errno.h>

/* RFC 4340 8.1.1, 8.1.5, 8.3 and 6.6.3 */
#define FIRST_REQUEST_RETRY SECOND
#define FIRST_PARTOPEN_RETRY (200 * MILLISECOND)
#define MAX_RETRY_INTERVAL (64 * SECOND)

/* On a LAN, two round trips are less than a busy peer needs to be scheduled. */
#define MIN_RETRY_INTERVAL (100 * MILLISECOND)

/* How long an owner waits for the closing handshake at least, however short its linger. */
#define MIN_CLOSE_WAIT SECOND

/* How often a peer that owes an answer is asked whether it is there. */
#define PROBE_INTERVAL (3 * SECOND)

#define MIN_TAIL_PROBE_DELAY (2 * MILLISECOND)

/* 10.5: a new CCID forgets congestion, which an application must not be able to exploit. */
#define CCID_CHANGE_INTERVAL (10 * SECOND)

static nanos from_ms(int64_t milliseconds)
{
	return (nanos)milliseconds * MILLISECOND;
}

static void backoff_start(struct backoff *timer, nanos interval, nanos now)
{
	timer->interval = min_u64(interval, MAX_RETRY_INTERVAL);
	timer->at = now + timer->interval;
}

static bool backoff_fires(struct backoff *timer, nanos now)
{
	if (now < timer->at)
		return false;
	backoff_start(timer, 2 * timer->interval, now);
	return true;
}

static nanos two_round_trips(const struct conn *conn)
{
	return max_u64(2 * rtt_get(&conn->rtt), MIN_RETRY_INTERVAL);
}

static void send_probe(struct conn *conn, size_t size)
{
	conn_send_sync(conn, PACKET_SYNC, conn->window.gsr, size);
}

static nanos abort_with(struct conn *conn, int error)
{
	conn_reset(conn, (struct reset_reason){ .code = DCCP_RESET_ABORTED }, error);
	return NEVER;
}

static nanos time_out(struct conn *conn)
{
	return abort_with(conn, conn->path_error ? conn->path_error : ETIMEDOUT);
}

/* ---- Opening and closing ---- */

void conn_repeat_request(struct conn *conn)
{
	backoff_start(&conn->retry, 2 * conn->retry.interval, conn_now(conn));
	conn_send_control(conn, PACKET_REQUEST);
}

static nanos run_request(struct conn *conn, nanos now)
{
	nanos give_up;

	if (conn->window.sent_span == 0) {
		conn->entered_state = now;
		backoff_start(&conn->retry, FIRST_REQUEST_RETRY, now);
		conn_send_control(conn, PACKET_REQUEST);
	}
	give_up = conn->entered_state + from_ms(conn->options.connect_timeout);
	if (now >= give_up)
		return time_out(conn);
	if (now >= conn->retry.at)
		conn_repeat_request(conn);
	return min_u64(conn->retry.at, give_up);
}

/* 8.1.3, 8.1.5 and, for want of a limit of its own, 8.3 */
static nanos limit_state(struct conn *conn, nanos now)
{
	nanos give_up = conn->entered_state + 4 * MSL;

	return now >= give_up ? time_out(conn) : give_up;
}

static nanos run_partopen(struct conn *conn, nanos now)
{
	if (conn->state != DCCP_STATE_PARTOPEN)
		return NEVER;
	if (conn->retry.at == NEVER)
		backoff_start(&conn->retry, max_u64(FIRST_PARTOPEN_RETRY, two_round_trips(conn)),
			      now);
	if (backoff_fires(&conn->retry, now)) {
		conn_send_control(conn, PACKET_ACK);
		/* Linux never answers the Ack. Once a few have surely arrived, a Sync makes it
		 * speak. */
		if (conn->retry.interval > 4 * FIRST_PARTOPEN_RETRY)
			send_probe(conn, 0);
	}
	return min_u64(conn->retry.at, limit_state(conn, now));
}

static void send_closing_packet(struct conn *conn)
{
	conn_send_control(conn,
			  conn->state == DCCP_STATE_CLOSEREQ ? PACKET_CLOSEREQ : PACKET_CLOSE);
}

void conn_start_closing(struct conn *conn, enum dccp_state state)
{
	nanos now = conn_now(conn);
	nanos linger_end = min_u64(conn->linger_end, now + from_ms(conn->options.linger));

	conn_enter(conn, state);
	send_queue_clear(&conn->queue);
	conn->linger_end =
		max_u64(linger_end, now + max_u64(MIN_CLOSE_WAIT, two_round_trips(conn)));
	backoff_start(&conn->retry, two_round_trips(conn), now);
	send_closing_packet(conn);
}

/* The handshake goes on after the owner has stopped waiting for it. */
static nanos run_closing(struct conn *conn, nanos now)
{
	if (backoff_fires(&conn->retry, now))
		send_closing_packet(conn);
	if (now >= conn->linger_end) {
		conn->linger_end = NEVER;
		sent_log_free(&conn->sent);
		conn_tell_end(conn, ETIMEDOUT);
	}
	return min_u64(min_u64(conn->retry.at, conn->linger_end), limit_state(conn, now));
}

static nanos run_linger(struct conn *conn, nanos now)
{
	bool unfinished = conn->queue.count > 0 || (conn->owner && conn->sent.unreported > 0);
	bool holds_timewait = !conn->is_server || conn->options.server_timewait;

	if (conn->close_wish != CLOSE_WHEN_DRAINED)
		return NEVER;
	if (conn->linger_end == NEVER)
		conn->linger_end = now + from_ms(conn->options.linger);
	if (unfinished && now < conn->linger_end)
		return conn->linger_end;
	conn_start_closing(conn, holds_timewait ? DCCP_STATE_CLOSING : DCCP_STATE_CLOSEREQ);
	if (unfinished)
		conn->linger_end = now; /* the owner has waited as long as it would */
	return run_closing(conn, now);
}

/* ---- Data and acknowledgements ---- */

static bool peer_is_quiescent(const struct conn *conn, nanos now)
{
	if (feature_value(&conn->features, REMOTE, FEATURE_ANNOUNCE_QUIESCENCE))
		return feature_value(&conn->features, REMOTE, FEATURE_QUIESCENT);
	return conn->rx_ccid->receiver->sender_is_quiescent(conn->rx, now);
}

static nanos run_quiescence(struct conn *conn, nanos now)
{
	return quiescence_announce(&conn->quiescence, &conn->features, conn->queue.count > 0,
				   rtt_get(&conn->rtt), now);
}

static nanos ack_time(const struct conn *conn)
{
	return min_u64(conn->rx_ccid->receiver->ack_time(conn->rx), conn->report_due);
}

static enum ack_need ack_need(const struct conn *conn, nanos now)
{
	const struct features *features = &conn->features;
	uint64_t window = conn->tx_ccid->sender->window(conn->tx);

	if (conn->state == DCCP_STATE_PARTOPEN || ack_time(conn) <= now)
		return ACK_NEEDED;
	/* With a tiny window, a lost Change of Ack Ratio would cost a timeout. */
	if (features->unstable > 0 || (features->changing > 0 && window <= 2))
		return ACK_NEEDED;
	if (features->confirms_unsent)
		return ACK_IF_IT_FITS;
	if (conn->last_acked == conn->window.gsr)
		return ACK_NEEDLESS;
	/* 11.1: acks of acks once in a window at least; more often keeps the peer's vectors short.
	 */
	if (conn->sent_since_ack >= window)
		return ACK_NEEDED;
	if (conn->sent_since_ack >= window / 4 || !peer_is_quiescent(conn, now))
		return ACK_IF_IT_FITS;
	return ACK_NEEDLESS;
}

static nanos run_queue(struct conn *conn, nanos now)
{
	/* A datagram of full size leaves no room for a cookie, so data waits until that is done. */
	bool held = conn->cookie.length > 0 || !negotiation_allows_data(conn);
	const struct datagram *datagram;
	nanos next = NEVER;

	send_queue_age(&conn->queue, now);
	while (!held && sent_log_has_room(&conn->sent) &&
	       (datagram = send_queue_front(&conn->queue, conn->env.max_packet_size, now))) {
		nanos allowed = conn->tx_ccid->sender->send_time(conn->tx, datagram->length, now);

		if (allowed > now) {
			next = allowed;
			break;
		}
		conn_send_datagram(conn, datagram, ack_need(conn, now));
		send_queue_pop(&conn->queue, now + two_round_trips(conn));
		conn->tail_probe.at = NEVER;
	}
	return min_u64(next, send_queue_deadline(&conn->queue));
}

/* RFC 8985 6.2: the reordering timer. */
static nanos run_loss_timer(struct conn *conn, nanos now)
{
	const struct ccid_sender *sender = conn->tx_ccid->sender;

	if (sent_log_deadline(&conn->sent) <= now) {
		struct ack_news news = { 0 };

		sent_log_expire(&conn->sent, &news, now);
		CONN_COUNT(conn, lost, news.lost);
		if (sender->lost && (ack_news_missing(&news) > 0 || news.congested))
			sender->lost(conn->tx, &news, now);
	}
	return sent_log_deadline(&conn->sent);
}

static nanos run_sender_timer(struct conn *conn, nanos now)
{
	const struct ccid_sender *sender = conn->tx_ccid->sender;

	if (sender->probe_time && sender->probe_time(conn->tx) <= now)
		send_probe(conn, 0);
	if (sender->deadline(conn->tx) <= now)
		sender->expire(conn->tx, now);
	return min_u64(sender->deadline(conn->tx),
		       sender->probe_time ? sender->probe_time(conn->tx) : NEVER);
}

static nanos run_rate_event(struct conn *conn, nanos now)
{
	struct rate_watch *watch = &conn->rate_watch;
	struct dccp_info info;

	if (!conn_wants(conn, DCCP_EVENT_RATE)) {
		watch->announced = 0; /* whoever asks later is told at once */
		return NEVER;
	}
	conn->tx_ccid->sender->describe(conn->tx, &info);
	if (rate_watch_observe(watch, info.allowed_rate_bps, rtt_get(&conn->rtt), now))
		conn_emit(conn, DCCP_EVENT_RATE, watch->announced, 0);
	return rate_watch_deadline(watch);
}

static nanos run_acks(struct conn *conn, nanos now)
{
	nanos due = ack_time(conn);

	if (due <= now || (due != NEVER && conn->reader_caught_up))
		conn_send_control(conn, PACKET_ACK);
	conn->reader_caught_up = false;
	return ack_time(conn);
}

/*
 * A window that only a timeout would open, too late for what waits behind it. A peer whose last
 * word was Slow Receiver is holding its acks on purpose.
 */
static bool stall_would_expire_data(const struct conn *conn)
{
	const struct ccid_sender *sender = conn->tx_ccid->sender;

	return sender->probe_time && conn->peer_slow_until <= conn->last_heard &&
	       conn->sent.in_flight >= sender->window(conn->tx) &&
	       send_queue_deadline(&conn->queue) < sender->deadline(conn->tx);
}

/* The fate of a burst's last datagrams shows only in the answer to a later packet. */
static nanos run_tail_probe(struct conn *conn, nanos now)
{
	if (conn->state != DCCP_STATE_OPEN ||
	    !(conn->sent.unreported > 0 || stall_would_expire_data(conn)))
		return conn->tail_probe.at = NEVER;
	if (conn->tail_probe.at == NEVER)
		backoff_start(&conn->tail_probe,
			      max_u64(3 * rtt_get(&conn->rtt) / 2, MIN_TAIL_PROBE_DELAY), now);
	if (backoff_fires(&conn->tail_probe, now))
		send_probe(conn, 0);
	return conn->tail_probe.at;
}

/* ---- Features ---- */

static nanos run_ccid_change(struct conn *conn, nanos now)
{
	if (!conn->ccids_wished || conn->state != DCCP_STATE_OPEN)
		return NEVER;
	if (now < conn->next_ccid_change)
		return conn->next_ccid_change;
	conn->ccids_wished = false;
	conn->next_ccid_change = now + CCID_CHANGE_INTERVAL;
	negotiation_change_ccids(conn);
	return NEVER;
}

static bool has_news(const struct features *features)
{
	return features->unstable > 0 || features->confirms_unsent;
}

/* 6.6.1, 6.6.3: Changes and Confirms that found no packet to ride on get one of their own. */
static nanos run_negotiation(struct conn *conn, nanos now)
{
	const struct features *features = &conn->features;

	if (has_news(features) ? now >= conn->next_negotiation_packet
			       : features->changing > 0 && backoff_fires(&conn->renegotiate, now)) {
		conn_send_control(conn, PACKET_ACK);
		/* News is left if long cookies crowded it out, and may be for many round trips. */
		conn->next_negotiation_packet =
			now + (has_news(features) ? two_round_trips(conn) : rtt_get(&conn->rtt));
		if (features->changing > 0)
			conn->unanswered_since = min_u64(conn->unanswered_since, now);
	}
	if (features->changing == 0)
		conn->renegotiate.at = NEVER;
	else if (conn->renegotiate.at == NEVER)
		backoff_start(&conn->renegotiate, two_round_trips(conn), now);
	return has_news(features) ? conn->next_negotiation_packet : conn->renegotiate.at;
}

/* ---- The path and the peer ---- */

static nanos run_path_mtu(struct conn *conn, nanos now)
{
	bool probing = conn->options.mtu_probing;
	nanos rtt = rtt_get(&conn->rtt);

	if (pmtu_deadline(&conn->pmtu, probing, rtt) <= now) {
		uint32_t size =
			pmtu_expire(&conn->pmtu, probing, seq_add(conn->window.gss, 1), rtt, now);

		if (size > 0) {
			send_probe(conn, size);
			send_probe(conn, 0);
		}
		conn_follow_path_mtu(conn);
	}
	return pmtu_deadline(&conn->pmtu, probing, rtt);
}

/* A NAT forgets a UDP mapping that is silent for long. */
static nanos keepalive_interval(const struct conn *conn)
{
	nanos asked = from_ms(conn->options.keepalive);
	nanos most = tuple_is_in_udp(&conn->tuple) ? from_ms(conn->stack->limits.udp_keepalive) : 0;

	return asked && most ? min_u64(asked, most) : max_u64(asked, most);
}

static nanos next_probe(const struct conn *conn)
{
	nanos keepalive = keepalive_interval(conn);
	nanos timeout = from_ms(conn->options.peer_timeout);
	nanos interval = PROBE_INTERVAL;

	if (conn->unanswered_since == NEVER)
		return keepalive ? conn->last_heard + keepalive : NEVER;
	if (!keepalive && !timeout)
		return NEVER;
	if (keepalive)
		interval = min_u64(interval, keepalive);
	if (timeout)
		interval = min_u64(interval, timeout / 4);
	return max_u64(conn->unanswered_since, conn->last_probe) +
	       max_u64(interval, two_round_trips(conn));
}

/* Silence after data proves little, as a receiver may hold its ack; a Sync must be answered. */
static nanos run_liveness(struct conn *conn, nanos now)
{
	nanos give_up = NEVER;

	if (next_probe(conn) <= now) {
		conn->last_probe = now;
		/* If both ends are a window ahead, each ignores Syncs; an Ack earns a valid one. */
		if (!window_has_ack(&conn->window, negotiation_widths(conn), conn->window.gar))
			conn_send_control(conn, PACKET_ACK);
		send_probe(conn, 0);
	}
	if (conn->options.peer_timeout && conn->unanswered_since != NEVER)
		give_up = conn->unanswered_since + from_ms(conn->options.peer_timeout);
	return now >= give_up ? time_out(conn) : min_u64(next_probe(conn), give_up);
}

/* ---- All of it ---- */

static nanos run_open(struct conn *conn, nanos now)
{
	/* Sending starts the sender's timer and the path's, so those come after the queue. */
	static nanos (*const duties[])(struct conn *, nanos) = {
		run_ccid_change, run_quiescence, run_queue,	  run_loss_timer, run_sender_timer,
		run_rate_event,	 run_acks,	 run_negotiation, run_tail_probe, run_path_mtu,
		run_partopen,	 run_liveness,	 run_linger,
	};
	nanos next = NEVER;

	/* A loss or a timeout makes room for the queue. */
	run_loss_timer(conn, now);
	run_sender_timer(conn, now);
	for (size_t i = 0; i < ARRAY_SIZE(duties) && conn_carries_data(conn); i++)
		next = min_u64(next, duties[i](conn, now));
	return next;
}

static nanos run_state(struct conn *conn, nanos now)
{
	switch (conn->state) {
	case DCCP_STATE_REQUEST:
		send_queue_age(&conn->queue, now);
		return min_u64(run_request(conn, now), send_queue_deadline(&conn->queue));
	case DCCP_STATE_RESPOND:
		return limit_state(conn, now);
	case DCCP_STATE_PARTOPEN:
	case DCCP_STATE_OPEN:
		return run_open(conn, now);
	case DCCP_STATE_CLOSEREQ:
	case DCCP_STATE_CLOSING:
		return run_closing(conn, now);
	case DCCP_STATE_TIMEWAIT:
		if (now < conn->entered_state + 2 * MSL)
			return conn->entered_state + 2 * MSL;
		conn_enter(conn, DCCP_STATE_CLOSED);
		return NEVER;
	default:
		return NEVER;
	}
}

nanos conn_run(struct conn *conn)
{
	nanos next;

	conn_follow_path_mtu(conn);
	if (conn_is_live(conn) && conn->close_wish != STAY_OPEN &&
	    (conn->close_wish == CLOSE_ABORT || !conn->was_open)) {
		if (conn->window.sent_span > 0)
			return abort_with(conn, ECONNABORTED);
		conn_end(conn, DCCP_STATE_CLOSED, ECONNABORTED);
	}
	next = run_state(conn, conn_now(conn));
	if (conn->owner_waits_for_room && conn_has_room(conn)) {
		conn->owner_waits_for_room = false;
		if (conn->owner && !conn->owner_knows_end)
			conn->callbacks->writable(conn->owner);
	}
	return next;
}
