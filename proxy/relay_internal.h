/*
 * A flow joins the relay's end (end.h) to one channel. Its two sides are chosen independently:
 *
 *                   caller.c calls              listener.c accepts
 *   an inlet  FROM  a flow for each source      every flow gets every datagram
 *   an outlet TO    one flow, always calling    a flow for each caller
 */
#ifndef PROXY_RELAY_INTERNAL_H
#define PROXY_RELAY_INTERNAL_H

#include "common/address.h"
#include "proxy/channel.h"
#include "proxy/end.h"
#include "proxy/ends/udp_input.h"
#include "proxy/ends/udp_output.h"
#include "proxy/engine/overrun.h"
#include "proxy/relay.h"
#include "proxy/retry.h"

#include <sys/queue.h>

#define RELAY_IS_FULL "the relay has reached max_flows"

/* What the log has said about a path. */
struct path_memory {
	uint32_t outages;
	bool has_opened;
	bool is_lost;
};

struct path_watch {
	uint64_t connection_id;
	nanos looked_at;
	struct path_memory told[DCCP_MAX_PATHS];
};

struct relay_flow {
	TAILQ_ENTRY(relay_flow) link;
	struct relay *relay;
	struct channel channel;
	bool has_place; /* of the `max_flows`; a caller gets one when it has proved itself */
	TAILQ_ENTRY(relay_flow) in_line; /* `placed` or `unproved` */
	nanos last_active;
	struct overrun overrun;
	struct path_watch path_watch;
	int reported_error;
	char name[ENDPOINT_TEXT_SIZE]; /* of whoever began it */

	uint64_t caller_id;  /* 0 unless its caller has named it */
	bool carries_file;   /* in either direction; it is then never taken to be idle */
	struct event *woken; /* see flow_wake() */

	struct feed *feed; /* that it carries, or NULL */
	LIST_ENTRY(relay_flow) in_feed;
	struct feed *onward; /* at a joint: what it is to the second relay */

	/* With an inlet of UDP and a caller. */
	struct udp_peer source;
	bool in_batch;

	struct udp_port *outlet;    /* NULL until the channel first opens */
	struct outlet_claim *claim; /* NULL unless its caller has named it */

	struct ip_address caller; /* with a listener */

	/* With a caller. */
	struct retry call;
	bool insists; /* on a connection, even with nothing to send */
	size_t address_index;
};

TAILQ_HEAD(flow_list, relay_flow);

/* One of the addresses of a DCCP URL that listens. */
struct relay_listener {
	struct relay *relay;
	struct carrier_listener *listener; /* NULL if this one is free */
	struct sockaddr_storage address;
	bool is_listening;
};

struct relay {
	const struct relay_config *config;
	struct channel_group group;
	struct flow_list flows;
	size_t flow_count;
	struct flow_list placed; /* the longest idle first */
	size_t placed_count;
	struct flow_list unproved; /* the others, oldest first */
	struct event *sweep;	   /* pending only while there are flows or kept outlets */
	struct log_limit news;
	nanos mixing_since; /* 0 unless two video streams go to the output */
	nanos next_mixing_warning;
	nanos next_full_warning;
	nanos last_full; /* when a newcomer last found no place; 0 if never */

	const struct end_type *end;
	void *end_state;
	LIST_HEAD(, feed) feeds; /* the one that sent last comes first */
	struct relay *other;	 /* at a joint */
	bool has_failed;	 /* to carry a stream whole */

	struct resolver udp_addresses;
	struct resolver dccp_addresses;
	size_t address_index; /* the next for a caller to try */
	struct retry opening;
	bool is_ready;
	struct relay_owner owner; /* its `verdict` is NULL once it is given */
	struct event *verdict_timer;

	struct udp_end udp;
	struct udp_output *output; /* NULL until the first outlet */
	struct udp_input *inlet;   /* NULL until it listens */
	void *sources; /* a tsearch() tree of struct udp_peer, which no sender can unbalance */
	struct udp_peer latest_source; /* where a fan-out's replies go */

	void *claims;			 /* a tsearch() tree of struct outlet_claim, by flow id */
	TAILQ_HEAD(, outlet_claim) kept; /* those whose callers are away, oldest first */
	size_t kept_count;

	struct relay_listener listeners[RESOLVER_MAX_ADDRESSES];

	void (*measured)(void *argument); /* NULL unless figures are awaited */
	void *measured_argument;

