/* Opens a relay's two sides when it can, and again when one is lost. */
#include "proxy/relay_internal.h"

#include "common/clock.h"

#include <errno.h>

/* A daemon that is silent for this long is taken to be away. */
#define VERDICT_LIMIT (5 * SECOND)

static void announce(struct relay *relay)
{
	const struct relay_config *config = relay->config;
	static const char *const inputs[] = { [END_UDP] = "listening on",
					      [END_PIPE] = "reading",
					      [END_JOINT] = "taking the streams of" };
	const char *udp = config->end.name, *dccp = config->dccp.name;

	if (config->end.listens)
		relay_note(relay, "%s %s, relaying to %s%s", inputs[config->end_kind], udp,
			   config->dccp.listens ? "whoever calls " : "", dccp);
	else
		relay_note(relay, "%s %s, relaying to %s",
			   config->dccp.listens ? "listening on" : "pulling from", dccp, udp);
}

static void become_ready(struct relay *relay)
{
	if (relay->is_ready)
		return;
	relay->is_ready = true;
	retry_succeeded(&relay->opening);
	announce(relay);
}

static bool open_pull(struct relay *relay)
{
	nanos now = clock_now();
	struct relay_flow *flow = flow_new(relay, "pull", 0, now);

	if (flow)
		flow_table_place(flow, now);
	return flow != NULL;
}

static bool fail(const struct end_url *end, const char *why, char problem[PROBLEM_SIZE])
{
	int error = errno;

	describe_problem(problem, "cannot listen on %s: %s", end->name, why);
	errno = error;
	return false;
}

/* Fails with errno set. A name that is not known yet is no failure. */
static bool open_sides(struct relay *relay, char problem[PROBLEM_SIZE])
{
	const struct relay_config *config = relay->config;
	char why[PROBLEM_SIZE];

	if (relay->end->open && !relay->end->open(relay, why))
		return errno == EINPROGRESS || fail(&config->end, why, problem);
	if (config->dccp.listens)
		return listeners_open(relay, why) || fail(&config->dccp, why, problem);
	if (!config->end.listens && relay->flow_count == 0 && !open_pull(relay))
		return fail(&config->dccp, "out of memory", problem);
	become_ready(relay);
	return true;
}

static void open_later(struct relay *relay, const char *problem)
{
	if (retry_is_news(&relay->opening, problem))
		relay_warn(relay, "will keep trying: %s", problem);
	retry_later(&relay->opening, 0);
}

/* The owner may free the relay. The two relays of a joint give one verdict between them. */
static void give_verdict(struct relay *relay, const char *problem)
{
	relay_verdict_fn *verdict = relay->owner.verdict;

	relay->owner.verdict = NULL;
	if (!verdict || (!problem && relay->other && relay->other->owner.verdict))
		return;
	if (relay->other)
		relay->other->owner.verdict = NULL;
	verdict(relay->owner.argument, problem);
}

static void on_verdict_timer(evutil_socket_t fd, short what, void *argument)
{
	struct relay *relay = argument;

	(void)fd, (void)what;
	if (!relay->is_ready && listeners_count(relay, true) > 0)
		relay_warn(relay, "will keep waiting: cannot listen on %s: dccpd does not answer",
			   relay->config->dccp.name);
	give_verdict(relay, NULL);
}

bool relay_open_first(struct relay *relay, char problem[PROBLEM_SIZE])
{
	struct timeval wait;

	if (open_sides(relay, problem))
		event_active(relay->opening.timer, EV_TIMEOUT, 0);
	else if (!relay->owner.verdict || errno == ENETDOWN)
		open_later(relay, problem);
	else
		return false;
	wait = clock_timeval(listeners_count(relay, true) > 0 ? VERDICT_LIMIT : 0);
	return evtimer_add(relay->verdict_timer, &wait) == 0 || refuse(problem, "out of memory");
}

void relay_proceed(struct relay *relay)
{
	char problem[PROBLEM_SIZE];
	struct relay_flow *flow;

	if (!relay->is_stopping && !open_sides(relay, problem))
		open_later(relay, problem);
	if (!relay->config->dccp.listens)
		TAILQ_FOREACH (flow, &relay->flows, link)
			caller_proceed(flow, clock_now());
}

void relay_listening(struct relay *relay)
{
	become_ready(relay);
	(void)event_del(relay->verdict_timer);
	give_verdict(relay, NULL);
}

void relay_not_listening(struct relay *relay, bool was_listening, int error, const char *why)
{
	const struct end_url *dccp = &relay->config->dccp;
	char problem[PROBLEM_SIZE];

	relay->is_ready = listeners_count(relay, false) > 0;
	if (was_listening) {
		relay_warn(relay, "stopped listening on %s, and will keep trying: %s", dccp->name,
			   why);
		retry_later(&relay->opening, 0);
		return;
	}
	(void)fail(dccp, why, problem);
	if (relay->owner.verdict && error != ENETDOWN) {
		give_verdict(relay, problem);
		return;
	}
	open_later(relay, problem);
	give_verdict(relay, NULL);
}

static void on_retry(evutil_socket_t fd, short what, void *argument)
{
	(void)fd, (void)what;
	relay_proceed(argument);
}

bool relay_opening_init(struct relay *relay)
{
	relay->opening.timer = evtimer_new(relay->group.base, on_retry, relay);
	relay->verdict_timer = evtimer_new(relay->group.base, on_verdict_timer, relay);
	return relay->opening.timer && relay->verdict_timer;
}
