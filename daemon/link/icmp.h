/* ICMP (RFC 792) and ICMPv6 (RFC 4443): reading messages, and composing answers. No I/O. */
#ifndef LINK_ICMP_H
#define LINK_ICMP_H

#include "link/ip.h"

#define ICMP_HEADER_SIZE 8

/* A message to send back to a packet's source. `body` points into that packet. */
struct icmp_answer {
	uint8_t protocol;
	uint8_t header[ICMP_HEADER_SIZE];
	const uint8_t *body;
	size_t body_length;
};

/* Whether the packet's protocol is the ICMP of its own family. */
bool icmp_is_carried(const struct ip_packet *packet);

/* Checks the length and the checksum. The next three functions need that done. */
enum drop_reason icmp_validate(const struct ip_packet *packet);
bool icmp_is_echo_request(const struct ip_packet *packet);
void icmp_answer_echo(const struct ip_packet *request, struct icmp_answer *answer);

/* What a message of IPPROTO_ICMP or IPPROTO_ICMPV6 says of a path. False if nothing. */
bool icmp_error_kind(uint8_t protocol, uint8_t type, uint8_t code, enum path_error_kind *kind);

/* Reads an error about a DCCP packet from the address it was sent to. Leaves `tuple.link` 0. */
enum drop_reason icmp_read_error(const struct ip_packet *packet, struct path_error *error);

/*
 * The error for a packet that is `refused`, or else of a protocol that we lack. False if it must
 * get none. The caller checks the addresses and the rate.
 */
bool icmp_answer_error(const struct ip_packet *packet, struct icmp_answer *answer);

#endif
