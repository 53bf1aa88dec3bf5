/* The feature negotiation state machine (RFC 4340 6). What to ask for is negotiation.c's job. */
#ifndef PROTO_FEATURE_H
#define PROTO_FEATURE_H

#include "proto/option.h"

/* Indexes into our table, which also has each feature's number on the wire. */
enum feature_id {
	FEATURE_CCID,
	FEATURE_SHORT_SEQNOS,
	FEATURE_SEQUENCE_WINDOW,
	FEATURE_ECN_INCAPABLE,
	FEATURE_ACK_RATIO,
	FEATURE_SEND_ACK_VECTOR,
	FEATURE_SEND_NDP_COUNT,
	FEATURE_MIN_COVERAGE,
	FEATURE_CHECK_DATA_CHECKSUM,
	FEATURE_ANNOUNCE_QUIESCENCE,
	FEATURE_QUIESCENT,
	FEATURE_SEND_RTT_ESTIMATE,
	FEATURE_SEND_LOSS_EVENT_RATE,
	FEATURE_COUNT,
};

/* Where a feature is located. */
enum feature_side {
	LOCAL,
	REMOTE,
};

/* 6.6.2. A Change that is wished for but not yet sent makes a feature UNSTABLE. */
enum feature_state {
	FEATURE_STABLE,
	FEATURE_CHANGING,
	FEATURE_UNSTABLE,
};

#define MAX_PREFERENCES 16

struct preferences {
	uint8_t values[MAX_PREFERENCES]; /* each below 16 or from 248 on, the most wanted first */
	uint8_t count;
	bool indifferent; /* the order is not ours to care about: as server, take the client's */
};

/* These are a third of an idle connection's memory, so they are packed. */
struct feature {
	uint64_t value : 48;
	uint8_t state;
	uint8_t changes_sent; /* new ones, counted as far as 2 */
	seqno fgss : 48;      /* 6.6.4, kept for each feature */
	bool mandatory;
	bool peer_asked; /* a valid Change has arrived */
	union {
		uint64_t announced; /* non-negotiable: the value in our Change */
		struct {	    /* server-priority */
			struct preferences preferences;
			uint32_t ever_offered; /* the set of values that a list of ours has held */
		};
	};
};

struct features {
	struct feature table[FEATURE_COUNT][2];
	bool is_server;
	bool have_fgsr;
	seqno fgsr;
	uint32_t ccids_seen[2]; /* for each sender, the set of CCIDs that it has run or asked for */
	uint8_t changing;	/* how many features are in each of these states */
	uint8_t unstable;

	/* The Confirms that we owe, encoded when their Changes arrived. */
	uint8_t confirms[200];
	uint8_t confirms_length;
	bool confirms_unsent;
};

void features_init(struct features *features, bool is_server);
const char *feature_name(enum feature_id id);

static inline uint64_t feature_value(const struct features *features, enum feature_side side,
				     enum feature_id id)
{
	return features->table[id][side].value;
}

static inline bool feature_is_stable(const struct features *features, enum feature_side side,
				     enum feature_id id)
{
	return features->table[id][side].state == FEATURE_STABLE;
}

bool preferences_have(const struct preferences *preferences, uint64_t value);

/* Moves a value to the front. False if the list lacks it. */
bool preferences_promote(struct preferences *preferences, uint8_t value);

/* Server-priority: sets what we accept. It sends nothing, unless a Change is under way (6.6.5). */
void feature_prefer(struct features *features, enum feature_side side, enum feature_id id,
		    const struct preferences *preferences);

/* Server-priority: opens a negotiation with the present preferences. */
void feature_change(struct features *features, enum feature_side side, enum feature_id id,
		    bool mandatory);

/* Asks for a Boolean to be 1, unless it is. If `required`, 0 is refused from now on. */
void feature_enable(struct features *features, enum feature_side side, enum feature_id id,
		    bool required);

/* The same for one that we can do without, unless it has been discussed already. */
void feature_suggest(struct features *features, enum feature_side side, enum feature_id id);

/* Non-negotiable: announces a new value for ours, and gives the one announced last. */
void feature_announce(struct features *features, enum feature_id id, uint64_t value);
uint64_t feature_announced(const struct features *features, enum feature_id id);

/* Processes a Change or a Confirm. Call features_packet_done() after a packet that had any. */
enum option_verdict features_receive(struct features *features, const struct packet *packet,
				     const struct option *option);
void features_packet_done(struct features *features, const struct packet *packet);

/* Keeps FGSR and FGSS within reach of circular comparison (erratum 974). */
void features_follow(struct features *features, seqno gsr, seqno gss);

/* Writes every Confirm and Change that is due, or nothing and returns false. */
bool features_write(const struct features *features, struct option_writer *writer);

/* What was written has left on packet `seq`. In the handshake, Confirms are kept to repeat. */
void features_sent(struct features *features, seqno seq, bool repeat_confirms);
void features_stop_repeating(struct features *features);

#endif
