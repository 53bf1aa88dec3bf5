/* Listeners: their ports, their Service Codes (RFC 5595) and their invitations (RFC 5596). */
#include "proto/listener.h"

#include "common/macros.h"

#include <errno.h>
#include <stdlib.h>

/* RFC 5596 2.2.2 */
#define INVITATIONS 3
#define INVITATION_INTERVAL (200 * MILLISECOND)

/* ---- Finding one ---- */

static bool serves(const struct listener *listener, uint32_t service)
{
	for (size_t i = 0; i < listener->service_count; i++)
		if (listener->services[i] == service)
			return true;
	return false;
}

static bool hears(const struct listener *listener, const struct tuple *tuple)
{
	if (listener->has_client)
		return memcmp(&listener->client, tuple, sizeof(*tuple)) == 0;
	return listener->binding.port == tuple->local_port &&
	       binding_covers(&listener->binding, &tuple->local);
}

struct listener *listeners_find(const struct stack *stack, const struct tuple *tuple,
				uint32_t service, uint8_t *refusal)
{
	struct listener *listener, *found = NULL;

	*refusal = DCCP_RESET_CONNECTION_REFUSED;
	LIST_FOREACH (listener, &stack->listeners[tuple->local_port % LISTENER_BUCKETS], by_port) {
		if (!hears(listener, tuple))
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

void listener_stop_inviting(struct listener *listener)
{
	if (listener->inviting)
		LIST_REMOVE(listener, while_inviting);
	listener->inviting = false;
}

static void destroy(struct listener *listener)
{
	listener_stop_inviting(listener);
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
	if (request->via)
		memcpy(listener->via, request->via, strlen(request->via) + 1);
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
	    (request->via && strlen(request->via) >= DCCP_VIA_SIZE) ||
	    (request->invited && !tuple_is_answerable(request->invited)))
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
	struct subflow *subflow = TAILQ_FIRST(&stack->half_open);

	stack->now = now;
	while (subflow) {
		struct subflow *next = TAILQ_NEXT(subflow, by_age);

		if (subflow->conn->listener == listener) {
			subflow_reset(subflow, (struct reset_reason){ .code = DCCP_RESET_ABORTED },
				      ECONNABORTED);
			stack_attend(subflow->conn);
		}
		subflow = next;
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

const char *listener_via(const struct listener *listener)
{
	return listener->via;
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
		listener_stop_inviting(listener);
		return;
	}
	listener->next_invitation = listener->stack->now + INVITATION_INTERVAL;
	stack_output(listener->stack, &packet,
		     &(struct outgoing){ .tuple = &listener->client,
					 .traffic_class = (uint8_t)(listener->options.dscp << 2),
					 .may_fragment = true });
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
