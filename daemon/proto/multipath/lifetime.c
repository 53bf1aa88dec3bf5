/* How long a multipath connection and its subflows last (RFC 9897 3.2.3, 3.2.11, 3.5). */
#include "proto/multipath/internal.h"

#include "common/bytes.h"

#include <errno.h>
#include <stdlib.h>

/* A path that comes and goes leaves one behind each time. */
#define MAX_TIMEWAIT_SUBFLOWS DCCP_MAX_PATHS

/* ---- Beginning ---- */

static bool list_by_id(struct multipath *mp, const uint8_t secret[MULTIPATH_SECRET_SIZE])
{
	struct stack *stack = mp->conn->stack;
	const struct multipath *other;

	mp->own.id = (uint32_t)get_be(secret, 4);
	memcpy(mp->own.key, secret + 4, MP_KEY_SIZE);
	LIST_FOREACH (other, &stack->multipaths[mp->own.id % MULTIPATH_BUCKETS], by_id)
		if (other->own.id == mp->own.id)
			return false;
	LIST_INSERT_HEAD(&stack->multipaths[mp->own.id % MULTIPATH_BUCKETS], mp, by_id);
	return mp->is_listed = true;
}

struct multipath *multipath_new(struct conn *conn, const uint8_t *secret)
{
	const struct stack_driver *driver = &conn->stack->driver;
	struct multipath *mp = calloc(1, sizeof(*mp));
	uint8_t random[MULTIPATH_SECRET_SIZE];

	if (!mp)
		return NULL;
	mp->conn = conn;
	if (!secret)
		driver->random(driver->context, random, sizeof(random));
	if (!list_by_id(mp, secret ? secret : random)) {
		free(mp);
		return NULL;
	}
	mp->next_seq = stack_random(conn->stack, 48); /* 3.2.5 */
	mp->pathless_since = mp->slack = NEVER;
	review_soon(mp);
	reorder_init(mp);
	conn->multipath = mp;
	return mp;
}

bool multipath_is_established(const struct conn *conn)
{
	return conn->multipath->is_established;
}

bool multipath_admits_subflow(const struct multipath *mp)
{
	const struct stack *stack = mp->conn->stack;

	return stack->stats.connections < stack->limits.max_connections &&
	       (!stack->driver.admits_subflow ||
		stack->driver.admits_subflow(stack->driver.context, mp->conn->account));
}

struct subflow *multipath_add_subflow(struct multipath *mp, const struct subflow_seed *seed)
{
	struct subflow *subflow = calloc(1, sizeof(*subflow));
	struct conn *conn = mp->conn;

	if (!subflow)
		return NULL;
	subflow_init(subflow, conn, seed);
	subflow->join.own_nonce = (uint32_t)stack_random(conn->stack, 32);
	subflow->next = conn->first.next;
	conn->first.next = subflow;
	return subflow;
}

/* ---- The end of a subflow ---- */

void multipath_drop(struct subflow *subflow, bool may_send)
{
	if (may_send && subflow->was_open)
		subflow_reset(subflow, (struct reset_reason){ .code = DCCP_RESET_ABORTED },
			      ETIMEDOUT);
	else
		subflow_end(subflow, DCCP_STATE_CLOSED, may_send ? ETIMEDOUT : ENETUNREACH);
}

static bool path_is_closing(const struct path *path)
{
	return path->subflow && subflow_is_closing(path->subflow);
}

/* multipath_finish() takes it on to CLOSED, once every subflow is there. */
static void end_connection(struct conn *conn, int error)
{
	reorder_flush(conn->multipath);
	conn_enter(conn, DCCP_STATE_TIMEWAIT);
	conn_end(conn, error);
}

/*
 * 3.2.3: it ends with its last subflow. But if that one's address has gone, or if the peer has not
 * known it, as when a NAT has changed its port, the caller joins again and the listener waits for
 * that. If the listener does not know the join either, it has forgotten the connection.
 */
static bool ends_connection(const struct multipath *mp, const struct subflow *subflow,
			    bool was_open, int error)
{
	const struct conn_ending *ending = &mp->conn->ending;
	bool is_unknown = ending->reset_by_peer && ending->reset_code == DCCP_RESET_NO_CONNECTION;

	if (conn_is_closing(mp->conn))
		return (was_open && error == 0) || !any_path(mp, path_is_closing);
	is_unknown |= subflow->path_error == ECONNREFUSED;
	if (!was_open)
		return !subflow->is_server && !any_path(mp, path_is_healthy) &&
		       subflow->join.peer_id == 0 && is_unknown;
	/* One that closed because its address was removed was not the last to carry data. */
	return !any_path(mp, path_is_open) && mp->pathless_since == NEVER && !is_unknown &&
	       error != ENETUNREACH;
}

