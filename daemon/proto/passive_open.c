/* From a Request to an accepted connection: half-open state, or Init Cookies under load. */
#include "proto/listener.h"

#include "common/macros.h"

#include <errno.h>

/*
 * Under load, a half-open connection this old gives way to a new one. Otherwise a brief flood
 * would keep cookies on, and Linux clients out, for the 4 MSL of RFC 4340 8.1.3.
 */
#define STALE_HALF_OPEN (10 * SECOND)

/* Handshake data makes a Response far larger than its Request, whose source may be forged. */
#define GREETINGS_PER_SECOND 1024

_Static_assert(COOKIE_SECRET_SIZE >= MULTIPATH_SECRET_SIZE, "a cookie yields the multipath key");

static struct conn *spawn(struct listener *listener, const struct incoming *incoming,
			  const struct tuple *tuple, const struct packet *request, seqno iss)
{
	const struct subflow_seed seed = {
		.tuple = tuple,
		.claim = listener->claim,
		.link_mtu = incoming->link_mtu,
		.iss = iss,
		.is_server = true,
	};
	struct conn *conn = conn_new(listener->stack, &listener->options, &seed);

	if (!conn)
		return NULL;
	if (!subflow_set_isr(&conn->first, request->seq)) {
		conn_free(conn);
		return NULL;
	}
	conn->listener = listener;
	conn->service = request->service;
	conn->options.service = request->service;
	subflow_enter(&conn->first, DCCP_STATE_RESPOND);
	return conn;
}

static bool needs_cookie(struct stack *stack)
{
	const struct subflow *oldest = TAILQ_FIRST(&stack->half_open);

	if (stack->limits.cookies != COOKIES_UNDER_LOAD)
		return stack->limits.cookies == COOKIES_ALWAYS;
	if (stack->stats.half_open <
	    min_u64(stack->limits.cookie_threshold, stack->limits.max_half_open))
		return false;
	if (!oldest || stack->now - oldest->entered_state < STALE_HALF_OPEN)
		return true;
	stack_evict(TAILQ_FIRST(&stack->half_open));
	return false;
}

static void make_room(struct stack *stack)
{
	while (stack->stats.half_open > max_u64(stack->limits.max_half_open, 1))
		stack_evict(TAILQ_FIRST(&stack->half_open));
}

static bool attach_cookie(struct conn *conn, const struct packet *request, seqno iss)
{
	struct stack *stack = conn->stack;
	struct option_writer writer;
	struct cookie cookie;

	option_writer_init(&writer, sizeof(writer.bytes));
	cookie_keys_rotate(&stack->cookie_keys, &stack->driver, stack->now);
	return cookie_from_request(&cookie, request, iss) &&
	       cookie_seal(&cookie, &stack->cookie_keys, &conn->first.tuple, &writer) &&
	       blob_set(&conn->first.cookie, writer.bytes, writer.length) &&
	       multipath_accept(conn, request, cookie.secret);
}

static bool attach_greeting(struct conn *conn, const struct blob *data)
{
	if (data->length == 0 || !rate_limit_admit(&conn->stack->greetings, GREETINGS_PER_SECOND,
						   GREETINGS_PER_SECOND, conn_now(conn)))
		return true;
	return blob_set(&conn->handshake_out, data->bytes, data->length);
}

/* False if we lack the memory. */
static bool answer_request(struct listener *listener, const struct incoming *incoming,
			   const struct tuple *tuple, struct packet *request)
{
	struct stack *stack = listener->stack;
	bool stateless = needs_cookie(stack);
	seqno iss = stack_random(stack, 48);
	struct conn *conn = spawn(listener, incoming, tuple, request, iss);

	if (!conn)
		return false;
	if (stateless ? !attach_cookie(conn, request, iss)
		      : !attach_greeting(conn, &listener->handshake_data) ||
				!multipath_accept(conn, request, NULL)) {
		conn_free(conn);
		return false;
	}
	if (stateless)
		conn->options.handshake_data = false; /* there is nowhere to keep it */
	subflow_input(&conn->first, request, incoming->ecn);
	if (stateless) {
		stack->stats.cookies_sent += conn->state == DCCP_STATE_RESPOND;
		conn_free(conn); /* RFC 4340 8.5, step 11 */
	} else {
		stack_attend(conn);
		make_room(stack);
	}
	return true;
}

