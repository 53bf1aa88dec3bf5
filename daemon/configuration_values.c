#include "daemon/configuration_values.h"

#include "ccid/ccid.h"
#include "common/address.h"
#include "link/ip.h"

#include <stdio.h>
#include <stdlib.h>

#define MEBIBYTE (UINT64_C(1) << 20)
#define MOST_MEBIBYTES 1000000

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

bool value_parse_address(const struct setting *setting, const char *text, void *field,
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

bool value_parse_udp(const struct setting *setting, const char *text, void *field,
		     char problem[SETTING_PROBLEM_SIZE])
{
	const char *wrong = configuration_parse_udp(text, field);

	(void)setting;
	if (wrong)
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "'%.64s': %s", text, wrong);
	return !wrong;
}

/* Stricter than the kernel, so that the name is safe in JSON, in paths and in a shell. */
bool value_check_device_name(const struct setting *setting, const char *text, void *field,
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

bool value_check_user(const struct setting *setting, const char *text, void *field,
		      char problem[SETTING_PROBLEM_SIZE])
{
	const char *wrong = configuration_check_user(field);

	(void)setting;
	(void)text;
	if (wrong)
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "'%.64s': %s", (char *)field, wrong);
	return !wrong;
}

bool value_check_group(const struct setting *setting, const char *text, void *field,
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
bool value_parse_mode(const struct setting *setting, const char *text, void *field,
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

bool value_parse_queued_bytes(const struct setting *setting, const char *text, void *field,
			      char problem[SETTING_PROBLEM_SIZE])
{
	uint64_t *bytes = field;

	(void)setting;
	if (parse_bytes(text, bytes) && *bytes >= MEBIBYTE && *bytes <= MOST_MEBIBYTES * MEBIBYTE)
		return true;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "expected bytes from \"1M\" to \"%dM\"",
		       MOST_MEBIBYTES);
	return false;
}

bool tun_mtu_fits(const struct tun_settings *tun)
{
	for (size_t i = 0; i < tun->addresses.count; i++)
		if (!ip_is_v4(&tun->addresses.items[i]) && tun->mtu < IPV6_LEAST_MTU)
			return false;
	return true;
}

bool value_check_tun(const struct setting *setting, const char *text, void *field,
		     char problem[SETTING_PROBLEM_SIZE])
{
	(void)setting;
	(void)text;
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, MTU_TOO_SMALL);
	return tun_mtu_fits(field);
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

bool value_parse_option(const struct setting *setting, const char *text, void *field,
			char problem[SETTING_PROBLEM_SIZE])
{
	_Static_assert(OPTION_PROBLEM_SIZE <= SETTING_PROBLEM_SIZE, "the problem must fit");
	struct socket_options *options = field;

	return options_parse(options, setting->name, text, problem) != 0 &&
	       check_ccids(options->tx_ccids, problem) && check_ccids(options->rx_ccids, problem);
}
