/* Passive opens: Service Codes (RFC 5595), Init Cookies under load, invitations (RFC 5596). */
#include "proto/endpoint.h"

#include "common/macros.h"

#include <errno.h>
#include <stdlib.h>

/* RFC 5596 2.2.2 */
#define INVITATIONS 3
#define INVITATION_INTERVAL (200 * MILLISECOND)

/*
 * Under load, a half-open connection this old gives way to a new one. Otherwise a brief flood
 * would keep cookies on, and Linux clients out, for the 4 MSL of RFC 4340 8.1.3.
 */
#define STALE_HALF_OPEN (10 * SECOND)

/* Handshake data makes a Response far larger than its Request, whose source may be forged. */
#define GREETINGS_PER_SECOND 1024

struct listener {
	LIST_ENTRY(listener) by_port;
	struct stack *stack;
	uint64_t id;
	struct binding binding;
	struct claim *claim;
	uint32_t services[1 + DCCP_MAX_SERVICES];
	size_t service_count;
	struct socket_options options;
	struct blob handshake_data;
	bool busy;

	bool has_client; /* "fully specified" in RFC 5596 */
	struct flow client;
	LIST_ENTRY(listener) while_inviting;
	bool inviting;
	unsigned int invitations_sent;
	nanos next_invitation;

	const struct conn_callbacks *callbacks;
	void *(*accepted)(void *owner, struct conn *conn);
	void *owner;
};

/* ---- Finding one ---- */

static bool serves(const struct listener *listener, uint32_t service)
{
	for (size_t i = 0; i < listener->service_count; i++)
		if (listener->services[i] == service)
			return true;
	return false;
}

static bool hears(const struct listener *listener, const struct flow *flow)
{
	if (listener->has_client)
		return memcmp(&listener->client, flow, sizeof(*flow)) == 0;
	return listener->binding.port == flow->local_port &&
	       binding_covers(&listener->binding, &flow->local);
}

/* Prefers a listener that invited this client. Says why if there is none. */
static struct listener *find(const struct stack *stack, const struct flow *flow, uint32_t service,
			     uint8_t *refusal)
{
	struct listener *listener, *found = NULL;

	*refusal = DCCP_RESET_CONNECTION_REFUSED;
	LIST_FOREACH (listener, &stack->listeners[flow->local_port % LISTENER_BUCKETS], by_port) {
		if (!hears(listener, flow))
			continue;
		*refusal = DCCP_RESET_BAD_SERVICE_CODE;
		if (serves(listener, service) && (!found || listener->has_client))
			found = listener;
	}
	return found;
}

bool listeners_have_port(const struct stack *stack, uint16_t port)
{
	const struct listener *listener;

	LIST_FOREACH (listener, &stack->listeners[port % LISTENER_BUCKETS], by_port)
		if (listener->binding.port == port)
			return true;
	return false;
}

/* RFC 5595 3.3: whether a Request could be meant for either. */
static bool clash(const struct listener *a, const struct listener *b)
{
	if (a->binding.port != b->binding.port || a->has_client != b->has_client)
		return false;
	if (a->has_client ? !hears(a, &b->client) : !bindings_overlap(&a->binding, &b->binding))
		return false;
	for (size_t i = 0; i < a->service_count; i++)
		if (serves(b, a->services[i]))
			return true;
	return false;
}

/* ---- Its life ---- */

static void stop_inviting(struct listener *listener)
{
	if (listener->inviting)
		LIST_REMOVE(listener, while_inviting);
	listener->inviting = false;
}

static void destroy(struct listener *listener)
{
	stop_inviting(listener);
	LIST_REMOVE(listener, by_port);
	listener->stack->stats.listeners--;
	claim_release(listener->claim);
	blob_clear(&listener->handshake_data);
	free(listener);
}

static int describe(struct listener *listener, const struct listen_request *request)
{
	const struct listener *other;

	listener->binding.address = request->address;
	listener->binding.ipv6_only = request->ipv6_only && !ip_is_v4(&request->address);
	listener->binding.port = request->port
					 ? request->port
					 : stack_pick_port(listener->stack, request->user, NULL);
	listener->options = *request->options;
	listener->services[listener->service_count++] = (uint32_t)request->options->service;
	for (size_t i = 0; i < request->more_service_count; i++)
		listener->services[listener->service_count++] = request->more_services[i];
	if (request->invited) {
		listener->has_client = true;
		listener->client = *request->invited;
		listener->client.local_port = listener->binding.port;
	}
	listener->callbacks = request->callbacks;
	listener->accepted = request->accepted;
	listener->owner = request->owner;

	if (serves(listener, SERVICE_INVALID))
		return EINVAL;
	if (listener->binding.port == 0)
		return EADDRNOTAVAIL;
	LIST_FOREACH (other, &listener->stack->listeners[listener->binding.port % LISTENER_BUCKETS],
		      by_port)
		if (clash(listener, other))
			return EADDRINUSE;
	if (!blob_set(&listener->handshake_data, request->handshake_data,
		      request->handshake_length))
		return ENOMEM;
	return claim_take(&listener->stack->claims, &listener->stack->accounts, request->user,
			  &listener->binding, &listener->claim);
}

