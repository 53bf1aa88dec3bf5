#include "link/icmp.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proto/checksum.h"

#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <netinet/ip_icmp.h>

#define ANY_CODE (-1)
#define IPV4_LARGEST_ERROR 576 /* RFC 1812 4.3.2.3 */
/* RFC 4443 3.1; libc has no names for these. */
#define ICMP6_DST_UNREACH_POLICY 5
#define ICMP6_DST_UNREACH_REJECT_ROUTE 6

/* The first row that matches counts. */
static const struct error_meaning {
	uint8_t protocol;
	uint8_t type;
	int16_t code;
	enum path_error_kind kind;
} meanings[] = {
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED, PATH_TOO_BIG },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_NET_UNREACH, PATH_NET_UNREACHABLE },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_NET_UNKNOWN, PATH_NET_UNREACHABLE },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_NET_UNR_TOS, PATH_NET_UNREACHABLE },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_PROT_UNREACH, PATH_PROTOCOL_UNREACHABLE },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_PORT_UNREACH, PATH_PORT_UNREACHABLE },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_NET_ANO, PATH_PROHIBITED },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_HOST_ANO, PATH_PROHIBITED },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ICMP_PKT_FILTERED, PATH_PROHIBITED },
	{ IPPROTO_ICMP, ICMP_DEST_UNREACH, ANY_CODE, PATH_HOST_UNREACHABLE },
	{ IPPROTO_ICMP, ICMP_TIME_EXCEEDED, ICMP_EXC_TTL, PATH_HOST_UNREACHABLE },

	{ IPPROTO_ICMPV6, ICMP6_PACKET_TOO_BIG, ANY_CODE, PATH_TOO_BIG },
	{ IPPROTO_ICMPV6, ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOROUTE, PATH_NET_UNREACHABLE },
	{ IPPROTO_ICMPV6, ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOPORT, PATH_PORT_UNREACHABLE },
	{ IPPROTO_ICMPV6, ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADMIN, PATH_PROHIBITED },
	{ IPPROTO_ICMPV6, ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_POLICY, PATH_PROHIBITED },
	{ IPPROTO_ICMPV6, ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_REJECT_ROUTE, PATH_PROHIBITED },
	{ IPPROTO_ICMPV6, ICMP6_DST_UNREACH, ANY_CODE, PATH_HOST_UNREACHABLE },
	{ IPPROTO_ICMPV6, ICMP6_TIME_EXCEEDED, ICMP6_TIME_EXCEED_TRANSIT, PATH_HOST_UNREACHABLE },
	{ IPPROTO_ICMPV6, ICMP6_PARAM_PROB, IPV6_PROBLEM_NEXT_HEADER, PATH_PROTOCOL_UNREACHABLE },
};

static bool is_v4(const struct ip_packet *packet)
{
	return ip_is_v4(&packet->header.source);
}

static uint8_t icmp_protocol(const struct ip_packet *packet)
{
	return is_v4(packet) ? IPPROTO_ICMP : IPPROTO_ICMPV6;
}

/* Of a message between the packet's two addresses. Only ICMPv6 covers a pseudo-header. */
static uint16_t icmp_checksum(const struct ip_packet *packet, const uint8_t *header,
			      const uint8_t *body, size_t body_length)
{
	uint64_t sum = 0;

	if (!is_v4(packet))
		sum = checksum_pseudo_header(&packet->header.source, &packet->header.destination,
					     IPPROTO_ICMPV6, ICMP_HEADER_SIZE + body_length);
	sum = checksum_add(sum, header, ICMP_HEADER_SIZE);
	return checksum_finish(checksum_add(sum, body, body_length));
}

bool icmp_is_carried(const struct ip_packet *packet)
{
	return packet->header.protocol == icmp_protocol(packet);
}

enum drop_reason icmp_validate(const struct ip_packet *packet)
{
	if (packet->payload_length < ICMP_HEADER_SIZE)
		return DROP_MALFORMED;
	if (icmp_checksum(packet, packet->payload, packet->payload + ICMP_HEADER_SIZE,
			  packet->payload_length - ICMP_HEADER_SIZE) != 0)
		return DROP_BAD_CHECKSUM;
	return NOT_DROPPED;
}

