#include "proxy/relay_config.h"

#include "common/address.h"
#include "proxy/secure/psk.h"

#include <stdlib.h>
#include <strings.h>

#define MEBIBYTE ((size_t)1024 * 1024)

static const char *const dccp_keys[] = {
	"latency", "repair",   "framing", "mode", "idle_timeout", "max_flows", "max_memory",
	"allow",   "psk_file", "cert",	  "key",  "ca",		  "peer_name", NULL,
};
static const char *const udp_keys[] = { "iface", "source", "ttl", "gather", NULL };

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
static const struct number_key memory_key = { "max_memory", "MiB", 1, 4095, 96 };
static const struct number_key gather_key = { "gather", "microseconds", 0, 10000, 4000 };
static const struct number_key ttl_key = { "ttl", "hops", 1, 255, 0 };

static bool take_number(struct end_url *end, const struct number_key *key, uint32_t *value,
			char problem[PROBLEM_SIZE])
{
	const char *text = dccp_url_take(end->url, key->name);
	unsigned long long number;
	char *rest;

	*value = key->fallback;
	if (!text)
		return true;
	number = strtoull(text, &rest, 10);
	if (*text < '0' || *text > '9' || *rest || number < key->least || number > key->most)
		return refuse(problem,
			      "%s: %s must be a whole number of %s from %u to %u, not '%s'",
			      end->name, key->name, key->unit, key->least, key->most, text);
	*value = (uint32_t)number;
	return true;
}

/* `words` are off and on by turns, and end with NULL. */
static bool take_choice(struct end_url *end, const char *key, const char *const *words,
			enum choice *choice, char problem[PROBLEM_SIZE])
{
	const char *text = dccp_url_take(end->url, key);

	*choice = CHOICE_UNSTATED;
	if (!text)
		return true;
	for (size_t i = 0; words[i]; i++) {
		if (strcasecmp(text, words[i]) == 0) {
			*choice = i % 2 ? CHOICE_ON : CHOICE_OFF;
			return true;
		}
	}
	return refuse(problem, "%s: %s must be %s or %s, not '%s'", end->name, key, words[0],
		      words[1], text);
}

static bool take_modes(struct relay_config *config, char problem[PROBLEM_SIZE])
{
	static const char *const modes[] = { "connect", "listen", "caller", "listener", NULL };
	static const char *const framings[] = { "relay", "plain", NULL };
	static const char *const switches[] = { "0",   "1",	"off",	"on", "no",
						"yes", "false", "true", NULL };
	struct end_url *dccp = &config->dccp;
	enum choice listens, plain;

	if (!take_choice(dccp, "mode", modes, &listens, problem) ||
	    !take_choice(dccp, "framing", framings, &plain, problem) ||
	    !take_choice(dccp, "repair", switches, &config->repair, problem))
		return false;
	if (listens != CHOICE_UNSTATED)
		dccp->listens = listens == CHOICE_ON;
	config->is_plain = plain == CHOICE_ON;
	if (config->is_plain && config->repair == CHOICE_ON)
		return refuse(problem, "%s: repair needs the relay's framing, not framing=plain",
			      dccp->name);
	return true;
}

static bool take_limits(struct relay_config *config, char problem[PROBLEM_SIZE])
{
	uint32_t idle_ms, mebibytes, gather_us;

	if (!take_number(&config->dccp, &latency_key, &config->latency_ms, problem) ||
	    !take_number(&config->dccp, &flows_key, &config->max_flows, problem) ||
	    !take_number(&config->dccp, &memory_key, &mebibytes, problem) ||
	    !take_number(&config->dccp, &idle_key, &idle_ms, problem) ||
	    !take_number(&config->udp, &gather_key, &gather_us, problem))
		return false;
	config->max_memory = mebibytes * MEBIBYTE;
	config->gather = gather_us * MICROSECOND;
	config->idle_timeout = idle_ms * MILLISECOND;
	return true;
}

static bool take_security(struct relay_config *config, char problem[PROBLEM_SIZE])
{
	struct end_url *dccp = &config->dccp;
	const char *allow = dccp_url_take(dccp->url, "allow");
	char why[PROBLEM_SIZE];

	config->keys = (struct credential_keys){
		.psk_file = dccp_url_take(dccp->url, "psk_file"),
		.cert = dccp_url_take(dccp->url, "cert"),
		.key = dccp_url_take(dccp->url, "key"),
		.ca = dccp_url_take(dccp->url, "ca"),
		.peer_name = dccp_url_take(dccp->url, "peer_name"),
	};
	if (!credential_keys_check(&config->keys, dccp->listens, why))
		return refuse(problem, "%s: %s", dccp->name, why);
	if (allow && !dccp->listens)
		return refuse(problem, "%s: allow is for a listener", dccp->name);
	if (allow && !prefixes_parse(&config->allowed, allow))
		return refuse(problem,
			      "%s: allow must be up to %d prefixes with no bits past their length, "
			      "as in 192.0.2.0/24,2001:db8::/32, not '%s'",
			      dccp->name, PREFIXES_MAX, allow);
	return true;
}

