/* What the sockets of one UDP URL have in common, be they its input or its output. */
#ifndef PROXY_ENDS_UDP_END_H
#define PROXY_ENDS_UDP_END_H

#include "common/log.h"
#include "proxy/ends/resolver.h"
#include "proxy/ends/udp.h"

/* How long a socket that would not open is left before the next attempt. */
#define UDP_RETRY_INTERVAL SECOND

/* The owner fills in all but the last field. */
struct udp_end {
	struct event_base *base;
	const struct end_url *url;
	const struct udp_route *route;
	struct resolver *addresses;
	struct counters *counters;
	nanos gather;	     /* the longest that a fast source goes unread */
	nanos latency;	     /* which shortens that */
	bool gathers_steady; /* a slow source too, if it is steady */
	void (*tell)(void *owner, enum log_level level, const char *text);
	void *owner;

	bool checked_buffer;
};

__attribute__((format(printf, 3, 4))) void
udp_end_tell(const struct udp_end *end, enum log_level level, const char *format, ...);

/* Sets a timer of the end's, or says that it cannot. */
void udp_end_set_timer(const struct udp_end *end, struct event *timer, nanos span);

/* What an errno means for one of its sockets, and what to do. */
const char *udp_end_trouble(const struct udp_end *end, int error);

#endif
