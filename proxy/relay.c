#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "common/macros.h"

#include <errno.h>
#include <stdlib.h>

/* One slow timer serves every flow, so that no datagram has to touch a timer. */
#define SWEEP_INTERVAL SECOND
#define STOPPING_SWEEP_INTERVAL (10 * MILLISECOND)

#define FULL_WARNING_INTERVAL (60 * SECOND)

static void schedule_sweep(struct relay *relay)
{
	nanos usual = min_u64(SWEEP_INTERVAL, relay->config->idle_timeout / 4);
	struct timeval wait = clock_timeval(relay->is_stopping ? STOPPING_SWEEP_INTERVAL : usual);

	if (evtimer_add(relay->sweep, &wait) < 0)
		relay_warn(relay, "cannot set a timer: out of memory");
}

static bool is_done(const struct relay_flow *flow, nanos now)
{
	const struct channel *channel = &flow->channel;

	if (flow->relay->is_stopping)
		return channel->state == CHANNEL_CLOSED ||
		       (channel->state == CHANNEL_CONNECTING && !channel->backlog.first);
	/* What the daemon still holds may yet be answered, so the wait is at least `latency`. */
	return !channel->backlog.first &&
	       now >= flow->last_active +
			       max_u64(flow->relay->config->idle_timeout, channel->latency);
}

static void on_sweep(evutil_socket_t fd, short what, void *argument)
{
	struct relay *relay = argument;
	nanos now = clock_now();
	struct relay_flow *next;

	(void)fd, (void)what;
	reassembly_pool_expire(&relay->group.partials, now);
	for (struct relay_flow *flow = LIST_FIRST(&relay->flows); flow; flow = next) {
		next = LIST_NEXT(flow, link);
		channel_flush(&flow->channel, now);
		if (!is_done(flow, now))
			continue;
		if (!relay->is_stopping)
			relay_note(relay, "%s: closed, idle", flow->name);
		relay_remove_flow(flow);
	}
	if (relay->is_stopping && (relay->flow_count == 0 || now >= relay->stop_deadline))
		relay->stopped(relay->stopped_argument);
	else if (relay->flow_count > 0)
		schedule_sweep(relay);
}

static void on_opened(void *owner)
{
	struct relay_flow *flow = owner;

	if (flow->relay->role->opened)
		flow->relay->role->opened(flow);
}

static void on_deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct relay_flow *flow = owner;

	udp_queue(flow->udp, flow->udp_peer, bytes, length);
}

static void on_delivered(void *owner, nanos now)
{
	struct relay_flow *flow = owner;

	flow->last_active = now;
	udp_flush(flow->udp, flow->udp_peer);
	relay_check_udp(flow);
}

static void on_ended(void *owner, const char *why, nanos now)
{
	struct relay_flow *flow = owner;

	if (flow->relay->is_stopping)
		relay_remove_flow(flow);
	else
		flow->relay->role->ended(flow, why, now);
}

static const struct channel_callbacks flow_callbacks = {
	.opened = on_opened,
	.deliver = on_deliver,
	.delivered = on_delivered,
	.ended = on_ended,
};

bool relay_has_room(struct relay *relay, nanos now)
{
	const struct relay_config *config = relay->config;

	if (relay->flow_count < config->max_flows)
		return true;
	if (now >= relay->next_full_warning) {
		relay->next_full_warning = now + FULL_WARNING_INTERVAL;
		log_warning("%s: all %u flows are in use, so new ones are turned away; raise "
			    "max_flows or lower idle_timeout",
			    config->dccp.name, config->max_flows);
	}
	return false;
}

void relay_add_flow(struct relay *relay, struct relay_flow *flow, nanos now)
{
	flow->relay = relay;
	flow->last_active = now;
	channel_init(&flow->channel, &relay->group, &flow_callbacks, flow);
	LIST_INSERT_HEAD(&relay->flows, flow, link);
	relay->group.counters.flows++;
	if (relay->flow_count++ == 0)
		schedule_sweep(relay);
}

void relay_remove_flow(struct relay_flow *flow)
{
	LIST_REMOVE(flow, link);
	flow->relay->flow_count--;
	channel_release(&flow->channel);
	flow->relay->role->free_flow(flow);
}

void relay_check_buffer(struct relay *relay, const struct udp_socket *udp)
{
	if (!relay->checked_buffer && !udp_has_full_buffer(udp))
		log_info("the system limits UDP receive buffers; if large bursts overflow them, "
			 "run: sysctl -w net.core.rmem_max=%d",
			 UDP_BUFFER_SIZE);
	relay->checked_buffer = true;
}

void relay_check_udp(struct relay_flow *flow)
{
	const char *peer = flow->udp_peer ? flow->name : flow->relay->config->udp.name;
	int error = flow->udp->last_error;

	flow->udp->last_error = 0;
	if (error == 0 || error == flow->reported_error)
		return;
	flow->reported_error = error;
	relay_warn(flow->relay, "cannot send to %s: %s", peer,
		   error == ECONNREFUSED ? "nothing listens there; start the receiving program"
					 : strerror(error));
}

struct relay *relay_start(struct event_base *base, const struct relay_config *config)
{
	const struct relay_role *role = config->dccp.listens ? &listener_role : &caller_role;
	struct relay *relay = calloc(1, role->size);
	struct counters unused;

	if (relay)
		relay->sweep = evtimer_new(base, on_sweep, relay);
	if (!relay || !relay->sweep) {
		log_error("out of memory");
		free(relay);
		return NULL;
	}
	relay->role = role;
	relay->config = config;
	channel_group_init(&relay->group, base, config);
	if (!role->start(relay)) {
		relay_free(relay, &unused);
		return NULL;
	}
	return relay;
}

void relay_stop(struct relay *relay, void (*stopped)(void *argument), void *argument)
{
	struct relay_flow *flow;
	nanos now;

	relay->role->stop_input(relay);
	now = clock_now();
	relay->is_stopping = true;
	relay->stop_deadline = now + RELAY_STOP_LIMIT;
	relay->stopped = stopped;
	relay->stopped_argument = argument;
	LIST_FOREACH (flow, &relay->flows, link)
		channel_finish(&flow->channel, now);
	event_active(relay->sweep, EV_TIMEOUT, 0);
}

void relay_free(struct relay *relay, struct counters *totals)
{
	struct relay_flow *next;

	for (struct relay_flow *flow = LIST_FIRST(&relay->flows); flow; flow = next) {
		next = LIST_NEXT(flow, link);
		relay_remove_flow(flow);
	}
	relay->role->release(relay);
	channel_group_release(&relay->group);
	event_free(relay->sweep);
	*totals = relay->group.counters;
	free(relay);
}
