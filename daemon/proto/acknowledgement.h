/* The bytes of Ack Vector and Data Dropped options (RFC 4340 11.4, 11.7). */
#ifndef PROTO_ACKNOWLEDGEMENT_H
#define PROTO_ACKNOWLEDGEMENT_H

#include <stddef.h>
#include <stdint.h>

enum ack_state {
	ACK_RECEIVED = 0,
	ACK_MARKED = 1,
	ACK_RESERVED = 2,
	ACK_MISSING = 3,
};

enum drop_code {
	DROP_PROTOCOL = 0,
	DROP_NOT_LISTENING = 1,
	DROP_RECEIVE_BUFFER = 2,
	DROP_CORRUPT = 3,
	DROP_DELIVERED_CORRUPT = 7,
	DROP_NONE = 8, /* not on the wire: a Normal Block */
};

#define VECTOR_MAX_RUN 64U
#define NORMAL_BLOCK_MAX_RUN 128U
#define DROP_BLOCK_MAX_RUN 16U

static inline uint8_t vector_byte(enum ack_state state, uint64_t run)
{
	return (uint8_t)(state << 6 | (run - 1));
}

static inline enum ack_state vector_state(uint8_t byte)
{
	return byte >> 6;
}

static inline uint64_t vector_run(uint8_t byte)
{
	return byte % VECTOR_MAX_RUN + 1;
}

/* How many packets these bytes cover. Pieces of a fixed size let the compiler add them at once. */
static inline uint64_t vector_span(const uint8_t *bytes, size_t length)
{
	enum {
		PIECE = 16
	};
	uint64_t span = 0;

	for (; length >= PIECE; bytes += PIECE, length -= PIECE) {
		uint16_t piece = 0;

		for (size_t i = 0; i < PIECE; i++)
			piece += (uint16_t)vector_run(bytes[i]);
		span += piece;
	}
	while (length > 0)
		span += vector_run(bytes[--length]);
	return span;
}

static inline uint8_t drop_byte(enum drop_code code, uint64_t run)
{
	return (uint8_t)(code == DROP_NONE ? run - 1 : 0x80 | code << 4 | (run - 1));
}

static inline enum drop_code drop_byte_code(uint8_t byte)
{
	return byte & 0x80 ? byte >> 4 & 7 : DROP_NONE;
}

static inline uint64_t drop_byte_run(uint8_t byte)
{
	return byte % (byte & 0x80 ? DROP_BLOCK_MAX_RUN : NORMAL_BLOCK_MAX_RUN) + 1;
}

#endif
