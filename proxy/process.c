#include "proxy/process.h"

#include "common/descriptors.h"
#include "common/macros.h"
#include "common/service.h"
#include "proxy/metrics.h"
#include "proxy/relay_set.h"

#include <signal.h>

static const int signals[] = { SIGHUP, SIGTERM, SIGINT };
#define RELOAD_SIGNAL 0 /* its place there */

struct process {
	const struct arguments *arguments;
	struct event_base *base;
	struct event *events[ARRAY_SIZE(signals)];
	struct relay_set *set;
	struct service *service;
	struct metrics *metrics;
	char metrics_endpoint[METRICS_ENDPOINT_SIZE];
	bool is_following; /* a configuration, whose fate is still open */
	bool owes_reload;
	bool is_stopping;
	bool has_failed;
};

static void end_following(struct process *process)
{
	process->is_following = false;
	if (process->owes_reload)
		event_active(process->events[RELOAD_SIGNAL], EV_SIGNAL, 1);
}

static void on_started(void *context, const struct process_config *followed)
{
	struct process *process = context;

	if (followed) {
		service_ready(process->service);
		end_following(process);
	} else {
		process->has_failed = true;
		(void)event_base_loopbreak(process->base);
	}
}

static void on_reloaded(void *context, const struct process_config *followed)
{
	struct process *process = context;

	if (followed) {
		log_set_level(followed->log_level);
		if (strcmp(followed->metrics, process->metrics_endpoint) != 0)
			log_warning("the change of metrics takes a restart");
		log_info("reloaded");
	} else {
		log_warning("not reloaded; the relays go on as they were");
	}
	service_reloaded(process->service, followed != NULL);
	end_following(process);
}

static void reload(struct process *process)
{
	struct process_config *wanted;
	bool is_usage;

	process->owes_reload = process->is_following;
	if (process->is_following)
		return;
	process->is_following = true;
	service_reloading(process->service);
	wanted = process_config_read(process->arguments, &is_usage);
	if (wanted)
		relay_set_follow(process->set, wanted, on_reloaded, process);
	else
		on_reloaded(process, NULL);
}

static void describe(void *context, char *text, size_t size)
{
	relay_set_describe(((struct process *)context)->set, text, size);
}

/* The first signal to stop lets the flows finish; a second does not wait for them. */
static void on_signal(evutil_socket_t number, short what, void *argument)
{
	struct process *process = argument;

	(void)what;
	if (number == SIGHUP) {
		if (!process->is_stopping)
			reload(process);
	} else if (process->is_stopping) {
		(void)event_base_loopbreak(process->base);
	} else {
		process->is_stopping = true;
		service_stopping(process->service);
		relay_set_stop(process->set);
	}
}

static bool set_up(struct process *process)
{
	descriptors_raise_limit();
	process->base = relay_new_base();
	if (!process->base || signal(SIGPIPE, SIG_IGN) == SIG_ERR)
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		process->events[i] = evsignal_new(process->base, signals[i], on_signal, process);
		if (!process->events[i] || evsignal_add(process->events[i], NULL) < 0)
			return false;
	}
	process->set = relay_set_new(process->base);
	process->service = service_new(process->base, describe, process);
	return process->set && process->service;
}

static bool serve_metrics(struct process *process, const struct process_config *wanted)
{
	if (!*wanted->metrics)
		return true;
	memcpy(process->metrics_endpoint, wanted->metrics, sizeof(process->metrics_endpoint));
	process->metrics = metrics_start(process->base, wanted->metrics, process->set);
	return process->metrics != NULL;
}

static void tear_down(struct process *process)
{
	if (!process->base)
		return;
	process->is_stopping = true;
	service_free(process->service);
	metrics_free(process->metrics);
	process->has_failed |= !relay_set_free(process->set);
	for (size_t i = 0; i < ARRAY_SIZE(signals) && process->events[i]; i++)
		event_free(process->events[i]);
	event_base_free(process->base);
}

bool process_run(const struct arguments *arguments, struct process_config *wanted)
{
	struct process process = { .arguments = arguments, .is_following = true };

	log_never_block();
	log_set_level(wanted->log_level);
	process.has_failed = !set_up(&process);
	if (process.has_failed)
		log_error("cannot set up the event loop: out of memory or descriptors");
	else
		process.has_failed = !serve_metrics(&process, wanted);
	if (process.has_failed)
		process_config_free(wanted);
	else
		relay_set_follow(process.set, wanted, on_started, &process);
	if (!process.has_failed && event_base_dispatch(process.base) != 0) {
		log_error("the event loop failed");
		process.has_failed = true;
	}
	tear_down(&process);
	return !process.has_failed;
}
