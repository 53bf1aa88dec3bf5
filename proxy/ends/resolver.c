#include "proxy/ends/resolver.h"

#include "common/clock.h"
#include "common/macros.h"
#include "proxy/ends/lookup.h"

#include <errno.h>
#include <unistd.h>

#define LEAST_INTERVAL SECOND
#define USUAL_INTERVAL (30 * SECOND)

static void look_in(struct resolver *resolver, nanos span)
{
	struct timeval wait = clock_timeval(span);

	(void)evtimer_add(resolver->timer, &wait); /* or the next doubt tries again */
}

/* A hosts file may well give an address twice. */
static bool is_repeated(const struct lookup_answer *answer, size_t index)
{
	for (size_t i = 0; i < index; i++)
		if (sockaddr_equal(&answer->addresses[i], &answer->addresses[index]))
			return true;
	return false;
}

static void take_answer(struct resolver *resolver, const struct lookup_answer *answer)
{
	const struct end_url *end = resolver->end;
	bool was_failing = resolver->is_failing;
	char problem[PROBLEM_SIZE];
	size_t count = 0;

	for (size_t i = 0; i < answer->count && count < RESOLVER_MAX_ADDRESSES; i++) {
		const struct sockaddr_storage *address = &answer->addresses[i];

		if (end_url_can_use(end, (const struct sockaddr *)address, sizeof(*address)) &&
		    !is_repeated(answer, i))
			resolver->addresses[count++] = *address;
	}
	resolver->is_failing = count == 0;
	if (count > 0)
		resolver->count = count;
	else
		describe_problem(problem, "cannot resolve '%s': %s", dccp_url_host(end->url),
				 answer->failure ? answer->failure : "it has no usable address");
	look_in(resolver, count == 0 || resolver->is_in_doubt ? LEAST_INTERVAL : USUAL_INTERVAL);
	resolver->answered(resolver->owner, count == 0 && !was_failing ? problem : NULL);
}

static void end_lookup(struct resolver *resolver)
{
	int fd = event_get_fd(resolver->lookup);

	event_free(resolver->lookup);
	resolver->lookup = NULL;
	(void)close(fd);
}

static void on_answer(evutil_socket_t fd, short what, void *argument)
{
	struct resolver *resolver = argument;
	struct lookup_answer answer;

	(void)what;
	lookup_read(fd, &answer);
	end_lookup(resolver);
	take_answer(resolver, &answer);
}

/* Fails with errno set. */
static bool begin_lookup(struct resolver *resolver)
{
	const struct dccp_url *url = resolver->end->url;
	int fd = lookup_start(dccp_url_host(url), dccp_url_port(url));

	if (fd < 0)
		return false;
	resolver->lookup =
		event_new(event_get_base(resolver->timer), fd, EV_READ, on_answer, resolver);
	if (resolver->lookup && event_add(resolver->lookup, NULL) == 0)
		return true;
	if (resolver->lookup)
		end_lookup(resolver);
	else
		(void)close(fd);
	errno = ENOMEM;
	return false;
}

static void on_timer(evutil_socket_t fd, short what, void *argument)
{
	struct resolver *resolver = argument;

	(void)fd, (void)what;
	resolver->last_began = clock_now();
	resolver->is_in_doubt = false;
	if (!resolver->lookup && !begin_lookup(resolver))
		take_answer(resolver, &(struct lookup_answer){ .failure = strerror(errno) });
}

bool resolver_start(struct resolver *resolver, struct event_base *base, const struct end_url *end,
		    resolver_fn *answered, void *owner)
{
	/*
	 * A zone, as in fe80::1%eth0, is a name too: the interface may come
	 * back with a new index.
	 */
	bool has_zone = strchr(dccp_url_host(end->url), '%') != NULL;

	*resolver = (struct resolver){ .end = end, .answered = answered, .owner = owner };
	if (end->is_numeric)
		resolver->addresses[resolver->count++] = end->address;
	if (end->is_numeric && !has_zone)
		return true;
	resolver->timer = evtimer_new(base, on_timer, resolver);
	if (resolver->timer)
		event_active(resolver->timer, EV_TIMEOUT, 0);
	return resolver->timer != NULL;
}

void resolver_doubt(struct resolver *resolver, nanos now)
{
	resolver->is_in_doubt = true;
	if (resolver->timer && !resolver->lookup)
		look_in(resolver, max_u64(resolver->last_began + LEAST_INTERVAL, now) - now);
}

void resolver_release(struct resolver *resolver)
{
	if (resolver->lookup)
		end_lookup(resolver);
	if (resolver->timer)
		event_free(resolver->timer);
	*resolver = (struct resolver){ 0 };
}
