/*
 * A reload first starts its new relays beside the old, so that a failure can still be undone. Only
 * then do the unwanted ones retire. A newcomer that needs the port of one of those waits for it.
 */
#include "proxy/relay_set.h"

#include "common/clock.h"
#include "common/network_watch.h"
#include "proxy/report.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

struct member {
	TAILQ_ENTRY(member) link;
	struct relay_set *set;
	struct relay_config *config;
	struct relay *relay;	       /* NULL while it waits for a port */
	struct report_base reports[2]; /* the second is for relay_onward() */
	bool is_retiring;
	bool is_new; /* until its configuration is followed or undone */
	bool owes_verdict;
};

struct relay_set {
	struct event_base *base;
	TAILQ_HEAD(, member) members;
	struct network_watch *watch; /* NULL where netlink is forbidden */
	struct event *report_timer;
	double stats_seconds;
	bool json;
	bool is_stopping;
	bool has_failed;

	struct process_config *wanted; /* NULL unless verdicts on it are awaited */
	relay_set_done_fn *done;
	void *context;
};

static void on_verdict(void *argument, const char *problem);

static void remove_member(struct relay_set *set, struct member *member)
{
	TAILQ_REMOVE(&set->members, member, link);
	if (member->relay)
		set->has_failed |= !relay_free(member->relay, !member->is_new);
	relay_config_free(member->config);
	free(member);
}

static void on_finished(void *argument)
{
	relay_set_stop(((struct member *)argument)->set);
}

static bool start(struct member *member)
{
	const struct relay_owner owner = { .verdict = member->is_new ? on_verdict : NULL,
					   .finished = on_finished,
					   .argument = member };
	char problem[PROBLEM_SIZE];

	member->relay = relay_start(member->set->base, member->config, &owner, problem);
	member->owes_verdict = member->is_new;
	member->reports[0].time = member->reports[1].time = clock_now();
	if (!member->relay)
		log_error("%s%s", member->config->label, problem);
	return member->relay != NULL;
}

static bool must_wait(const struct member *member)
{
	const struct member *other;

	TAILQ_FOREACH (other, &member->set->members, link)
		if (other->is_retiring && other->relay &&
		    relay_configs_collide(other->config, member->config, false))
			return true;
	return false;
}

static void move_on(struct relay_set *set)
{
	struct member *waiting, *next;

	TAILQ_FOREACH (waiting, &set->members, link)
		if (!waiting->relay && !waiting->is_retiring && !waiting->is_new &&
		    !must_wait(waiting))
			(void)start(waiting); /* out of memory: the next reload tries again */
	for (struct member *member = TAILQ_FIRST(&set->members); member; member = next) {
		next = TAILQ_NEXT(member, link);
		if (!member->relay && member->is_retiring)
			remove_member(set, member);
	}
	if (set->is_stopping && TAILQ_EMPTY(&set->members))
		(void)event_base_loopbreak(set->base);
}

static void on_stopped(void *argument)
{
	struct member *member = argument;

	member->set->has_failed |= !relay_free(member->relay, true);
	member->relay = NULL;
	move_on(member->set);
}

static void retire(struct member *member)
{
	member->is_retiring = true;
	if (member->relay)
		relay_stop(member->relay, on_stopped, member);
}

/* The configuration's own copy of what this member runs, or NULL. */
static struct relay_config *find_entry(const struct process_config *wanted,
				       const struct member *member)
{
	for (size_t i = 0; i < wanted->relay_count && !member->is_retiring; i++)
		if (wanted->relays[i].config &&
		    relay_configs_match(wanted->relays[i].config, member->config))
			return wanted->relays[i].config;
	return NULL;
}

static bool add_if_new(struct relay_set *set, struct process_config *wanted,
		       struct relay_entry *entry)
{
	struct member *member;
	bool port_is_taken = false;

	TAILQ_FOREACH (member, &set->members, link) {
		const struct relay_config *kept =
			member->is_new ? NULL : find_entry(wanted, member);

		if (kept == entry->config)
			return true;
		port_is_taken |= !member->is_new && !kept &&
				 relay_configs_collide(member->config, entry->config, false);
	}
	member = malloc(sizeof(*member));
	if (!member) {
		log_error("out of memory");
		return false;
	}
	*member = (struct member){ .set = set, .config = entry->config, .is_new = true };
	entry->config = NULL;
	TAILQ_INSERT_TAIL(&set->members, member, link);
	return port_is_taken || start(member);
}

/* `relay` is NULL while it waits for a port. */
static void renew_credentials(struct relay *relay, struct relay_config *config,
			      struct relay_config *entry)
{
	for (; config && entry; config = config->onward, entry = entry->onward) {
		SSL_CTX *old = config->credentials;

		config->credentials = entry->credentials;
		entry->credentials = old;
	}
	for (; relay; relay = relay_onward(relay))
		relay_follow_credentials(relay);
}

static void commit(struct member *member, const struct process_config *wanted)
{
	struct relay_config *entry = member->is_new ? NULL : find_entry(wanted, member);

	if (member->is_new)
		member->is_new = false;
	else if (entry)
		renew_credentials(member->relay, member->config, entry);
	else if (!member->is_retiring)
		retire(member);
}

