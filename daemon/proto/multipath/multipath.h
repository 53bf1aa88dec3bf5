/*
 * Multipath DCCP (RFC 9897), as the rest of the core sees it. A connection has a struct multipath
 * from the Request that asks for it on, unless it falls back. Only multipath_connect(),
 * multipath_accept() and multipath_take_join() are called for one that has none.
 */
#ifndef PROTO_MULTIPATH_MULTIPATH_H
#define PROTO_MULTIPATH_MULTIPATH_H

#include "proto/conn.h"
#include "proto/multipath/suboption.h"

#define MULTIPATH_BUCKETS 1024

/* Bytes that nobody can guess: a Connection Identifier and a key. */
#define MULTIPATH_SECRET_SIZE (4 + MP_KEY_SIZE)

/* ---- Opening ---- */

/* stack_connect() for a socket that asks for several paths. */
int multipath_connect(struct stack *stack, const struct connect_request *request,
		      struct conn **result);

/*
 * Makes a half-open connection a multipath one, if its Request and its listener agree on that.
 * `secret` is NULL for a random one. False if the Request cannot be served.
 */
bool multipath_accept(struct conn *conn, const struct packet *request, const uint8_t *secret);

/* Whether a Request that matches no subflow is a join. If so, `refusal` is a Reset Code or 0. */
bool multipath_take_join(struct stack *stack, const struct incoming *incoming,
			 const struct tuple *tuple, struct packet *request, uint8_t *refusal);

/*
 * Moves the first subflow to the next uplink. False if there is none. With `may_start_over` its
 * Request is only overdue, and a late answer still counts. Without, that uplink has failed.
 */
bool multipath_try_next_uplink(struct conn *conn, bool may_start_over);

static inline bool try_next_uplink(struct subflow *subflow, bool may_start_over)
{
	return subflow->path && !subflow_is_join(subflow) &&
	       multipath_try_next_uplink(subflow->conn, may_start_over);
}

/* For a subflow in LISTEN. Returns the first subflow if the packet answers its Request, or NULL. */
struct subflow *multipath_take_answer(struct subflow *berth, const struct packet *packet);

/* A subflow has entered OPEN. */
void multipath_opened(struct subflow *subflow);

/* Whether the connection has a state of its own, rather than that of its first subflow. */
bool multipath_is_established(const struct conn *conn);

/* ---- Packets ---- */

/* Before a packet's other options are read. False if the packet is done with. */
bool multipath_input(struct subflow *subflow, const struct packet *packet,
		     struct findings *findings);

/* Whether multipath_input() has dealt with this option. */
bool multipath_takes_option(const struct packet *packet, const struct option *option);

/* Step 16, for a datagram with an MP_SEQ. */
enum drop_code multipath_deliver(struct subflow *subflow, const struct packet *packet, seqno seq,
				 uint32_t flags);

/* What an acknowledgement, or the passing of time, has told a subflow that has a path. */
/* What became of a datagram that `is_copy`. */
void multipath_report_copy(struct conn *conn, uint64_t tag, enum dccp_outcome outcome);
void multipath_note_news(struct subflow *subflow, const struct ack_news *news);
void multipath_note_sent(struct subflow *subflow, const struct packet *packet);

/* Adds what a handshake or a close calls for. */
void multipath_write(const struct subflow *subflow, const struct packet *packet,
		     struct option_writer *writer);

/* ---- Running ---- */

/* These run before the send queue's turn, for it, and after all else. Two return a deadline. */
void multipath_prepare(struct conn *conn, nanos now);
nanos multipath_send(struct conn *conn, nanos now);
nanos multipath_finish(struct conn *conn, nanos now);

/* The host's network has changed. */
void multipath_review_uplinks(struct conn *conn);

/* ---- Ending ---- */

/* Whether a Close could overtake datagrams that are on a slower path. */
bool multipath_has_data_under_way(const struct conn *conn);

/* 3.5: starts the closing handshake on every subflow, or resets them all. */
void multipath_close(struct conn *conn, enum dccp_state state);
void multipath_abort(struct conn *conn);

/* 3.2.11: a CloseReq or a Close has come with a valid MP_CLOSE, and has yet to be answered. */
void multipath_take_close(struct subflow *closed, enum packet_type type);

/* A subflow of an established connection has ended, and has yet to be stripped. */
void multipath_lose(struct subflow *subflow, int error);

/* Frees what only a live connection needs, or everything. */
void multipath_end(struct conn *conn);
void multipath_free(struct conn *conn);

/* ---- Figures ---- */

/* The subflow that stands for the connection: the best, when a datagram was last placed. */
const struct subflow *multipath_lead(const struct conn *conn);

/* Whether `backup` would rather use the first of two subflows that carry data, if both are well. */
bool multipath_prefers(const struct subflow *a, const struct subflow *b);

/* 3.9 */
size_t multipath_packet_size(const struct conn *conn);

/* Replaces the lead's rates and window by those of the paths together. */
void multipath_describe(const struct conn *conn, struct dccp_info *info);

#endif
