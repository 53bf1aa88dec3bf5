/*
 * How a relay's packets reach DCCP. No function waits for anything. Callbacks come only from the
 * event loop, never from inside one of these functions.
 */
#ifndef PROXY_CARRIER_CARRIER_H
#define PROXY_CARRIER_CARRIER_H

#include "proxy/engine/engine.h"
#include "proxy/problem.h"

#include <event2/event.h>
#include <sys/socket.h>

/* One for each relay. A type of carrier extends this and the next two structs. */
struct carrier {
	const struct carrier_type *type;
	struct event_base *base;
	struct option_choices options; /* of each connection and listener */
	const char *via;	       /* as for dccp_set_via(), or NULL */
	bool reuses_port;	       /* its listeners share theirs with other processes */
	struct counters *counters;     /* get what DCCP has counted, as it is measured */

	size_t measuring;	      /* connections whose figures are awaited, closed ones too */
	void (*settled)(void *owner); /* `measuring` has come down to 0 */
	void *owner;
};

struct connection_callbacks {
	/* These three may close the connection. `received` then returns false. */
	void (*opened)(void *owner, nanos now);
	bool (*received)(void *owner, const struct dccp_message *messages, size_t count, nanos now);
	void (*writable)(void *owner, nanos now);
	/* `info` is fresh. */
	void (*measured)(void *owner, nanos now);
	/* `why` is NULL after a normal close. The owner must close the connection. */
	void (*ended)(void *owner, const char *why, nanos now);
};

struct carrier_connection {
	struct carrier *carrier;
	const struct connection_callbacks *callbacks;
	void *owner;
	struct dccp_info info;	 /* as last measured; `id` is 0 until then */
	struct dccp_path *paths; /* the same; NULL for a plain connection */
	size_t path_count;
};

struct listener_callbacks {
	void (*listening)(void *owner);
	/* The owner gives the connection its callbacks, or closes it. `opened` follows. */
	void (*accepted)(void *owner, struct carrier_connection *connection,
			 const struct sockaddr_storage *peer);
	/* A caller had to be turned away. */
	void (*missed)(void *owner, const char *why);
	/* `error` is ENETDOWN if the carrier is away for now. The owner must close the listener. */
	void (*failed)(void *owner, int error, const char *why);
};

struct carrier_listener {
	struct carrier *carrier;
	const struct listener_callbacks *callbacks;
	void *owner;
};

struct carrier_type {
	/*
	 * Both fail with NULL, errno and `problem`. `from` holds the common
	 * part, which is copied.
	 */
	struct carrier_connection *(*connect)(const struct carrier_connection *from,
					      const struct sockaddr_storage *address,
					      char problem[PROBLEM_SIZE]);
	struct carrier_listener *(*listen)(const struct carrier_listener *from,
					   const struct sockaddr_storage *address,
					   char problem[PROBLEM_SIZE]);
	void (*close_listener)(struct carrier_listener *listener);

	size_t (*packet_size)(struct carrier_connection *connection);
	/*
	 * Returns how many it took. After 0 comes `writable` or `ended`, or
	 * the size has changed.
	 */
	size_t (*send)(struct carrier_connection *connection, const struct dccp_message *packets,
		       size_t count);
	/* May be NULL. It sends now, and not later in this turn, so it may call back. */
	void (*push)(struct carrier_connection *connection);
	bool (*set_option)(struct carrier_connection *connection, enum dccp_option option,
			   int64_t value);
	void (*measure)(struct carrier_connection *connection);

	/* Closes once the send queue is empty. `ended` follows. */
	void (*shut_down)(struct carrier_connection *connection);
	/* Ends the callbacks. With a `refusal` it resets the peer, and else it sends the queue. */
	void (*close)(struct carrier_connection *connection, const char *refusal);

	/* Every connection and listener must be closed. It gives up the figures that it awaits. */
	void (*free)(struct carrier *carrier);
};

/* Through dccpd. `from` needs no `type`. NULL if out of memory. */
struct carrier *daemon_carrier_new(const struct carrier *from);
/* The same with no daemon: DCCP in UDP, from this process. */
struct carrier *direct_carrier_new(const struct carrier *from);

/* The options that a DCCP URL names. False if out of memory or descriptors. */
bool carrier_read_options(const struct dccp_url *url, struct option_choices *options);

static inline bool carrier_asks_multipath(const struct carrier *carrier)
{
	return carrier->options.chosen & OPTION_BIT(DCCP_OPT_MULTIPATH) &&
	       options_ask_multipath(&carrier->options.values);
}

/* For a type of carrier: stores new figures, and adds what is new in them to the counters. */
void carrier_take_figures(struct carrier_connection *connection, const struct dccp_info *info);
/* The same for its paths. It frees `connection->paths` when it frees the connection. */
void carrier_take_paths(struct carrier_connection *connection, const struct dccp_path *paths,
			size_t count);
/* Calls `ended` with `why` and the relay's own advice. `refusal` is a Reset Code, or -1. */
void carrier_report_failure(const struct carrier_connection *connection, const char *why,
			    int refusal, nanos now);

#endif
