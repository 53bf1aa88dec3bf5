#include "proxy/metrics.h"

#include "common/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>

/* A daemon that takes longer to answer leaves its last figures in place. */
#define MEASURING_LIMIT (500 * MILLISECOND)
#define MEASURING_STEP (5 * MILLISECOND)

struct metrics {
	struct relay_set *set;
	struct event *asked, *timer;
	nanos limit;
	bool is_measuring;
	size_t relay_count;
};

bool metrics_parse_endpoint(const char *text, struct sockaddr_storage *address)
{
	struct end_url end = { .listens = true };
	char url[METRICS_ENDPOINT_SIZE + 32], unused[PROBLEM_SIZE];
	bool is_good;

	(void)snprintf(url, sizeof(url), "udp://%s%s", strchr(text, ':') ? "" : "127.0.0.1:", text);
	is_good = strlen(text) < METRICS_ENDPOINT_SIZE && !strpbrk(text, "?@/") &&
		  end_url_parse(&end, url, "", unused) && end_url_read_host(&end, unused) &&
		  end.is_numeric;
	*address = end.address;
	dccp_url_free(end.url);
	return is_good;
}

static void measure(struct relay *relay, const struct relay_config *config, void *unused)
{
	(void)config, (void)unused;
	relay_ask_figures(relay);
}

static void check(struct relay *relay, const struct relay_config *config, void *argument)
{
	struct metrics *metrics = argument;

	(void)config;
	metrics->is_measuring |= relay_awaits_figures(relay);
	metrics->relay_count++;
}

static void copy(struct relay *relay, const struct relay_config *config, void *argument)
{
	struct metrics_table *table = argument;
	struct metrics_row *row = &table->rows[table->count++];

	memcpy(row->relay, config->name, sizeof(row->relay));
	memcpy(row->url, config->dccp.name, sizeof(row->url));
	row->is_from = !config->end.listens;
	relay_figures(relay, &row->figures);
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
	struct metrics *metrics = argument;
	const struct timeval step = clock_timeval(MEASURING_STEP);
	struct metrics_table *table;

	(void)fd, (void)what;
	metrics->is_measuring = false;
	metrics->relay_count = 0;
	relay_set_visit(metrics->set, check, metrics);
	if (metrics->is_measuring && clock_now() < metrics->limit &&
	    evtimer_add(metrics->timer, &step) == 0)
		return;
	table = calloc(1, sizeof(*table) + metrics->relay_count * sizeof(table->rows[0]));
	if (!table)
		return; /* the request fails */
	relay_set_visit(metrics->set, copy, table);
	metrics_server_give(table);
}

static void on_asked(evutil_socket_t fd, short what, void *argument)
{
	struct metrics *metrics = argument;
	eventfd_t times;

	if (eventfd_read(fd, &times) < 0)
		return;
	metrics->limit = clock_now() + MEASURING_LIMIT;
	relay_set_visit(metrics->set, measure, NULL);
	on_timer(fd, what, metrics);
}

struct metrics *metrics_start(struct event_base *base, const char *endpoint, struct relay_set *set)
{
	struct sockaddr_storage address;
	struct metrics *metrics;
	int fd;

	errno = EINVAL;
	fd = metrics_parse_endpoint(endpoint, &address) ? metrics_server_start(&address) : -1;
	if (fd < 0) {
		log_error("cannot serve metrics on %s: %s; choose another address or port",
			  endpoint, strerror(errno));
		return NULL;
	}
	metrics = malloc(sizeof(*metrics));
	if (metrics)
		*metrics = (struct metrics){
			.set = set,
			.asked = event_new(base, fd, EV_READ | EV_PERSIST, on_asked, metrics),
			.timer = evtimer_new(base, on_timer, metrics),
		};
	if (metrics && metrics->asked && metrics->timer && event_add(metrics->asked, NULL) == 0)
		return metrics;
	log_error("cannot serve metrics: out of memory");
	metrics_free(metrics);
	return NULL;
}

void metrics_free(struct metrics *metrics)
{
	if (!metrics)
		return;
	if (metrics->asked)
		event_free(metrics->asked);
	if (metrics->timer)
		event_free(metrics->timer);
	free(metrics);
}
