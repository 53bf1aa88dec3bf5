/*
 * Multipath from the inside. A path is a pair of addresses, on which one subflow follows another.
 *
 *   handshake.c  the feature, the keys, and joins
 *   lifetime.c   the subflows' ends, and the connection's
 *   addresses.c  which addresses each host has, and which paths they make
 *   calling.c    which uplink a caller's first subflow opens on
 *   joining.c    when a caller opens a subflow on a path
 *   signals.c    the suboptions that are repeated until confirmed
 *   health.c     how long each path takes, and whether it still answers
 *   selection.c  which paths may be used
 *   scheduler.c  which of those takes a datagram
 *   copies.c     the scheduler that gives it to all of them
 *   coupling.c   one flow's share of a bottleneck that they have in common
 *   receive.c    packets, and how long a datagram waits for those before it
 *   figures.c    what the owner is told
 */
#ifndef PROTO_MULTIPATH_INTERNAL_H
#define PROTO_MULTIPATH_INTERNAL_H

#include "proto/multipath/proof.h"
#include "proto/multipath/resequencer.h"
#include "proto/stack_internal.h"

#include "common/macros.h"

/* Each table of addresses also has those that are being withdrawn, or have been. */
#define MAX_ADDRESSES (2 * DCCP_MAX_PATHS)
#define REMEMBERED_NONCES 32

/* Of the latest signals in one direction. */
struct signal_nonces {
	uint32_t ring[REMEMBERED_NONCES];
	uint64_t count;
};

/* How long a subflow may go unanswered while the connection has no need of it. */
#define SUBFLOW_TIMEOUT (5 * SECOND)

/* A suboption that we repeat until the peer confirms it (3.2.1). Zeroes if there is none. */
struct announcement {
	bool is_pending;
	uint8_t tries;
	seqno seq; /* of the last packet that carried it */
	nanos due;
};

/* The MP_SEQ of the newest signal about something, which outdates those before it (3.2.1). */
struct version {
	bool is_known;
	seqno seq;
};

struct own_address {
	bool in_use;
	bool is_gone;
	uint8_t id;
	uint8_t rank; /* 0 is the most wanted */
	struct uplink uplink;
	struct announcement announcement; /* MP_REMOVEADDR if it is gone, else MP_ADDADDR */
};

struct peer_address {
	bool in_use;
	bool is_gone;
	bool takes_joins; /* we called it, or the peer has advertised it */
	bool is_proven;	  /* a subflow to it has opened */
	uint8_t unproven_joins;
	uint8_t id;
	uint16_t port;
	struct ip_address address;
	struct version version;
};

struct health {
	nanos owed_since; /* when the oldest packet left that still lacks its answer; or NEVER */
	seqno last_demand;
	seqno answered;
	nanos answered_at; /* NEVER until its subflow is OPEN */
	nanos probed_at;
	nanos recent_rtt;
	double capacity;  /* bytes per second, as a queue has shown it; 0 if none has */
	nanos peak_queue; /* the longest recent wait in one */
	nanos peak_queue_at;
	seqno next_to_rescue;
	bool is_late;
	nanos late_since;

	/* Its record, which outlasts a subflow. */
	double loss;
	nanos stall; /* the worst of its late spells, when the last one ended */
	nanos stall_ended;
};

struct path {
	bool is_wanted; /* we keep a subflow on it */
	bool has_opened;
	bool is_lost; /* as the owner was last told */
	uint8_t own_id;
	uint8_t peer_id;
	uint16_t rank;
	struct subflow *subflow; /* NULL between two */
	struct health health;
	struct dccp_path figures; /* its names and its counters */

	nanos join_at;
	uint8_t failed_joins;
	bool is_unanswered; /* its last join was */

	uint8_t priority; /* for our data, as the peer has asked */
	struct version priority_version;
	uint8_t own_priority; /* for the peer's data */
	struct announcement announcement;

	bool is_chosen; /* the scheduler may use it */
	nanos last_sent;
	nanos grace; /* how long its latest datagram can afford to wait for a late answer */
	uint64_t next_copy;
	nanos told_rtt;
	nanos told_rtt_at;

	nanos peer_rtt; /* from MP_RTT; 0 if none has come */
	struct version newest_received;
	nanos last_received;
};

struct copies;

