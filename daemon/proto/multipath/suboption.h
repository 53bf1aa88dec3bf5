/* The bytes of the Multipath Option and of its feature (RFC 9897 3.1, 3.2). */
#ifndef PROTO_MULTIPATH_SUBOPTION_H
#define PROTO_MULTIPATH_SUBOPTION_H

#include "proto/option.h"

#define FEATURE_MULTIPATH_CAPABLE 10

#define MP_KEY_SIZE 8 /* of Key Type 0, the only one that we have */
#define MP_HMAC_SIZE 20

/* What MP_SEQ takes from a datagram's room, with padding. */
#define MP_SEQ_RESERVE 12

/* More of these in one packet are not read, and so their sender repeats them. */
#define MP_MAX_SIGNALS 8

enum suboption_type {
	MP_CONFIRM,
	MP_JOIN,
	MP_FAST_CLOSE,
	MP_KEY,
	MP_SEQ,
	MP_HMAC,
	MP_RTT,
	MP_ADDADDR,
	MP_REMOVEADDR,
	MP_PRIO,
	MP_CLOSE,
	MP_EXP,
};

/* 3.2.10 */
enum {
	PRIORITY_UNUSED,
	PRIORITY_STANDBY,
	PRIORITY_SECONDARY,
	PRIORITY_PRIMARY,
};

/* What one host brings to the first handshake. */
struct mp_identity {
	uint32_t id; /* the Connection Identifier */
	uint8_t key[MP_KEY_SIZE];
};

struct mp_join {
	uint8_t address_id;
	uint32_t connection_id;
	uint32_t nonce;
};

/* One of the three suboptions that call for an MP_CONFIRM (table 4). */
struct mp_signal {
	enum suboption_type type;
	uint8_t address_id;
	uint8_t priority;
	uint16_t port; /* 0 if none is given */
	uint32_t nonce;
	struct ip_address address;

	/* As it was received. */
	struct option option;
	const uint8_t *hmac; /* NULL if none followed it */
};

struct mp_confirmation {
	seqno seq;
	enum suboption_type type;
};

enum key_offer {
	KEY_ABSENT,
	KEY_MALFORMED,
	KEY_OF_OTHER_TYPE,
	KEY_PLAIN,
};

/* All that one packet says about multipath. It points into the packet. */
struct suboptions {
	bool asks;   /* Change R offers version 0 */
	bool agrees; /* Confirm L chose version 0 */
	enum key_offer key_offer;
	struct mp_identity identity;

	bool has_join;
	bool has_bad_join;
	struct mp_join join;
	const uint8_t *join_hmac;
	const uint8_t *lone_hmac; /* the first that follows no suboption of its own */

	const uint8_t *close_key;
	const uint8_t *fast_close_key;
	bool has_seq;
	seqno seq;
	bool has_rtt;
	uint32_t rtt_ms;

	size_t signal_count;
	size_t confirmation_count;
	struct mp_signal signals[MP_MAX_SIGNALS];
	struct mp_confirmation confirmations[MP_MAX_SIGNALS];
};

/* Whether a Multipath Option is of a type that we act on, and has a length that fits it. */
bool suboption_is_valid(const struct option *option);

void suboptions_read(struct suboptions *found, const struct packet *packet);

/* These write nothing if there is no room. */
void suboption_put_capable(struct option_writer *writer, enum option_type change_or_confirm);
void suboption_put_key(struct option_writer *writer, const struct mp_identity *identity);
void suboption_put_join(struct option_writer *writer, const struct mp_join *join);
void suboption_put_seq(struct option_writer *writer, seqno seq);
void suboption_put_hmac(struct option_writer *writer, const uint8_t hmac[MP_HMAC_SIZE]);
void suboption_put_rtt(struct option_writer *writer, nanos smoothed, nanos age);
void suboption_put_signal(struct option_writer *writer, const struct mp_signal *signal);
/* Of a signal that was received, in a packet with this MP_SEQ. */
void suboption_put_confirm(struct option_writer *writer, seqno seq, const struct mp_signal *signal);
/* MP_CLOSE or MP_FAST_CLOSE */
void suboption_put_close(struct option_writer *writer, enum suboption_type type,
			 const uint8_t key[MP_KEY_SIZE]);

#endif
