/*
 * A subflow: one run of RFC 4340's protocol on one tuple, with its numbers, logs, CCIDs and MTU. A
 * plain connection has exactly one. These files implement it:
 *
 *   subflow.c        its life and its states
 *   input.c          the receive path of RFC 4340 8.5
 *   input_options.c  step 8 of that path
 *   schedule.c       what to send when, and every timer
 *   output.c         how a packet is put together
 *   negotiation.c    which features we ask for, and the CCIDs that follow from them
 */
#ifndef PROTO_SUBFLOW_H
#define PROTO_SUBFLOW_H

#include "ccid/ccid.h"
#include "ccid/quiescence.h"
#include "common/rate_limit.h"
#include "proto/claim.h"
#include "proto/datagram.h"
#include "proto/nonce.h"
#include "proto/pmtu.h"
#include "proto/stack.h"

/* RFC 4340 3.4 */
#define MSL (120 * SECOND)

/* RFC 4340 7.6.2: a fast connection is too exposed with 24 bits. */
#define MAX_WINDOW_FOR_SHORT_SEQNOS 2048

/* A timer that doubles each time it fires. */
struct backoff {
	nanos at;
	nanos interval;
};

/* What each end has put in its MP_JOIN (RFC 9897 3.2.2). */
struct join {
	uint32_t own_nonce;
	uint32_t peer_nonce;
	uint8_t own_id;
	uint8_t peer_id;
	bool is_void; /* the peer has removed its address meanwhile */
};

struct subflow {
	struct stack *stack;
	struct conn *conn;
	struct subflow *next; /* of the same connection */
	struct tuple tuple;
	uint32_t device; /* as in struct outgoing */
	enum dccp_state state;
	bool is_server;
	bool was_open;
	bool port_was_picked;
	struct claim *claim; /* NULL once it has let go of its port */
	int path_error;	     /* the last that ICMP reported, to explain a timeout */

	/* Multipath only. It is NULL until a join has proved itself, and after the end. */
	struct path *path;
	struct join join;

	/* Its places in the stack's tables. */
	struct subflow *next_in_bucket;
	TAILQ_ENTRY(subflow) by_age; /* while half-open or in TIMEWAIT */

	struct window window;
	struct features features;
	struct received_log received;
	struct sent_log sent;
	struct rtt rtt;
	struct pmtu pmtu;
	struct nonces *nonces; /* if we send them */

	struct ccid_env env;
	const struct ccid *tx_ccid; /* NULL until the features are known, and after the end */
	const struct ccid *rx_ccid;
	void *tx;
	void *rx;
	struct quiescence quiescence;

	struct blob cookie; /* Init Cookie options, encoded */
	bool replaying;	    /* being rebuilt from a cookie: its Response has left already */
	bool invitation_answered;
	bool ccids_wished;

	/* What the next packets owe the peer. */
	uint64_t ndp_count;
	uint64_t sent_since_ack;
	seqno last_acked;
	nanos report_due; /* when an Ack Vector must leave, whatever the CCID says; or NEVER */
	nanos gsr_time;
	uint32_t timestamp_offset;
	uint32_t timestamp_to_echo;
	nanos timestamp_time; /* NEVER if none is owed */
	nanos next_slow_receiver;
	bool reader_caught_up; /* an ack that was held for the reader's sake is due */

	/* What the peer has told us. */
	bool peer_refuses_partial;
	uint8_t challenged_reset; /* the code of a Reset that we answered with a Sync, or 0 */
	nanos last_heard;
	nanos peer_slow_until;

	nanos entered_state;
	struct backoff retry;	    /* of the packet that the state waits on an answer to */
	struct backoff renegotiate; /* of Changes */
	struct backoff tail_probe;  /* for delivery reports and deadlines */
	nanos next_negotiation_packet;
	nanos unanswered_since; /* NEVER if the peer owes us nothing */
	nanos last_probe;
	nanos next_ccid_change;
	struct rate_limit syncs;
	struct rate_limit responses;
};

/* ---- subflow.c ---- */

/* What a subflow begins with. */
struct subflow_seed {
	const struct tuple *tuple;
	struct claim *claim;
	uint32_t link_mtu;
	uint32_t device;
	seqno iss;
	bool is_server;
};

/* Turns zeroes into a subflow in CLOSED, entered in the stack's table. */
void subflow_init(struct subflow *subflow, struct conn *conn, const struct subflow_seed *seed);
/* Takes it out of the stack's tables and frees what it holds, with no word to the connection. */
void subflow_clear(struct subflow *subflow);

/* Before either has opened. Their claims, MTUs and devices go with the tuples. */
void subflow_swap_tuples(struct subflow *a, struct subflow *b);

/* The peer's first packet has come. False if out of memory. */
bool subflow_set_isr(struct subflow *subflow, seqno isr);

void subflow_enter(struct subflow *subflow, enum dccp_state state);

/* Frees what only a live subflow needs, enters CLOSED or TIMEWAIT, and tells the connection. */
void subflow_end(struct subflow *subflow, enum dccp_state state, int error);

/* Sends a Reset, and ends in CLOSED. */
void subflow_reset(struct subflow *subflow, struct reset_reason reason, int error);