void multipath_lose(struct subflow *subflow, int error)
{
	struct conn *conn = subflow->conn;
	struct multipath *mp = conn->multipath;
	struct path *path = subflow->path;
	/* Only a subflow that reached OPEN has an answer to its name. */
	bool was_open = path && path->health.answered_at != NEVER;

	subflow->path = NULL;
	if (path) {
		stack_wake(conn); /* the others take over its share of the queue */
		conn->account->sockets -= subflow_is_join(subflow);
		path->subflow = NULL;
		path->is_chosen = false;
	}
	if (!conn_is_live(conn))
		return;
	if (path && ends_connection(mp, subflow, was_open, error)) {
		subflow_describe_congestion(subflow, &conn->counters);
		sent_log_free(&subflow->sent);
		end_connection(conn, was_open ? error : ECONNRESET);
		return;
	}
	if (path && !conn_is_closing(conn)) {
		sent_log_write_off(&subflow->sent, NEVER);
		joining_note_end(path, was_open, conn->ending.reset_by_peer, conn_now(conn));
		path_report_lost(mp, path);
		if (mp->is_caller && !path->is_wanted)
			review_soon(
				mp); /* its address may be back, or another may need its place */
		if (!any_path(mp, path_is_open))
			mp->pathless_since = min_u64(mp->pathless_since, conn_now(conn));
	}
	if (conn->close_wish != CLOSE_ABORT) {
		blob_clear(&conn->ending.text);
		conn->ending = (struct conn_ending){ .reset_code = -1 };
	}
}

/* ---- The end of the connection ---- */

bool multipath_has_data_under_way(const struct conn *conn)
{
	const struct multipath *mp = conn->multipath;
	const struct path *path;

	FOR_EACH_PATH (path, mp)
		if (mp->path_count > 1 && path_is_healthy(path) &&
		    path->subflow->sent.in_flight > 0)
			return true;
	return false;
}

void multipath_close(struct conn *conn, enum dccp_state state)
{
	struct subflow *subflow;

	/* 3.2.11. Only the server of a subflow may send CloseReq on it. */
	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow->state == DCCP_STATE_OPEN)
			subflow_start_closing(subflow,
					      subflow->is_server ? state : DCCP_STATE_CLOSING);
	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow_is_live(subflow) && !subflow_is_closing(subflow))
			multipath_drop(subflow, true);
	if (conn_is_live(conn) && !any_path(conn->multipath, path_is_closing))
		end_connection(conn, ETIMEDOUT);
}

/* 3.2.3, and 3.7 for the states. The keys are not shown to a join that has proved nothing. */
static void reset_all(struct conn *conn, int error)
{
	struct subflow *subflow;

	conn->ending.reset_code = DCCP_RESET_MULTIPATH_ABORTED;
	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow_is_live(subflow) && subflow->was_open)
			subflow_send_reset(subflow, (struct reset_reason){
							    .code = DCCP_RESET_MULTIPATH_ABORTED });
	conn_describe_congestion(conn, &conn->counters);
	reorder_flush(conn->multipath);
	conn_enter(conn, DCCP_STATE_TIMEWAIT);
	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow_is_live(subflow))
			subflow_end(subflow,
				    subflow->is_server || !subflow->was_open ? DCCP_STATE_CLOSED
									     : DCCP_STATE_TIMEWAIT,
				    error);
	conn_end(conn, error);
}

void multipath_abort(struct conn *conn)
{
	reset_all(conn, ECONNABORTED);
}

void take_fast_close(struct conn *conn, const struct packet *reset)
{
	conn_note_reset(conn, reset, reset->reset.code);
	reset_all(conn, ECONNRESET);
}

void multipath_take_close(struct subflow *closed, enum packet_type type)
{
	struct conn *conn = closed->conn;
	struct subflow *subflow;

	if (type == PACKET_CLOSEREQ && conn_carries_data(conn))
		conn_start_closing(conn, DCCP_STATE_CLOSING);
	if (type != PACKET_CLOSE || !conn_is_live(conn))
		return;
	/* The other subflows send nothing more, and stay only to answer their own Close. */
	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow != closed && subflow->state == DCCP_STATE_OPEN)
			subflow_enter(subflow, DCCP_STATE_CLOSEREQ);
	/* The Reset that answers the Close now ends it. */
	conn_enter(conn, DCCP_STATE_CLOSEREQ);
}

