/* Fetches a socket's figures from the daemon while a libevent loop goes on. */
#ifndef TOOLS_INQUIRY_H
#define TOOLS_INQUIRY_H

#include <dccp.h>
#include <event2/event.h>

/* `info` is NULL if the inquiry failed, and `problem` then says why. It may start another. */
typedef void inquiry_handler(void *owner, const struct dccp_info *info, const char *problem);

/* The owner fills in the first three, and zeroes the rest. */
struct inquiry {
	struct event_base *base;
	inquiry_handler *handler;
	void *owner;

	struct dccp_query *query; /* NULL unless one is open */
	struct event *event;
};

/* Replaces an open one. The handler is called once, and at once if the daemon cannot be asked. */
void inquiry_start(struct inquiry *inquiry, struct dccp_socket *socket);
void inquiry_cancel(struct inquiry *inquiry);

#endif
