/* Endpoint URLs: SCHEME://HOST:PORT?key=value&... A URL is cut up in a copy of its own text. */
#include "common/text.h"
#include "libclient/error.h"
#include "libclient/options.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define URL_MAX 4096
#define KEYS_MAX 64
#define HOST_MAX 253 /* RFC 1035 2.3.4, as text */
#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._"

struct url_key {
	const char *name;
	const char *value;
	bool claimed;
	char nearest[32]; /* of the keys that the application has asked for, or "" */
};

struct dccp_url {
	const char *scheme;
	const char *host;
	uint16_t port;
	struct url_key keys[KEYS_MAX];
	size_t key_count;
	char text[];
};

/* Ends `text` at the first `separator`, and returns what follows that, or NULL. */
static char *cut(char *text, char separator)
{
	char *found = strchr(text, separator);

	if (found)
		*found++ = '\0';
	return found;
}

static bool is_name(const char *text)
{
	return text[strspn(text, NAME_LETTERS)] == '\0' && strlen(text) <= HOST_MAX;
}

/* It may have a zone, as in fe80::1%eth0. */
static bool is_ipv6(char *text)
{
	char *zone = cut(text, '%');
	struct in6_addr address;
	bool good = inet_pton(AF_INET6, text, &address) == 1 && (!zone || (*zone && is_name(zone)));

	if (zone)
		zone[-1] = '%';
	return good;
}

static int parse_authority(struct dccp_url *url, char *text)
{
	char *path = cut(text, '/'), *port;
	uint64_t number;

	if (path && *path)
		return fail(EINVAL, "it has a path, '/%.64s'; keys follow a '?'", path);
	if (*text == '[') {
		port = cut(++text, ']');
		if (!port || !is_ipv6(text))
			return fail(EINVAL, "the brackets must hold an IPv6 address, as in [::1]");
		port = *port == ':' ? port + 1 : NULL;
	} else {
		port = cut(text, ':');
		if (port && strchr(port, ':'))
			return fail(EINVAL, "an IPv6 address needs brackets, as in [::1]:7000");
		if (!is_name(text))
			return fail(EINVAL, "'%.64s' is neither a host's name nor an address",
				    text);
	}
	if (!port)
		return fail(EINVAL, "it has no port; write %s://HOST:PORT", url->scheme);
	if (!parse_decimal(port, UINT16_MAX, &number) || number == 0)
		return fail(EINVAL, "the port '%.64s' is not a number from 1 to 65535", port);
	url->host = text;
	url->port = (uint16_t)number;
	return 0;
}

/* RFC 3986 2.1. A '+' stays itself, since Service Codes may hold one. */
static bool percent_decode(char *text)
{
	char *out = text;

	for (; *text; text++, out++) {
		*out = *text;
		if (*text != '%')
			continue;
		if (!isxdigit((unsigned char)text[1]) || !isxdigit((unsigned char)text[2]))
			return false;
		*out = (char)strtoul((char[]){ text[1], text[2], '\0' }, NULL, 16);
		if (*out == '\0')
			return false;
		text += 2;
	}
	*out = '\0';
	return true;
}

static struct url_key *find_key(struct dccp_url *url, const char *name)
{
	for (size_t i = 0; i < url->key_count; i++)
		if (strcasecmp(url->keys[i].name, name) == 0)
			return &url->keys[i];
	return NULL;
}

static int add_key(struct dccp_url *url, const char *name, const char *value)
{
	if (find_key(url, name))
		return fail(EINVAL, "the key '%.64s' is given twice", name);
	if (url->key_count == KEYS_MAX)
		return fail(EINVAL, "it has more than %d keys", KEYS_MAX);
	url->keys[url->key_count++] = (struct url_key){ .name = name, .value = value };
	return 0;
}

