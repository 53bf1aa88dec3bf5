#include "gstreamer/session.h"

#include "common/clock.h"
#include "common/network_watch.h"
#include "common/thread.h"

#include <stdlib.h>
#include <sys/eventfd.h>

#define MEASURING_INTERVAL (100 * MILLISECOND)
/* At exit, peers are told that their connections have ended. */
#define EXIT_PATIENCE_US (G_TIME_SPAN_SECOND * 3)

static struct {
	struct event_base *base;
	int alarm;
	GAsyncQueue *woken;
	LIST_HEAD(, session) sessions;
	unsigned serial;

	GMutex lock;
	GCond has_closed;
	unsigned closing;
} worker;

/* ---- Telling the element ---- */

GstElement *session_element(struct session *session)
{
	GstElement *element;

	g_mutex_lock(&session->lock);
	element = session->element ? gst_object_ref(session->element) : NULL;
	g_mutex_unlock(&session->lock);
	return element;
}

static void post(struct session *session, GstMessageType type, GstResourceError code,
		 const char *text)
{
	GstElement *element = session_element(session);

	if (!element)
		return;
	gst_element_message_full(element, type, GST_RESOURCE_ERROR, code, g_strescape(text, "\"\\"),
				 NULL, __FILE__, GST_FUNCTION, __LINE__);
	gst_object_unref(element);
}

void session_fail(struct session *session, GstResourceError code, const char *text)
{
	if (session->has_failed)
		return;
	post(session, GST_MESSAGE_ERROR, code, text);
	g_mutex_lock(&session->lock);
	session->has_failed = true;
	g_cond_broadcast(&session->changed);
	g_mutex_unlock(&session->lock);
}

void session_judge_refusal(struct relay_flow *flow, const char *why)
{
	if (why && !flow->relay->config->dccp.listens && strstr(why, DTLS_KEYS_DIFFER))
		session_fail(session_of(flow->relay), GST_RESOURCE_ERROR_NOT_AUTHORIZED, why);
}

/* A relay's messages begin with its label. */
static void on_log(enum log_level level, const char *text)
{
	struct session *session;

	GST_CAT_LEVEL_LOG(dccp_debug,
			  level <= LOG_LEVEL_WARNING ? GST_LEVEL_WARNING : GST_LEVEL_INFO, NULL,
			  "%s", text);
	LIST_FOREACH (session, &worker.sessions, link)
		if (level <= LOG_LEVEL_WARNING && session->config &&
		    g_str_has_prefix(text, session->config->label))
			g_queue_push_tail(&session->warnings,
					  g_strdup(text + strlen(session->config->label)));
}

void session_report(struct session *session)
{
	struct relay_figures figures;

	for (char *text; (text = g_queue_pop_head(&session->warnings)); g_free(text))
		post(session, GST_MESSAGE_WARNING, GST_RESOURCE_ERROR_FAILED, text);
	relay_figures(session->relay, &figures);
	g_mutex_lock(&session->lock);
	session->figures = figures;
	g_mutex_unlock(&session->lock);
	if (session->type->reported)
		session->type->reported(session);
}

static void on_measured(void *session)
{
	session_report(session);
}

static void on_measuring(evutil_socket_t fd, short what, void *argument)
{
	struct session *session = argument;

	(void)fd, (void)what;
	relay_measure(session->relay, on_measured, session);
}

/* ---- The relay's life, on the worker ---- */

static struct relay_config *parse(const struct session_type *type, const char *uri,
				  char problem[PROBLEM_SIZE])
{
	struct relay_config *config = type->is_sink ? relay_config_parse("", "-", uri, problem)
						    : relay_config_parse("", uri, "-", problem);

	if (!config)
		return NULL;
	config->own_end = type->end;
	(void)snprintf(config->end.name, sizeof(config->end.name), "the pipeline");
	return config;
}

static void on_verdict(void *argument, const char *problem)
{
	if (problem)
		session_fail(argument, GST_RESOURCE_ERROR_OPEN_READ_WRITE, problem);
}

static void start(struct session *session)
{
	const struct relay_owner owner = { .verdict = on_verdict, .argument = session };
	const struct timeval interval = clock_timeval(MEASURING_INTERVAL);
	char problem[PROBLEM_SIZE];

	LIST_INSERT_HEAD(&worker.sessions, session, link);
	session->is_listed = true;
	session->config = parse(session->type, session->uri, problem);
	if (session->config)
		(void)snprintf(session->config->label, sizeof(session->config->label),
			       "relay %u: ", ++worker.serial);
	if (session->config && relay_config_load(session->config, problem))
		session->relay = relay_start(worker.base, session->config, &owner, problem);
	if (!session->relay) {
		on_verdict(session, problem);
		return;
	}
	session->measuring = event_new(worker.base, -1, EV_PERSIST, on_measuring, session);
	if (!session->measuring || event_add(session->measuring, &interval) < 0)
		on_verdict(session, "out of memory");
}

static void on_stopped(void *argument)
{
	struct session *session = argument;

	if (session->relay)
		(void)relay_free(session->relay, true);
	if (session->is_listed)
		LIST_REMOVE(session, link);
	session->type->release(session);
	relay_config_free(session->config);
	g_queue_clear_full(&session->warnings, g_free);
	g_free(session->uri);
	g_cond_clear(&session->changed);
	g_mutex_clear(&session->lock);
	g_free(session);
	g_mutex_lock(&worker.lock);
	worker.closing--;
	g_cond_broadcast(&worker.has_closed);
	g_mutex_unlock(&worker.lock);
}