struct multipath {
	struct conn *conn;
	LIST_ENTRY(multipath) by_id;
	bool is_listed;
	bool is_caller;
	bool is_established;
	struct mp_identity own;
	struct mp_identity peer;
	struct binding binding; /* a listener's, or what a caller has bound */
	char via[DCCP_VIA_SIZE];

	nanos review_at;       /* when to list the uplinks and the wanted paths again; or NEVER */
	uint8_t uplinks_tried; /* by the first subflow's Requests */
	nanos next_uplink_at;
	uint8_t last_id;
	uint64_t reserved_ids[256 / 64];
	struct own_address own_addresses[MAX_ADDRESSES];
	struct peer_address peer_addresses[MAX_ADDRESSES];
	struct path paths[DCCP_MAX_PATHS];
	size_t path_count; /* the first so many are in use */
	unsigned unproven_joins;
	nanos pathless_since; /* NEVER while a subflow is open */

	struct signal_nonces taken, sent;

	seqno next_seq;
	const struct path *lead;
	nanos last_traffic;
	nanos backlog_since;
	nanos emptied_at; /* NEVER while datagrams wait */
	nanos slack;	  /* from the latest datagram's departure to its deadline; or NEVER */
	nanos help_until; /* under `backup`: the first path does not keep up, so all are used */
	nanos help_spell;
	struct copies *copies;

	struct resequencer resequencer;
	nanos extra_wait; /* learnt from datagrams that missed their turn */
	nanos extra_wait_at;
};

#define FOR_EACH_PATH(path, mp)                                                                    \
	for ((path) = (mp)->paths; (path) < (mp)->paths + (mp)->path_count; (path)++)

static inline bool path_is_open(const struct path *path)
{
	const struct subflow *subflow = path->subflow;

	/* A datagram of full size has no room for the MP_HMAC that a join repeats in PARTOPEN. */
	return subflow && (subflow_is_join(subflow) ? subflow->state == DCCP_STATE_OPEN
						    : subflow_carries_data(subflow));
}

static inline bool path_is_healthy(const struct path *path)
{
	return path_is_open(path) && !path->health.is_late;
}

static inline bool any_path(const struct multipath *mp, bool (*fits)(const struct path *path))
{
	const struct path *path;

	FOR_EACH_PATH (path, mp)
		if (fits(path))
			return true;
	return false;
}

static inline void review_soon(struct multipath *mp)
{
	mp->review_at = 0;
}

static inline seqno take_seq(struct multipath *mp)
{
	seqno seq = mp->next_seq;

	mp->next_seq = seq_add(seq, 1);
	return seq;
}

/* False if `seq` is outdated. */
static inline bool version_advance(struct version *version, seqno seq)
{
	if (version->is_known && seq_before(seq, version->seq))
		return false;
	*version = (struct version){ true, seq };
	return true;
}

/* Half of it goes in each `half_life`. */
static inline nanos faded(nanos amount, nanos age, nanos half_life)
{
	amount >>= min_u64(age / half_life, 63);
	return amount - amount / 2 * (age % half_life / MILLISECOND) / (half_life / MILLISECOND);
}

/* ---- handshake.c ---- */

/* A Request, a Response, or a packet in RESPOND. False if the packet is done with. */
bool handshake_input(struct subflow *subflow, const struct packet *packet,
		     const struct suboptions *found);

/* ---- lifetime.c ---- */

/* NULL if out of memory, or if the identifier in `secret` is taken. `secret` may be NULL. */
struct multipath *multipath_new(struct conn *conn, const uint8_t *secret);

/* One more subflow, in CLOSED. NULL if out of memory. */
struct subflow *multipath_add_subflow(struct multipath *mp, const struct subflow_seed *seed);
/* Whether the limits of the stack and of the user allow one more. */
bool multipath_admits_subflow(const struct multipath *mp);

/* Ends a subflow that the connection can do without. The peer is told if `may_send`. */
void multipath_drop(struct subflow *subflow, bool may_send);

/* A Reset has come with a valid MP_FAST_CLOSE. */
void take_fast_close(struct conn *conn, const struct packet *reset);

/* ---- addresses.c ---- */

/* Asks the driver, which may answer UPLINKS_UNKNOWN. */
size_t uplinks_find(const struct stack *stack, const struct tuple *peer, const char *via,
		    const struct binding *binding, struct uplink uplinks[DCCP_MAX_PATHS]);

