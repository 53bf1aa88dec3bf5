/*
 * A flow joins UDP to one channel. Its two sides are chosen independently:
 *
 *                   caller.c calls                    listener.c accepts
 *   inlet.c  FROM   a flow for each UDP source        every flow gets every datagram
 *   outlet.c TO     one flow, always calling          a flow for each caller
 *
 * The inlet serves all flows. An outlet is a source port for each.
 */
#ifndef PROXY_RELAY_INTERNAL_H
#define PROXY_RELAY_INTERNAL_H

#include "common/address.h"
#include "proxy/channel.h"
#include "proxy/ends/udp_input.h"
#include "proxy/ends/udp_output.h"
#include "proxy/engine/overrun.h"
#include "proxy/relay.h"
#include "proxy/retry.h"

struct relay_flow {
	TAILQ_ENTRY(relay_flow) link;
	struct relay *relay;
	struct channel channel;
	nanos last_active;
	struct overrun overrun;
	int reported_error;
	char name[ENDPOINT_TEXT_SIZE]; /* of whoever began it */

	/* With an inlet and a caller. */
	struct udp_peer source;
	bool in_batch;

	struct udp_port *outlet; /* NULL until the channel first opens */

	/* With a caller. */
	struct retry call;
	size_t address_index;
};

struct relay {
	const struct relay_config *config;
	struct channel_group group;
	TAILQ_HEAD(, relay_flow) flows;
	size_t flow_count;
	struct event *sweep; /* pending only while there are flows */
	struct log_limit news;
	nanos next_full_warning;

	struct resolver udp_addresses;
	struct resolver dccp_addresses;
	size_t address_index; /* the next for a caller to try */
	struct retry opening;
	bool is_ready;

	struct udp_end udp;
	struct udp_output *output; /* NULL until the first outlet */
	struct udp_input *inlet;   /* NULL until it listens */
	void *sources; /* a tsearch() tree of struct udp_peer, which no sender can unbalance */
	struct udp_peer latest_source; /* where a fan-out's replies go */

	struct dccp_socket *listener; /* NULL while the daemon is away */
	struct event *calls;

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

/* Whether `max_flows` allows one more. If not, it warns now and then. */
bool relay_has_room(struct relay *relay, nanos now);
void relay_schedule_sweep(struct relay *relay);
/* The listener has failed: opens another when it can. */
void relay_reopen(struct relay *relay, const char *why);

/* ---- relay_figures.c ---- */

/* Now and then: warns of sources that outrun their paths. */
void relay_watch_rates(struct relay *relay, nanos now);

/* ---- flow.c ---- */

/* NULL if out of memory. */
struct relay_flow *flow_new(struct relay *relay, const char *name, nanos now);
void flow_free(struct relay_flow *flow);

/* Warns of the last error on the flow's UDP socket, unless it is the one last warned of. */
void flow_check_udp(struct relay_flow *flow);

/* ---- inlet.c and outlet.c. Opening fails with errno set. ---- */

bool inlet_open(struct relay *relay);
void inlet_forget(struct relay_flow *flow);

bool outlet_open(struct relay_flow *flow);

/* ---- caller.c and listener.c ---- */

bool caller_init(struct relay_flow *flow);
/* Sends what the flow has, calling first if need be. */
void caller_proceed(struct relay_flow *flow, nanos now);
void caller_ended(struct relay_flow *flow, const char *why, nanos now);

/* Returns NULL, or why it failed, with errno set. */
const char *listener_open(struct relay *relay);
void listener_close(struct relay *relay);
void listener_ended(struct relay_flow *flow, const char *why);

#endif
