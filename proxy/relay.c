/* A relay's life: starting, following the network, sweeping its flows, and stopping. */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "common/macros.h"

#include <errno.h>
#include <stdlib.h>

/* One slow timer serves every flow, so that no datagram has to touch a timer. */
#define SWEEP_INTERVAL SECOND
#define STOPPING_SWEEP_INTERVAL (10 * MILLISECOND)

/* After its last flow, a stopping relay waits this long for their final figures. */
#define FIGURES_LIMIT (500 * MILLISECOND)

void relay_schedule_sweep(struct relay *relay)
{
	nanos idle_timeout = relay->config->engine.idle_timeout_ms * MILLISECOND;
	nanos usual = idle_timeout ? min_u64(SWEEP_INTERVAL, idle_timeout / 4) : SWEEP_INTERVAL;
	struct timeval wait = clock_timeval(relay->is_stopping ? STOPPING_SWEEP_INTERVAL : usual);

	if (evtimer_add(relay->sweep, &wait) < 0)
		relay_warn(relay, "cannot set a timer: %s", strerror(ENOMEM));
}

static bool has_lost_its_caller(const struct relay_flow *flow)
{
	return flow->relay->config->dccp.listens && flow->channel.state == CHANNEL_CLOSED;
}

static bool is_done(const struct relay_flow *flow, nanos now)
{
	const struct relay *relay = flow->relay;
	const struct channel *channel = &flow->channel;
	struct engine_status status = channel_status(channel);

	if (relay->is_stopping)
		return channel->state == CHANNEL_CLOSED || now >= relay->stop_deadline ||
		       (channel->state < CHANNEL_OPEN && !status.has_backlog);
	if (channel->is_finishing && channel->state < CHANNEL_OPEN)
		return !status.has_backlog;
	if (flow->feed || flow->carries_file)
		return false;
	if (has_lost_its_caller(flow))
		return !status.awaits_gap;
	/* What DCCP still holds may yet be answered, so the wait is at least `latency`. */
	return !relay_config_is_pull(relay->config) && !status.has_backlog && !status.awaits_gap &&
	       now >= flow->last_active + max_u64(status.idle_timeout, status.latency);
}

static bool has_stopped(struct relay *relay, nanos now)
{
	if (relay->flow_count > 0 ||
	    (now < relay->stop_deadline && relay->end->is_busy && relay->end->is_busy(relay)))
		return false;
	relay->stop_deadline = min_u64(relay->stop_deadline, now);
	return relay->group.carrier->measuring == 0 || now >= relay->stop_deadline + FIGURES_LIMIT;
}

/* The second relay of a joint goes on until the first has given it everything. */
static void end_stopping(struct relay *relay)
{
	if (relay_onward(relay))
		relay_stop(relay->other, relay->stopped, relay->stopped_argument);
	else
		relay->stopped(relay->stopped_argument);
}

