/*
 * The HTTP server for metrics. It lasts as long as the process, and
 * nothing waits for its thread.
 */
#include "proxy/metrics.h"

#include "common/clock.h"
#include "common/thread.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define MAX_HEADER_BYTES 8192
#define SILENCE_SECONDS 10
/* Clients share the process's descriptors with the streams. */
#define MAX_CONNECTIONS 256
#define ACCEPT_PAUSE_US 100000
/* Requests within this time get the same answer. */
#define FRESH_TIME (200 * MILLISECOND)
#define TABLE_PATIENCE (2 * SECOND)

static struct {
	struct event_base *base;
	struct evconnlistener *listener;
	struct evhttp *http;
	char *text;
	nanos fresh_until;

	/* Shared with the relays' loop. */
	int wants_table;
	pthread_mutex_t lock;
	pthread_cond_t has_table;
	struct metrics_table *table;
} server = { .lock = PTHREAD_MUTEX_INITIALIZER, .has_table = PTHREAD_COND_INITIALIZER };

void metrics_server_give(struct metrics_table *table)
{
	pthread_mutex_lock(&server.lock);
	free(server.table);
	server.table = table;
	pthread_cond_signal(&server.has_table);
	pthread_mutex_unlock(&server.lock);
}

/* NULL if the relays' loop does not answer. */
static struct metrics_table *fetch_table(void)
{
	nanos limit = clock_now() + TABLE_PATIENCE;
	const struct timespec until = { (time_t)(limit / SECOND), (long)(limit % SECOND) };
	struct metrics_table *table;

	metrics_server_give(NULL); /* one that came too late is stale by now */
	if (eventfd_write(server.wants_table, 1) < 0)
		return NULL;
	pthread_mutex_lock(&server.lock);
	while (!server.table && pthread_cond_clockwait(&server.has_table, &server.lock,
						       CLOCK_MONOTONIC, &until) == 0)
		continue;
	table = server.table;
	server.table = NULL;
	pthread_mutex_unlock(&server.lock);
	return table;
}

static void on_request(struct evhttp_request *request, void *unused)
{
	(void)unused;
	if (clock_now() >= server.fresh_until) {
		struct metrics_table *table = fetch_table();

		free(server.text);
		server.text = table ? metrics_text(table) : NULL;
		server.fresh_until = clock_now() + FRESH_TIME;
		free(table);
	}
	if (!server.text ||
	    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
			      "text/plain; version=0.0.4; charset=utf-8") < 0 ||
	    evhttp_add_header(evhttp_request_get_output_headers(request), "Connection", "close") <
		    0 ||
	    (evhttp_request_get_command(request) == EVHTTP_REQ_GET &&
	     evbuffer_add(evhttp_request_get_output_buffer(request), server.text,
			  strlen(server.text)) < 0))
		evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
	else
		evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static int count_client(const struct event_base *base, const struct event *event, void *count)
{
	(void)base, (void)event;
	++*(size_t *)count;
	return 0;
}

static int hang_up(const struct event_base *base, const struct event *event, void *unused)
{
	(void)base, (void)unused;
	if (event_get_fd(event) != evconnlistener_get_fd(server.listener))
		(void)shutdown(event_get_fd(event), SHUT_RDWR); /* the server then frees it */
	return 0;
}

/*
 * libevent 2.1 has no limit on connections, but each has an event. So many are no scrapers, and to
 * hang up on all of them lets a scraper in. What a client sends ahead waits in the kernel.
 */
static struct bufferevent *on_client(struct event_base *base, void *unused)
{
	struct bufferevent *client = bufferevent_socket_new(base, -1, 0);
	size_t count = 0;

	(void)unused;
	(void)event_base_foreach_event(base, count_client, &count);
	if (count > MAX_CONNECTIONS)
		(void)event_base_foreach_event(base, hang_up, NULL);
	if (client)
		bufferevent_setwatermark(client, EV_READ, 0, 2UL * MAX_HEADER_BYTES);
	return client;
}

/* With no descriptor to be had, the listener stays readable. */
static void on_accept_error(struct evconnlistener *listener, void *unused)
{
	(void)listener, (void)unused;
	(void)usleep(ACCEPT_PAUSE_US);
}

static void *run(void *unused)
{
	(void)unused;
	if (event_base_dispatch(server.base) != 0)
		log_error("the server for metrics has failed");
	return NULL;
}

static bool open_http(void)
{
	server.http = evhttp_new(server.base);
	if (!server.http || !evhttp_bind_listener(server.http, server.listener) ||
	    evhttp_set_cb(server.http, "/metrics", on_request, NULL) < 0 ||
	    evhttp_set_cb(server.http, "/", on_request, NULL) < 0)
		return false;
	evconnlistener_set_error_cb(server.listener, on_accept_error);
	evhttp_set_bevcb(server.http, on_client, NULL);
	evhttp_set_allowed_methods(server.http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
	evhttp_set_max_headers_size(server.http, MAX_HEADER_BYTES);
	evhttp_set_max_body_size(server.http, 0);
	evhttp_set_timeout(server.http, SILENCE_SECONDS);
	return true;
}

int metrics_server_start(const struct sockaddr_storage *address)
{
	server.base = event_base_new();
	server.wants_table = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (!server.base || server.wants_table < 0)
		return -1;
	server.listener = evconnlistener_new_bind(
		server.base, NULL, NULL, LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, -1,
		(const struct sockaddr *)address, sizeof(*address));
	if (!server.listener)
		return -1;
	errno = open_http() ? thread_start_apart(run, NULL) : ENOMEM;
	return errno ? -1 : server.wants_table;
}