void multipath_end(struct conn *conn)
{
	struct multipath *mp = conn->multipath;
	struct subflow *subflow;

	if (mp->is_listed)
		LIST_REMOVE(mp, by_id);
	mp->is_listed = false;
	/* The owner hears of every datagram before it hears of the end. */
	FOR_EACH_SUBFLOW (subflow, conn)
		sent_log_free(&subflow->sent);
	copies_free(mp);
	resequencer_free(&mp->resequencer);
}

void multipath_free(struct conn *conn)
{
	multipath_end(conn);
	while (conn->first.next) {
		struct subflow *subflow = conn->first.next;

		conn->first.next = subflow->next;
		conn->account->sockets -= subflow->path != NULL;
		subflow_clear(subflow);
		free(subflow);
	}
	free(conn->multipath);
	conn->multipath = NULL;
	conn->first.path = NULL;
}

/* ---- Running ---- */

static nanos run_pathless(struct multipath *mp, nanos now)
{
	nanos timeout = mp->is_caller ? from_ms(mp->conn->options.peer_timeout) : SUBFLOW_TIMEOUT;

	if (mp->pathless_since == NEVER || timeout == 0)
		return NEVER;
	if (now < mp->pathless_since + timeout)
		return mp->pathless_since + timeout;
	end_connection(mp->conn, mp->is_caller ? ENETUNREACH : ECONNRESET);
	return NEVER;
}

void multipath_prepare(struct conn *conn, nanos now)
{
	struct multipath *mp = conn->multipath;

	if (conn->state == DCCP_STATE_OPEN && now >= mp->review_at)
		addresses_review(mp, now);
	if (conn->state == DCCP_STATE_OPEN)
		health_run(mp, now);
	if (conn->state == DCCP_STATE_OPEN)
		joining_run(mp, now);
	if (conn_carries_data(conn)) {
		paths_choose(mp, now);
		coupling_update(mp, now);
		conn_follow_packet_size(conn);
	}
}

/* When a subflow that is opening or closing has had its time. The last to close has RFC 4340's. */
static nanos limit_of(const struct subflow *subflow)
{
	const struct conn *conn = subflow->conn;

	if (!subflow_is_live(subflow) || (subflow_is_closing(subflow) && conn_is_closing(conn)))
		return NEVER;
	if (subflow_is_closing(subflow))
		return subflow->entered_state + SUBFLOW_TIMEOUT;
	if (!conn_is_live(conn) || subflow->join.is_void)
		return 0;
	if (subflow->state == DCCP_STATE_OPEN)
		return NEVER;
	return subflow->entered_state + SUBFLOW_TIMEOUT;
}

static nanos run_limits(struct conn *conn, nanos now)
{
	struct subflow *subflow;
	unsigned waiting = 0;
	nanos next = NEVER;

	FOR_EACH_SUBFLOW (subflow, conn) {
		if (limit_of(subflow) <= now)
			multipath_drop(subflow, true);
		if (subflow->state == DCCP_STATE_TIMEWAIT && ++waiting > MAX_TIMEWAIT_SUBFLOWS)
			subflow_enter(subflow, DCCP_STATE_CLOSED);
		next = min_u64(next, limit_of(subflow));
	}
	return next;
}

static void free_closed_subflows(struct conn *conn)
{
	for (struct subflow **place = &conn->first.next; *place;) {
		struct subflow *subflow = *place;

		if (subflow->state == DCCP_STATE_CLOSED) {
			*place = subflow->next;
			subflow_clear(subflow);
			free(subflow);
		} else {
			place = &subflow->next;
		}
	}
}

nanos multipath_finish(struct conn *conn, nanos now)
{
	struct multipath *mp = conn->multipath;
	nanos next = conn_is_live(conn) ? reorder_run(mp, now) : NEVER;

	if (!mp->is_established) {
		next = min_u64(next, calling_run(mp, now));
		free_closed_subflows(conn);
		return next;
	}
	if (conn->state == DCCP_STATE_OPEN)
		next = min_u64(next, run_pathless(mp, now));
	next = min_u64(next, run_limits(conn, now));
	if (conn->state == DCCP_STATE_OPEN) {
		next = min_u64(next, health_rescue(mp, now));
		next = min_u64(next, signals_run(mp, now));
		next = min_u64(next, min_u64(health_deadline(mp), joining_deadline(mp)));
	}
	free_closed_subflows(conn);
	if (!conn_is_live(conn) && conn->first.state == DCCP_STATE_CLOSED && !conn->first.next)
		conn_enter(conn, DCCP_STATE_CLOSED);
	return next;
}