static void on_sweep(evutil_socket_t fd, short what, void *argument)
{
	struct relay *relay = argument;
	nanos now = clock_now();
	struct relay_flow *next;

	(void)fd, (void)what;
	for (struct relay_flow *flow = TAILQ_FIRST(&relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		if (!is_done(flow, now))
			continue;
		if (!flow->channel.is_finishing && !has_lost_its_caller(flow))
			relay_note(relay, "%s: closed, idle", flow->name);
		flow_free(flow);
	}
	outlets_expire(relay, now);
	if (!relay->is_stopping) {
		relay_watch_rates(relay, now);
		relay_check_mixing(relay, now);
	}
	if (relay->is_stopping && has_stopped(relay, now))
		end_stopping(relay);
	else if (relay->is_stopping || relay->flow_count > 0 || relay->kept_count > 0)
		relay_schedule_sweep(relay);
}

void relay_resolved(void *owner, const char *news)
{
	struct relay *relay = owner;

	if (news)
		relay_warn(relay, "%s; will keep trying", news);
	relay_proceed(relay);
}

void relay_follow_network(struct relay *relay)
{
	nanos now = clock_now();
	struct relay_flow *flow;

	if (relay->is_stopping)
		return;
	resolver_doubt(&relay->dccp_addresses, now);
	if (relay->end->follow_network)
		relay->end->follow_network(relay);
	if (!relay->config->dccp.listens)
		TAILQ_FOREACH (flow, &relay->flows, link)
			caller_hurry(flow);
}

void relay_follow_credentials(struct relay *relay)
{
	struct relay_flow *next;

	for (struct relay_flow *flow = TAILQ_FIRST(&relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		channel_verify_again(&flow->channel, clock_now());
	}
}

static const struct end_type *end_of(const struct relay_config *config)
{
	static const struct end_type *const inlets[] = {
		[END_UDP] = &udp_inlet, [END_PIPE] = &pipe_inlet, [END_JOINT] = &joint_inlet
	};
	static const struct end_type *const outlets[] = {
		[END_UDP] = &udp_outlet, [END_PIPE] = &pipe_outlet, [END_JOINT] = &joint_outlet
	};

	if (config->own_end)
		return config->own_end;
	return (config->end.listens ? inlets : outlets)[config->end_kind];
}

static bool prepare(struct relay *relay, struct event_base *base)
{
	const struct relay_config *config = relay->config;

	TAILQ_INIT(&relay->flows);
	TAILQ_INIT(&relay->placed);
	TAILQ_INIT(&relay->unproved);
	TAILQ_INIT(&relay->kept);
	if (!channel_group_init(&relay->group, base, config, relay_settled, relay))
		return false;
	relay->sweep = evtimer_new(base, on_sweep, relay);
	return relay->sweep && relay_opening_init(relay) &&
	       (!relay->end->prepare || relay->end->prepare(relay)) &&
	       resolver_start(&relay->dccp_addresses, base, &config->dccp, relay_resolved, relay);
}

static void free_one(struct relay *relay, bool logs_totals)
{
	struct relay_flow *next;

	relay->is_stopping = true;
	for (struct relay_flow *flow = TAILQ_FIRST(&relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		flow_free(flow);
	}
	listeners_close(relay);
	if (relay->end->release)
		relay->end->release(relay);
	resolver_release(&relay->dccp_addresses);
	channel_group_release(&relay->group);
	if (relay->sweep)
		event_free(relay->sweep);
	if (relay->opening.timer)
		event_free(relay->opening.timer);
	if (relay->verdict_timer)
		event_free(relay->verdict_timer);
	if (logs_totals)
		counters_log(&relay->group.counters, relay->config->label);
}

bool relay_free(struct relay *relay, bool logs_totals)
{
	struct relay *onward = relay_onward(relay);
	bool is_good;

	free_one(relay, logs_totals);
	if (onward)
		free_one(onward, logs_totals);
	is_good = !relay->has_failed;
	free(onward);
	free(relay);
	return is_good;
}

static struct relay *start_one(struct event_base *base, const struct relay_config *config,
			       const struct relay_owner *owner, char problem[PROBLEM_SIZE])
{
	struct relay *relay = malloc(sizeof(*relay));

	describe_problem(problem, "out of memory");
	if (!relay)
		return NULL;
	*relay = (struct relay){ .config = config, .end = end_of(config), .owner = *owner };
	if (prepare(relay, base) && relay_open_first(relay, problem))
		return relay;
	(void)relay_free(relay, false);
	return NULL;
}

struct relay *relay_start(struct event_base *base, const struct relay_config *config,
			  const struct relay_owner *owner, char problem[PROBLEM_SIZE])
{
	struct relay *relay = start_one(base, config, owner, problem);

	if (!relay || !config->onward)
		return relay;
	relay->other = start_one(base, config->onward, owner, problem);
	if (!relay->other) {
		(void)relay_free(relay, false);
		return NULL;
	}
	relay->other->other = relay;
	return relay;
}

/* The usual clock of libevent is coarser than a short `latency`. */
struct event_base *relay_new_base(void)
{
	struct event_config *config = event_config_new();
	struct event_base *base = NULL;

	if (!config)
		return NULL;
	if (event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER) == 0)
		base = event_base_new_with_config(config);
	event_config_free(config);
	return base;
}

struct relay *relay_onward(const struct relay *relay)
{
	return relay->config->onward ? relay->other : NULL;
}

void relay_finish(struct relay *relay)
{
	if (!relay->is_stopping)
		relay->owner.finished(relay->owner.argument);
}

void relay_stop(struct relay *relay, void (*stopped)(void *argument), void *argument)
{
	struct relay_flow *flow;

	listeners_close(relay);
	relay->owner.verdict = NULL;
	relay->measured = NULL;
	if (relay->other)
		relay->other->owner.verdict = NULL;
	if (relay->end->stop)
		relay->end->stop(relay);
	relay->is_stopping = true;
	relay->stop_deadline = clock_now() + RELAY_STOP_LIMIT;
	relay->stopped = stopped;
	relay->stopped_argument = argument;
	TAILQ_FOREACH (flow, &relay->flows, link)
		channel_finish(&flow->channel, clock_now());
	event_active(relay->sweep, EV_TIMEOUT, 0);
}
