#include "daemon/configuration.h"

#include "common/address.h"
#include "common/macros.h"
#include "daemon/configuration_values.h"
#include "link/ip.h"
#include "proto/claim.h"

#define MILLION 1000000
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
		.udp = UDP_SETTING_DEFAULTS,
		.limits = { .stack = STACK_LIMIT_DEFAULTS, .ipc = IPC_LIMIT_DEFAULTS },
		.defaults = SOCKET_OPTION_DEFAULTS,
	};
}

/* ---- The keys ---- */

#define NUMBER(key, owner, field, from, to)                                                        \
	{ SETTING(key, SETTING_INTEGER, owner, field), .least = (from), .most = (to) }

static const struct setting address_element = {
	.type = SETTING_PARSED,
	.size = sizeof(struct ip_address),
	.parse = value_parse_address,
};

static const struct setting tun_keys[] = {
	{ SETTING("addresses", SETTING_LIST, struct tun_settings, addresses.items),
	  .element = &address_element,
	  .count_offset = offsetof(struct tun_settings, addresses.count) },
	{ SETTING("name", SETTING_TEXT, struct tun_settings, name),
	  .parse = value_check_device_name },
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
	.parse = value_parse_udp,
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
	  .parse = value_parse_queued_bytes },
	{ SETTING("max_queued_bytes_per_user", SETTING_PARSED, struct limits,
		  stack.queued_bytes.per_user),
	  .parse = value_parse_queued_bytes },
	NUMBER("request_timeout", struct limits, ipc.request_timeout, 1, HOUR_IN_MILLISECONDS),
	{ 0 },
};

/* A row for each option, one for "ccid", and the end. */
static struct setting option_keys[SOCKET_OPTION_COUNT + 2];

static const struct setting top_keys[] = {
	{ SETTING("socket", SETTING_TEXT, struct configuration, socket) },
	{ SETTING("socket_group", SETTING_TEXT, struct configuration, socket_group),
	  .parse = value_check_group },
	{ SETTING("socket_mode", SETTING_PARSED, struct configuration, socket_mode),
	  .parse = value_parse_mode },
	{ SETTING("user", SETTING_TEXT, struct configuration, user), .parse = value_check_user },
	{ SETTING("log_level", SETTING_WORD, struct configuration, log_level),
	  .words = log_level_names },
	NUMBER("shutdown_timeout", struct configuration, shutdown_timeout, 0, HOUR_IN_MILLISECONDS),
	{ SETTING("tun", SETTING_GROUP, struct configuration, tun), .members = tun_keys,
	  .parse = value_check_tun },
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
						   .parse = value_parse_option };
	return top_keys;
}

/* ---- The whole ---- */

static bool udp_ports_clash(const struct udp_endpoints *listen)
{
	struct binding bindings[UDP_LINK_LIMIT];

	for (size_t i = 0; i < listen->count; i++) {
		bindings[i] = (struct binding){ .address = listen->items[i].address,
						.port = listen->items[i].port };
		for (size_t k = 0; k < i; k++)
			if (bindings[i].port != 0 && bindings_overlap(&bindings[i], &bindings[k]))
				return true;
	}
	return false;
}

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
	if (udp_ports_clash(&configuration->udp.listen))
		return "udp.listen or --udp has a port twice; a port alone covers every address";
	return tun_mtu_fits(&configuration->tun) ? NULL : "tun." MTU_TOO_SMALL;
}
