/*
 * Two stacks, a client and a server, with an application on each and a wire between them that the
 * fuzzer operates. Whatever happens, what they send must parse and fit the path, no timer may spin,
 * and callbacks must keep their contract.
 */
#ifndef TESTS_FUZZ_ENDS_H
#define TESTS_FUZZ_ENDS_H

#include "fuzz.h"

#include "proto/packet.h"
#include "proto/stack.h"

#define MAX_IN_FLIGHT 64 /* toward each end; more are lost */
#define LARGEST_MTU 4000

struct subflow;

struct flight {
	struct tuple tuple; /* as its receiver has it */
	uint8_t *bytes;
	size_t length;
	enum ecn_codepoint ecn;
};

struct end {
	struct end *peer;
	struct tuple tuple;
	uint32_t mtu;
	uint8_t uplinks; /* a bit for each of its addresses that is up */
	bool uplinks_are_unknown;
	struct socket_options options;
	struct stack *stack;
	struct listener *listener;
	struct conn *conn; /* the application's, until it releases it */
	bool opened, ended;
	enum delivery appetite;

	struct flight inbound[MAX_IN_FLIGHT];
	size_t inbound_count;
	uint8_t last_sent[PACKET_MAX_HEADER]; /* its header, for ICMP to quote */
	struct tuple last_tuple;
	size_t last_header_length, last_size;
};

extern struct end client, server;
extern nanos virtual_now;
extern const uint8_t any_payload[1 << 16];

/* Chooses the family, the MTUs, the limits and both ends' options, then listens and connects. */
void ends_start(struct input *input);
void ends_free(void);

/* Opens the end's socket, unless it has one. */
void end_open(struct end *end, struct input *input);
void end_release(struct end *end);
void end_choose_options(struct end *end, struct input *input);

/* One of the subflows of its connection, or NULL. */
const struct subflow *end_choose_subflow(const struct end *end, struct input *input);

/* Removes a packet from the wire. The caller frees its bytes. */
struct flight end_take_inbound(struct end *end, size_t index);
void end_receive(struct end *end, const struct flight *flight);

/* Runs both stacks at the present time. */
void ends_run(void);
nanos ends_deadline(void);

#endif