	bool is_stopping;
	nanos stop_deadline;
	void (*stopped)(void *argument);
	void *stopped_argument;
};

#define relay_note(relay, format, ...)                                                             \
	log_message_limited(&(relay)->news, LOG_LEVEL_INFO, "%s" format, (relay)->config->label,   \
			    __VA_ARGS__)
#define relay_warn(relay, ...) group_warn(&(relay)->group, __VA_ARGS__)

/* ---- relay.c ---- */

void relay_schedule_sweep(struct relay *relay);
/* A resolver_fn, for either side's name. */
void relay_resolved(void *owner, const char *news);
/* The end has had its stream, so the owner is to stop the relay. That may happen at once. */
void relay_finish(struct relay *relay);

/* ---- relay_opening.c ---- */

bool relay_opening_init(struct relay *relay);
/* False if the relay is to give up. */
bool relay_open_first(struct relay *relay, char problem[PROBLEM_SIZE]);
/* Opens what is not open yet, and lets each flow call. */
void relay_proceed(struct relay *relay);
void relay_listening(struct relay *relay);
/* The listener is closed by now. The relay may be freed. */
void relay_not_listening(struct relay *relay, bool was_listening, int error, const char *why);

/* ---- relay_warnings.c ---- */

/* Now and then: measures the busy flows, so that the next can warn of a source that is too fast. */
void relay_watch_rates(struct relay *relay, nanos now);
void relay_check_rate(struct relay_flow *flow, nanos now);
/* Now and then: warns if two video streams go to one output. */
void relay_check_mixing(struct relay *relay, nanos now);

/* ---- relay_paths.c ---- */

/* After a flow has been measured. */
void relay_follow_paths(struct relay_flow *flow, nanos now);

/* ---- relay_figures.c ---- */

/* For the carrier: it awaits no more figures. `argument` is the relay. */
void relay_settled(void *argument);

/* ---- flow.c ---- */

/* It has no place yet. `id` is that of engine_new(). NULL if out of memory. */
struct relay_flow *flow_new(struct relay *relay, const char *name, uint64_t id, nanos now);
void flow_free(struct relay_flow *flow);

/* Flushes the channel soon, from the loop, for those who must not call it now. */
void flow_wake(struct relay_flow *flow);
/* Sends what the flow holds, closes it and frees it, all from the loop. */
void flow_finish(struct relay_flow *flow);

/* ---- flow_table.c: who gets one of the `max_flows` places ---- */

/* Whether one is free, or could be freed. If not, it warns now and then. */
bool flow_table_has_room(struct relay *relay, nanos now);
void flow_table_add(struct relay_flow *flow);
/* There must be room. It may free another flow. */
void flow_table_place(struct relay_flow *flow, nanos now);
void flow_table_remove(struct relay_flow *flow);
/* The flow has carried a datagram. */
void flow_table_touch(struct relay_flow *flow, nanos now);

/* ---- udp_side.c and outlet.c. The first six are for a struct end_type. ---- */

bool udp_side_prepare(struct relay *relay);
bool udp_side_open(struct relay *relay, char problem[PROBLEM_SIZE]);
void udp_side_follow_network(struct relay *relay);
void udp_side_count(struct relay *relay);
void udp_side_stop(struct relay *relay);
void udp_side_release(struct relay *relay);

/* Warns of the socket's last error, unless the flow last warned of it. An outlet has no `peer`. */
void udp_side_check(struct relay_flow *flow, struct udp_socket *socket,
		    const struct udp_peer *peer);

/* Closes the kept outlets whose time is up. NEVER closes all. */
void outlets_expire(struct relay *relay, nanos now);

/* ---- caller.c and listener.c ---- */

bool caller_init(struct relay_flow *flow);
/* Sends what the flow has, calling first if need be. */
void caller_proceed(struct relay_flow *flow, nanos now);
/* Cuts a back-off short. */
void caller_hurry(struct relay_flow *flow);
void caller_ended(struct relay_flow *flow, const char *why, nanos now);

/* Listens on each address of the URL, and on no other. False with errno if one failed at once. */
bool listeners_open(struct relay *relay, char why[PROBLEM_SIZE]);
/* Those that listen, and with `or_opening` those that still may. */
size_t listeners_count(const struct relay *relay, bool or_opening);
void listeners_close(struct relay *relay);
void listener_ended(struct relay_flow *flow, const char *why);

#endif
