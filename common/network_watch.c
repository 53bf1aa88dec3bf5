#include "common/network_watch.h"

#include <errno.h>
#include <event2/event.h>
#include <linux/rtnetlink.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define GROUP(name) (1U << (RTNLGRP_##name - 1))
#define GROUPS                                                                                     \
	(GROUP(LINK) | GROUP(IPV4_IFADDR) | GROUP(IPV4_ROUTE) | GROUP(IPV4_RULE) |                 \
	 GROUP(IPV6_IFADDR) | GROUP(IPV6_ROUTE) | GROUP(IPV6_RULE))

/* More than the socket's buffer holds by default, yet a bound while a router loads its table. */
#define MOST_NOTICES 1024

/* The two events take turns, so a storm of changes costs two wake-ups in each delay. */
struct network_watch {
	int fd;
	struct event *noticed;
	struct event *settled;
	network_change_handler *changed;
	void *context;
};

/* ENOBUFS means that the kernel dropped notices, which are as good as read: netlink(7). */
static void discard_notices(int fd)
{
	for (int i = 0; i < MOST_NOTICES; i++)
		if (recv(fd, NULL, 0, 0) < 0 && errno != ENOBUFS)
			return;
}

static void on_settled(evutil_socket_t fd, short what, void *context)
{
	struct network_watch *watch = context;

	(void)fd;
	(void)what;
	discard_notices(watch->fd);
	if (event_add(watch->noticed, NULL) < 0)
		event_active(watch->noticed, EV_READ, 0); /* short of memory, so poll for now */
	watch->changed(watch->context);
}

static void on_noticed(evutil_socket_t fd, short what, void *context)
{
	const struct timeval delay = { .tv_usec = NETWORK_WATCH_DELAY_MS * 1000L };
	struct network_watch *watch = context;

	(void)fd;
	(void)what;
	if (evtimer_add(watch->settled, &delay) < 0)
		event_active(watch->settled, EV_TIMEOUT, 0);
}

static bool start(struct network_watch *watch, struct event_base *base)
{
	const struct sockaddr_nl name = { .nl_family = AF_NETLINK, .nl_groups = GROUPS };

	watch->fd = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE);
	if (watch->fd < 0 || bind(watch->fd, (const struct sockaddr *)&name, sizeof(name)) < 0)
		return false;
	watch->noticed = event_new(base, watch->fd, EV_READ, on_noticed, watch);
	watch->settled = evtimer_new(base, on_settled, watch);
	return watch->noticed && watch->settled && event_add(watch->noticed, NULL) == 0;
}

struct network_watch *network_watch_new(struct event_base *base, network_change_handler *changed,
					void *context)
{
	struct network_watch *watch = malloc(sizeof(*watch));
	int error;

	if (!watch)
		return NULL;
	*watch = (struct network_watch){ .changed = changed, .context = context };
	if (start(watch, base))
		return watch;
	error = errno;
	network_watch_free(watch);
	errno = error;
	return NULL;
}

void network_watch_free(struct network_watch *watch)
{
	if (!watch)
		return;
	if (watch->noticed)
		event_free(watch->noticed);
	if (watch->settled)
		event_free(watch->settled);
	if (watch->fd >= 0)
		close(watch->fd);
	free(watch);
}
