/*
 * What dccpperf's two ends say to each other; dccpperf(1) describes the exchange.
 *
 * A message is four bytes (PERF_MAGIC, the version, the type, a count of fields), that many 64-bit
 * fields in network order, and a tail. Structs here only ever gain fields at their end: a reader
 * skips those that it does not know, and takes those that are absent as 0. Times are nanoseconds.
 */
#ifndef DCCPPERF_WIRE_H
#define DCCPPERF_WIRE_H

#include "common/nanos.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PERF_MAGIC 0xdc
#define PERF_VERSION 1
#define PERF_HEADER_SIZE 4
#define PERF_TEXT_SIZE 256
#define PERF_MESSAGE_MAX 512 /* of all but DATA, as this version writes them */

#define SMALLEST_DATAGRAM (PERF_HEADER_SIZE + sizeof(struct data_stamp))
#define LARGEST_DATAGRAM 65535
#define MOST_CONNECTIONS 10000
#define LONGEST_TEST (24 * 3600 * SECOND)
#define HIGHEST_RATE 1000000000000

enum message_type {
	MESSAGE_REFUSAL, /* the tail says why; the same in every version */
	MESSAGE_HELLO,	 /* answered by WELCOME */
	MESSAGE_WELCOME,
	MESSAGE_JOIN, /* on each further connection; answered by JOINED */
	MESSAGE_JOINED,
	MESSAGE_QUERY, /* answered by STATUS */
	MESSAGE_STATUS,
	MESSAGE_DATA, /* the tail is padding */
};

/* A test only moves forward through these. */
enum phase {
	PHASE_SETUP,
	PHASE_RUN,
	PHASE_STOP, /* ahead of time */
	PHASE_FINISH,
};

#define SPEC_REVERSE 0x1 /* the server sends */

struct test_spec {
	uint64_t flags; /* a server refuses any that it does not know */
	uint64_t busy, idle;
	uint64_t size;
	uint64_t rate; /* bit/s of all connections together; 0 is unlimited */
	nanos duration;
	nanos deadline; /* how long a datagram may wait to leave; 0 is no limit */
};

struct ticket {
	uint64_t token; /* random, so that only who received the WELCOME can join */
	uint64_t index; /* of the connection; the busy ones come first */
};

struct query {
	nanos asked; /* by the client's clock */
	uint64_t phase;
	uint64_t interval; /* a higher number than before ends an interval */
	uint64_t offset;   /* the server's clock less the client's, in two's complement */
};

struct delay_summary {
	nanos min, p50, p90, p99, p999, max;
};

struct progress {
	nanos elapsed;
	uint64_t received, bytes, missing;
};

/* Datagrams since the start, so that a lost STATUS loses nothing. Each end fills in its half. */
struct tally {
	uint64_t offered;
	uint64_t unsent; /* found the send queue full */
	uint64_t is_drained;
	uint64_t left; /* the sending host; known once drained */
	nanos sending_time;

	nanos elapsed;
	nanos arrival_span;
	uint64_t received, bytes;
	uint64_t missing; /* gaps in the numbers */
	uint64_t reordered;
	uint64_t overflowed; /* the receive queue; known in PHASE_FINISH */
	struct delay_summary last_interval, overall;
	struct progress interval_end; /* as `last_interval` ended; a repeated STATUS is later */

	/* The sender's congestion control as it drained: the least RTT and the sum of the rates. */
	nanos min_rtt;
	uint64_t delivery_rate;
};

struct status {
	nanos asked;	/* as in the query */
	nanos answered; /* by the server's clock */
	uint64_t phase, interval;
	struct tally tally;
};

struct data_stamp {
	uint64_t number; /* on its connection, from 0 */
	nanos sent;
};

struct message {
	enum message_type type;
	union {
		struct test_spec spec; /* HELLO */
		struct ticket ticket;  /* WELCOME and JOIN */
		struct query query;
		struct status status;
		struct data_stamp stamp;   /* DATA */
		char text[PERF_TEXT_SIZE]; /* REFUSAL; terminated, but not escaped */
	};
};

enum decoding {
	DECODED,
	DECODED_UNKNOWN_TYPE, /* to be ignored */
	DECODED_OTHER_VERSION,
	DECODED_FOREIGN, /* not dccpperf's, or cut short */
};

/* Returns the length. `out` has room for PERF_MESSAGE_MAX, or for DATA, SMALLEST_DATAGRAM. */
size_t message_encode(const struct message *message, uint8_t *out);
enum decoding message_decode(const uint8_t *bytes, size_t length, struct message *message);

/* What a server allows. */
struct limits {
	uint64_t clients, connections;
	uint64_t rate; /* 0 is unlimited */
	nanos duration;
};

/* Whether a client's spec is sound and within the limits on one test; if not, `why` says. */
bool spec_is_allowed(const struct test_spec *spec, const struct limits *limits,
		     char why[PERF_TEXT_SIZE]);

#endif
