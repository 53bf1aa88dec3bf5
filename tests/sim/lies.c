#include "tests/sim/lies.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proto/option.h"

#define RUN_LENGTH_BITS 0x3f /* RFC 4340 11.4 */
#define TIMESTAMP_SIZE 4

static void falsify_vector(enum lie lie, uint8_t *vector, size_t length)
{
	static const uint8_t states[LIE_COUNT] = { [LIE_ALL_MARKED] = 0x40, [LIE_ALL_LOST] = 0xc0 };

	/* The first run holds the packet that is acknowledged, which cannot have been lost. */
	for (size_t i = lie == LIE_ALL_LOST; i < length; i++)
		vector[i] = states[lie] | (vector[i] & RUN_LENGTH_BITS);
}

static void falsify_hold(nanos hold, uint8_t *field, size_t width)
{
	if (width > 0)
		put_be(field, width, min_u64(hold / OPTION_TICK, (UINT64_C(1) << 8 * width) - 1));
}

static void falsify_option(const struct deceit *deceit, uint8_t type, uint8_t *data, size_t length)
{
	if (deceit->lie != LIE_LONG_HOLD) {
		if (type == OPTION_ACK_VECTOR_0 || type == OPTION_ACK_VECTOR_1)
			falsify_vector(deceit->lie, data, length);
	} else if (type == OPTION_ELAPSED_TIME) {
		falsify_hold(deceit->hold, data, length);
	} else if (type == OPTION_TIMESTAMP_ECHO) {
		falsify_hold(deceit->hold, data + TIMESTAMP_SIZE, length - TIMESTAMP_SIZE);
	}
}

void tell_lie(const struct deceit *deceit, uint8_t *bytes, size_t length)
{
	uint8_t header[PACKET_MAX_HEADER];
	struct option_reader reader;
	struct option option;
	struct packet packet;

	if (deceit->lie == LIE_NONE ||
	    packet_parse(&packet, deceit->tuple, bytes, length) != PACKET_VALID ||
	    (packet.type != PACKET_ACK && packet.type != PACKET_DATAACK))
		return;
	for (reader = option_reader_for(&packet); option_next(&reader, &option);)
		if (option.usable && option.length > 0)
			falsify_option(deceit, option.type, bytes + (option.data - bytes),
				       option.length);
	if (deceit->lie == LIE_ACK_EARLY)
		packet.ack = deceit->newest;
	memcpy(bytes, header, packet_write_header(&packet, deceit->tuple, header));
}
