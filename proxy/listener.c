/* Listens on DCCP, and makes a flow for each caller that it admits. */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "common/macros.h"
#include "proxy/ends/sockets.h"

#include <errno.h>

void listener_ended(struct relay_flow *flow, const char *why)
{
	if (!why)
		relay_note(flow->relay, "%s: closed by the caller", flow->name);
	else if (flow->channel.opened)
		relay_warn(flow->relay, "%s: connection lost: %s", flow->name, why);
	else
		relay_warn(flow->relay, "%s: refused: %s", flow->name, why);
	if (!channel_status(&flow->channel)
		     .awaits_gap) /* or else the sweep frees it, after playout */
		flow_free(flow);
}

static void turn_away(struct relay *relay, struct carrier_connection *connection, const char *why)
{
	relay->group.counters.connections_refused++;
	relay->group.carrier->type->close(connection, why);
}

/*
 * Callers that have shown no key must not be able to keep out one that has it. So when there are
 * too many, the oldest goes, and a host that calls again and again pushes out only itself.
 */
static void limit_unproved(struct relay *relay, const struct ip_address *caller)
{
	struct relay_flow *flow;

	if (relay->flow_count - relay->placed_count < relay->config->max_handshakes)
		return;
	TAILQ_FOREACH (flow, &relay->unproved, in_line)
		if (ip_equal(&flow->caller, caller))
			break;
	relay->group.counters.connections_refused++;
	listener_ended(flow ? flow : TAILQ_FIRST(&relay->unproved),
		       "a newer caller took the place of its DTLS handshake");
}

static void on_accepted(void *owner, struct carrier_connection *connection,
			const struct sockaddr_storage *peer)
{
	struct relay *relay = ((struct relay_listener *)owner)->relay;
	const struct prefixes *allowed = &relay->config->allowed;
	char name[ENDPOINT_TEXT_SIZE];
	struct ip_address address = { 0 };
	nanos now = clock_now();
	struct relay_flow *flow;
	uint16_t port = 0;
	bool is_known = sockaddr_split(peer, &address, &port) == 0;

	endpoint_format(&address, port, name);
	if (allowed->count > 0 && !(is_known && prefixes_hold(allowed, &address))) {
		relay_warn(relay, "%s: refused: its address is not in allow", name);
		turn_away(relay, connection, "the relay does not allow this address");
		return;
	}
	if (!flow_table_has_room(relay, now)) {
		turn_away(relay, connection, RELAY_IS_FULL);
		return;
	}
	limit_unproved(relay, &address);
	flow = flow_new(relay, name, 0, now);
	if (!flow) {
		turn_away(relay, connection, "the relay is out of memory");
		return;
	}
	flow->caller = address;
	channel_adopt(&flow->channel, connection, now);
}

static void on_missed(void *owner, const char *why)
{
	struct relay *relay = ((struct relay_listener *)owner)->relay;

	relay->group.counters.connections_refused++;
	relay_warn(relay, "%s", why);
}

static void on_listening(void *owner)
{
	struct relay_listener *slot = owner;

	slot->is_listening = true;
	relay_listening(slot->relay);
}

static void close_slot(struct relay_listener *slot)
{
	if (slot->listener)
		slot->listener->carrier->type->close_listener(slot->listener);
	slot->listener = NULL;
	slot->is_listening = false;
}

static void on_failed(void *owner, int error, const char *why)
{
	struct relay_listener *slot = owner;
	bool was_listening = slot->is_listening;

	close_slot(slot);
	relay_not_listening(slot->relay, was_listening, error, why);
}

/* The one that has this address, or else a free one. */
static struct relay_listener *slot_for(struct relay *relay, size_t index)
{
	struct relay_listener *free_slot = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(relay->listeners); i++) {
		struct relay_listener *slot = &relay->listeners[i];

		if (!slot->listener)
			free_slot = slot;
		else if (resolver_find(&relay->dccp_addresses, &slot->address) == index)
			return slot;
	}
	return free_slot;
}

bool listeners_open(struct relay *relay, char why[PROBLEM_SIZE])
{
	static const struct listener_callbacks callbacks = {
		.listening = on_listening,
		.accepted = on_accepted,
		.missed = on_missed,
		.failed = on_failed,
	};
	const struct resolver *wanted = &relay->dccp_addresses;
	struct carrier *carrier = relay->group.carrier;
	int error = 0;

	for (size_t i = 0; i < ARRAY_SIZE(relay->listeners); i++)
		if (resolver_find(wanted, &relay->listeners[i].address) == wanted->count)
			close_slot(&relay->listeners[i]);
	for (size_t i = 0; i < wanted->count; i++) {
		struct relay_listener *slot = slot_for(relay, i);
		const struct carrier_listener from = { carrier, &callbacks, slot };

		if (!slot || slot->listener)
			continue;
		*slot = (struct relay_listener){ .relay = relay, .address = wanted->addresses[i] };
		slot->listener = carrier->type->listen(&from, &slot->address, why);
		if (!slot->listener)
			error = errno;
	}
	errno = error;
	return error == 0;
}

size_t listeners_count(const struct relay *relay, bool or_opening)
{
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(relay->listeners); i++)
		count += or_opening ? relay->listeners[i].listener != NULL
				    : relay->listeners[i].is_listening;
	return count;
}

void listeners_close(struct relay *relay)
{
	for (size_t i = 0; i < ARRAY_SIZE(relay->listeners); i++)
		close_slot(&relay->listeners[i]);
}
