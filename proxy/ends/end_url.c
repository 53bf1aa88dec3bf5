#include "proxy/ends/end_url.h"

#include "common/address.h"
#include "proxy/ends/udp_route.h"
#include "proxy/ends/url_keys.h"

#include <netdb.h>
#include <unistd.h>

bool end_url_parse(struct end_url *end, const char *text, const char *role,
		   char problem[PROBLEM_SIZE])
{
	const char *scheme, *host;

	end->url = dccp_url_parse(text);
	if (!end->url)
		return refuse(problem, "%s: %s", role, dccp_last_error());
	scheme = dccp_url_scheme(end->url);
	host = dccp_url_host(end->url);
	end->is_dccp = strcmp(scheme, "udp") != 0;
	end->is_direct = strcmp(scheme, "dccp+direct") == 0;
	(void)snprintf(end->name, sizeof(end->name),
		       strchr(host, ':') ? "%s://[%s]:%u" : "%s://%s:%u", scheme, host,
		       dccp_url_port(end->url));
	return true;
}

/* :: takes both families, but a kernel may lack IPv6. The links of DCCP see to their own. */
static const char *wildcard_for(const struct end_url *end)
{
	int probe;

	if (end->is_dccp)
		return "::";
	probe = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (probe < 0)
		return "0.0.0.0";
	(void)close(probe);
	return "::";
}

static bool is_broadcast(const struct ip_address *address)
{
	const struct ip_address everyone = ip_from_v4(&(uint32_t){ INADDR_BROADCAST });

	return ip_equal(address, &everyone);
}

bool end_url_can_use(const struct end_url *end, const struct sockaddr *address, size_t length)
{
	struct ip_address ip;
	uint16_t port;

	if (address_from_sockaddr(address, length, &ip, &port) != 0)
		return false;
	return address_is_unicast(&ip) || (end->listens && ip_is_wildcard(&ip)) ||
	       (!end->is_dccp && (ip_is_multicast(&ip) || is_broadcast(&ip)));
}

static bool take_reuse(struct end_url *end, char problem[PROBLEM_SIZE])
{
	enum choice reuse;

	if (!take_switch(end, "reuse_port", &reuse, problem))
		return false;
	end->reuses_port = reuse == CHOICE_ON;
	if (end->reuses_port && (!end->listens || (end->is_dccp && !end->is_direct)))
		return refuse(problem,
			      "%s: reuse_port is for a udp:// or dccp+direct:// URL that listens",
			      end->name);
	return true;
}

bool end_url_read_host(struct end_url *end, char problem[PROBLEM_SIZE])
{
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM,
					.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV };
	const struct sockaddr *address = (const struct sockaddr *)&end->address;
	const char *host = dccp_url_host(end->url);
	uint16_t port = dccp_url_port(end->url);
	char service[sizeof("65535")];
	struct addrinfo *found;

	if (!take_reuse(end, problem))
		return false;
	if (!*host && !end->listens)
		return refuse(problem, "%s: it needs a host to %s, as in %s://192.0.2.1:%u",
			      end->name, end->is_dccp ? "call" : "send to",
			      dccp_url_scheme(end->url), port);
	(void)snprintf(service, sizeof(service), "%u", port);
	if (getaddrinfo(*host ? host : wildcard_for(end), service, &hints, &found) != 0)
		return !strchr(host, ':') ||
		       refuse(problem,
			      "%s: the zone must be an interface, after a link-local address",
			      end->name);
	memcpy(&end->address, found->ai_addr, found->ai_addrlen);
	freeaddrinfo(found);
	end->is_numeric = true;
	if (end_url_can_use(end, address, sizeof(end->address)) &&
	    address_from_sockaddr(address, sizeof(end->address), &end->ip, &port) == 0)
		return true;
	return refuse(problem, "%s: the host must be a unicast%s address", end->name,
		      end->is_dccp ? "" : ", multicast or broadcast");
}
