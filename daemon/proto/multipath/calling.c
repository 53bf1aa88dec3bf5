/*
 * The caller's first subflow. Its Request goes by one uplink after another, and it opens on the one
 * that is answered first (compare RFC 8305 5), so a dead or slow uplink delays the start little.
 */
#include "proto/multipath/internal.h"

#include <errno.h>
#include <stdlib.h>

#define HEAD_START (100 * MILLISECOND)

/* Holds a tuple that the first subflow has left. It stays in LISTEN, and never sends. */
struct berth {
	struct subflow subflow;
	struct uplink uplink;
};

static int start(struct stack *stack, const struct connect_request *request,
		 const struct uplink *uplink, struct conn **result)
{
	struct account *account = account_open(&stack->accounts, request->user);
	struct tuple tuple = request->tuple;
	struct subflow_seed seed;
	int error;

	if (!account)
		return ENOMEM;
	error = open_tuple(stack, account, uplink, &tuple, &seed);
	account_release(account);
	if (error)
		return error;
	error = stack_start_caller(stack, request, &seed, result);
	if (error)
		stack_end_tuple(stack, &tuple);
	return error;
}

int multipath_connect(struct stack *stack, const struct connect_request *request,
		      struct conn **result)
{
	const struct binding binding = { .address = request->tuple.local };
	const char *via = request->via ? request->via : "";
	struct uplink uplinks[DCCP_MAX_PATHS];
	struct multipath *mp;
	struct conn *conn;
	size_t count;
	int error;

	if (strlen(via) >= DCCP_VIA_SIZE)
		return EINVAL;
	count = uplinks_find(stack, &request->tuple, via, &binding, uplinks);
	if (count == 0 || count == UPLINKS_UNKNOWN)
		return count == 0 ? ENETUNREACH : ENOMEM;
	error = start(stack, request, &uplinks[0], &conn);
	if (error)
		return error;
	mp = multipath_new(conn, NULL);
	if (!mp) {
		conn_free(conn);
		return ENOMEM;
	}
	mp->is_caller = true;
	mp->binding = binding;
	memcpy(mp->via, via, strlen(via) + 1);
	addresses_start(mp, &uplinks[0]);
	*result = conn;
	return 0;
}

/* ---- Other uplinks ---- */

static struct berth *open_berth(struct conn *conn, const struct uplink *uplink)
{
	struct tuple tuple = conn->first.tuple;
	struct berth *berth = calloc(1, sizeof(*berth));
	struct subflow_seed seed;

	tuple.local_port = 0;
	if (!berth || open_tuple(conn->stack, conn->account, uplink, &tuple, &seed) != 0) {
		free(berth);
		return NULL;
	}
	berth->uplink = *uplink;
	subflow_init(&berth->subflow, conn, &seed);
	claim_release(seed.claim);
	stack_note_state(&berth->subflow, DCCP_STATE_LISTEN);
	berth->subflow.state = DCCP_STATE_LISTEN;
	berth->subflow.next = conn->first.next;
	conn->first.next = &berth->subflow;
	return berth;
}

static void close_berth(struct subflow *subflow)
{
	stack_note_state(subflow, DCCP_STATE_CLOSED);
	subflow->state = DCCP_STATE_CLOSED;
}

static bool is_same_uplink(const struct uplink *a, const struct uplink *b)
{
	return ip_equal(&a->address, &b->address) && a->device == b->device;
}

/* Any, if `uplink` is NULL. */
static struct berth *find_berth(struct conn *conn, const struct uplink *uplink)
{
	struct subflow *subflow;

	FOR_EACH_SUBFLOW (subflow, conn)
		if (subflow->state == DCCP_STATE_LISTEN &&
		    (!uplink || is_same_uplink(&((struct berth *)subflow)->uplink, uplink)))
			break;
	return (struct berth *)subflow;
}

/* The berth takes the tuple that the first subflow had. */
static void move_to(struct berth *berth)
{
	struct conn *conn = berth->subflow.conn;
	const struct uplink uplink = berth->uplink;

	berth->uplink = conn->multipath->own_addresses[0].uplink;
	subflow_swap_tuples(&conn->first, &berth->subflow);
	addresses_start(conn->multipath, &uplink);
}

static struct berth *next_berth(struct multipath *mp, bool may_start_over)
{
	struct conn *conn = mp->conn;
	struct uplink uplinks[DCCP_MAX_PATHS];
	size_t count =
		uplinks_find(conn->stack, &conn->first.tuple, mp->via, &mp->binding, uplinks);
	const struct uplink *uplink;
	struct berth *berth;

	if (count == 0 || count == UPLINKS_UNKNOWN || !conn->first.port_was_picked ||
	    (mp->uplinks_tried + 1U >= count && !may_start_over))
		return NULL;
	uplink = &uplinks[++mp->uplinks_tried % count];
	if (is_same_uplink(uplink, &mp->own_addresses[0].uplink))
		return NULL;
	berth = find_berth(conn, uplink);
	return berth ? berth : open_berth(conn, uplink);
}

bool multipath_try_next_uplink(struct conn *conn, bool may_start_over)
{
	struct berth *berth = next_berth(conn->multipath, may_start_over);

	if (!berth && !may_start_over)
		berth = find_berth(conn, NULL);
	if (!berth)
		return false;
	move_to(berth);
	if (!may_start_over || !multipath_admits_subflow(conn->multipath))
		close_berth(&berth->subflow);
	return true;
}

nanos calling_run(struct multipath *mp, nanos now)
{
	struct subflow *first = &mp->conn->first, *subflow;
	struct berth *berth;

	if (first->state != DCCP_STATE_REQUEST) {
		FOR_EACH_SUBFLOW (subflow, mp->conn)
			if (subflow->state == DCCP_STATE_LISTEN)
				close_berth(subflow);
		return NEVER;
	}
	if (mp->next_uplink_at == 0)
		mp->next_uplink_at = now + HEAD_START;
	if (now < mp->next_uplink_at)
		return mp->next_uplink_at;
	berth = multipath_admits_subflow(mp) ? next_berth(mp, false) : NULL;
	if (!berth)
		return mp->next_uplink_at = NEVER;
	move_to(berth);
	subflow_send_control(first, PACKET_REQUEST);
	return mp->next_uplink_at = now + HEAD_START;
}

struct subflow *multipath_take_answer(struct subflow *berth, const struct packet *packet)
{
	struct subflow *first = &berth->conn->first;

	if (first->state != DCCP_STATE_REQUEST ||
	    (packet->type != PACKET_RESPONSE && packet->type != PACKET_RESET) ||
	    !window_has_ack(&first->window, negotiation_widths(first), packet->ack))
		return NULL;
	move_to((struct berth *)berth);
	return first;
}