/* Gives the first subflow's addresses the ID 0, and makes them the first path. */
void addresses_start(struct multipath *mp, const struct uplink *uplink);
void addresses_review(struct multipath *mp, nanos now);

struct own_address *own_address_find(struct multipath *mp, uint8_t id);
/* The one that a join may be sent to, or NULL. */
const struct own_address *own_address_at(const struct multipath *mp, const struct tuple *tuple);
/* The peer has confirmed its removal, or never will. */
void own_address_forget(struct multipath *mp, struct own_address *own, bool is_confirmed);

struct peer_address *peer_address_find(struct multipath *mp, uint8_t id);

/* These return whether the signal is to be confirmed. */
bool peer_address_add(struct subflow *subflow, const struct mp_signal *signal, seqno seq);
bool peer_address_remove(struct multipath *mp, const struct mp_signal *signal, seqno seq);

bool paths_have_room(const struct multipath *mp);
/* Gives a path to a subflow that the peer has opened, and proved. False if there is no room. */
bool paths_adopt(struct multipath *mp, struct subflow *subflow);
void path_attach(struct path *path, struct subflow *subflow);

/* ---- calling.c ---- */

/* Until the connection is established. Returns a deadline. */
nanos calling_run(struct multipath *mp, nanos now);

/* ---- joining.c ---- */

/* Completes a tuple that has the peer's end, and takes a port for it. Returns 0 or an errno. */
int open_tuple(struct stack *stack, struct account *account, const struct uplink *uplink,
	       struct tuple *tuple, struct subflow_seed *seed);

void joining_run(struct multipath *mp, nanos now);
nanos joining_deadline(const struct multipath *mp);
/* The peer has answered this join of ours, or our first Request, with its key. */
void joining_note_proof(const struct subflow *subflow);
/* The path's subflow has ended. */
void joining_note_end(struct path *path, bool was_open, bool was_refused, nanos now);

/* ---- signals.c ---- */

static inline void announce(struct announcement *announcement)
{
	*announcement = (struct announcement){ .is_pending = true };
}

void signals_input(struct subflow *subflow, const struct suboptions *found);
nanos signals_run(struct multipath *mp, nanos now);

/* ---- health.c ---- */

void health_start(struct path *path, nanos now);
void health_run(struct multipath *mp, nanos now);
nanos health_deadline(const struct multipath *mp);
/* Reports lost what is overdue on one path while another could still bring it in time. */
nanos health_rescue(struct multipath *mp, nanos now);

/* How long a datagram would now take to arrive; that with a price on loss; and on stalls too. */
nanos path_delay(const struct path *path, nanos now);
nanos path_present_cost(const struct path *path, nanos now);
nanos path_cost(const struct path *path, nanos now);
/* From 0 without a queue to 1 with one that is long for this path. */
double path_fullness(const struct path *path, nanos now);
/* Whether it has been late too recently to be preferred to one that has not. */
bool path_is_shaky(const struct path *path, nanos now);

/* ---- selection.c ---- */

/* Sets each path's `is_chosen`. */
void paths_choose(struct multipath *mp, nanos now);

/* Whether `other` could carry this path's data, now or once it answers again. */
bool path_may_stand_in(const struct path *other, const struct path *path);

/* ---- scheduler.c ---- */

/* Sends it, and has it reported lost if it stays unanswered for `patience` beside a faster path. */
void path_send(struct path *path, const struct datagram *datagram, seqno seq, nanos patience);

/* When the path's congestion control lets this datagram go, or NEVER. */
nanos path_send_time(const struct path *path, const struct datagram *datagram, nanos now);

/* ---- copies.c ---- */

/* Sends the first copy by `path`. False if out of memory. */
bool copies_begin(struct multipath *mp, struct path *path, const struct datagram *datagram,
		  nanos patience);
/* Sends the others. Returns when the next may go. */
nanos copies_run(struct multipath *mp, nanos now);
void copies_free(struct multipath *mp);

/* ---- coupling.c ---- */

void coupling_update(struct multipath *mp, nanos now);

/* ---- receive.c ---- */

void reorder_init(struct multipath *mp);
nanos reorder_run(struct multipath *mp, nanos now);
void reorder_flush(struct multipath *mp);

/* ---- figures.c ---- */

/* Tells the owner, if that is news. */
void path_report_up(struct multipath *mp, struct path *path);
void path_report_lost(struct multipath *mp, struct path *path);

#endif
