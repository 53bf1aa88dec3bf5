/*
 * Says when this host's interfaces, addresses, routes or routing rules have changed. It does not
 * say what changed: the owner looks again at whatever it depends on, so a notice that the kernel
 * had to drop does no harm. It needs no privilege, only a socket of the family AF_NETLINK.
 */
#ifndef COMMON_NETWORK_WATCH_H
#define COMMON_NETWORK_WATCH_H

struct event_base;
struct network_watch;

/* The callback comes this long after the first change of a burst, and so never more often. */
#define NETWORK_WATCH_DELAY_MS 50

/* It may free the watch. */
typedef void network_change_handler(void *context);

/*
 * NULL, with errno, on failure. Start watching before the first look at the network, so that no
 * change falls between the two.
 */
struct network_watch *network_watch_new(struct event_base *base, network_change_handler *changed,
					void *context);

/* Takes NULL. */
void network_watch_free(struct network_watch *watch);

#endif
