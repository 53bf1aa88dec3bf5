/*
 * Live captures: copies of the DCCP packets that pass between the links and the core, streamed to
 * clients as pcap. Each has a bounded queue, and loses packets rather than wait for its reader.
 */
#ifndef IPC_CAPTURE_H
#define IPC_CAPTURE_H

#include "ipc/outbox.h"
#include "proto/tuple.h"

#define MAX_CAPTURES 4
#define CAPTURE_QUEUE (4UL * 1024 * 1024) /* bytes, for each */

struct capture;
struct event_base;

/* Each becomes a uint64_t of struct capture_stats, and a name in reports. */
#define CAPTURE_STATS(X)                                                                           \
	X(running)                                                                                 \
	X(packets)                                                                                 \
	X(dropped)

struct capture_stats {
#define X(name) uint64_t name;
	CAPTURE_STATS(X)
#undef X
};

/* Starts as zeroes. */
struct captures {
	struct capture_stats stats;
	struct capture *slots[MAX_CAPTURES];
	struct block_pool pool;
};

/* A zero anywhere sets no condition. */
struct capture_filter {
	struct tuple socket;  /* a connection; a listener has no remote port */
	uint64_t port;	      /* at either end */
	uint64_t count;	      /* ends the capture */
	uint64_t snap_length; /* bytes to keep of each DCCP packet */
};

/*
 * Streams to `fd`, once the present callback is over. Returns 0, EBUSY or ENOMEM. After 0 the
 * capture owns `fd`, which the caller may use until that callback ends.
 */
int captures_add(struct captures *captures, struct event_base *base, int fd,
		 const struct capture_filter *filter);
bool captures_own(const struct captures *captures, int fd);

/* Ends them all, after what their sockets take without waiting. */
void captures_close(struct captures *captures);

void captures_copy_incoming(struct captures *captures, const struct incoming *packet);
void captures_copy_outgoing(struct captures *captures, const struct outgoing *packet);

/* For every packet. While nobody captures, each is one branch. */
static inline void capture_incoming(struct captures *captures, const struct incoming *packet)
{
	if (captures->stats.running)
		captures_copy_incoming(captures, packet);
}

static inline void capture_outgoing(struct captures *captures, const struct outgoing *packet)
{
	if (captures->stats.running)
		captures_copy_outgoing(captures, packet);
}

#endif