static bool is_busy(const struct listener *listener)
{
	const struct stack *stack = listener->stack;

	return listener->busy || stack->stats.connections >= stack->limits.max_connections;
}

/* These two return a Reset Code, or 0 if they took the packet. */
static uint8_t take_request(struct stack *stack, const struct incoming *incoming,
			    const struct tuple *tuple, struct packet *request)
{
	uint8_t refusal;
	struct listener *listener;

	if (multipath_take_join(stack, incoming, tuple, request, &refusal)) {
		make_room(stack);
		return refusal;
	}
	listener = listeners_find(stack, tuple, request->service, &refusal);
	if (!listener)
		return request->service == SERVICE_INVALID ? DCCP_RESET_BAD_SERVICE_CODE : refusal;
	listener_stop_inviting(listener);
	if (is_busy(listener) || !answer_request(listener, incoming, tuple, request))
		return DCCP_RESET_TOO_BUSY;
	return 0;
}

/* Rebuilds the half-open connection by feeding it its Request again, then lets the packet in. */
static uint8_t take_cookie(struct stack *stack, const struct incoming *incoming,
			   const struct tuple *tuple, struct packet *packet,
			   const struct option *option)
{
	struct packet request = { .type = PACKET_REQUEST };
	struct listener *listener;
	struct cookie cookie;
	struct conn *conn;
	uint8_t refusal;

	cookie_keys_rotate(&stack->cookie_keys, &stack->driver, stack->now);
	if (!cookie_open(&cookie, &stack->cookie_keys, tuple, option)) {
		stack->stats.cookies_rejected++;
		return DCCP_RESET_BAD_INIT_COOKIE;
	}
	request.seq = cookie.isr;
	request.service = cookie.service;
	request.options = cookie.options;
	request.options_length = cookie.options_length;
	listener = listeners_find(stack, tuple, cookie.service, &refusal);
	if (!listener)
		return DCCP_RESET_NO_CONNECTION;
	conn = spawn(listener, incoming, tuple, &request, cookie.iss);
	if (!conn)
		return DCCP_RESET_TOO_BUSY;
	if (!multipath_accept(conn, &request, cookie.secret)) {
		conn_free(conn);
		return DCCP_RESET_TOO_BUSY;
	}

	stack->stats.cookies_accepted++;
	conn->first.replaying = true;
	subflow_input(&conn->first, &request, ECN_NOT_ECT);
	conn->first.replaying = false;
	if (conn_is_live(conn))
		subflow_input(&conn->first, packet, incoming->ecn);
	stack_attend(conn);
	make_room(stack);
	return 0;
}

static bool find_cookie(const struct packet *packet, struct option *option)
{
	struct option_reader reader = option_reader_for(packet);

	while (option_next(&reader, option))
		if (option->type == OPTION_INIT_COOKIE && option->usable)
			return true;
	return false;
}

void listeners_input(struct stack *stack, const struct incoming *incoming,
		     const struct tuple *tuple, struct packet *packet)
{
	struct reset_reason reason = { .code = DCCP_RESET_NO_CONNECTION };
	struct option cookie;

	if (packet->type == PACKET_REQUEST) {
		reason.code = take_request(stack, incoming, tuple, packet);
		stack->stats.requests_refused += reason.code != 0;
	} else if (packet->type != PACKET_RESET && listeners_have_port(stack, tuple->local_port) &&
		   find_cookie(packet, &cookie)) {
		reason.code = take_cookie(stack, incoming, tuple, packet, &cookie);
	} else {
		stack->stats.dropped_no_connection++;
	}
	if (reason.code)
		stack_reject(stack, tuple, packet, reason);
}

bool listener_hand_over(struct conn *conn)
{
	struct listener *listener = conn->listener;
	const struct stack *stack = conn->stack;

	conn->listener = NULL;
	if (stack->stats.connections > stack->limits.max_connections)
		return false;
	conn->callbacks = listener->callbacks;
	conn->owner = listener->accepted(listener->owner, conn);
	return conn->owner != NULL;
}
