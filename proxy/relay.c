/* A relay's life: opening its two sides when it can, sweeping its flows, and stopping. */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "common/macros.h"

#include <errno.h>
#include <stdlib.h>

/* One slow timer serves every flow, so that no datagram has to touch a timer. */
#define SWEEP_INTERVAL SECOND
#define STOPPING_SWEEP_INTERVAL (10 * MILLISECOND)

#define FULL_WARNING_INTERVAL (60 * SECOND)

void relay_schedule_sweep(struct relay *relay)
{
	nanos usual = min_u64(SWEEP_INTERVAL, relay->config->idle_timeout / 4);
	struct timeval wait = clock_timeval(relay->is_stopping ? STOPPING_SWEEP_INTERVAL : usual);

	if (evtimer_add(relay->sweep, &wait) < 0)
		relay_warn(relay, "cannot set a timer: %s", strerror(ENOMEM));
}

static bool is_done(const struct relay_flow *flow, nanos now)
{
	const struct relay_config *config = flow->relay->config;
	const struct channel *channel = &flow->channel;

	if (flow->relay->is_stopping)
		return channel->state == CHANNEL_CLOSED ||
		       (channel->state < CHANNEL_OPEN && !channel->backlog.first);
	/* What the daemon still holds may yet be answered, so the wait is at least `latency`. */
	return !relay_config_is_pull(config) && !channel->backlog.first &&
	       channel->order.count == 0 &&
	       now >= flow->last_active + max_u64(config->idle_timeout, channel->latency);
}

