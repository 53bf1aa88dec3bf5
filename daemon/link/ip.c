#include "link/ip.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proto/checksum.h"

#include <netinet/in.h>
#include <netinet/ip.h>

#define HOP_LIMIT 64
#define MOST_EXTENSION_HEADERS 8
#define EXTENSION_UNIT 8
#define IPV6_OPTION_PAD1 0
#define IPV6_MORE_FRAGMENTS 0x0001
#define IPV6_OFFSET_MASK 0xfff8

/* RFC 8200 4.2: the top two bits of an option's type say what to do if it is unknown. */
enum unknown_option_action {
	OPTION_SKIP,
	OPTION_DISCARD,
};

/* ---- IPv4 ---- */

static enum drop_reason parse_v4_options(const uint8_t *option, size_t left,
					 struct ip_packet *packet)
{
	while (left > 0 && option[0] != IPOPT_END) {
		size_t size = 1;

		if (option[0] != IPOPT_NOOP) {
			if (left < 2 || option[1] < 2 || option[1] > left)
				return DROP_MALFORMED;
			size = option[1];
		}
		/* Source routes let a stranger borrow an address (RFC 7126 4.3, 4.4). */
		if (option[0] == IPOPT_LSRR || option[0] == IPOPT_SSRR)
			packet->refused = true;
		option += size;
		left -= size;
	}
	return NOT_DROPPED;
}

static enum drop_reason parse_v4(const uint8_t *bytes, size_t length, bool whole,
				 struct ip_packet *packet)
{
	size_t header_size = (size_t)(bytes[0] & 0xf) * 4;
	uint16_t fragment;

	if (header_size < IPV4_HEADER_SIZE || header_size > length)
		return DROP_MALFORMED;
	packet->length = get_be(bytes + 2, 2);
	if (packet->length < header_size || (whole && packet->length > length))
		return DROP_MALFORMED;
	/* Routers quote a header that they have half updated. */
	if (whole && checksum_finish(checksum_add(0, bytes, header_size)) != 0)
		return DROP_BAD_CHECKSUM;

	fragment = (uint16_t)get_be(bytes + 6, 2);
	packet->header = (struct ip_header){
		.source = ip_from_v4(bytes + 12),
		.destination = ip_from_v4(bytes + 16),
		.protocol = bytes[9],
		.traffic_class = bytes[1],
		.dont_fragment = fragment & IP_DF,
		.more_fragments = fragment & IP_MF,
		.fragment_offset = (uint16_t)((fragment & IP_OFFMASK) * IP_FRAGMENT_UNIT),
		.fragment_id = (uint32_t)get_be(bytes + 4, 2),
	};
	packet->payload = bytes + header_size;
	packet->payload_length = min_u64(packet->length, length) - header_size;
	return parse_v4_options(bytes + IPV4_HEADER_SIZE, header_size - IPV4_HEADER_SIZE, packet);
}

static size_t build_v4(uint8_t *out, const struct ip_header *header, size_t payload_length)
{
	out[0] = 4 << 4 | IPV4_HEADER_SIZE / 4;
	out[1] = header->traffic_class;
	put_be(out + 2, 2, IPV4_HEADER_SIZE + payload_length);
	put_be(out + 4, 2, header->fragment_id);
	put_be(out + 6, 2,
	       (header->dont_fragment ? IP_DF : 0) | (header->more_fragments ? IP_MF : 0) |
		       header->fragment_offset / IP_FRAGMENT_UNIT);
	out[8] = HOP_LIMIT;
	out[9] = header->protocol;
	put_be(out + 10, 2, 0);
	memcpy(out + 12, header->source.bytes + IPV4_OFFSET, 4);
	memcpy(out + 16, header->destination.bytes + IPV4_OFFSET, 4);
	put_be(out + 10, 2, checksum_finish(checksum_add(0, out, IPV4_HEADER_SIZE)));
	return IPV4_HEADER_SIZE;
}

/* ---- IPv6 ---- */

static size_t offset_of(const struct ip_packet *packet, const uint8_t *field)
{
	return packet->bytes ? (size_t)(field - packet->bytes) : 0;
}

/* Parsing goes on, since an ICMP error behind the refused header must get no answer. */
static void refuse(struct ip_packet *packet, enum ipv6_problem_code problem, size_t offset)
{
	if (packet->refused)
		return;
	packet->refused = true;
	packet->problem = problem;
	packet->problem_offset = offset;
}

static enum drop_reason parse_v6_options(const uint8_t *option, size_t left,
					 struct ip_packet *packet)
{
	while (left > 0) {
		int action = option[0] >> 6;
		size_t size = 1;

		if (option[0] != IPV6_OPTION_PAD1) {
			if (left < 2 || option[1] > left - 2)
				return DROP_MALFORMED;
			size = 2 + (size_t)option[1];
		}
		if (action != OPTION_SKIP)
			refuse(packet, IPV6_PROBLEM_OPTION,
			       action == OPTION_DISCARD ? 0 : offset_of(packet, option));
		option += size;
		left -= size;
	}
	return NOT_DROPPED;
}

static enum drop_reason parse_extension(struct ip_packet *packet, size_t size, bool first)
{
	const uint8_t *bytes = packet->payload;
	struct ip_header *header = &packet->header;

