#include "daemon/configuration.h"

#include "ccid/ccid.h"
#include "common/address.h"
#include "common/macros.h"
#include "link/ip.h"

#include <stdio.h>
#include <stdlib.h>

#define MILLION 1000000
#define MEBIBYTE (UINT64_C(1) << 20)
#define HOUR_IN_MILLISECONDS 3600000

void configuration_init(struct configuration *configuration)
{
	*configuration = (struct configuration){
		.socket = WIRE_DEFAULT_PATH,
		.socket_group = DEFAULT_GROUP,
		.socket_mode = 0660,
		.user = DEFAULT_USER,
		.log_level = LOG_LEVEL_INFO,
		.shutdown_timeout = 10000,
		.tun = { .name = "dccp%d",
			 .mtu = 1500,
			 .queue_length = 4096,
			 .icmp_per_second = 1000,
			 .io_uring = true },
		.host = { .mtu = 1500 },
		.udp = { .mtu = 1500, .source_ports = 1024, .keepalive = 15000, .offload = true },
		.limits = { .stack = STACK_LIMIT_DEFAULTS, .ipc = IPC_LIMIT_DEFAULTS },
		.defaults = SOCKET_OPTION_DEFAULTS,
	};
}

/* ---- Values with a syntax of their own ---- */

const char *configuration_parse_address(const char *text, struct ip_address *address)
{
	if (!address_parse(text, address))
		return strchr(text, '/') ? "expected one address, without a prefix length"
					 : "expected an IPv4 or IPv6 address";
	if (!address_is_unicast(address) || address_is_loopback(address) ||
	    address_is_link_local(address))
		return "expected a unicast address that is neither loopback nor link-local";
	return NULL;
}

static bool parse_address(const struct setting *setting, const char *text, void *field,
			  char problem[SETTING_PROBLEM_SIZE])
{
	const char *wrong = configuration_parse_address(text, field);

	(void)setting;
	if (wrong)
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "'%.64s': %s", text, wrong);
	return !wrong;
}

const char *configuration_parse_udp(const char *text, struct udp_endpoint *endpoint)
{
	const char *colon = strrchr(text, ':');
	size_t length = colon ? (size_t)(colon - text) : 0;
	bool bracketed = length >= 2 && text[0] == '[' && text[length - 1] == ']';
	char host[ADDRESS_TEXT_SIZE] = "::";
	uint64_t port;

	if (!parse_decimal(colon ? colon + 1 : text, UINT16_MAX, &port) || length >= sizeof(host))
		return "expected [IP:]PORT, such as 6511 or 192.0.2.1:6511";
	if (length > 0)
		(void)snprintf(host, sizeof(host), "%.*s", (int)(bracketed ? length - 2 : length),
			       bracketed ? text + 1 : text);
	if (!address_parse(host, &endpoint->address) ||
	    (length > 0 && bracketed == ip_is_v4(&endpoint->address)))
		return "expected an IPv4 address, or an IPv6 address in brackets, before the port";
	if ((!address_is_unicast(&endpoint->address) && !ip_is_wildcard(&endpoint->address)) ||
	    address_is_link_local(&endpoint->address))
		return "expected a unicast address that is not link-local";
	endpoint->port = (uint16_t)port;
	return NULL;
}

static bool parse_udp(const struct setting *setting, const char *text, void *field,
		      char problem[SETTING_PROBLEM_SIZE])
{
	const char *wrong = configuration_parse_udp(text, field);

	(void)setting;
	if (wrong)
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "'%.64s': %s", text, wrong);
	return !wrong;
}

/* Stricter than the kernel, so that the name is safe in JSON, in paths and in a shell. */
static bool check_device_name(const struct setting *setting, const char *text, void *field,
			      char problem[SETTING_PROBLEM_SIZE])
{
	const char *name = field;
	size_t plain =
		strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_");

	(void)setting;
	(void)text;
	if (plain > 0 && (name[plain] == '\0' || strcmp(name + plain, "%d") == 0))
		return true;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE,
		       "expected letters, digits, '-' and '_', and at the end perhaps %%d");
	return false;
}

const char *configuration_check_user(const char *text)
{
	struct identity identity;

	if (strcmp(text, DEFAULT_USER) == 0 ||
	    (strlen(text) < IDENTITY_NAME_SIZE && identity_find(text, &identity)))
		return NULL;
	return "there is no such user; create it, or give a number";
}

static bool check_user(const struct setting *setting, const char *text, void *field,
		       char problem[SETTING_PROBLEM_SIZE])
{
	const char *wrong = configuration_check_user(field);

	(void)setting;
	(void)text;
	if (wrong)
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "'%.64s': %s", (char *)field, wrong);
	return !wrong;
}

