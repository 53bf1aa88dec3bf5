#include "proxy/relay_config.h"

#include "common/address.h"
#include "common/log.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct number_key {
	const char *name;
	const char *unit;
	uint32_t least;
	uint32_t most;
	uint32_t fallback;
};

static const struct number_key latency_key = { "latency", "milliseconds", 1, LATENCY_MAX_MS, 0 };
static const struct number_key idle_key = { "idle_timeout", "milliseconds", 100, 86400000, 60000 };
static const struct number_key flows_key = { "max_flows", "flows", 1, 65536, 1024 };

static bool take_number(struct relay_config *config, const struct number_key *key, uint32_t *value)
{
	const char *text = dccp_url_take(config->dccp.url, key->name);
	unsigned long long number;
	char *end;

	if (dccp_url_take(config->udp.url, key->name)) {
		log_error("%s: the key '%s' belongs on the DCCP URL", config->udp.name, key->name);
		return false;
	}
	*value = key->fallback;
	if (!text)
		return true;
	number = strtoull(text, &end, 10);
	if (*text < '0' || *text > '9' || *end || number < key->least || number > key->most) {
		log_error("%s: %s must be a whole number of %s from %u to %u, not '%s'",
			  config->dccp.name, key->name, key->unit, key->least, key->most, text);
		return false;
	}
	*value = (uint32_t)number;
	return true;
}

static bool parse_endpoint(struct endpoint *endpoint, const char *text, bool listens)
{
	const char *role = listens ? "FROM" : "TO";
	const char *scheme, *host;

	endpoint->url = dccp_url_parse(text);
	if (!endpoint->url) {
		log_error("%s: %s", role, dccp_last_error());
		return false;
	}
	scheme = dccp_url_scheme(endpoint->url);
	host = dccp_url_host(endpoint->url);
	endpoint->listens = listens;
	endpoint->is_dccp = strcmp(scheme, "udp") != 0;
	(void)snprintf(endpoint->name, sizeof(endpoint->name),
		       strchr(host, ':') ? "%s://[%s]:%u" : "%s://%s:%u", scheme, host,
		       dccp_url_port(endpoint->url));

	if (!listens && !*host) {
		log_error("%s: TO needs a host to send to, as in %s://192.0.2.1:%u", endpoint->name,
			  scheme, dccp_url_port(endpoint->url));
		return false;
	}
	return true;
}

static bool check_other_keys(const struct endpoint *endpoint)
{
	if (dccp_url_check(endpoint->url) == 0)
		return true;
	log_error("%s: %s", endpoint->name, dccp_last_error());
	return false;
}

bool relay_config_parse(struct relay_config *config, const char *from, const char *to)
{
	uint32_t idle_ms;

	*config = (struct relay_config){ 0 };
	if (!parse_endpoint(&config->udp, from, true) || !parse_endpoint(&config->dccp, to, false))
		return false;
	if (config->udp.is_dccp == config->dccp.is_dccp) {
		log_error("one of FROM and TO must be a udp:// URL, and the other a dccp:// URL");
		return false;
	}
	if (config->udp.is_dccp) { /* each was parsed into the place of the other */
		struct endpoint listener = config->udp;

		config->udp = config->dccp;
		config->dccp = listener;
	}
	if (!take_number(config, &latency_key, &config->latency_ms) ||
	    !take_number(config, &flows_key, &config->max_flows) ||
	    !take_number(config, &idle_key, &idle_ms))
		return false;
	config->idle_timeout = idle_ms * MILLISECOND;
	return check_other_keys(&config->udp) && check_other_keys(&config->dccp);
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

static bool is_usable(const struct endpoint *endpoint, const struct addrinfo *found)
{
	struct ip_address address;
	uint16_t port;

	if (address_from_sockaddr(found->ai_addr, found->ai_addrlen, &address, &port) != 0)
		return false;
	return address_is_unicast(&address) || (endpoint->listens && ip_is_wildcard(&address));
}

static bool resolve(struct endpoint *endpoint)
{
	const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM, .ai_flags = AI_NUMERICSERV };
	const char *host = dccp_url_host(endpoint->url);
	struct addrinfo *list;
	char port[sizeof("65535")];
	int error;

	(void)snprintf(port, sizeof(port), "%u", dccp_url_port(endpoint->url));
	error = getaddrinfo(*host ? host : wildcard_for(endpoint), port, &hints, &list);
	if (error) {
		log_error("cannot resolve '%s': %s; check the name, or give an address", host,
			  error == EAI_SYSTEM ? strerror(errno) : gai_strerror(error));
		return false;
	}
	endpoint->address_count = 0;
	for (const struct addrinfo *found = list; found; found = found->ai_next) {
		if (endpoint->address_count < ENDPOINT_MAX_ADDRESSES && is_usable(endpoint, found))
			memcpy(&endpoint->addresses[endpoint->address_count++], found->ai_addr,
			       found->ai_addrlen);
	}
	freeaddrinfo(list);
	if (endpoint->address_count == 0)
		log_error("%s: the host must be a unicast address", endpoint->name);
	return endpoint->address_count > 0;
}

bool relay_config_resolve(struct relay_config *config)
{
	return resolve(&config->udp) && resolve(&config->dccp);
}

void relay_config_release(struct relay_config *config)
{
	dccp_url_free(config->udp.url);
	dccp_url_free(config->dccp.url);
	*config = (struct relay_config){ 0 };
}
