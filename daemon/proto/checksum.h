/* The Internet checksum (RFC 4340 9.1). */
#ifndef PROTO_CHECKSUM_H
#define PROTO_CHECKSUM_H

#include "proto/tuple.h"

/* Adds bytes to a running sum that starts at 0. Only the last piece may have an odd length. */
uint64_t checksum_add(uint64_t sum, const void *bytes, size_t length);

/* The sum of an IPv4 or IPv6 pseudo-header. It does not depend on which address is the source. */
uint64_t checksum_pseudo_header(const struct ip_address *a, const struct ip_address *b,
				uint8_t protocol, size_t length);

/* The value for a checksum field, in host order; 0 over a packet whose field is right. */
uint16_t checksum_finish(uint64_t sum);

#endif