static bool check_group(const struct setting *setting, const char *text, void *field,
			char problem[SETTING_PROBLEM_SIZE])
{
	const char *name = field;
	gid_t group;

	(void)setting;
	(void)text;
	if (strcmp(name, DEFAULT_GROUP) == 0 || identity_find_group(name, &group))
		return true;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE,
		       "'%.64s': there is no such group; create it, or give a number", name);
	return false;
}

/* Octal with or without quotes and a leading zero, as chmod reads it. */
static bool parse_mode(const struct setting *setting, const char *text, void *field,
		       char problem[SETTING_PROBLEM_SIZE])
{
	unsigned long mode = strtoul(text, NULL, 8);

	(void)setting;
	if (text[strspn(text, "01234567")] == '\0' && mode >= 0600 && mode <= 0777) {
		*(uint32_t *)field = (uint32_t)mode;
		return true;
	}
	(void)snprintf(problem, SETTING_PROBLEM_SIZE,
		       "expected an octal mode from \"0600\" to \"0777\", such as \"0660\"");
	return false;
}

static bool parse_queued_bytes(const struct setting *setting, const char *text, void *field,
			       char problem[SETTING_PROBLEM_SIZE])
{
	uint64_t *bytes = field;

	(void)setting;
	if (parse_bytes(text, bytes) && *bytes >= MEBIBYTE && *bytes <= MILLION * MEBIBYTE)
		return true;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "expected bytes from \"1M\" to \"%dM\"",
		       MILLION);
	return false;
}

#define MTU_TOO_SMALL "mtu: an IPv6 address needs at least 1280"

static bool mtu_fits(const struct tun_settings *tun)
{
	for (size_t i = 0; i < tun->addresses.count; i++)
		if (!ip_is_v4(&tun->addresses.items[i]) && tun->mtu < IPV6_LEAST_MTU)
			return false;
	return true;
}

static bool check_tun(const struct setting *setting, const char *text, void *field,
		      char problem[SETTING_PROBLEM_SIZE])
{
	(void)setting;
	(void)text;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, MTU_TOO_SMALL);
	return mtu_fits(field);
}

static bool check_ccids(int64_t list, char problem[SETTING_PROBLEM_SIZE])
{
	for (; list != 0; list >>= 8) {
		if (!ccid_find((uint8_t)list)) {
			(void)snprintf(problem, SETTING_PROBLEM_SIZE, "this daemon has no CCID %u",
				       (uint8_t)list);
			return false;
		}
	}
	return true;
}

static bool parse_option(const struct setting *setting, const char *text, void *field,
			 char problem[SETTING_PROBLEM_SIZE])
{
	_Static_assert(OPTION_PROBLEM_SIZE <= SETTING_PROBLEM_SIZE, "the problem must fit");
	struct socket_options *options = field;

	return options_parse(options, setting->name, text, problem) != 0 &&
	       check_ccids(options->tx_ccids, problem) && check_ccids(options->rx_ccids, problem);
}

/* ---- The keys ---- */

#define NUMBER(key, owner, field, from, to)                                                        \
	{                                                                                          \
		SETTING(key, SETTING_INTEGER, owner, field), .least = (from), .most = (to)         \
	}

static const struct setting address_element = {
	.type = SETTING_PARSED,
	.size = sizeof(struct ip_address),
	.parse = parse_address,
};

static const struct setting tun_keys[] = {
	{ SETTING("addresses", SETTING_LIST, struct tun_settings, addresses.items),
	  .element = &address_element,
	  .count_offset = offsetof(struct tun_settings, addresses.count) },
	{ SETTING("name", SETTING_TEXT, struct tun_settings, name), .parse = check_device_name },
	NUMBER("mtu", struct tun_settings, mtu, 576, IP_LARGEST_LENGTH),
	NUMBER("queue_length", struct tun_settings, queue_length, 1, MILLION),
	NUMBER("icmp_per_second", struct tun_settings, icmp_per_second, 0, MILLION),
	{ SETTING("io_uring", SETTING_BOOL, struct tun_settings, io_uring) },
	{ 0 },
};

static const struct setting host_keys[] = {
	{ SETTING("enabled", SETTING_BOOL, struct host_settings, enabled) },
	NUMBER("mtu", struct host_settings, mtu, IPV6_LEAST_MTU, IP_LARGEST_LENGTH),
	{ 0 },
};

static const struct setting udp_element = {
	.type = SETTING_PARSED,
	.size = sizeof(struct udp_endpoint),
	.parse = parse_udp,
};