int stack_listen(struct stack *stack, const struct listen_request *request,
		 struct listener **result)
{
	struct listener *listener;
	int error;

	if (request->more_service_count > DCCP_MAX_SERVICES ||
	    request->handshake_length > DCCP_MAX_HANDSHAKE_DATA ||
	    (request->invited && !flow_is_answerable(request->invited)))
		return EINVAL;
	if (!negotiation_supports(request->options))
		return EPROTONOSUPPORT;
	listener = calloc(1, sizeof(*listener));
	if (!listener)
		return ENOMEM;
	listener->stack = stack;
	error = describe(listener, request);
	if (error) {
		blob_clear(&listener->handshake_data);
		free(listener);
		return error;
	}
	listener->id = ++stack->last_id;
	LIST_INSERT_HEAD(&stack->listeners[listener->binding.port % LISTENER_BUCKETS], listener,
			 by_port);
	stack->stats.listeners++;
	if (listener->has_client) {
		listener->inviting = true;
		LIST_INSERT_HEAD(&stack->inviting, listener, while_inviting);
	}
	*result = listener;
	return 0;
}

void listener_close(struct listener *listener, nanos now)
{
	struct stack *stack = listener->stack;
	struct conn *conn = TAILQ_FIRST(&stack->half_open);

	stack->now = now;
	while (conn) {
		struct conn *next = TAILQ_NEXT(conn, by_age);

		if (conn->listener == listener) {
			conn_reset(conn, (struct reset_reason){ .code = DCCP_RESET_ABORTED },
				   ECONNABORTED);
			stack_attend(conn);
		}
		conn = next;
	}
	destroy(listener);
}

void listeners_free(struct stack *stack)
{
	for (size_t i = 0; i < LISTENER_BUCKETS; i++) {
		struct listener *listener = LIST_FIRST(&stack->listeners[i]);

		while (listener) {
			struct listener *next = LIST_NEXT(listener, by_port);

			destroy(listener);
			listener = next;
		}
	}
}

void listener_set_busy(struct listener *listener, bool busy)
{
	listener->busy = busy;
}

int listener_set_options(struct listener *listener, const struct socket_options *options)
{
	if (!negotiation_supports(options))
		return EPROTONOSUPPORT;
	listener->options = *options;
	return 0;
}

bool listener_set_services(struct listener *listener, uint32_t first, const uint32_t *more,
			   size_t more_count)
{
	struct listener changed = *listener;
	const struct listener *other;

	if (more_count > DCCP_MAX_SERVICES)
		return false;
	changed.services[0] = first;
	for (size_t i = 0; i < more_count; i++)
		changed.services[1 + i] = more[i];
	changed.service_count = 1 + more_count;
	LIST_FOREACH (other, &listener->stack->listeners[listener->binding.port % LISTENER_BUCKETS],
		      by_port)
		if (other != listener && clash(&changed, other))
			return false;
	*listener = changed;
	return true;
}

uint16_t listener_port(const struct listener *listener)
{
	return listener->binding.port;
}

uint64_t listener_id(const struct listener *listener)
{
	return listener->id;
}

enum dccp_state listener_state(const struct listener *listener)
{
	return listener->inviting ? DCCP_STATE_INVITED : DCCP_STATE_LISTEN;
}

/* ---- Invitations ---- */

static void invite(struct listener *listener)
{
	struct packet packet = { .type = PACKET_LISTEN, .service = listener->services[0] };

	if (listener->invitations_sent++ == INVITATIONS) {
		stop_inviting(listener);
		return;
	}
	listener->next_invitation = listener->stack->now + INVITATION_INTERVAL;
	stack_output(listener->stack, &listener->client, &packet,
		     (uint8_t)(listener->options.dscp << 2), true);
}

void listeners_send_invitations(struct stack *stack)
{
	struct listener *listener = LIST_FIRST(&stack->inviting);

	while (listener) {
		struct listener *next = LIST_NEXT(listener, while_inviting);

		if (listener->next_invitation <= stack->now)
			invite(listener);
		listener = next;
	}
}

nanos listeners_deadline(const struct stack *stack)
{
	const struct listener *listener;
	nanos deadline = NEVER;

	LIST_FOREACH (listener, &stack->inviting, while_inviting)
		deadline = min_u64(deadline, listener->next_invitation);
	return deadline;
}

/* ---- Requests ---- */

static struct conn *spawn(struct listener *listener, const struct incoming *incoming,
			  const struct flow *flow, const struct packet *request, seqno iss)
{
	struct conn *conn = conn_new(listener->stack, listener->claim, flow, incoming->link_mtu,
				     &listener->options, iss, true);

	if (!conn)
		return NULL;
	if (!conn_set_isr(conn, request->seq)) {
		conn_free(conn);
		return NULL;
	}
	conn->listener = listener;
	conn->service = request->service;
	conn->options.service = request->service;
	conn_enter(conn, DCCP_STATE_RESPOND);
	return conn;
}

