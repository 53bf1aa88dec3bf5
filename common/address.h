/* struct ip_address and a port, to and from sockaddr and text. No logging, no name lookup. */
#ifndef COMMON_ADDRESS_H
#define COMMON_ADDRESS_H

#include "common/ip_address.h"

#include <netinet/in.h>
#include <sys/socket.h>

#define ADDRESS_TEXT_SIZE INET6_ADDRSTRLEN
#define ENDPOINT_TEXT_SIZE (ADDRESS_TEXT_SIZE + sizeof("[]:65535") - 1)

/* Returns 0, EAFNOSUPPORT, or EINVAL if `length` is too short. Ports are in host order. */
int address_from_sockaddr(const struct sockaddr *from, size_t length, struct ip_address *address,
			  uint16_t *port);

/* Gives AF_INET for an IPv4 address, else AF_INET6, and returns the length. */
socklen_t address_to_sockaddr(const struct ip_address *address, uint16_t port,
			      struct sockaddr_storage *to);

/* Takes "192.0.2.1" or "2001:db8::1". */
bool address_parse(const char *text, struct ip_address *address);

/* Both return `text`. An endpoint is "192.0.2.1:7000" or "[2001:db8::1]:7000". */
const char *address_format(const struct ip_address *address, char text[ADDRESS_TEXT_SIZE]);
const char *endpoint_format(const struct ip_address *address, uint16_t port,
			    char text[ENDPOINT_TEXT_SIZE]);

/* Whether it can name one host on a network: not unspecified, multicast or broadcast. */
bool address_is_unicast(const struct ip_address *address);
bool address_is_loopback(const struct ip_address *address);
/* fe80::/10, which means nothing without an interface. */
bool address_is_link_local(const struct ip_address *address);

/* AF_INET or AF_INET6, and the 4 or 16 bytes that stand for the address in that family. */
static inline int address_family(const struct ip_address *address)
{
	return ip_is_v4(address) ? AF_INET : AF_INET6;
}

static inline size_t address_size(const struct ip_address *address)
{
	return sizeof(address->bytes) - (ip_is_v4(address) ? IPV4_OFFSET : 0);
}

static inline const uint8_t *address_bytes(const struct ip_address *address)
{
	return address->bytes + (ip_is_v4(address) ? IPV4_OFFSET : 0);
}

#endif
