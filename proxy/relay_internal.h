/*
 * A flow joins one UDP peer to one channel. relay.c keeps the flows; a role makes them. The caller
 * makes one for each UDP source, and the listener one for each connection that it accepts.
 */
#ifndef PROXY_RELAY_INTERNAL_H
#define PROXY_RELAY_INTERNAL_H

#include "common/address.h"
#include "proxy/channel.h"
#include "proxy/relay.h"
#include "proxy/udp.h"

/* The first member of each role's own struct for a flow. */
struct relay_flow {
	LIST_ENTRY(relay_flow) link;
	struct relay *relay;
	struct channel channel;
	struct udp_socket *udp;
	const struct udp_peer *udp_peer; /* NULL if `udp` is connected */
	int reported_error;
	nanos last_active;
	char name[ENDPOINT_TEXT_SIZE]; /* of whoever began it */
};

struct relay_role {
	size_t size; /* of the role's own struct, which begins with a struct relay */
	bool (*start)(struct relay *relay);
	/* Takes in what has already arrived, and nothing after it. */
	void (*stop_input)(struct relay *relay);
	void (*release)(struct relay *relay);

	void (*opened)(struct relay_flow *flow); /* optional */
	void (*ended)(struct relay_flow *flow, const char *why, nanos now);
	void (*free_flow)(struct relay_flow *flow);
};

extern const struct relay_role caller_role;
extern const struct relay_role listener_role;

struct relay {
	const struct relay_role *role;
	const struct relay_config *config;
	struct channel_group group;
	LIST_HEAD(, relay_flow) flows;
	size_t flow_count;
	struct event *sweep; /* pending only while there are flows */
	struct log_limit news;
	nanos next_full_warning;
	bool checked_buffer;

	bool is_stopping;
	nanos stop_deadline;
	void (*stopped)(void *argument);
	void *stopped_argument;
};

#define relay_note(relay, ...) log_message_limited(&(relay)->news, LOG_LEVEL_INFO, __VA_ARGS__)
#define relay_warn(relay, ...)                                                                     \
	log_message_limited(&(relay)->group.warnings, LOG_LEVEL_WARNING, __VA_ARGS__)

/* Whether `max_flows` allows one more. If not, it warns now and then. */
bool relay_has_room(struct relay *relay, nanos now);
/* The role has filled in `udp`, `udp_peer` and `name`. */
void relay_add_flow(struct relay *relay, struct relay_flow *flow, nanos now);
void relay_remove_flow(struct relay_flow *flow);

/* Says, once, if the system keeps UDP receive buffers smaller than we ask. */
void relay_check_buffer(struct relay *relay, const struct udp_socket *udp);
/* Warns of the last error on the flow's UDP socket, unless it is the one last warned of. */
void relay_check_udp(struct relay_flow *flow);

#endif