void subflow_follow_path_mtu(struct subflow *subflow);

/* Fills in allowed_rate_bps and the other figures of congestion control, while there is one. */
void subflow_describe_congestion(const struct subflow *subflow, struct dccp_info *info);

static inline bool state_is_live(enum dccp_state state)
{
	return state != DCCP_STATE_CLOSED && state != DCCP_STATE_TIMEWAIT;
}

static inline bool state_carries_data(enum dccp_state state)
{
	return state == DCCP_STATE_PARTOPEN || state == DCCP_STATE_OPEN;
}

static inline bool state_is_closing(enum dccp_state state)
{
	return state == DCCP_STATE_CLOSEREQ || state == DCCP_STATE_CLOSING;
}

static inline bool subflow_is_live(const struct subflow *subflow)
{
	return state_is_live(subflow->state);
}

static inline bool subflow_carries_data(const struct subflow *subflow)
{
	return state_carries_data(subflow->state);
}

static inline bool subflow_is_closing(const struct subflow *subflow)
{
	return state_is_closing(subflow->state);
}

/* On a LAN, two round trips are less than a busy peer needs to be scheduled. */
#define MIN_RETRY_INTERVAL (100 * MILLISECOND)

static inline nanos two_round_trips(const struct subflow *subflow)
{
	return max_u64(2 * rtt_get(&subflow->rtt), MIN_RETRY_INTERVAL);
}

/* ---- input.c ---- */

/* RFC 4340 8.5 from step 4 on. */
void subflow_input(struct subflow *subflow, struct packet *packet, enum ecn_codepoint ecn);

/* False if the error is not about a packet that we sent lately. */
bool subflow_path_error(struct subflow *subflow, const struct path_error *error,
			const struct packet *quoted);

/* ---- input_options.c ---- */

/* What a packet's options add up to. */
struct findings {
	struct ack_news news;
	uint64_t ndp_count;
	bool corrupt; /* by its Data Checksum */
	bool wants_ack;
	bool closes_connection; /* by its MP_CLOSE */
	bool has_multipath_seq;
	seqno multipath_seq;
};

/* False if they made us reset the subflow. */
bool subflow_process_options(struct subflow *subflow, const struct packet *packet,
			     struct findings *findings);

/* ---- schedule.c ---- */

/* The duties before the connection's queue has its turn, and after. Both return a deadline. */
nanos subflow_prepare(struct subflow *subflow, nanos now);
nanos subflow_run(struct subflow *subflow, nanos now);

/* Whether anything but congestion control keeps datagrams off a subflow that is open. */
bool subflow_holds_data(const struct subflow *subflow);

/* How much a datagram's packet needs to carry an acknowledgement. */
enum ack_need {
	ACK_NEEDLESS,
	ACK_IF_IT_FITS,
	ACK_NEEDED, /* on an Ack of its own, if it does not fit */
};

bool subflow_may_hold_ack(const struct subflow *subflow, nanos now);
enum ack_need subflow_ack_need(const struct subflow *subflow, size_t length, nanos now);

/* Sends Close or CloseReq, and enters the state that waits for its answer. */
void subflow_start_closing(struct subflow *subflow, enum dccp_state state);
void subflow_repeat_request(struct subflow *subflow);

/* ---- output.c ---- */

/* Any type that needs no more than the subflow's state: not Data, DataAck or Reset. */
void subflow_send_control(struct subflow *subflow, enum packet_type type);
/* An Ack with these options too. */
void subflow_send_options(struct subflow *subflow, const struct option_writer *options);
/* A Sync or a SyncAck, padded to an IP packet of `size` bytes unless that is 0. */
void subflow_send_sync(struct subflow *subflow, enum packet_type type, seqno ack, size_t size);
void subflow_send_reset(struct subflow *subflow, struct reset_reason reason);

/* `multipath_seq` counts only if the connection is a multipath one. */
void subflow_send_datagram(struct subflow *subflow, const struct datagram *datagram,
			   seqno multipath_seq);

/* The largest datagram that leaves room for the headers and the usual options (RFC 4340 14). */
size_t subflow_datagram_room(const struct subflow *subflow);

/* ---- negotiation.c ---- */

bool negotiation_supports(const struct socket_options *options);

/* Before the first packet is sent or read: says what we accept. */
void negotiation_prepare(struct subflow *subflow);
/* Before the first packet is sent, and so after a server has read the Request: asks. */
void negotiation_open(struct subflow *subflow);
/* After options have changed. */
void negotiation_update(struct subflow *subflow, const struct socket_options *old);
void negotiation_change_ccids(struct subflow *subflow);

/* Starts or replaces the CCIDs to match the features. False if out of memory. */
bool negotiation_follow_ccids(struct subflow *subflow);

/* Whether the CCID in force for our data is one that the application allows. */
bool negotiation_allows_data(const struct subflow *subflow);

/* RFC 4340 7.5.2: keeps the Sequence Window well above `packets` for each round trip. */
void negotiation_widen_window(struct subflow *subflow, uint64_t packets);
struct window_widths negotiation_widths(const struct subflow *subflow);

#endif