static bool take_sources(struct relay_config *config, const char *text, char problem[PROBLEM_SIZE])
{
	const struct end_url *udp = &config->udp;
	size_t most = udp->listens ? UDP_MAX_SOURCES : 1;
	struct prefixes sources;

	if (udp->listens && udp->is_numeric && !ip_is_multicast(&udp->ip))
		return refuse(problem, "%s: in FROM, source needs a multicast group", udp->name);
	if (strchr(text, '/') || !prefixes_parse(&sources, text) || sources.count > most)
		return refuse(problem,
			      "%s: source must be an address, or in FROM up to %d, not '%s'",
			      udp->name, UDP_MAX_SOURCES, text);
	for (size_t i = 0; i < sources.count; i++) {
		const struct ip_address *source = &sources.list[i].address;

		if (!address_is_unicast(source) ||
		    (udp->is_numeric && ip_is_v4(source) != ip_is_v4(&udp->ip)))
			return refuse(problem,
				      "%s: source must be unicast, and of the host's family",
				      udp->name);
		config->route.sources[config->route.source_count++] = *source;
	}
	return true;
}

static bool take_route(struct relay_config *config, char problem[PROBLEM_SIZE])
{
	const char *sources = dccp_url_take(config->udp.url, "source");
	uint32_t ttl;

	config->route.iface = dccp_url_take(config->udp.url, "iface");
	if (!take_number(&config->udp, &ttl_key, &ttl, problem))
		return false;
	config->route.ttl = (int)ttl;
	return !sources || take_sources(config, sources, problem);
}

static bool check_other_keys(struct end_url *end, char problem[PROBLEM_SIZE])
{
	for (const char *const *key = end->is_dccp ? udp_keys : dccp_keys; *key; key++)
		if (dccp_url_take(end->url, *key))
			return refuse(problem, "%s: the key '%s' belongs on the %s URL", end->name,
				      *key, end->is_dccp ? "UDP" : "DCCP");
	/* The library's message would quote the value. */
	if (dccp_url_take(end->url, "passphrase") || dccp_url_take(end->url, "psk"))
		return refuse(problem,
			      "%s: passphrase and psk are unknown keys, since all users can read a "
			      "command line; use psk_file",
			      end->name);
	return dccp_url_check(end->url) == 0 ||
	       refuse(problem, "%s: %s", end->name, dccp_last_error());
}

static bool parse(struct relay_config *config, char problem[PROBLEM_SIZE])
{
	config->udp.listens = true;
	if (!end_url_parse(&config->udp, config->from, "FROM", problem) ||
	    !end_url_parse(&config->dccp, config->to, "TO", problem))
		return false;
	if (config->udp.is_dccp == config->dccp.is_dccp)
		return refuse(
			problem,
			"one of FROM and TO must be a udp:// URL, and the other a dccp:// URL");
	if (config->udp.is_dccp) { /* each was parsed into the place of the other */
		struct end_url from = config->udp;

		config->udp = config->dccp;
		config->dccp = from;
	}
	return take_modes(config, problem) && end_url_read_host(&config->udp, problem) &&
	       end_url_read_host(&config->dccp, problem) && take_limits(config, problem) &&
	       take_security(config, problem) && take_route(config, problem) &&
	       check_other_keys(&config->udp, problem) && check_other_keys(&config->dccp, problem);
}

struct relay_config *relay_config_parse(const char *name, const char *from, const char *to,
					char problem[PROBLEM_SIZE])
{
	struct relay_config *config = calloc(1, sizeof(*config));

	if (config) {
		(void)snprintf(config->name, sizeof(config->name), "%s", name);
		(void)snprintf(config->label, sizeof(config->label), "%s%s", config->name,
			       *name ? ": " : "");
		config->from = strdup(from);
		config->to = strdup(to);
	}
	if (!config || !config->from || !config->to)
		describe_problem(problem, "out of memory");
	else if (parse(config, problem))
		return config;
	relay_config_free(config);
	return NULL;
}

bool relay_config_load(struct relay_config *config, char problem[PROBLEM_SIZE])
{
	const char *host = config->dccp.listens ? NULL : dccp_url_host(config->dccp.url);

	if (!credential_keys_given(&config->keys))
		return true;
	config->credentials = credentials_load(&config->keys, host, problem);
	return config->credentials != NULL;
}

bool relay_configs_match(const struct relay_config *a, const struct relay_config *b)
{
	return strcmp(a->name, b->name) == 0 && strcmp(a->from, b->from) == 0 &&
	       strcmp(a->to, b->to) == 0 &&
	       (!a->credentials || psk_is_same(a->credentials, b->credentials));
}

bool relay_configs_collide(const struct relay_config *a, const struct relay_config *b, bool surely)
{
	if (!surely)
		return end_urls_share_port(&a->udp, &b->udp) ||
		       end_urls_share_port(&a->dccp, &b->dccp);
	/* Groups and interfaces share a UDP port, and Service Codes a DCCP port. */
	return end_urls_share_port(&a->udp, &b->udp) && strcmp(a->udp.name, b->udp.name) == 0 &&
	       a->udp.is_numeric && !ip_is_multicast(&a->udp.ip) && !a->route.iface &&
	       !b->route.iface;
}

void relay_config_free(struct relay_config *config)
{
	if (!config)
		return;
	SSL_CTX_free(config->credentials);
	dccp_url_free(config->udp.url);
	dccp_url_free(config->dccp.url);
	free(config->from);
	free(config->to);
	free(config);
}
