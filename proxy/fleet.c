/*
 * A reload first starts its new relays beside the old, so that a failure can still be undone. Only
 * then do the unwanted ones retire. A newcomer that needs the port of one of those waits for it.
 */
#include "proxy/fleet.h"

#include "common/clock.h"
#include "proxy/report.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

struct member {
	TAILQ_ENTRY(member) link;
	struct fleet *fleet;
	struct relay_config *config;
	struct relay *relay; /* NULL while it waits for a port */
	struct report_base report;
	bool is_retiring;
	bool is_new; /* during fleet_follow() */
};

struct fleet {
	struct event_base *base;
	TAILQ_HEAD(, member) members;
	struct event *report_timer;
	double stats_seconds;
	bool json;
	bool is_stopping;
};

static void remove_member(struct fleet *fleet, struct member *member)
{
	struct counters totals;

	TAILQ_REMOVE(&fleet->members, member, link);
	if (member->relay) {
		relay_free(member->relay, &totals);
		if (!member->is_new)
			counters_log(&totals, member->config->label);
	}
	relay_config_free(member->config);
	free(member);
}

static bool start(struct member *member, bool is_patient)
{
	char problem[PROBLEM_SIZE];

	member->relay = relay_start(member->fleet->base, member->config, is_patient, problem);
	member->report.time = clock_now();
	if (!member->relay)
		log_error("%s%s", member->config->label, problem);
	return member->relay != NULL;
}

static bool must_wait(const struct member *member)
{
	const struct member *other;

	TAILQ_FOREACH (other, &member->fleet->members, link)
		if (other->is_retiring && other->relay &&
		    relay_configs_collide(other->config, member->config, false))
			return true;
	return false;
}

static void move_on(struct fleet *fleet)
{
	struct member *waiting, *next;

	TAILQ_FOREACH (waiting, &fleet->members, link)
		if (!waiting->relay && !waiting->is_retiring && !must_wait(waiting))
			(void)start(waiting, true); /* out of memory: the next reload tries again */
	for (struct member *member = TAILQ_FIRST(&fleet->members); member; member = next) {
		next = TAILQ_NEXT(member, link);
		if (!member->relay && member->is_retiring)
			remove_member(fleet, member);
	}
	if (fleet->is_stopping && TAILQ_EMPTY(&fleet->members))
		(void)event_base_loopbreak(fleet->base);
}

static void on_stopped(void *argument)
{
	struct member *member = argument;
	struct counters totals;

	relay_free(member->relay, &totals);
	counters_log(&totals, member->config->label);
	member->relay = NULL;
	move_on(member->fleet);
}

static void retire(struct member *member)
{
	member->is_retiring = true;
	if (member->relay)
		relay_stop(member->relay, on_stopped, member);
}

/* The plan's own copy of what this member runs, or NULL. */
static struct relay_config *find_planned(const struct plan *plan, const struct member *member)
{
	for (size_t i = 0; i < plan->relay_count && !member->is_retiring; i++)
		if (plan->relays[i].config &&
		    relay_configs_match(plan->relays[i].config, member->config))
			return plan->relays[i].config;
	return NULL;
}

static bool add_if_new(struct fleet *fleet, struct plan *plan, struct planned_relay *planned)
{
	struct member *member;
	bool port_is_taken = false;

	TAILQ_FOREACH (member, &fleet->members, link) {
		const struct relay_config *kept =
			member->is_new ? NULL : find_planned(plan, member);

		if (kept == planned->config)
			return true;
		port_is_taken |= !member->is_new && !kept &&
				 relay_configs_collide(member->config, planned->config, false);
	}
	member = malloc(sizeof(*member));
	if (!member) {
		log_error("out of memory");
		return false;
	}
	*member = (struct member){ .fleet = fleet, .config = planned->config, .is_new = true };
	planned->config = NULL;
	TAILQ_INSERT_TAIL(&fleet->members, member, link);
	return port_is_taken || start(member, false);
}

/* New connections get the certificates that were just read. */
static void renew_credentials(struct relay_config *running, struct relay_config *planned)
{
	SSL_CTX *old = running->credentials;

	running->credentials = planned->credentials;
	planned->credentials = old;
}

static void commit(struct member *member, const struct plan *plan)
{
	struct relay_config *planned = member->is_new ? NULL : find_planned(plan, member);

	if (member->is_new)
		member->is_new = false;
	else if (planned)
		renew_credentials(member->config, planned);
	else if (!member->is_retiring)
		retire(member);
}

static void on_report(evutil_socket_t fd, short what, void *argument)
{
	struct fleet *fleet = argument;
	struct member *member;

	(void)fd, (void)what;
	TAILQ_FOREACH (member, &fleet->members, link)
		if (member->relay && !member->is_retiring)
			report_print(member->relay, member->config, &member->report, fleet->json);
}

static void schedule_reports(struct fleet *fleet, const struct plan *plan)
{
	struct timeval interval = clock_timeval((nanos)(plan->stats_seconds * (double)SECOND));

	fleet->json = plan->json;
	if (plan->stats_seconds == 0)
		(void)event_del(fleet->report_timer);
	else if (plan->stats_seconds != fleet->stats_seconds &&
		 event_add(fleet->report_timer, &interval) < 0)
		log_error("cannot print statistics: out of memory");
	fleet->stats_seconds = plan->stats_seconds;
}

bool fleet_follow(struct fleet *fleet, struct plan *plan)
{
	struct member *next;
	bool ok = true;

	for (size_t i = 0; ok && i < plan->relay_count; i++)
		ok = add_if_new(fleet, plan, &plan->relays[i]);
	for (struct member *member = TAILQ_FIRST(&fleet->members); member; member = next) {
		next = TAILQ_NEXT(member, link);
		if (ok)
			commit(member, plan);
		else if (member->is_new)
			remove_member(fleet, member);
	}
	if (ok) {
		schedule_reports(fleet, plan);
		move_on(fleet);
	}
	return ok;
}

void fleet_describe(const struct fleet *fleet, char *text, size_t size)
{
	const struct member *member;
	size_t running = 0;

	TAILQ_FOREACH (member, &fleet->members, link)
		running += member->relay && !member->is_retiring;
	(void)snprintf(text, size, "relays: %zu", running);
}

void fleet_stop(struct fleet *fleet)
{
	struct member *member;

	fleet->is_stopping = true;
	TAILQ_FOREACH (member, &fleet->members, link)
		if (!member->is_retiring)
			retire(member);
	move_on(fleet);
}

struct fleet *fleet_new(struct event_base *base)
{
	struct fleet *fleet = calloc(1, sizeof(*fleet));

	if (!fleet)
		return NULL;
	fleet->base = base;
	TAILQ_INIT(&fleet->members);
	fleet->report_timer = event_new(base, -1, EV_PERSIST, on_report, fleet);
	if (fleet->report_timer)
		return fleet;
	free(fleet);
	return NULL;
}

void fleet_free(struct fleet *fleet)
{
	struct member *next;

	if (!fleet)
		return;
	for (struct member *member = TAILQ_FIRST(&fleet->members); member; member = next) {
		next = TAILQ_NEXT(member, link);
		remove_member(fleet, member);
	}
	event_free(fleet->report_timer);
	free(fleet);
}
