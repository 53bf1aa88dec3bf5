/* An IP address of either family, as a plain value. */
#ifndef COMMON_IP_ADDRESS_H
#define COMMON_IP_ADDRESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* IPv6, or IPv4 mapped into it (::ffff:a.b.c.d). */
struct ip_address {
	uint8_t bytes[16];
};

#define IPV4_OFFSET 12

static inline struct ip_address ip_from_v4(const void *four_bytes)
{
	struct ip_address address = { .bytes = { [10] = 0xff, [11] = 0xff } };

	memcpy(address.bytes + IPV4_OFFSET, four_bytes, 4);
	return address;
}

static inline bool ip_is_v4(const struct ip_address *address)
{
	static const uint8_t prefix[IPV4_OFFSET] = { [10] = 0xff, [11] = 0xff };

	return memcmp(address->bytes, prefix, sizeof(prefix)) == 0;
}

static inline bool ip_equal(const struct ip_address *a, const struct ip_address *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

/* :: or 0.0.0.0 */
static inline bool ip_is_wildcard(const struct ip_address *address)
{
	static const struct ip_address zero;
	size_t start = ip_is_v4(address) ? IPV4_OFFSET : 0;

	return memcmp(address->bytes + start, zero.bytes, sizeof(zero) - start) == 0;
}

#endif
