/* One FROM and TO, with all its flows. Any number of relays can share an event loop. */
#ifndef PROXY_RELAY_H
#define PROXY_RELAY_H

#include "proxy/counter_list.h"
#include "proxy/relay_config.h"

#include <event2/event.h>

struct relay;

/* An event loop that suits relays, or NULL. One thread must run all the relays of a process. */
struct event_base *relay_new_base(void);

/* `problem` is NULL if the relay runs, or waits for something that may still come. */
typedef void relay_verdict_fn(void *argument, const char *problem);

struct relay_owner {
	relay_verdict_fn *verdict;
	/* Standard input or output has had its stream, so the relay should be stopped. */
	void (*finished)(void *argument);
	void *argument;
};

/*
 * `config` must be loaded, and outlive the relay. A relay always waits for its daemon, its peer and
 * its names. Any other reason that it cannot listen comes as NULL and `problem`, or from the loop
 * to `verdict`, which is called once and may free it. With no `verdict`, it waits those out too.
 */
struct relay *relay_start(struct event_base *base, const struct relay_config *config,
			  const struct relay_owner *owner, char problem[PROBLEM_SIZE]);

/*
 * With DCCP at both ends, a second relay has TO, and this gives it; else NULL. It starts, stops and
 * is freed with the first, but has its own credentials, network and figures.
 */
struct relay *relay_onward(const struct relay *relay);

/* Its configuration has new credentials: ends the connections that they would not allow. */
void relay_follow_credentials(struct relay *relay);

/* The host's interfaces, addresses or routes may have changed. */
void relay_follow_network(struct relay *relay);

/*
 * Takes no more input, sends what it holds and closes each connection, then calls `stopped` from
 * the loop, within about RELAY_STOP_LIMIT for each DCCP URL. The callback must free the relay.
 */
#define RELAY_STOP_LIMIT (2 * SECOND)
void relay_stop(struct relay *relay, void (*stopped)(void *argument), void *argument);

/* Closes whatever is still open. False if it has failed to carry a stream whole, and said so. */
bool relay_free(struct relay *relay, bool logs_totals);

enum relay_state {
	RELAY_WAITING,	  /* it cannot listen yet */
	RELAY_LISTENING,  /* for a source or a caller */
	RELAY_CONNECTING, /* it has flows, and none is open */
	RELAY_CONNECTED,
};

struct relay_figures {
	enum relay_state state;
	size_t flows;
	size_t open_flows;
	/* Each is the worst of the open flows. */
	uint64_t allowed_bps;
	uint64_t target_bps; /* 0 if no flow knows one */
	uint64_t rtt_us;
	uint64_t queue_delay_us;
	/* Those of the flow that has the most. */
	struct dccp_path paths[DCCP_MAX_PATHS];
	size_t path_count;
	struct counters counters;
};

/*
 * Asks for the figures of each open flow, and calls `measured` when all have come, which may be at
 * once. If the last call is still waiting, it does not wait either.
 */
void relay_measure(struct relay *relay, void (*measured)(void *argument), void *argument);

/* The same, for those who would rather poll. */
void relay_ask_figures(struct relay *relay);
bool relay_awaits_figures(const struct relay *relay);

/* As last measured. */
void relay_figures(struct relay *relay, struct relay_figures *figures);

#endif