	switch (header->protocol) {
	case IPPROTO_FRAGMENT:
		if (!packet->bytes)
			return DROP_FRAGMENT_INVALID;
		header->fragment_offset = get_be(bytes + 2, 2) & IPV6_OFFSET_MASK;
		header->more_fragments = bytes[3] & IPV6_MORE_FRAGMENTS;
		header->fragment_id = (uint32_t)get_be(bytes + 4, 4);
		return NOT_DROPPED;
	case IPPROTO_ROUTING: /* RFC 8200 4.4: we know no routing type */
		if (bytes[3] != 0)
			refuse(packet, IPV6_PROBLEM_FIELD, offset_of(packet, bytes + 2));
		return NOT_DROPPED;
	default:
		if (header->protocol == IPPROTO_HOPOPTS && !first) /* RFC 8200 4 */
			refuse(packet, IPV6_PROBLEM_NEXT_HEADER, packet->protocol_offset);
		return parse_v6_options(bytes + 2, size - 2, packet);
	}
}

static bool is_extension(uint8_t protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_DSTOPTS ||
	       protocol == IPPROTO_ROUTING || protocol == IPPROTO_FRAGMENT;
}

/* Stops after a Fragment header, unless its fragment is the whole packet (RFC 6946). */
static enum drop_reason parse_extensions(struct ip_packet *packet)
{
	struct ip_header *header = &packet->header;

	for (int count = 0; is_extension(header->protocol) && !ip_is_fragment(header); count++) {
		size_t size = EXTENSION_UNIT;
		enum drop_reason reason;

		if (count == MOST_EXTENSION_HEADERS)
			return DROP_IP_OPTION;
		if (packet->payload_length < size)
			return DROP_MALFORMED;
		if (header->protocol != IPPROTO_FRAGMENT)
			size += (size_t)packet->payload[1] * EXTENSION_UNIT;
		if (packet->payload_length < size)
			return DROP_MALFORMED;
		reason = parse_extension(packet, size, count == 0 && packet->bytes);
		if (reason != NOT_DROPPED)
			return reason;
		header->protocol = packet->payload[0];
		packet->protocol_offset = offset_of(packet, packet->payload);
		packet->payload += size;
		packet->payload_length -= size;
	}
	return NOT_DROPPED;
}

static enum drop_reason parse_v6(const uint8_t *bytes, size_t length, bool whole,
				 struct ip_packet *packet)
{
	struct ip_header *header = &packet->header;

	if (length < IPV6_HEADER_SIZE)
		return DROP_MALFORMED;
	packet->length = IPV6_HEADER_SIZE + get_be(bytes + 4, 2);
	if (whole && packet->length > length)
		return DROP_MALFORMED;
	memcpy(header->source.bytes, bytes + 8, sizeof(header->source));
	memcpy(header->destination.bytes, bytes + 24, sizeof(header->destination));
	/* A mapped address would pass for IPv4 everywhere after this. */
	if (ip_is_v4(&header->source) || ip_is_v4(&header->destination))
		return DROP_MALFORMED;
	header->traffic_class = (uint8_t)(get_be(bytes, 2) >> 4);
	packet->protocol_offset = 6;
	header->protocol = bytes[packet->protocol_offset];
	packet->payload = bytes + IPV6_HEADER_SIZE;
	packet->payload_length = min_u64(packet->length, length) - IPV6_HEADER_SIZE;
	return parse_extensions(packet);
}

static size_t build_v6(uint8_t *out, const struct ip_header *header, size_t payload_length)
{
	size_t extension = ip_is_fragment(header) ? IPV6_FRAGMENT_HEADER_SIZE : 0;

	put_be(out, 4, UINT32_C(6) << 28 | (uint32_t)header->traffic_class << 20);
	put_be(out + 4, 2, extension + payload_length);
	out[6] = extension ? IPPROTO_FRAGMENT : header->protocol;
	out[7] = HOP_LIMIT;
	memcpy(out + 8, header->source.bytes, sizeof(header->source));
	memcpy(out + 24, header->destination.bytes, sizeof(header->destination));
	if (extension) {
		out += IPV6_HEADER_SIZE;
		out[0] = header->protocol;
		out[1] = 0;
		put_be(out + 2, 2,
		       header->fragment_offset |
			       (header->more_fragments ? IPV6_MORE_FRAGMENTS : 0));
		put_be(out + 4, 4, header->fragment_id);
	}
	return IPV6_HEADER_SIZE + extension;
}

/* ---- Either ---- */

static enum drop_reason parse(const uint8_t *bytes, size_t length, bool whole,
			      struct ip_packet *packet)
{
	*packet = (struct ip_packet){ .bytes = bytes };
	switch (length > 0 ? bytes[0] >> 4 : 0) {
	case 4:
		return parse_v4(bytes, length, whole, packet);
	case 6:
		return parse_v6(bytes, length, whole, packet);
	default:
		return DROP_MALFORMED;
	}
}

enum drop_reason ip_parse(const uint8_t *bytes, size_t length, struct ip_packet *packet)
{
	return parse(bytes, length, true, packet);
}

enum drop_reason ip_parse_quoted(const uint8_t *bytes, size_t length, struct ip_packet *packet)
{
	return parse(bytes, length, false, packet);
}

enum drop_reason ip_parse_reassembled(struct ip_packet *packet)
{
	return ip_is_v4(&packet->header.source) ? NOT_DROPPED : parse_extensions(packet);
}

size_t ip_build(uint8_t out[IP_LARGEST_BUILT_HEADER], const struct ip_header *header,
		size_t payload_length)
{
	return ip_is_v4(&header->source) ? build_v4(out, header, payload_length)
					 : build_v6(out, header, payload_length);
}
