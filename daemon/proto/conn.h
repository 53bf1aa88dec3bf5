/*
 * A connection from the inside, for the files that implement it:
 *
 *   conn.c           its life: states, the end, and the owner's calls
 *   input.c          the receive path of RFC 4340 8.5
 *   input_options.c  step 8 of that path
 *   schedule.c       what to send when, and every timer
 *   output.c         how a packet is put together
 *   negotiation.c    which features we ask for, and the CCIDs that follow from them
 */
#ifndef PROTO_CONN_H
#define PROTO_CONN_H

#include "ccid/ccid.h"
#include "ccid/quiescence.h"
#include "ccid/rate_watch.h"
#include "common/rate_limit.h"
#include "proto/claim.h"
#include "proto/nonce.h"
#include "proto/pmtu.h"
#include "proto/send_queue.h"
#include "proto/stack.h"

/* RFC 4340 3.4 */
#define MSL (120 * SECOND)

/* RFC 4340 7.6.2: a fast connection is too exposed with 24 bits. */
#define MAX_WINDOW_FOR_SHORT_SEQNOS 2048

/* Bytes that a connection owns. */
struct blob {
	uint8_t *bytes;
	size_t length;
};

/* A timer that doubles each time it fires. */
struct backoff {
	nanos at;
	nanos interval;
};

enum close_wish {
	STAY_OPEN,
	CLOSE_WHEN_DRAINED,
	CLOSE_ABORT,
};

struct conn {
	struct stack *stack;
	uint64_t id;
	struct account *account;
	struct claim *claim; /* NULL once it has let go of its port */
	bool port_was_picked;
	bool is_orphan; /* live, released, and counted among its account's sockets */
	struct tuple tuple;
	enum dccp_state state;
	bool is_server;
	bool was_open;
	uint32_t service;
	struct socket_options options;

	/* Its places in the stack's tables. */
	struct conn *next_in_bucket;
	size_t heap_index;
	TAILQ_ENTRY(conn) by_age;  /* while half-open or in TIMEWAIT */
	struct listener *listener; /* while half-open */

	const struct conn_callbacks *callbacks;
	void *owner;
	bool owner_knows_end;
	bool owner_waits_for_room;
	enum close_wish close_wish;
	struct conn_ending ending;
	int path_error; /* the last that ICMP reported, to explain a timeout */

	struct window window;
	struct features features;
	struct received_log received;
	struct sent_log sent;
	struct send_queue queue;
	struct rtt rtt;
	struct pmtu pmtu;
	struct nonces *nonces; /* if we send them */
	struct dccp_info counters;

	struct ccid_env env;
	const struct ccid *tx_ccid; /* NULL until the features are known, and after the end */
	const struct ccid *rx_ccid;
	void *tx;
	void *rx;
	struct quiescence quiescence;
	struct rate_watch rate_watch;

	struct blob handshake_out; /* data for our Request or Response */
	struct blob handshake_in;  /* the Request's data, until the owner exists */
	bool handshake_data_seen;
	bool invitation_answered;
	struct blob cookie; /* Init Cookie options, encoded */
	bool replaying;	    /* being rebuilt from a cookie: its Response has left already */

	/* What the next packets owe the peer. */
	uint64_t ndp_count;
	uint64_t sent_since_ack;
	seqno last_acked;
	nanos report_due; /* when an Ack Vector must leave, whatever the CCID says; or NEVER */
	nanos gsr_time;
	uint32_t timestamp_offset;
	uint32_t timestamp_to_echo;
	nanos timestamp_time; /* NEVER if none is owed */
	bool reader_is_slow;
	bool reader_caught_up; /* an ack that was held for its sake is due */
	nanos next_slow_receiver;

	/* What the peer has told us. */
	nanos last_heard;
	nanos peer_slow_until;
	bool peer_refuses_partial;
	uint8_t challenged_reset; /* the code of a Reset that we answered with a Sync, or 0 */

	nanos entered_state;
	struct backoff retry;	    /* of the packet that the state waits on an answer to */
	struct backoff renegotiate; /* of Changes */
	struct backoff tail_probe;  /* for delivery reports and deadlines */
	nanos next_negotiation_packet;
	nanos unanswered_since; /* NEVER if the peer owes us nothing */
	nanos last_probe;
	nanos linger_end;
	bool ccids_wished;
	nanos next_ccid_change;
	struct rate_limit syncs;
	struct rate_limit responses;
};

/* ---- conn.c ---- */

bool blob_set(struct blob *blob, const uint8_t *bytes, size_t length);
void blob_clear(struct blob *blob);

