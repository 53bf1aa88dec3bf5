#include "proxy/ends/udp_keys.h"

#include "common/address.h"
#include "common/prefix.h"
#include "proxy/ends/url_keys.h"

#include <stdlib.h>

static const struct number_key ttl_key = { "ttl", "hops", 1, 255, 0 };
static const struct number_key dscp_key = { "dscp", NULL, 0, 63, 0 };
static const struct number_key port_key = { "localport", NULL, 1, UINT16_MAX, 0 };

/* These ask for what is so anyway: large buffers, shared groups, datagrams kept as they are. */
static const char *const needless_keys[] = {
	"pkt_size", "buffer_size", "fifo_size", "overrun_nonfatal", "rcvbuf", "sndbuf",
	"reuse",    "broadcast",   NULL,
};

/* Takes whichever of two names for one key the URL has. */
static bool take_either(struct end_url *end, const char *name, const char *other,
			const char **value, char problem[PROBLEM_SIZE])
{
	const char *first = dccp_url_take(end->url, name), *second = dccp_url_take(end->url, other);

	*value = first ? first : second;
	return !first || !second ||
	       refuse(problem, "%s: %s and %s mean the same; give only one", end->name, name,
		      other);
}

static bool add_source(const struct end_url *end, struct udp_route *route,
		       const struct ip_address *source, char problem[PROBLEM_SIZE])
{
	if (!address_is_unicast(source) ||
	    (end->is_numeric && ip_is_v4(source) != ip_is_v4(&end->ip)))
		return refuse(problem, "%s: source must be unicast, and of the host's family",
			      end->name);
	route->sources[route->source_count++] = *source;
	return true;
}

static bool read_senders(const struct end_url *end, struct udp_route *route, const char *text,
			 char problem[PROBLEM_SIZE])
{
	struct prefixes senders;

	if (end->is_numeric && !ip_is_multicast(&end->ip))
		return refuse(problem, "%s: in FROM, source needs a multicast group", end->name);
	if (strchr(text, '/') || !prefixes_parse(&senders, text) || senders.count > UDP_MAX_SOURCES)
		return refuse(
			problem,
			"%s: in FROM, source must be up to %d addresses with no port, not '%s'",
			end->name, UDP_MAX_SOURCES, text);
	for (size_t i = 0; i < senders.count; i++)
		if (!add_source(end, route, &senders.list[i].address, problem))
			return false;
	return true;
}

/* ADDRESS, ADDRESS:PORT, [IPv6]:PORT or :PORT. What is not given stays as it is. */
static bool parse_endpoint(const char *text, struct ip_address *address, uint16_t *port)
{
	const char *colon = strrchr(text, ':');
	char host[ADDRESS_TEXT_SIZE] = "", *rest;
	unsigned long number;
	size_t length;

	if (address_parse(text, address))
		return true;
	if (!colon || colon[1] < '0' || colon[1] > '9')
		return false;
	number = strtoul(colon + 1, &rest, 10);
	length = (size_t)(colon - text);
	if (*text == '[' && colon[-1] == ']') {
		text++;
		length -= 2;
	} else if (memchr(text, ':', length)) {
		return false;
	}
	if (*rest || number == 0 || number > UINT16_MAX || length >= sizeof(host))
		return false;
	*port = (uint16_t)number;
	memcpy(host, text, length);
	return length == 0 || address_parse(host, address);
}

static bool read_own_endpoint(const struct end_url *end, struct udp_route *route, const char *text,
			      char problem[PROBLEM_SIZE])
{
	struct ip_address address = { 0 };
	uint16_t port = 0;

	if (!parse_endpoint(text, &address, &port))
		return refuse(
			problem,
			"%s: source must be ADDRESS, ADDRESS:PORT, [IPv6]:PORT or :PORT, not '%s'",
			end->name, text);
	if (port && route->source_port)
		return refuse(problem, "%s: give the port in source or in localport, not both",
			      end->name);
	if (port)
		route->source_port = port;
	return ip_is_wildcard(&address) || add_source(end, route, &address, problem);
}

/* Elsewhere, one key gives an address of the host both to pick an interface and to send from. */
static bool read_local_address(const struct end_url *end, struct udp_route *route, const char *text,
			       char problem[PROBLEM_SIZE])
{
	bool picks_interface = end->listens || (end->is_numeric && ip_is_multicast(&end->ip));
	struct ip_address address;

	if (!address_parse(text, &address))
		return refuse(
			problem,
			"%s: localaddr or adapter must be an address, not '%s'; an interface's "
			"name goes in iface",
			end->name, text);
	if (ip_is_wildcard(&address))
		return true;
	if (end->listens ? route->iface != NULL : route->source_count > 0)
		return refuse(problem, "%s: localaddr or adapter means %s here; give only one",
			      end->name, end->listens ? "iface" : "source");
	if (picks_interface && !route->iface)
		route->iface = text;
	return end->listens || add_source(end, route, &address, problem);
}

bool udp_keys_take(struct end_url *end, struct udp_route *route, char problem[PROBLEM_SIZE])
{
	const char *source, *local;
	uint32_t ttl, dscp, port;
	enum choice relayed;

	if (!take_either(end, "iface", "miface", &route->iface, problem) ||
	    !take_either(end, "source", "sources", &source, problem) ||
	    !take_either(end, "localaddr", "adapter", &local, problem) ||
	    !take_number(end, &ttl_key, &ttl, problem) ||
	    !take_number(end, &dscp_key, &dscp, problem) ||
	    !take_number(end, &port_key, &port, problem) ||
	    !take_switch(end, "relayed", &relayed, problem))
		return false;
	for (const char *const *key = needless_keys; *key; key++)
		(void)dccp_url_take(end->url, *key);
	if (end->listens && port)
		return refuse(problem, "%s: localport is for TO; FROM listens on the URL's port",
			      end->name);
	if (!end->listens && relayed != CHOICE_UNSTATED)
		return refuse(problem, "%s: relayed is for FROM", end->name);
	route->reuses_port = end->reuses_port;
	route->ttl = (int)ttl;
	route->dscp = (int)dscp;
	route->source_port = (uint16_t)port;
	route->takes_relayed = relayed == CHOICE_ON;
	if (source &&
	    !(end->listens ? read_senders : read_own_endpoint)(end, route, source, problem))
		return false;
	return !local || read_local_address(end, route, local, problem);
}
