/*
 * A connection from the inside: what its owner sees as one socket. Its subflows carry its packets.
 *
 *   conn.c         its life, and the owner's calls
 *   conn_advice.c  the rate that it advises its owner to use
 *   conn_run.c     its own duties: the send queue, the rate, and closing
 *   multipath/  all that follows from having several subflows
 */
#ifndef PROTO_CONN_H
#define PROTO_CONN_H

#include "ccid/rate_watch.h"
#include "proto/advice.h"
#include "proto/send_queue.h"
#include "proto/subflow.h"

enum close_wish {
	STAY_OPEN,
	CLOSE_WHEN_DRAINED,
	CLOSE_ABORT,
};

struct conn {
	struct stack *stack;
	uint64_t id;
	size_t heap_index;
	struct account *account;
	struct listener *listener; /* while half-open */
	enum dccp_state state;
	uint32_t service;
	struct socket_options options;

	const struct conn_callbacks *callbacks;
	void *owner;
	bool was_open;
	bool is_orphan; /* live, released, and counted among its account's sockets */
	bool owner_knows_end;
	bool owner_waits_for_room;
	bool reader_is_slow;
	bool handshake_data_seen;
	enum close_wish close_wish;
	nanos linger_end;
	struct conn_ending ending;

	struct send_queue queue;
	size_t max_packet_size;
	struct dccp_info counters;
	struct rate_watch rate_watch;
	struct advice advice;

	struct blob handshake_out; /* data for our Request or Response */
	struct blob handshake_in;  /* the Request's data, until the owner exists */

	struct multipath *multipath; /* NULL for a plain connection */
	struct subflow first;	     /* the one that opened it, and the head of their list */
};

#define FOR_EACH_SUBFLOW(subflow, conn)                                                            \
	for ((subflow) = &(conn)->first; (subflow); (subflow) = (subflow)->next)

/* ---- conn.c ---- */

/* A connection in CLOSED, entered in the stack's tables. NULL if out of memory. */
struct conn *conn_new(struct stack *stack, const struct socket_options *options,
		      const struct subflow_seed *seed);
void conn_free(struct conn *conn);

void conn_enter(struct conn *conn, enum dccp_state state);

/* Tells the owner, once, that it is over. `error` is an errno, or 0 for a normal close. */
void conn_tell_end(struct conn *conn, int error);

/* Frees what only a live connection needs, and tells the owner. */
void conn_end(struct conn *conn, int error);

void conn_emit(struct conn *conn, enum dccp_event_type type, uint64_t value, uint64_t tag);

/* Step 16 of RFC 4340 8.5: offers a datagram to the owner, and counts the result. */
enum drop_code conn_deliver(struct conn *conn, const uint8_t *data, size_t length, uint32_t flags);

/* Keeps what the peer's Reset says, for conn_ending(). */
void conn_note_reset(struct conn *conn, const struct packet *reset, uint8_t code);

void conn_report_outcome(struct conn *conn, uint64_t tag, enum dccp_outcome outcome);

/* A subflow's largest datagram has changed. */
void conn_follow_packet_size(struct conn *conn);

/* The subflow whose round trip and MTU stand for the connection's. */
const struct subflow *conn_lead(const struct conn *conn);

/* As subflow_describe_congestion(), for all that carry its data together. */
void conn_describe_congestion(const struct conn *conn, struct dccp_info *info);

/* Whether it has a state of its own, rather than that of its first subflow. */
bool conn_outlives_subflows(const struct conn *conn);

static inline bool subflow_is_join(const struct subflow *subflow)
{
	return subflow != &subflow->conn->first;
}

static inline bool conn_is_live(const struct conn *conn)
{
	return state_is_live(conn->state);
}

static inline bool conn_carries_data(const struct conn *conn)
{
	return state_carries_data(conn->state);
}

static inline bool conn_is_closing(const struct conn *conn)
{
	return state_is_closing(conn->state);
}

static inline bool conn_wants(const struct conn *conn, enum dccp_event_type type)
{
	return conn->options.events & DCCP_EVENT_BIT(type);
}

/* ---- conn_advice.c ---- */

/* An acknowledgement has shown that so many more bytes of payload have arrived. */
void conn_note_delivery(struct subflow *subflow, const struct ack_news *news, uint64_t bytes);
uint64_t conn_target_bps(const struct conn *conn);

/* ---- conn_run.c ---- */

/* Fires the timers that are due and sends what may be sent. Returns the next deadline. */
nanos conn_run(struct conn *conn);

/* The datagram at the front of the queue has left by this subflow. */
void conn_note_departure(struct conn *conn, const struct subflow *subflow,
			 const struct datagram *datagram);

/* Gives up the queue, and starts the closing handshake in CLOSEREQ or CLOSING. */
void conn_start_closing(struct conn *conn, enum dccp_state state);

#endif
