/* DCCP packets as a plain struct, to and from the wire (RFC 4340 5, RFC 5596 2.2.1). */
#ifndef PROTO_PACKET_H
#define PROTO_PACKET_H

#include "proto/seqno.h"
#include "proto/tuple.h"

enum packet_type {
	PACKET_REQUEST,
	PACKET_RESPONSE,
	PACKET_DATA,
	PACKET_ACK,
	PACKET_DATAACK,
	PACKET_CLOSEREQ,
	PACKET_CLOSE,
	PACKET_RESET,
	PACKET_SYNC,
	PACKET_SYNCACK,
	PACKET_LISTEN,
	PACKET_TYPE_COUNT,
};

#define PACKET_MAX_HEADER 1020
#define SERVICE_INVALID UINT32_MAX

struct reset_reason {
	uint8_t code;
	uint8_t data[3];
};

struct packet {
	uint16_t source_port;
	uint16_t destination_port;
	enum packet_type type;
	uint8_t ccval;
	uint8_t cscov;
	bool short_seqnos; /* X = 0: only the low 24 bits of `seq` and `ack` travel */
	seqno seq;
	seqno ack;		   /* if packet_has_ack() */
	uint32_t service;	   /* Request, Response, Listen */
	struct reset_reason reset; /* Reset */
	const uint8_t *options;	   /* read them with an option_reader */
	size_t options_length;
	const uint8_t *payload;
	size_t payload_length;
};

enum packet_verdict {
	PACKET_VALID,
	PACKET_MALFORMED,
	PACKET_BAD_CHECKSUM, /* the struct is filled in all the same */
};

static inline bool packet_has_ack(enum packet_type type)
{
	return type != PACKET_REQUEST && type != PACKET_DATA && type != PACKET_LISTEN;
}

/* Whether it holds a datagram, perhaps an empty one (RFC 4340 5.4). */
static inline bool packet_is_datagram(enum packet_type type)
{
	return type == PACKET_DATA || type == PACKET_DATAACK;
}

/* RFC 4340 7.7 */
static inline bool packet_is_non_data(enum packet_type type)
{
	return type != PACKET_REQUEST && type != PACKET_RESPONSE && !packet_is_datagram(type);
}

const char *packet_type_name(enum packet_type type);

/* The header's length without options. */
size_t packet_fixed_length(enum packet_type type, bool short_seqnos);

/* RFC 4340 8.5, step 1. The tuple's DCCP ports are not used. `packet` points into `bytes`. */
enum packet_verdict packet_parse(struct packet *packet, const struct tuple *tuple,
				 const uint8_t *bytes, size_t length);

/* Reads the ports, type and sequence number from the start of a packet that ICMP quotes. */
bool packet_parse_quoted(struct packet *packet, const uint8_t *bytes, size_t length);

/*
 * Writes the header with its padded options and its checksum, and returns its length. The options
 * must fit, and `cscov` must not reach past the payload.
 */
size_t packet_write_header(const struct packet *packet, const struct tuple *tuple,
			   uint8_t header[PACKET_MAX_HEADER]);

#endif
