/* Reading and writing header options (RFC 4340 5.8). */
#ifndef PROTO_OPTION_H
#define PROTO_OPTION_H

#include "common/nanos.h"
#include "proto/packet.h"

enum option_type {
	OPTION_PADDING = 0,
	OPTION_MANDATORY = 1,
	OPTION_SLOW_RECEIVER = 2,
	OPTION_CHANGE_L = 32,
	OPTION_CONFIRM_L = 33,
	OPTION_CHANGE_R = 34,
	OPTION_CONFIRM_R = 35,
	OPTION_INIT_COOKIE = 36,
	OPTION_NDP_COUNT = 37,
	OPTION_ACK_VECTOR_0 = 38,
	OPTION_ACK_VECTOR_1 = 39,
	OPTION_DATA_DROPPED = 40,
	OPTION_TIMESTAMP = 41,
	OPTION_TIMESTAMP_ECHO = 42,
	OPTION_ELAPSED_TIME = 43,
	OPTION_DATA_CHECKSUM = 44,
	OPTION_MULTIPATH = 46,		 /* RFC 9897 3.2 */
	OPTION_FROM_CCID_SENDER = 128,	 /* to 191 (10.3) */
	OPTION_FROM_CCID_RECEIVER = 192, /* to 255 */
};

#define OPTION_MAX_DATA 253

/* The unit of Timestamp and Elapsed Time (13.1). */
#define OPTION_TICK (10 * MICROSECOND)

struct option {
	uint8_t type;
	uint8_t length; /* of the data alone */
	const uint8_t *data;
	bool mandatory;
	/*
	 * False if its type is unknown, its length wrong, or this kind of
	 * packet may not carry it.
	 */
	bool usable;
};

/* What became of an option. */
enum option_verdict {
	OPTION_PROCESSED,
	OPTION_IGNORED,	  /* which resets the connection if it was Mandatory (5.8.2) */
	OPTION_INVALID,	  /* which resets it with Option Error */
	OPTION_MALFORMED, /* the same, but the Reset quotes its length too (RFC 6323 3.3) */
};

struct option_reader {
	const uint8_t *next;
	size_t left;
	enum packet_type carrier;
};

struct option_reader option_reader_for(const struct packet *packet);

/*
 * Gives the next option, or false at the end. Padding is skipped, and Mandatory becomes a flag on
 * the option behind it; a Mandatory that is given as an option is misplaced.
 */
bool option_next(struct option_reader *reader, struct option *option);

/* The Reset that blames an option (5.6). */
struct reset_reason option_blame(const struct option *option, uint8_t code);

/* The Option Error that holds the first three bytes of an option with a length. */
struct reset_reason option_quote(const struct option *option);

struct option_writer {
	size_t length;
	size_t limit;
	bool overflowed; /* something did not fit, and was left out */
	uint8_t bytes[PACKET_MAX_HEADER];
};

void option_writer_init(struct option_writer *writer, size_t limit);
size_t option_room(const struct option_writer *writer);

/* These return false, having written nothing, if there is no room. */
bool option_put(struct option_writer *writer, uint8_t type, const uint8_t *data, size_t length);
bool option_put_number(struct option_writer *writer, uint8_t type, uint64_t value, size_t width);
bool option_put_encoded(struct option_writer *writer, const uint8_t *options, size_t length);

/* Writes an Elapsed Time field (13.2) in its shorter form if it can, and returns its width. */
size_t option_encode_elapsed(uint8_t field[4], nanos elapsed);

#endif
