/* IPv4 (RFC 791) and IPv6 (RFC 8200) headers, to and from one plain struct. No I/O. */
#ifndef LINK_IP_H
#define LINK_IP_H

#include "link/counters.h"
#include "proto/tuple.h"

#define IPV4_HEADER_SIZE 20
#define IPV6_HEADER_SIZE 40
#define IPV6_FRAGMENT_HEADER_SIZE 8
#define IPV6_LEAST_MTU 1280
#define IP_LARGEST_LENGTH 65535 /* of the length field */
#define IP_LARGEST_PACKET (IPV6_HEADER_SIZE + IP_LARGEST_LENGTH)
#define IP_LARGEST_BUILT_HEADER (IPV6_HEADER_SIZE + IPV6_FRAGMENT_HEADER_SIZE)
#define IP_FRAGMENT_UNIT 8
#define IP_ECN_MASK 0x3

struct ip_header {
	struct ip_address source;
	struct ip_address destination;
	uint8_t protocol; /* past all extension headers; in a fragment, past the Fragment header */
	uint8_t traffic_class;
	bool dont_fragment; /* IPv4 only */
	bool more_fragments;
	uint16_t fragment_offset; /* bytes */
	uint32_t fragment_id;
};

/* RFC 4443 3.4 */
enum ipv6_problem_code {
	IPV6_PROBLEM_FIELD,
	IPV6_PROBLEM_NEXT_HEADER,
	IPV6_PROBLEM_OPTION,
};

struct ip_packet {
	struct ip_header header;
	const uint8_t *payload;
	size_t payload_length;

	/* The packet as it came, for an ICMP error to quote. NULL for a reassembled one. */
	const uint8_t *bytes;
	size_t length;		/* by its own header; a quoted packet may have fewer bytes */
	size_t protocol_offset; /* IPv6: where `header.protocol` was read */

	/* Well formed, but with an option or a header that asks for what we do not do. */
	bool refused;
	enum ipv6_problem_code problem;
	size_t problem_offset; /* 0 if the sender is not to be told */
};

static inline bool ip_is_fragment(const struct ip_header *header)
{
	return header->more_fragments || header->fragment_offset > 0;
}

/* Validates a whole packet. On NOT_DROPPED, `packet` points into `bytes`. */
enum drop_reason ip_parse(const uint8_t *bytes, size_t length, struct ip_packet *packet);

/* The same for the start of a packet, as an ICMP error quotes it. */
enum drop_reason ip_parse_quoted(const uint8_t *bytes, size_t length, struct ip_packet *packet);

/* Steps over the IPv6 extension headers that were behind the Fragment header. */
enum drop_reason ip_parse_reassembled(struct ip_packet *packet);

/* Writes the header, with a Fragment header for an IPv6 fragment, and returns its size. */
size_t ip_build(uint8_t out[IP_LARGEST_BUILT_HEADER], const struct ip_header *header,
		size_t payload_length);

#endif
