/* A listener from the inside, for listener.c and passive_open.c. */
#ifndef PROTO_LISTENER_H
#define PROTO_LISTENER_H

#include "proto/stack_internal.h"

struct listener {
	LIST_ENTRY(listener) by_port;
	struct stack *stack;
	uint64_t id;
	struct binding binding;
	struct claim *claim;
	uint32_t services[1 + DCCP_MAX_SERVICES];
	size_t service_count;
	struct socket_options options;
	struct blob handshake_data;
	char via[DCCP_VIA_SIZE];
	bool busy;

	bool has_client; /* "fully specified" in RFC 5596 */
	struct tuple client;
	LIST_ENTRY(listener) while_inviting;
	bool inviting;
	unsigned int invitations_sent;
	nanos next_invitation;

	const struct conn_callbacks *callbacks;
	void *(*accepted)(void *owner, struct conn *conn);
	void *owner;
};

/* Prefers a listener that invited this client. If there is none, `refusal` is a Reset Code. */
struct listener *listeners_find(const struct stack *stack, const struct tuple *tuple,
				uint32_t service, uint8_t *refusal);

void listener_stop_inviting(struct listener *listener);

#endif