static void attend(struct session *session)
{
	bool is_closed;

	g_mutex_lock(&session->lock);
	session->is_woken = false;
	is_closed = !session->element;
	g_mutex_unlock(&session->lock);
	if (!session->is_listed && !is_closed)
		start(session);
	if (session->relay)
		session->type->woken(session);
	if (!is_closed)
		return;
	if (session->measuring)
		event_free(session->measuring);
	if (session->relay)
		relay_stop(session->relay, on_stopped, session);
	else
		on_stopped(session);
}

/* ---- The worker ---- */

/* Only those that were there, or a busy element would keep the loop from its sockets. */
static void on_alarm(evutil_socket_t fd, short what, void *unused)
{
	eventfd_t times;

	(void)what, (void)unused;
	(void)eventfd_read(fd, &times); /* the queue has the news */
	for (int left = g_async_queue_length(worker.woken); left > 0; left--)
		attend(g_async_queue_pop(worker.woken));
}

static void on_network_change(void *unused)
{
	struct session *session;

	(void)unused;
	LIST_FOREACH (session, &worker.sessions, link)
		if (session->relay)
			relay_follow_network(session->relay);
}

static void *run(void *unused)
{
	(void)unused;
	if (event_base_dispatch(worker.base) != 0)
		GST_ERROR("the event loop failed");
	return NULL;
}

static void await_closing(void)
{
	gint64 limit = g_get_monotonic_time() + EXIT_PATIENCE_US;

	g_mutex_lock(&worker.lock);
	while (worker.closing > 0 && g_cond_wait_until(&worker.has_closed, &worker.lock, limit))
		continue;
	g_mutex_unlock(&worker.lock);
}

/* It lasts as long as the process, as a plug-in does. */
static void *start_worker(void *unused)
{
	struct event *alarm;

	(void)unused;
	log_divert(on_log);
	worker.woken = g_async_queue_new();
	worker.alarm = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	worker.base = worker.alarm < 0 ? NULL : relay_new_base();
	alarm = worker.base
			? event_new(worker.base, worker.alarm, EV_READ | EV_PERSIST, on_alarm, NULL)
			: NULL;
	if (!alarm || event_add(alarm, NULL) < 0)
		return NULL;
	if (!network_watch_new(worker.base, on_network_change, NULL))
		GST_WARNING("cannot watch the network for changes");
	/* In this order, so that OpenSSL cleans up only after the wait. */
	if (OPENSSL_init_ssl(0, NULL) != 1 || atexit(await_closing) != 0 ||
	    thread_start_apart(run, NULL) != 0)
		return NULL;
	return &worker;
}

/* ---- For the element ---- */

bool session_check_uri(const struct session_type *type, const char *uri, char problem[PROBLEM_SIZE])
{
	struct relay_config *config = parse(type, uri, problem);
	bool is_good = config != NULL;

	relay_config_free(config);
	return is_good;
}

struct session *session_new(const struct session_type *type, GstElement *element, const char *uri)
{
	static GOnce once = G_ONCE_INIT;
	char problem[PROBLEM_SIZE] = "the property uri is not set";
	struct relay_config *config = uri ? parse(type, uri, problem) : NULL;
	struct session *session;
	nanos latency;

	if (!config) {
		GST_ELEMENT_ERROR(element, RESOURCE, SETTINGS, ("%s", problem), (NULL));
		return NULL;
	}
	latency = engine_own_latency_ms(&config->engine) * MILLISECOND;
	relay_config_free(config);
	if (!g_once(&once, start_worker, NULL)) {
		GST_ELEMENT_ERROR(element, RESOURCE, FAILED,
				  ("cannot start a thread for DCCP: out of memory or descriptors"),
				  (NULL));
		return NULL;
	}
	session = g_malloc0(type->size);
	session->type = type;
	session->uri = g_strdup(uri);
	session->own_latency = latency;
	session->element = element;
	g_mutex_init(&session->lock);
	g_cond_init(&session->changed);
	return session;
}

/* With the lock, so that the worker cannot free a closed session until this is over. */
void session_wake_locked(struct session *session)
{
	if (session->is_woken)
		return;
	session->is_woken = true;
	g_async_queue_push(worker.woken, session);
	(void)eventfd_write(worker.alarm, 1); /* it fails only if it is ringing already */
}

void session_wake(struct session *session)
{
	g_mutex_lock(&session->lock);
	session_wake_locked(session);
	g_mutex_unlock(&session->lock);
}

void session_set_flushing(struct session *session, bool is_flushing)
{
	g_mutex_lock(&session->lock);
	session->is_flushing = is_flushing;
	g_cond_broadcast(&session->changed);
	g_mutex_unlock(&session->lock);
}

void session_close(struct session *session)
{
	g_mutex_lock(&worker.lock);
	worker.closing++;
	g_mutex_unlock(&worker.lock);
	g_mutex_lock(&session->lock);
	session->element = NULL;
	session_wake_locked(session);
	g_mutex_unlock(&session->lock);
}
