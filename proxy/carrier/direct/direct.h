/*
 * The carrier that needs no daemon, from the inside. It runs the daemon's protocol core and UDP
 * link on the relay's own event loop.
 *
 *   station.c     a UDP port with a stack behind it, and its passes
 *   news.c        what the core has said, until the relay may hear it
 *   connection.c  the table of the carrier, and connections
 *   listener.c    listeners
 *
 * The core calls back in the middle of its work, a packet at a time, and the relay wants batches
 * and the freedom to do anything. So the core's callbacks only leave news, and a pass tells it.
 */
#ifndef PROXY_CARRIER_DIRECT_DIRECT_H
#define PROXY_CARRIER_DIRECT_DIRECT_H

#include "daemon/alarm.h"
#include "link/batch.h"
#include "link/links.h"
#include "link/udp.h"
#include "proto/stack.h"
#include "proxy/carrier/carrier.h"

#include <sys/queue.h>

struct direct_connection;
struct direct_listener;
struct letter;

TAILQ_HEAD(direct_connections, direct_connection);

/* All callers of a process share one. So do its listeners on one UDP port. */
struct station {
	LIST_ENTRY(station) link;
	struct udp_endpoint endpoint; /* the callers' has port 0 */
	size_t holders;
	struct stack *stack;
	struct links *links;
	struct network_watch *watch; /* NULL where netlink is forbidden */
	struct alarm alarm;
	struct event *pass;
	bool is_awake;	 /* a pass is asked for, or running */
	nanos woken;	 /* since when */
	bool is_telling; /* the relay is being called back */
	nanos now;	 /* the latest that the core has been told */
	struct tuple last_heard;

	struct direct_connections with_news;
	struct batch letters;
};

struct direct_carrier {
	struct carrier common;
	struct socket_options options;
	struct station *calling;	  /* NULL until the first call */
	struct direct_connections closed; /* they still send what they hold */
};

/* In the order in which they are told. Letters come after NEWS_OPENED. */
enum news {
	NEWS_ACCEPTED = 1 << 0,
	NEWS_OPENED = 1 << 1,
	NEWS_WRITABLE = 1 << 2,
	NEWS_MEASURED = 1 << 3,
	NEWS_ENDED = 1 << 4,
};

struct direct_connection {
	struct carrier_connection common;
	struct station *station;
	struct conn *conn;
	struct direct_listener *listener; /* NULL once the relay has heard of the connection */
	bool was_open;
	bool has_ended; /* in the core */
	bool is_closed; /* by the relay */
	TAILQ_ENTRY(direct_connection) among_closed;

	bool has_news;
	TAILQ_ENTRY(direct_connection) among_news;
	unsigned news;
	STAILQ_HEAD(, letter) letters; /* datagrams and events */
};

struct direct_listener {
	struct carrier_listener common;
	struct station *station;
	struct listener *listener;
	struct event *listening;
};

static inline struct direct_carrier *as_direct_carrier(struct carrier *carrier)
{
	return (struct direct_carrier *)carrier;
}

/* ---- station.c ---- */

/* Finds the station, or opens it. NULL with errno on failure. */
struct station *station_hold(const struct carrier *carrier, const struct udp_endpoint *endpoint);
/* The last holder's release sends what is due, and closes the port. */
void station_release(struct station *station);
nanos station_read_clock(struct station *station);
/* Does now what the next pass would do for this connection, which may be gone afterwards. */
void station_push(struct direct_connection *connection);
/* Runs the core and sends at once, but tells no news. */
void station_run(struct station *station);
/* Asks for a pass, in this turn of the loop. It costs no system call. */
void station_wake(struct station *station);

/* ---- news.c ---- */

/* For the core. Each connection's owner is its struct direct_connection. */
extern const struct conn_callbacks news_callbacks;

bool news_init(struct station *station);
void news_post(struct direct_connection *connection, unsigned news);
/* Whether the next packet should wait for news_tell(). */
bool news_is_piling_up(const struct station *station);
/* Calls the relay back, and lets the core act on what it does, until there is no news. */
void news_tell(struct station *station);
/* The same for one connection. */
void news_tell_of(struct direct_connection *connection);
void news_forget(struct direct_connection *connection);

/* ---- connection.c ---- */

/* It has no `conn` yet. NULL if out of memory. */
struct direct_connection *direct_connection_new(const struct carrier_connection *from,
						struct station *station);
void direct_connection_free(struct direct_connection *connection);
/* The core has ended it. It is freed if the relay has closed it too. */
void direct_tell_end(struct direct_connection *connection, nanos now);
void direct_close(struct carrier_connection *common, const char *refusal);
/* An errno of the core or the link, in words. */
const char *direct_trouble(int error);

/* ---- listener.c ---- */

struct carrier_listener *direct_listen(const struct carrier_listener *from,
				       const struct sockaddr_storage *address,
				       char problem[PROBLEM_SIZE]);
void direct_close_listener(struct carrier_listener *common);
/* Gives the relay a connection that its listener has accepted. */
void direct_hand_over(struct direct_connection *connection);

#endif