static int parse_key(struct dccp_url *url, char *name)
{
	char *value = cut(name, '=');

	if (!*name)
		return fail(EINVAL, "a value has no key; write KEY=VALUE");
	if (!value)
		return fail(EINVAL, "the key '%.64s' has no value; write KEY=VALUE", name);
	if (!percent_decode(value))
		return fail(EINVAL, "the value of '%.64s' has a bad %% escape; write %%25 for %%",
			    name);
	return add_key(url, name, value);
}

/* VLC writes udp://@HOST:PORT to listen, and udp://SOURCE@GROUP:PORT for ?source=SOURCE. */
static int parse_source(struct dccp_url *url, char **authority)
{
	char *source = *authority;
	size_t length = strcspn(source, "@/");

	if (strcmp(url->scheme, "udp") != 0 || source[length] != '@')
		return 0;
	*authority = cut(source, '@');
	if (*source == '[' && source[length - 1] == ']') {
		source[length - 1] = '\0';
		source++;
	}
	return *source ? add_key(url, "source", source) : 0;
}

static const char *advice_on_scheme(const char *scheme)
{
	if (strcasecmp(scheme, "rtp") == 0)
		return "RTP travels in UDP, so write udp://";
	if (strcasecmp(scheme, "srt") == 0 || strcasecmp(scheme, "rist") == 0)
		return "write dccp:// or dccp+udp:// at both ends, or dccp+direct:// for no daemon";
	return "use dccp, dccp+udp, dccp+direct or udp";
}

static int parse(struct dccp_url *url)
{
	char *rest = cut(url->text, ':'), *query;

	if (!rest || strncmp(rest, "//", 2) != 0)
		return fail(EINVAL, "write dccp://HOST:PORT or udp://HOST:PORT");
	if (strcasecmp(url->text, "dccp") == 0)
		url->scheme = "dccp";
	else if (strcasecmp(url->text, "dccp+udp") == 0)
		url->scheme = "dccp+udp";
	else if (strcasecmp(url->text, "dccp+direct") == 0)
		url->scheme = "dccp+direct";
	else if (strcasecmp(url->text, "udp") == 0)
		url->scheme = "udp";
	else
		return fail(EINVAL, "the scheme '%.64s' is not supported; %s", url->text,
			    advice_on_scheme(url->text));
	rest += 2;
	query = cut(rest, '?');
	if (parse_source(url, &rest) < 0 || parse_authority(url, rest) < 0)
		return -1;
	for (char *key = query; key; key = query) {
		query = cut(key, '&');
		if (*key && parse_key(url, key) < 0)
			return -1;
	}
	return 0;
}

struct dccp_url *dccp_url_parse(const char *text)
{
	size_t length = strnlen(text, URL_MAX + 1);
	struct dccp_url *url;

	if (length > URL_MAX) {
		error_format(EINVAL, "bad URL '%.40s...': it is longer than %d bytes", text,
			     URL_MAX);
		return NULL;
	}
	url = calloc(1, sizeof(*url) + length + 1);
	if (!url) {
		error_set(ENOMEM, "out of memory");
		return NULL;
	}
	memcpy(url->text, text, length);
	if (parse(url) == 0)
		return url;
	free(url);
	error_format(EINVAL, "bad URL '%.300s': %s", text, dccp_last_error());
	return NULL;
}

void dccp_url_free(struct dccp_url *url)
{
	free(url);
}

const char *dccp_url_scheme(const struct dccp_url *url)
{
	return url->scheme;
}

const char *dccp_url_host(const struct dccp_url *url)
{
	return url->host;
}

uint16_t dccp_url_port(const struct dccp_url *url)
{
	return url->port;
}

/* The application knows `name`, so it may be what a misspelt key was meant to be. */
static void offer_key(struct dccp_url *url, const char *name)
{
	for (size_t i = 0; i < url->key_count; i++) {
		struct url_key *key = &url->keys[i];

		if (strlen(name) < sizeof(key->nearest) &&
		    text_nearer(key->name, *key->nearest ? key->nearest : NULL, name) == name)
			(void)snprintf(key->nearest, sizeof(key->nearest), "%s", name);
	}
}