bool icmp_is_echo_request(const struct ip_packet *packet)
{
	return packet->payload[0] == (is_v4(packet) ? ICMP_ECHO : ICMP6_ECHO_REQUEST);
}

bool icmp_error_kind(uint8_t protocol, uint8_t type, uint8_t code, enum path_error_kind *kind)
{
	for (size_t i = 0; i < ARRAY_SIZE(meanings); i++) {
		if (meanings[i].protocol == protocol && meanings[i].type == type &&
		    (meanings[i].code == code || meanings[i].code == ANY_CODE)) {
			*kind = meanings[i].kind;
			return true;
		}
	}
	return false;
}

enum drop_reason icmp_read_error(const struct ip_packet *packet, struct path_error *error)
{
	const uint8_t *message = packet->payload;
	enum path_error_kind kind;
	struct ip_packet quoted;

	if (!icmp_error_kind(icmp_protocol(packet), message[0], message[1], &kind))
		return DROP_UNUSED_ICMP;
	if (ip_parse_quoted(message + ICMP_HEADER_SIZE, packet->payload_length - ICMP_HEADER_SIZE,
			    &quoted) != NOT_DROPPED)
		return DROP_MALFORMED;
	if (quoted.header.protocol != DCCP_PROTOCOL || quoted.header.fragment_offset > 0 ||
	    !ip_equal(&quoted.header.source, &packet->header.destination))
		return DROP_UNUSED_ICMP;

	*error = (struct path_error){
		.kind = kind,
		.tuple = { .local = quoted.header.source, .remote = quoted.header.destination },
		.quoted = quoted.payload,
		.quoted_length = quoted.payload_length,
		.quoted_size = (uint32_t)quoted.length,
	};
	if (error->kind == PATH_TOO_BIG) /* RFC 1191 4, RFC 4443 3.2 */
		error->mtu =
			(uint32_t)(is_v4(packet) ? get_be(message + 6, 2) : get_be(message + 4, 4));
	return NOT_DROPPED;
}

static void compose(const struct ip_packet *packet, uint8_t type, uint8_t code, uint64_t rest,
		    struct icmp_answer *answer)
{
	answer->protocol = icmp_protocol(packet);
	answer->header[0] = type;
	answer->header[1] = code;
	put_be(answer->header + 2, 2, 0);
	put_be(answer->header + 4, 4, rest);
	put_be(answer->header + 2, 2,
	       icmp_checksum(packet, answer->header, answer->body, answer->body_length));
}

void icmp_answer_echo(const struct ip_packet *request, struct icmp_answer *answer)
{
	answer->body = request->payload + ICMP_HEADER_SIZE;
	answer->body_length = request->payload_length - ICMP_HEADER_SIZE;
	compose(request, is_v4(request) ? ICMP_ECHOREPLY : ICMP6_ECHO_REPLY, 0,
		get_be(request->payload + 4, 4), answer);
}

/* RFC 1122 3.2.2, RFC 4443 2.4: never an error about an error, nor about what might be one. */
static bool deserves_error(const struct ip_packet *packet)
{
	if (!packet->bytes || ip_is_fragment(&packet->header))
		return false;
	if (icmp_is_carried(packet) &&
	    (packet->payload_length == 0 || !icmp_is_echo_request(packet)))
		return false;
	if (packet->refused)
		return packet->problem_offset > 0;
	return is_v4(packet) || packet->header.protocol != IPPROTO_NONE;
}

bool icmp_answer_error(const struct ip_packet *packet, struct icmp_answer *answer)
{
	size_t room = is_v4(packet) ? IPV4_LARGEST_ERROR - IPV4_HEADER_SIZE
				    : IPV6_LEAST_MTU - IPV6_HEADER_SIZE;

	if (!deserves_error(packet))
		return false;
	answer->body = packet->bytes;
	answer->body_length = min_u64(packet->length, room - ICMP_HEADER_SIZE);
	if (is_v4(packet))
		compose(packet, ICMP_DEST_UNREACH, ICMP_PROT_UNREACH, 0, answer);
	else if (packet->refused)
		compose(packet, ICMP6_PARAM_PROB, packet->problem, packet->problem_offset, answer);
	else
		compose(packet, ICMP6_PARAM_PROB, IPV6_PROBLEM_NEXT_HEADER, packet->protocol_offset,
			answer);
	return true;
}