static const struct setting udp_keys[] = {
	{ SETTING("listen", SETTING_LIST, struct udp_settings, listen.items),
	  .element = &udp_element, .count_offset = offsetof(struct udp_settings, listen.count) },
	NUMBER("mtu", struct udp_settings, mtu, IPV6_LEAST_MTU, IP_LARGEST_LENGTH),
	NUMBER("source_ports", struct udp_settings, source_ports, 0, UINT16_MAX),
	NUMBER("keepalive", struct udp_settings, keepalive, 0, HOUR_IN_MILLISECONDS),
	{ SETTING("offload", SETTING_BOOL, struct udp_settings, offload) },
	{ 0 },
};

static const char *const cookie_policies[] = {
	[COOKIES_UNDER_LOAD] = "under_load",
	[COOKIES_ALWAYS] = "always",
	[COOKIES_NEVER] = "never",
	NULL,
};

static const struct setting limit_keys[] = {
	NUMBER("max_connections", struct limits, stack.max_connections, 1, MILLION),
	NUMBER("max_half_open", struct limits, stack.max_half_open, 1, MILLION),
	NUMBER("max_timewait", struct limits, stack.max_timewait, 1, MILLION),
	{ SETTING("cookies", SETTING_WORD, struct limits, stack.cookies),
	  .words = cookie_policies },
	NUMBER("cookie_threshold", struct limits, stack.cookie_threshold, 0, MILLION),
	NUMBER("resets_per_second", struct limits, stack.resets_per_second, 0, MILLION),
	NUMBER("max_clients", struct limits, ipc.max_clients, 1, MILLION),
	NUMBER("max_clients_per_user", struct limits, ipc.max_clients_per_user, 1, MILLION),
	{ SETTING("max_queued_bytes", SETTING_PARSED, struct limits, stack.queued_bytes.total),
	  .parse = parse_queued_bytes },
	{ SETTING("max_queued_bytes_per_user", SETTING_PARSED, struct limits,
		  stack.queued_bytes.per_user),
	  .parse = parse_queued_bytes },
	NUMBER("request_timeout", struct limits, ipc.request_timeout, 1, HOUR_IN_MILLISECONDS),
	{ 0 },
};

/* A row for each option, one for "ccid", and the end. */
static struct setting option_keys[SOCKET_OPTION_COUNT + 2];

static const struct setting top_keys[] = {
	{ SETTING("socket", SETTING_TEXT, struct configuration, socket) },
	{ SETTING("socket_group", SETTING_TEXT, struct configuration, socket_group),
	  .parse = check_group },
	{ SETTING("socket_mode", SETTING_PARSED, struct configuration, socket_mode),
	  .parse = parse_mode },
	{ SETTING("user", SETTING_TEXT, struct configuration, user), .parse = check_user },
	{ SETTING("log_level", SETTING_WORD, struct configuration, log_level),
	  .words = log_level_names },
	NUMBER("shutdown_timeout", struct configuration, shutdown_timeout, 0, HOUR_IN_MILLISECONDS),
	{ SETTING("tun", SETTING_GROUP, struct configuration, tun), .members = tun_keys,
	  .parse = check_tun },
	{ SETTING("host", SETTING_GROUP, struct configuration, host), .members = host_keys },
	{ SETTING("udp", SETTING_GROUP, struct configuration, udp), .members = udp_keys },
	{ SETTING("limits", SETTING_GROUP, struct configuration, limits), .members = limit_keys },
	{ SETTING("defaults", SETTING_GROUP, struct configuration, defaults),
	  .members = option_keys },
	{ 0 },
};

const struct setting *configuration_table(void)
{
	for (size_t i = 0; i + 1 < ARRAY_SIZE(option_keys); i++)
		option_keys[i] = (struct setting){ .name = options_key(i),
						   .type = SETTING_PARSED,
						   .parse = parse_option };
	return top_keys;
}

/* ---- The whole ---- */

const char *configuration_finish(struct configuration *configuration)
{
	const struct address_set given = configuration->tun.addresses;
	struct address_set *addresses = &configuration->tun.addresses;

	addresses->count = 0;
	for (size_t i = 0; i < given.count; i++)
		if (!address_set_has(addresses, &given.items[i]))
			addresses->items[addresses->count++] = given.items[i];
	configuration->limits.stack.udp_keepalive = configuration->udp.keepalive;
	if (addresses->count == 0 && !configuration->host.enabled &&
	    configuration->udp.listen.count == 0 &&
	    address_parse(DEFAULT_ADDRESS, &addresses->items[0]))
		addresses->count = 1;
	return mtu_fits(&configuration->tun) ? NULL : "tun." MTU_TOO_SMALL;
}