const char *dccp_url_take(struct dccp_url *url, const char *key)
{
	struct url_key *found = find_key(url, key);

	offer_key(url, key);
	if (!found)
		return NULL;
	found->claimed = true;
	return found->value;
}

static int fail_unknown(const struct dccp_url *url, const struct url_key *key, bool has_options)
{
	const char *nearest = *key->nearest ? key->nearest : NULL;

	for (size_t i = 0; has_options && options_key(i); i++)
		nearest = text_nearer(key->name, nearest, options_key(i));
	if (!nearest)
		return fail(EINVAL, "'%.64s=%.64s' in a %s URL: unknown key", key->name, key->value,
			    url->scheme);
	return fail(EINVAL, "'%.64s=%.64s' in a %s URL: unknown key; did you mean '%s'?", key->name,
		    key->value, url->scheme, nearest);
}

/* Claimed keys are passed over, so that a new option never takes a key from an old program. */
static int check_via(const struct dccp_url *url, const char *via, bool has_multipath)
{
	const char *fault = via_fault(via, strlen(via));

	if (!fault && !has_multipath)
		fault = "it needs multipath=bond, backup or copy";
	return fault ? fail(EINVAL, "'via=%.64s' in a %s URL: %s", via, url->scheme, fault) : 0;
}

/* `via` is the one key that is no socket option. It stays NULL if the URL lacks it. */
static int read_options(const struct dccp_url *url, struct socket_options *options, uint64_t *set,
			const char **via)
{
	bool dccp = strcmp(url->scheme, "udp") != 0;
	bool is_direct = strcmp(url->scheme, "dccp+direct") == 0;
	bool in_udp = is_direct || strcmp(url->scheme, "dccp+udp") == 0;

	*set = in_udp ? OPTION_BIT(DCCP_OPT_UDP_PORT) : 0;
	options->udp_port = is_direct ? url->port : DCCP_UDP_PORT;
	for (size_t i = 0; i < url->key_count; i++) {
		const struct url_key *key = &url->keys[i];
		char problem[OPTION_PROBLEM_SIZE];
		uint64_t named;

		if (dccp && strcasecmp(key->name, "via") == 0) {
			*via = key->value;
			continue;
		}
		if (key->claimed)
			continue;
		if (!dccp || options_named(key->name) == 0)
			return fail_unknown(url, key, dccp);
		named = options_parse(options, key->name, key->value, problem);
		if (named == 0)
			return fail(EINVAL, "'%.64s=%.64s' in a %s URL: %s", key->name, key->value,
				    url->scheme, problem);
		*set |= named;
	}
	if (in_udp && options->udp_port == 0)
		return fail(EINVAL,
			    "'udp_port=0' in a %s URL: expected a number "
			    "from 1 to 65535; dccp:// is native DCCP",
			    url->scheme);
	return *via ? check_via(url, *via,
				*set & OPTION_BIT(DCCP_OPT_MULTIPATH) &&
					options_ask_multipath(options))
		    : 0;
}

int dccp_url_check(const struct dccp_url *url)
{
	struct socket_options options;
	const char *via = NULL;
	uint64_t set;

	return read_options(url, &options, &set, &via);
}

int dccp_url_apply(const struct dccp_url *url, struct dccp_socket *socket)
{
	struct socket_options options;
	const char *via = NULL;
	uint64_t set;

	if (strcmp(url->scheme, "udp") == 0)
		return fail_plainly(EINVAL,
				    "a udp URL cannot be used here; write dccp://HOST:PORT");
	if (read_options(url, &options, &set, &via) < 0 || (via && dccp_set_via(socket, via) < 0))
		return -1;
	for (unsigned option = 0; option < SOCKET_OPTION_COUNT; option++)
		if (set & OPTION_BIT(option) &&
		    dccp_set_option(socket, option, options_get(&options, option)) < 0)
			return -1;
	return 0;
}
