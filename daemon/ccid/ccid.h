/*
 * Congestion control as two tables of callbacks, one for each end of a half-connection (RFC 4340
 * 10). The core allocates each end's state, zeroed, and never looks inside.
 */
#ifndef CCID_CCID_H
#define CCID_CCID_H

#include "libclient/options.h"
#include "proto/feature.h"
#include "proto/nonce.h"
#include "proto/pmtu.h"
#include "proto/received_log.h"
#include "proto/rtt.h"
#include "proto/send_queue.h"
#include "proto/sent_log.h"
#include "proto/window.h"

/* The parts of its connection that a CCID may use. It outlives the CCID's state. */
struct ccid_env {
	struct features *features;
	struct sent_log *sent;
	const struct received_log *received;
	const struct window *window;
	const struct rtt *rtt;
	const struct pmtu *pmtu;
	const struct nonces *nonces; /* NULL unless we send them */
	const struct socket_options *options;
	struct dccp_info *counters; /* for congestion_events and timeouts */
	size_t max_packet_size;
	/* Of a lone flow's growth in congestion avoidance: 1, or less with multipath (RFC 6356). */
	double growth_share;
	/* The same for a CCID that has a rate: the part of its equation's that it leaves unused. */
	double rate_ceded;
};

/* A valid packet from the peer, after all its options. */
struct arrival {
	const struct packet *packet;
	enum ecn_codepoint ecn;
	uint64_t gap; /* how many sequence numbers it skipped */
	bool late;    /* it fills an earlier gap */
	uint64_t ndp_count;
	bool reader_is_slow; /* our application's queue is filling up */
};

struct ccid_sender {
	size_t state_size;
	bool awaits_dupacks; /* see struct sent_log */
	/* Asks for the features that it needs. If not `certain`, another CCID may yet be chosen. */
	void (*negotiate)(struct features *features, const struct socket_options *options,
			  bool certain);
	void (*start)(void *state, const struct ccid_env *env, nanos now);

	/* When a datagram may leave: `now` or earlier, later, or NEVER until feedback comes. */
	nanos (*send_time)(void *state, const struct datagram *datagram, nanos now);
	/* Optional: adds CCVal and options to any packet. It may be called twice for one packet. */
	void (*prepare)(void *state, struct packet *packet, struct option_writer *writer,
			nanos now);
	/* A datagram has left. `backlog` says that more are waiting. */
	void (*sent)(void *state, const struct sent_packet *packet, bool backlog, nanos now);

	/* Optional: an option from 192 to 255. */
	enum option_verdict (*option)(void *state, const struct packet *packet,
				      const struct option *option);
	void (*received)(void *state, const struct arrival *arrival, const struct ack_news *news,
			 nanos now);
	/* Optional: losses that a timer found, between two packets from the peer. */
	void (*lost)(void *state, const struct ack_news *news, nanos now);

	nanos (*deadline)(const void *state);
	void (*expire)(void *state, nanos now);
	/* Optional: when a Sync should draw out an ack that the peer may be holding, or NEVER. */
	nanos (*probe_time)(const void *state);

	/* About how many packets it may send in a round trip; at least 1. */
	uint64_t (*window)(const void *state);
	/* Optional: the same for the Sequence Window, if that must allow for more. */
	uint64_t (*reach)(const void *state);
	/* Fills in allowed_rate_bps and whichever other figures it has. */
	void (*describe)(const void *state, struct dccp_info *info);
};

struct ccid_receiver {
	size_t state_size;
	void (*negotiate)(struct features *features, const struct socket_options *options,
			  bool certain);
	void (*start)(void *state, const struct ccid_env *env, nanos now);

	/* Optional: an option from 128 to 191. */
	enum option_verdict (*option)(void *state, const struct packet *packet,
				      const struct option *option);
	void (*received)(void *state, const struct arrival *arrival, nanos now);

	/* When an acknowledgement must leave, or NEVER. */
	nanos (*ack_time)(const void *state);
	/* Optional: adds feedback to an Ack or a DataAck. It may be called twice for one packet. */
	void (*prepare)(void *state, struct option_writer *writer, nanos now);
	/* The Ack or DataAck last prepared has left. */
	void (*acked)(void *state, nanos now);

	/* RFC 4340 11.1 */
	bool (*sender_is_quiescent)(const void *state, nanos now);
};

struct ccid {
	uint8_t id;
	const struct ccid_sender *sender;
	const struct ccid_receiver *receiver;
};

/* NULL if we do not have it. */
const struct ccid *ccid_find(uint64_t id);

/* The preferences of an application that names no CCID. */
struct preferences ccid_any(enum dccp_live_ccid live);

/* Turns a DCCP_CCIDS() list into preferences. False if it names one that we lack. */
bool ccid_preferences(int64_t list, struct preferences *preferences);

#endif