static void print_report(void *argument)
{
	struct member *member = argument;

	report_print(member->relay, member->config, &member->reports[0], member->set->json);
}

static void print_onward_report(void *argument)
{
	struct member *member = argument;

	report_print(relay_onward(member->relay), member->config->onward, &member->reports[1],
		     member->set->json);
}

static void on_report(evutil_socket_t fd, short what, void *argument)
{
	struct relay_set *set = argument;
	struct member *member;

	(void)fd, (void)what;
	TAILQ_FOREACH (member, &set->members, link) {
		if (!member->relay || member->is_retiring)
			continue;
		relay_measure(member->relay, print_report, member);
		if (relay_onward(member->relay))
			relay_measure(relay_onward(member->relay), print_onward_report, member);
	}
}

static void schedule_reports(struct relay_set *set, const struct process_config *wanted)
{
	struct timeval interval = clock_timeval((nanos)(wanted->stats_seconds * (double)SECOND));

	set->json = wanted->json;
	if (wanted->stats_seconds == 0)
		(void)event_del(set->report_timer);
	else if (wanted->stats_seconds != set->stats_seconds &&
		 event_add(set->report_timer, &interval) < 0)
		log_error("cannot print statistics: out of memory");
	set->stats_seconds = wanted->stats_seconds;
}

static void follow_network(void *context)
{
	struct relay_set *set = context;
	struct member *member;

	TAILQ_FOREACH (member, &set->members, link)
		for (struct relay *relay = member->relay; relay; relay = relay_onward(relay))
			relay_follow_network(relay);
}

static void conclude(struct relay_set *set, bool is_followed)
{
	struct process_config *wanted = set->wanted;
	struct member *next;

	for (struct member *member = TAILQ_FIRST(&set->members); member; member = next) {
		next = TAILQ_NEXT(member, link);
		if (is_followed)
			commit(member, wanted);
		else if (member->is_new)
			remove_member(set, member);
	}
	if (is_followed) {
		schedule_reports(set, wanted);
		move_on(set);
	}
	set->wanted = NULL;
	set->done(set->context, is_followed ? wanted : NULL);
	process_config_free(wanted);
}

static void conclude_if_agreed(struct relay_set *set)
{
	const struct member *member;

	TAILQ_FOREACH (member, &set->members, link)
		if (member->owes_verdict)
			return;
	conclude(set, true);
}

static void on_verdict(void *argument, const char *problem)
{
	struct member *member = argument;

	member->owes_verdict = false;
	if (problem) {
		log_error("%s%s", member->config->label, problem);
		conclude(member->set, false);
	} else {
		conclude_if_agreed(member->set);
	}
}

void relay_set_follow(struct relay_set *set, struct process_config *wanted, relay_set_done_fn *done,
		      void *context)
{
	set->wanted = wanted;
	set->done = done;
	set->context = context;
	follow_network(set); /* a reload is also how to say that a name has changed */
	for (size_t i = 0; i < wanted->relay_count; i++) {
		if (set->is_stopping || !add_if_new(set, wanted, &wanted->relays[i])) {
			conclude(set, false);
			return;
		}
	}
	conclude_if_agreed(set);
}

void relay_set_visit(struct relay_set *set, relay_visit_fn *visit, void *argument)
{
	const struct member *member;

	TAILQ_FOREACH (member, &set->members, link) {
		if (!member->relay || member->is_retiring || member->is_new)
			continue;
		visit(member->relay, member->config, argument);
		if (relay_onward(member->relay))
			visit(relay_onward(member->relay), member->config->onward, argument);
	}
}

void relay_set_describe(const struct relay_set *set, char *text, size_t size)
{
	const struct member *member;
	size_t running = 0;

	TAILQ_FOREACH (member, &set->members, link)
		running += member->relay && !member->is_retiring;
	(void)snprintf(text, size, "relays: %zu", running);
}

void relay_set_stop(struct relay_set *set)
{
	struct member *member;

	set->is_stopping = true;
	TAILQ_FOREACH (member, &set->members, link)
		if (!member->is_retiring)
			retire(member);
	move_on(set);
}

struct relay_set *relay_set_new(struct event_base *base)
{
	struct relay_set *set = calloc(1, sizeof(*set));

	if (!set)
		return NULL;
	set->base = base;
	TAILQ_INIT(&set->members);
	set->report_timer = event_new(base, -1, EV_PERSIST, on_report, set);
	if (!set->report_timer) {
		free(set);
		return NULL;
	}
	set->watch = network_watch_new(base, follow_network, set);
	if (!set->watch)
		log_warning("cannot watch the network, so send SIGHUP after it changes: %s",
			    strerror(errno));
	return set;
}

bool relay_set_free(struct relay_set *set)
{
	struct member *next;
	bool is_good;

	if (!set)
		return true;
	for (struct member *member = TAILQ_FIRST(&set->members); member; member = next) {
		next = TAILQ_NEXT(member, link);
		remove_member(set, member);
	}
	process_config_free(set->wanted);
	network_watch_free(set->watch);
	event_free(set->report_timer);
	is_good = !set->has_failed;
	free(set);
	return is_good;
}
