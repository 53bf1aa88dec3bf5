#include "proto/packet.h"

#include "common/bytes.h"
#include "proto/checksum.h"

#include <assert.h>

/* Offsets in the generic header (RFC 4340 5.1). */
enum {
	AT_SOURCE_PORT = 0,
	AT_DESTINATION_PORT = 2,
	AT_DATA_OFFSET = 4,
	AT_CCVAL_CSCOV = 5,
	AT_CHECKSUM = 6,
	AT_TYPE_X = 8,
	GENERIC_SHORT = 12,
	GENERIC_LONG = 16,
};

const char *packet_type_name(enum packet_type type)
{
	static const char *const names[PACKET_TYPE_COUNT] = {
		"Request", "Response", "Data", "Ack",	  "DataAck", "CloseReq",
		"Close",   "Reset",    "Sync", "SyncAck", "Listen",
	};

	return type < PACKET_TYPE_COUNT ? names[type] : "reserved";
}

static bool has_service(enum packet_type type)
{
	return type == PACKET_REQUEST || type == PACKET_RESPONSE || type == PACKET_LISTEN;
}

static size_t generic_length(bool short_seqnos)
{
	return short_seqnos ? GENERIC_SHORT : GENERIC_LONG;
}

/* Both numbers sit at the end of their part of the header, behind reserved bits. */
static size_t number_width(bool short_seqnos)
{
	return short_seqnos ? 3 : 6;
}

static size_t end_of_numbers(enum packet_type type, bool short_seqnos)
{
	size_t ack_subheader = short_seqnos ? 4 : 8;

	return generic_length(short_seqnos) + (packet_has_ack(type) ? ack_subheader : 0);
}

size_t packet_fixed_length(enum packet_type type, bool short_seqnos)
{
	bool has_last_word = has_service(type) || type == PACKET_RESET;

	return end_of_numbers(type, short_seqnos) + (has_last_word ? 4 : 0);
}

/* RFC 4340 9.2 */
static size_t covered_payload(const struct packet *packet)
{
	return packet->cscov ? (size_t)(packet->cscov - 1) * 4 : packet->payload_length;
}

static uint16_t checksum_of(const struct packet *packet, const struct tuple *tuple,
			    const uint8_t *header, size_t header_length)
{
	uint64_t sum = checksum_pseudo_header(&tuple->local, &tuple->remote, DCCP_PROTOCOL,
					      header_length + packet->payload_length);

	sum = checksum_add(sum, header, header_length);
	return checksum_finish(checksum_add(sum, packet->payload, covered_payload(packet)));
}

bool packet_parse_quoted(struct packet *packet, const uint8_t *bytes, size_t length)
{
	size_t generic, width;

	if (length < GENERIC_SHORT)
		return false;
	*packet = (struct packet){
		.source_port = (uint16_t)get_be(bytes + AT_SOURCE_PORT, 2),
		.destination_port = (uint16_t)get_be(bytes + AT_DESTINATION_PORT, 2),
		.type = bytes[AT_TYPE_X] >> 1 & 0xf,
		.ccval = bytes[AT_CCVAL_CSCOV] >> 4,
		.cscov = bytes[AT_CCVAL_CSCOV] & 0xf,
		.short_seqnos = !(bytes[AT_TYPE_X] & 1),
	};
	generic = generic_length(packet->short_seqnos);
	width = number_width(packet->short_seqnos);
	if (length < generic || packet->type >= PACKET_TYPE_COUNT)
		return false;
	packet->seq = get_be(bytes + generic - width, width);
	return !packet->short_seqnos || packet->type == PACKET_ACK ||
	       packet_is_datagram(packet->type);
}

enum packet_verdict packet_parse(struct packet *packet, const struct tuple *tuple,
				 const uint8_t *bytes, size_t length)
{
	size_t fixed, header_length, numbers, width;

	if (!packet_parse_quoted(packet, bytes, length))
		return PACKET_MALFORMED;
	fixed = packet_fixed_length(packet->type, packet->short_seqnos);
	header_length = (size_t)bytes[AT_DATA_OFFSET] * 4;
	if (header_length < fixed || header_length > length)
		return PACKET_MALFORMED;

	numbers = end_of_numbers(packet->type, packet->short_seqnos);
	width = number_width(packet->short_seqnos);
	if (packet_has_ack(packet->type))
		packet->ack = get_be(bytes + numbers - width, width);
	if (has_service(packet->type))
		packet->service = (uint32_t)get_be(bytes + numbers, 4);
	if (packet->type == PACKET_RESET)
		memcpy(&packet->reset, bytes + numbers, sizeof(packet->reset));
	packet->options = bytes + fixed;
	packet->options_length = header_length - fixed;
	packet->payload = bytes + header_length;
	packet->payload_length = length - header_length;

	if (covered_payload(packet) > packet->payload_length)
		return PACKET_MALFORMED;
	if (tuple_is_in_udp(tuple))
		return PACKET_VALID; /* RFC 6773 3.3: UDP's checksum stands in */
	return checksum_of(packet, tuple, bytes, header_length) ? PACKET_BAD_CHECKSUM
								: PACKET_VALID;
}

size_t packet_write_header(const struct packet *packet, const struct tuple *tuple,
			   uint8_t header[PACKET_MAX_HEADER])
{
	size_t fixed = packet_fixed_length(packet->type, packet->short_seqnos);
	size_t numbers = end_of_numbers(packet->type, packet->short_seqnos);
	size_t width = number_width(packet->short_seqnos);
	size_t length = fixed + (packet->options_length + 3) / 4 * 4;

	assert(length <= PACKET_MAX_HEADER && covered_payload(packet) <= packet->payload_length);
	memset(header, 0, length);
	put_be(header + AT_SOURCE_PORT, 2, packet->source_port);
	put_be(header + AT_DESTINATION_PORT, 2, packet->destination_port);
	header[AT_DATA_OFFSET] = (uint8_t)(length / 4);
	header[AT_CCVAL_CSCOV] = (uint8_t)(packet->ccval << 4 | packet->cscov);
	header[AT_TYPE_X] = (uint8_t)(packet->type << 1 | !packet->short_seqnos);
	put_be(header + generic_length(packet->short_seqnos) - width, width, packet->seq);
	if (packet_has_ack(packet->type))
		put_be(header + numbers - width, width, packet->ack);
	if (has_service(packet->type))
		put_be(header + numbers, 4, packet->service);
	if (packet->type == PACKET_RESET)
		memcpy(header + numbers, &packet->reset, sizeof(packet->reset));
	if (packet->options_length > 0)
		memcpy(header + fixed, packet->options, packet->options_length);
	if (!tuple_is_in_udp(tuple))
		put_be(header + AT_CHECKSUM, 2, checksum_of(packet, tuple, header, length));
	return length;
}