static void on_sweep(evutil_socket_t fd, short what, void *argument)
{
	struct relay *relay = argument;
	nanos now = clock_now();
	struct relay_flow *next;

	(void)fd, (void)what;
	reassembly_pool_expire(&relay->group.partials, now);
	for (struct relay_flow *flow = TAILQ_FIRST(&relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		channel_flush(&flow->channel, now);
		if (!is_done(flow, now))
			continue;
		if (!relay->is_stopping)
			relay_note(relay, "%s: closed, idle", flow->name);
		flow_free(flow);
	}
	if (!relay->is_stopping)
		relay_watch_rates(relay, now);
	if (relay->is_stopping && (relay->flow_count == 0 || now >= relay->stop_deadline))
		relay->stopped(relay->stopped_argument);
	else if (relay->flow_count > 0)
		relay_schedule_sweep(relay);
}

bool relay_has_room(struct relay *relay, nanos now)
{
	const struct relay_config *config = relay->config;

	if (relay->flow_count < config->max_flows)
		return true;
	if (now >= relay->next_full_warning) {
		relay->next_full_warning = now + FULL_WARNING_INTERVAL;
		log_warning("%s%s: all %u flows are in use, so new ones are turned away; raise "
			    "max_flows or lower idle_timeout",
			    config->label, config->dccp.name, config->max_flows);
	}
	return false;
}

static void announce(struct relay *relay)
{
	const struct relay_config *config = relay->config;
	const char *udp = config->udp.name, *dccp = config->dccp.name;

	if (config->udp.listens)
		relay_note(relay, "listening on %s, relaying to %s%s", udp,
			   config->dccp.listens ? "whoever calls " : "", dccp);
	else
		relay_note(relay, "%s %s, relaying to %s",
			   config->dccp.listens ? "listening on" : "pulling from", dccp, udp);
}

/* Opens what is not open yet. Fails with errno set; a name that is not known yet is no failure. */
static bool open_sides(struct relay *relay, char problem[PROBLEM_SIZE])
{
	const struct relay_config *config = relay->config;
	const struct end_url *failed = &config->dccp;
	const char *why = NULL;
	int error;

	if (relay->udp_addresses.count == 0 ||
	    (config->dccp.listens && !relay->dccp_addresses.count))
		return true;
	if (config->udp.listens && !relay->inlet && !inlet_open(relay)) {
		failed = &config->udp;
		why = udp_end_trouble(&relay->udp, errno);
	} else if (config->dccp.listens) {
		why = listener_open(relay);
	} else if (!config->udp.listens && !flow_new(relay, "pull", clock_now())) {
		why = "out of memory";
	}
	if (why) {
		error = errno;
		describe_problem(problem, "cannot listen on %s: %s", failed->name, why);
		errno = error;
		return false;
	}
	relay->is_ready = true;
	retry_succeeded(&relay->opening);
	announce(relay);
	return true;
}

static void open_later(struct relay *relay, const char *why)
{
	if (retry_is_news(&relay->opening, why))
		relay_warn(relay, "will keep trying: %s", why);
	retry_later(&relay->opening, 0);
}

void relay_reopen(struct relay *relay, const char *why)
{
	relay_warn(relay, "stopped listening on %s, and will keep trying: %s",
		   relay->config->dccp.name, why);
	relay->is_ready = false;
	retry_later(&relay->opening, 0);
}

/* At the start, after a back-off and after each lookup. */
static void proceed(evutil_socket_t fd, short what, void *argument)
{
	struct relay *relay = argument;
	char problem[PROBLEM_SIZE];
	struct relay_flow *flow;

	(void)fd, (void)what;
	if (!relay->is_ready && !relay->is_stopping && !open_sides(relay, problem))
		open_later(relay, problem);
	if (!relay->config->dccp.listens)
		TAILQ_FOREACH (flow, &relay->flows, link)
			caller_proceed(flow, clock_now());
}

static void on_resolved(void *owner, const char *news)
{
	struct relay *relay = owner;

	if (news)
		relay_warn(relay, "%s; will keep trying", news);
	proceed(-1, 0, relay);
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

	if (relay->is_stopping)
		return;
	resolver_doubt(&relay->udp_addresses, now);
	resolver_doubt(&relay->dccp_addresses, now);
	if (relay->inlet)
		udp_input_follow_network(relay->inlet);
	if (relay->output)
		udp_output_follow(relay->output);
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
	channel_group_init(&relay->group, base, config);
	relay->udp = (struct udp_end){
		.base = base,
		.url = &config->udp,
		.route = &config->route,
		.addresses = &relay->udp_addresses,
		.counters = &relay->group.counters,
		.gather = config->gather,
		.latency = channel_own_latency_ms(config) * MILLISECOND,
		.tell = on_udp_news,
		.owner = relay,
	};
	relay->sweep = evtimer_new(base, on_sweep, relay);
	relay->opening.timer = evtimer_new(base, proceed, relay);
	return relay->sweep && relay->opening.timer &&
	       resolver_start(&relay->udp_addresses, base, &config->udp, on_udp_resolved, relay) &&
	       resolver_start(&relay->dccp_addresses, base, &config->dccp, on_resolved, relay);
}

struct relay *relay_start(struct event_base *base, const struct relay_config *config,
			  bool keeps_trying, char problem[PROBLEM_SIZE])
{
	struct relay *relay = calloc(1, sizeof(*relay));
	struct counters unused;

	describe_problem(problem, "out of memory");
	if (!relay)
		return NULL;
	relay->config = config;
	if (prepare(relay, base)) {
		if (open_sides(relay, problem)) {
			event_active(relay->opening.timer, EV_TIMEOUT, 0);
			return relay;
		}
		if (keeps_trying || errno == ENETDOWN) {
			open_later(relay, problem);
			return relay;
		}
	}
	relay_free(relay, &unused);
	return NULL;
}

void relay_stop(struct relay *relay, void (*stopped)(void *argument), void *argument)
{
	struct relay_flow *flow;
	nanos now;

	listener_close(relay);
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
	listener_close(relay);
	udp_input_close(relay->inlet);
	udp_output_free(relay->output);
	resolver_release(&relay->udp_addresses);
	resolver_release(&relay->dccp_addresses);
	channel_group_release(&relay->group);
	if (relay->sweep)
		event_free(relay->sweep);
	if (relay->opening.timer)
		event_free(relay->opening.timer);
	*totals = relay->group.counters;
	free(relay);
}
