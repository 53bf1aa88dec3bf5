#include "common/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>

int address_from_sockaddr(const struct sockaddr *from, size_t length, struct ip_address *address,
			  uint16_t *port)
{
	struct sockaddr_in6 v6;
	struct sockaddr_in v4;

	if (!from || length < sizeof(from->sa_family))
		return EINVAL;
	switch (from->sa_family) {
	case AF_INET:
		if (length < sizeof(v4))
			return EINVAL;
		memcpy(&v4, from, sizeof(v4));
		*address = ip_from_v4(&v4.sin_addr);
		*port = ntohs(v4.sin_port);
		return 0;
	case AF_INET6:
		if (length < sizeof(v6))
			return EINVAL;
		memcpy(&v6, from, sizeof(v6));
		memcpy(address->bytes, &v6.sin6_addr, sizeof(address->bytes));
		*port = ntohs(v6.sin6_port);
		return 0;
	default:
		return EAFNOSUPPORT;
	}
}

socklen_t address_to_sockaddr(const struct ip_address *address, uint16_t port,
			      struct sockaddr_storage *to)
{
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6, .sin6_port = htons(port) };
	struct sockaddr_in v4 = { .sin_family = AF_INET, .sin_port = htons(port) };

	memset(to, 0, sizeof(*to));
	if (ip_is_v4(address)) {
		memcpy(&v4.sin_addr, address_bytes(address), sizeof(v4.sin_addr));
		memcpy(to, &v4, sizeof(v4));
		return sizeof(v4);
	}
	memcpy(&v6.sin6_addr, address->bytes, sizeof(v6.sin6_addr));
	memcpy(to, &v6, sizeof(v6));
	return sizeof(v6);
}

bool address_parse(const char *text, struct ip_address *address)
{
	struct in_addr v4;

	if (inet_pton(AF_INET, text, &v4) != 1)
		return inet_pton(AF_INET6, text, address->bytes) == 1;
	*address = ip_from_v4(&v4);
	return true;
}

const char *address_format(const struct ip_address *address, char text[ADDRESS_TEXT_SIZE])
{
	if (!inet_ntop(address_family(address), address_bytes(address), text, ADDRESS_TEXT_SIZE))
		text[0] = '\0';
	return text;
}

const char *endpoint_format(const struct ip_address *address, uint16_t port,
			    char text[ENDPOINT_TEXT_SIZE])
{
	char host[ADDRESS_TEXT_SIZE];

	(void)snprintf(text, ENDPOINT_TEXT_SIZE, ip_is_v4(address) ? "%s:%u" : "[%s]:%u",
		       address_format(address, host), port);
	return text;
}

bool address_is_unicast(const struct ip_address *address)
{
	const uint8_t *bytes = address_bytes(address);

	if (!ip_is_v4(address))
		return bytes[0] != 0xff && !ip_is_wildcard(address);
	/* 0/8, 224/4 and 255.255.255.255. Some clouds number their hosts from 240/4. */
	return bytes[0] != 0 && bytes[0] >> 4 != 0xe && memcmp(bytes, "\xff\xff\xff\xff", 4) != 0;
}

bool address_is_loopback(const struct ip_address *address)
{
	static const struct ip_address v6_loopback = { .bytes = { [15] = 1 } };

	return ip_is_v4(address) ? address->bytes[IPV4_OFFSET] == 127
				 : ip_equal(address, &v6_loopback);
}

bool address_is_link_local(const struct ip_address *address)
{
	return address->bytes[0] == 0xfe && (address->bytes[1] & 0xc0) == 0x80;
}
