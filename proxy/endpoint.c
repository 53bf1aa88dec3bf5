#include "proxy/endpoint.h"

#include "common/address.h"
#include "proxy/udp_route.h"

#include <netdb.h>
#include <unistd.h>

bool endpoint_parse(struct endpoint *endpoint, const char *text, const char *role,
		    char problem[PROBLEM_SIZE])
{
	const char *scheme, *host;

	endpoint->url = dccp_url_parse(text);
	if (!endpoint->url)
		return refuse(problem, "%s: %s", role, dccp_last_error());
	scheme = dccp_url_scheme(endpoint->url);
	host = dccp_url_host(endpoint->url);
	endpoint->is_dccp = strcmp(scheme, "udp") != 0;
	(void)snprintf(endpoint->name, sizeof(endpoint->name),
		       strchr(host, ':') ? "%s://[%s]:%u" : "%s://%s:%u", scheme, host,
		       dccp_url_port(endpoint->url));
	return true;
}

/* :: takes both families, but a kernel may lack IPv6. The daemon does its own. */
static const char *wildcard_for(const struct endpoint *endpoint)
{
	int probe;

	if (endpoint->is_dccp)
		return "::";
	probe = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (probe < 0)
		return "0.0.0.0";
	(void)close(probe);
	return "::";
}

bool endpoint_can_use(const struct endpoint *endpoint, const struct sockaddr *address,
		      size_t length)
{
	struct ip_address ip;
	uint16_t port;

	if (address_from_sockaddr(address, length, &ip, &port) != 0)
		return false;
	return address_is_unicast(&ip) || (endpoint->listens && ip_is_wildcard(&ip)) ||
	       (!endpoint->is_dccp && ip_is_multicast(&ip));
}

bool endpoint_read_host(struct endpoint *endpoint, char problem[PROBLEM_SIZE])
{
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM,
					.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV };
	const struct sockaddr *address = (const struct sockaddr *)&endpoint->address;
	const char *host = dccp_url_host(endpoint->url);
	uint16_t port = dccp_url_port(endpoint->url);
	char service[sizeof("65535")];
	struct addrinfo *found;

	if (!*host && !endpoint->listens)
		return refuse(problem, "%s: it needs a host to %s, as in %s://192.0.2.1:%u",
			      endpoint->name, endpoint->is_dccp ? "call" : "send to",
			      dccp_url_scheme(endpoint->url), port);
	(void)snprintf(service, sizeof(service), "%u", port);
	if (getaddrinfo(*host ? host : wildcard_for(endpoint), service, &hints, &found) != 0)
		return !strchr(host, ':') ||
		       refuse(problem,
			      "%s: the zone must be an interface, after a link-local address",
			      endpoint->name);
	memcpy(&endpoint->address, found->ai_addr, found->ai_addrlen);
	freeaddrinfo(found);
	endpoint->is_numeric = true;
	if (endpoint_can_use(endpoint, address, sizeof(endpoint->address)) &&
	    address_from_sockaddr(address, sizeof(endpoint->address), &endpoint->ip, &port) == 0)
		return true;
	return refuse(problem, "%s: the host must be a unicast%s address", endpoint->name,
		      endpoint->is_dccp ? "" : " or multicast");
}
