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
	if (has_lost_its_caller(flow))
		return !status.awaits_gap;
	/* What DCCP still holds may yet be answered, so the wait is at least `latency`. */
	return !relay_config_is_pull(relay->config) && !status.has_backlog && !status.awaits_gap &&
	       now >= flow->last_active + max_u64(status.idle_timeout, status.latency);
}

static bool has_stopped(struct relay *relay, nanos now)
{
	if (relay->flow_count > 0)
		return false;
	relay->stop_deadline = min_u64(relay->stop_deadline, now);
	return relay->group.carrier->measuring == 0 || now >= relay->stop_deadline + FIGURES_LIMIT;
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
		if (!relay->is_stopping && !has_lost_its_caller(flow))
			relay_note(relay, "%s: closed, idle", flow->name);
		flow_free(flow);
	}
	outlets_expire(relay, now);
	if (!relay->is_stopping)
		relay_watch_rates(relay, now);
	if (relay->is_stopping && has_stopped(relay, now))
		relay->stopped(relay->stopped_argument);
	else if (relay->is_stopping || relay->flow_count > 0 || relay->kept_count > 0)
		relay_schedule_sweep(relay);
}

static void on_resolved(void *owner, const char *news)
{
	struct relay *relay = owner;

	if (news)
		relay_warn(relay, "%s; will keep trying", news);
	relay_proceed(relay);
}

static void on_udp_resolved(void *owner, const char *news)
{
	struct relay *relay = owner;

	if (relay->inlet && !relay->is_stopping)
		udp_input_follow_name(relay->inlet);
	if (relay->output)
		udp_output_follow(relay->output);
	on_resolved(relay, news);
}

void relay_follow_network(struct relay *relay)
{
	nanos now = clock_now();
	struct relay_flow *flow;

	if (relay->is_stopping)
		return;
	resolver_doubt(&relay->udp_addresses, now);
	resolver_doubt(&relay->dccp_addresses, now);
	if (relay->inlet)
		udp_input_follow_network(relay->inlet);
	if (relay->output)
		udp_output_follow(relay->output);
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

static void on_udp_news(void *owner, enum log_level level, const char *text)
{
	struct relay *relay = owner;

	if (level == LOG_LEVEL_INFO)
		relay_note(relay, "%s", text);
	else
		relay_warn(relay, "%s", text);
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
	relay->udp = (struct udp_end){
		.base = base,
		.url = &config->udp,
		.route = &config->route,
		.addresses = &relay->udp_addresses,
		.counters = &relay->group.counters,
		.gather = config->gather,
		.gathers_steady = config->dccp.is_direct,
		.latency = engine_own_latency_ms(&config->engine) * MILLISECOND,
		.tell = on_udp_news,
		.owner = relay,
	};
	relay->sweep = evtimer_new(base, on_sweep, relay);
	return relay->sweep && relay_opening_init(relay) &&
	       resolver_start(&relay->udp_addresses, base, &config->udp, on_udp_resolved, relay) &&
	       resolver_start(&relay->dccp_addresses, base, &config->dccp, on_resolved, relay);
}

struct relay *relay_start(struct event_base *base, const struct relay_config *config,
			  relay_verdict_fn *verdict, void *argument, char problem[PROBLEM_SIZE])
{
	struct relay *relay = malloc(sizeof(*relay));
	struct counters unused;

	describe_problem(problem, "out of memory");
	if (!relay)
		return NULL;
	*relay = (struct relay){ .config = config,
				 .verdict = verdict,
				 .verdict_argument = argument };
	if (prepare(relay, base) && relay_open_first(relay, problem))
		return relay;
	relay_free(relay, &unused);
	return NULL;
}

void relay_stop(struct relay *relay, void (*stopped)(void *argument), void *argument)
{
	struct relay_flow *flow;
	nanos now;

	listeners_close(relay);
	relay->verdict = NULL;
	relay->measured = NULL;
	udp_input_stop(relay->inlet);
	udp_output_stop(relay->output);
	now = clock_now();
	relay->is_stopping = true;
	relay->stop_deadline = now + RELAY_STOP_LIMIT;
	relay->stopped = stopped;
	relay->stopped_argument = argument;
	TAILQ_FOREACH (flow, &relay->flows, link)
		channel_finish(&flow->channel, clock_now());
	event_active(relay->sweep, EV_TIMEOUT, 0);
}

void relay_free(struct relay *relay, struct counters *totals)
{
	struct relay_flow *next;

	for (struct relay_flow *flow = TAILQ_FIRST(&relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		flow_free(flow);
	}
	outlets_expire(relay, NEVER);
	listeners_close(relay);
	udp_input_close(relay->inlet);
	udp_output_free(relay->output);
	resolver_release(&relay->udp_addresses);
	resolver_release(&relay->dccp_addresses);
	channel_group_release(&relay->group);
	if (relay->sweep)
		event_free(relay->sweep);
	if (relay->opening.timer)
		event_free(relay->opening.timer);
	if (relay->verdict_timer)
		event_free(relay->verdict_timer);
	*totals = relay->group.counters;
	free(relay);
}