static void evict_oldest(struct stack *stack)
{
	stack->stats.half_open_evicted++;
	conn_free(TAILQ_FIRST(&stack->half_open));
}

static bool needs_cookie(struct stack *stack)
{
	const struct conn *oldest = TAILQ_FIRST(&stack->half_open);

	if (stack->limits.cookies != COOKIES_UNDER_LOAD)
		return stack->limits.cookies == COOKIES_ALWAYS;
	if (stack->stats.half_open <
	    min_u64(stack->limits.cookie_threshold, stack->limits.max_half_open))
		return false;
	if (!oldest || stack->now - oldest->entered_state < STALE_HALF_OPEN)
		return true;
	evict_oldest(stack);
	return false;
}

static void make_room(struct stack *stack)
{
	while (stack->stats.half_open > max_u64(stack->limits.max_half_open, 1))
		evict_oldest(stack);
}

static bool attach_cookie(struct conn *conn, const struct packet *request, seqno iss)
{
	struct stack *stack = conn->stack;
	struct option_writer writer;
	struct cookie cookie;

	option_writer_init(&writer, sizeof(writer.bytes));
	cookie_keys_rotate(&stack->cookie_keys, &stack->driver, stack->now);
	return cookie_from_request(&cookie, request, iss) &&
	       cookie_seal(&cookie, &stack->cookie_keys, &conn->flow, &writer) &&
	       blob_set(&conn->cookie, writer.bytes, writer.length);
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
			   const struct flow *flow, struct packet *request)
{
	struct stack *stack = listener->stack;
	bool stateless = needs_cookie(stack);
	seqno iss = stack_random(stack, 48);
	struct conn *conn = spawn(listener, incoming, flow, request, iss);

	if (!conn)
		return false;
	if (stateless ? !attach_cookie(conn, request, iss)
		      : !attach_greeting(conn, &listener->handshake_data)) {
		conn_free(conn);
		return false;
	}
	if (stateless)
		conn->options.handshake_data = false; /* there is nowhere to keep it */
	conn_input(conn, request, incoming->ecn);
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
			    const struct flow *flow, struct packet *request)
{
	uint8_t refusal;
	struct listener *listener = find(stack, flow, request->service, &refusal);

	if (!listener)
		return request->service == SERVICE_INVALID ? DCCP_RESET_BAD_SERVICE_CODE : refusal;
	stop_inviting(listener);
	if (is_busy(listener) || !answer_request(listener, incoming, flow, request))
		return DCCP_RESET_TOO_BUSY;
	return 0;
}

/* Rebuilds the half-open connection by feeding it its Request again, then lets the packet in. */
static uint8_t take_cookie(struct stack *stack, const struct incoming *incoming,
			   const struct flow *flow, struct packet *packet,
			   const struct option *option)
{
	struct packet request = { .type = PACKET_REQUEST };
	struct listener *listener;
	struct cookie cookie;
	struct conn *conn;
	uint8_t refusal;

	cookie_keys_rotate(&stack->cookie_keys, &stack->driver, stack->now);
	if (!cookie_open(&cookie, &stack->cookie_keys, flow, option)) {
		stack->stats.cookies_rejected++;
		return DCCP_RESET_BAD_INIT_COOKIE;
	}
	request.seq = cookie.isr;
	request.service = cookie.service;
	request.options = cookie.options;
	request.options_length = cookie.options_length;
	listener = find(stack, flow, cookie.service, &refusal);
	if (!listener)
		return DCCP_RESET_NO_CONNECTION;
	conn = spawn(listener, incoming, flow, &request, cookie.iss);
	if (!conn)
		return DCCP_RESET_TOO_BUSY;

	stack->stats.cookies_accepted++;
	conn->replaying = true;
	conn_input(conn, &request, ECN_NOT_ECT);
	conn->replaying = false;
	if (conn_is_live(conn))
		conn_input(conn, packet, incoming->ecn);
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

void listeners_input(struct stack *stack, const struct incoming *incoming, const struct flow *flow,
		     struct packet *packet)
{
	struct reset_reason reason = { .code = DCCP_RESET_NO_CONNECTION };
	struct option cookie;

	if (packet->type == PACKET_REQUEST) {
		reason.code = take_request(stack, incoming, flow, packet);
		stack->stats.requests_refused += reason.code != 0;
	} else if (packet->type != PACKET_RESET && listeners_have_port(stack, flow->local_port) &&
		   find_cookie(packet, &cookie)) {
		reason.code = take_cookie(stack, incoming, flow, packet, &cookie);
	} else {
		stack->stats.dropped_no_connection++;
	}
	if (reason.code)
		stack_reject(stack, flow, packet, reason);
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
