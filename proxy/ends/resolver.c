/*
 * Each lookup has an evdns_base of its own, and so reads resolv.conf and hosts afresh: a relay may
 * start before the network does. evdns calls back even after a cancel, and its base cannot be freed
 * from inside that call, so a lookup frees itself a turn of the loop later.
 */
#include "proxy/ends/resolver.h"

#include "common/clock.h"
#include "common/macros.h"

#include <event2/dns.h>
#include <stdlib.h>

#define LEAST_INTERVAL SECOND
#define USUAL_INTERVAL (30 * SECOND)

struct lookup {
	struct resolver *resolver; /* NULL once nobody waits for it */
	struct evdns_base *dns;
	struct evdns_getaddrinfo_request *request;
	struct event *end;
};

static size_t lookup_count;

static void look_in(struct resolver *resolver, nanos span)
{
	struct timeval wait = clock_timeval(span);

	(void)evtimer_add(resolver->timer, &wait); /* or the next doubt tries again */
}

static void on_end(evutil_socket_t fd, short what, void *argument)
{
	struct lookup *lookup = argument;

	(void)fd, (void)what;
	if (lookup->dns)
		evdns_base_free(lookup->dns, 0);
	if (lookup->end)
		event_free(lookup->end);
	free(lookup);
	lookup_count--;
}

static void take_answer(struct resolver *resolver, int error, const struct evutil_addrinfo *found)
{
	const struct end_url *end = resolver->end;
	bool was_failing = resolver->is_failing;
	char problem[PROBLEM_SIZE];
	size_t count = 0;

	for (; found && count < RESOLVER_MAX_ADDRESSES; found = found->ai_next) {
		if (!end_url_can_use(end, found->ai_addr, found->ai_addrlen))
			continue;
		resolver->addresses[count] = (struct sockaddr_storage){ 0 };
		memcpy(&resolver->addresses[count++], found->ai_addr, found->ai_addrlen);
	}
	resolver->is_failing = count == 0;
	if (count > 0)
		resolver->count = count;
	else
		describe_problem(problem, "cannot resolve '%s': %s", dccp_url_host(end->url),
				 error ? evutil_gai_strerror(error) : "it has no usable address");
	resolver->lookup = NULL;
	look_in(resolver, count > 0 ? USUAL_INTERVAL : LEAST_INTERVAL);
	resolver->answered(resolver->owner, count == 0 && !was_failing ? problem : NULL);
}

static void on_answer(int error, struct evutil_addrinfo *found, void *argument)
{
	struct lookup *lookup = argument;

	if (lookup->resolver)
		take_answer(lookup->resolver, error, found);
	if (found)
		evutil_freeaddrinfo(found);
	event_active(lookup->end, EV_TIMEOUT, 0);
}

static struct lookup *new_lookup(struct event_base *base)
{
	struct lookup *lookup = calloc(1, sizeof(*lookup));

	if (!lookup)
		return NULL;
	lookup_count++;
	lookup->dns = evdns_base_new(base, 0);
	lookup->end = evtimer_new(base, on_end, lookup);
	if (!lookup->dns || !lookup->end) {
		on_end(-1, 0, lookup);
		return NULL;
	}
	/* Without the file it asks this host, as the C library does. */
	(void)evdns_base_resolv_conf_parse(lookup->dns, DNS_OPTIONS_ALL, "/etc/resolv.conf");
	if (evdns_base_count_nameservers(lookup->dns) == 0 &&
	    evdns_base_nameserver_ip_add(lookup->dns, "127.0.0.1") != 0) {
		on_end(-1, 0, lookup); /* a request with no server would wait for ever */
		return NULL;
	}
	return lookup;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
	const struct evutil_addrinfo hints = { .ai_socktype = SOCK_DGRAM };
	struct resolver *resolver = argument;
	struct lookup *lookup = new_lookup(event_get_base(resolver->timer));
	const struct dccp_url *url = resolver->end->url;
	char port[sizeof("65535")];

	(void)fd, (void)what;
	resolver->last_began = clock_now();
	if (!lookup) {
		take_answer(resolver, EVUTIL_EAI_MEMORY, NULL);
		return;
	}
	lookup->resolver = resolver;
	resolver->lookup = lookup;
	(void)snprintf(port, sizeof(port), "%u", dccp_url_port(url));
	lookup->request =
		evdns_getaddrinfo(lookup->dns, dccp_url_host(url), port, &hints, on_answer, lookup);
}

static void ignore_message(int is_warning, const char *text)
{
	(void)is_warning, (void)text;
}

bool resolver_start(struct resolver *resolver, struct event_base *base, const struct end_url *end,
		    resolver_fn *answered, void *owner)
{
	*resolver = (struct resolver){ .end = end, .answered = answered, .owner = owner };
	if (end->is_numeric) {
		resolver->addresses[resolver->count++] = end->address;
		return true;
	}
	evdns_set_log_fn(ignore_message); /* the owner reports the outcome, within its limits */
	resolver->timer = evtimer_new(base, on_timer, resolver);
	if (resolver->timer)
		event_active(resolver->timer, EV_TIMEOUT, 0);
	return resolver->timer != NULL;
}

void resolver_doubt(struct resolver *resolver, nanos now)
{
	if (resolver->timer && !resolver->lookup)
		look_in(resolver, max_u64(resolver->last_began + LEAST_INTERVAL, now) - now);
}

void resolver_release(struct resolver *resolver)
{
	if (resolver->lookup) {
		resolver->lookup->resolver = NULL;
		evdns_getaddrinfo_cancel(resolver->lookup->request);
	}
	if (resolver->timer)
		event_free(resolver->timer);
	*resolver = (struct resolver){ 0 };
}

void resolver_drain(struct event_base *base)
{
	while (lookup_count > 0 && event_base_loop(base, EVLOOP_ONCE) == 0)
		continue;
}