/* A connection in CLOSED, entered in the stack's tables. NULL if out of memory. */
struct conn *conn_new(struct stack *stack, struct claim *claim, const struct tuple *tuple,
		      uint32_t link_mtu, const struct socket_options *options, seqno iss,
		      bool is_server);
void conn_free(struct conn *conn);

/* The peer's first packet has come. False if out of memory. */
bool conn_set_isr(struct conn *conn, seqno isr);

void conn_enter(struct conn *conn, enum dccp_state state);

/* Tells the owner, once, that it is over. `error` is an errno, or 0 for a normal close. */
void conn_tell_end(struct conn *conn, int error);

/* Frees what only a live connection needs, enters CLOSED or TIMEWAIT, and tells the owner. */
void conn_end(struct conn *conn, enum dccp_state state, int error);

/* Sends a Reset, and ends in CLOSED. */
void conn_reset(struct conn *conn, struct reset_reason reason, int error);

void conn_emit(struct conn *conn, enum dccp_event_type type, uint64_t value, uint64_t tag);
void conn_follow_path_mtu(struct conn *conn);

static inline bool conn_is_live(const struct conn *conn)
{
	return conn->state != DCCP_STATE_CLOSED && conn->state != DCCP_STATE_TIMEWAIT;
}

static inline bool conn_carries_data(const struct conn *conn)
{
	return conn->state == DCCP_STATE_PARTOPEN || conn->state == DCCP_STATE_OPEN;
}

static inline bool conn_is_closing(const struct conn *conn)
{
	return conn->state == DCCP_STATE_CLOSEREQ || conn->state == DCCP_STATE_CLOSING;
}

static inline bool conn_wants(const struct conn *conn, enum dccp_event_type type)
{
	return conn->options.events & DCCP_EVENT_BIT(type);
}

/* ---- input.c ---- */

/* RFC 4340 8.5 from step 4 on. */
void conn_input(struct conn *conn, struct packet *packet, enum ecn_codepoint ecn);

/* False if the error is not about a packet that we sent lately. */
bool conn_path_error(struct conn *conn, const struct path_error *error,
		     const struct packet *quoted);

/* ---- input_options.c ---- */

/* What a packet's options add up to. */
struct findings {
	struct ack_news news;
	uint64_t ndp_count;
	bool corrupt; /* by its Data Checksum */
};

/* False if they made us reset the connection. */
bool conn_process_options(struct conn *conn, const struct packet *packet,
			  struct findings *findings);

/* ---- schedule.c ---- */

/* Fires the timers that are due and sends what may be sent. Returns the next deadline. */
nanos conn_run(struct conn *conn);

/* Sends Close or CloseReq, and enters the state that waits for its answer. */
void conn_start_closing(struct conn *conn, enum dccp_state state);
void conn_repeat_request(struct conn *conn);

/* ---- output.c ---- */

/* Any type that needs no more than the connection's state: not Data, DataAck or Reset. */
void conn_send_control(struct conn *conn, enum packet_type type);
/* A Sync or a SyncAck, padded to an IP packet of `size` bytes unless that is 0. */
void conn_send_sync(struct conn *conn, enum packet_type type, seqno ack, size_t size);
void conn_send_reset(struct conn *conn, struct reset_reason reason);

/* How much a datagram's packet needs to carry an acknowledgement. */
enum ack_need {
	ACK_NEEDLESS,
	ACK_IF_IT_FITS,
	ACK_NEEDED, /* on an Ack of its own, if it does not fit */
};

void conn_send_datagram(struct conn *conn, const struct datagram *datagram, enum ack_need need);

/* The largest datagram that leaves room for the headers and the usual options (RFC 4340 14). */
size_t conn_datagram_room(const struct conn *conn);

/* ---- negotiation.c ---- */

bool negotiation_supports(const struct socket_options *options);

/* Before the first packet is sent or read: says what we accept. */
void negotiation_prepare(struct conn *conn);
/* Before the first packet is sent, and so after a server has read the Request: asks. */
void negotiation_open(struct conn *conn);
/* After options have changed. */
void negotiation_update(struct conn *conn, const struct socket_options *old);
void negotiation_change_ccids(struct conn *conn);

/* Starts or replaces the CCIDs to match the features. False if out of memory. */
bool negotiation_follow_ccids(struct conn *conn);

/* Whether the CCID in force for our data is one that the application allows. */
bool negotiation_allows_data(const struct conn *conn);

/* RFC 4340 7.5.2: keeps the Sequence Window well above `packets` for each round trip. */
void negotiation_widen_window(struct conn *conn, uint64_t packets);
struct window_widths negotiation_widths(const struct conn *conn);

#endif
