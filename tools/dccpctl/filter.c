#include "tools/dccpctl/filter.h"

#include "common/address.h"
#include "common/macros.h"
#include "libclient/options.h"

#include <dccp.h>
#include <pwd.h>
#include <strings.h>

enum {
	STATE,
	LISTENING,
	PORT,
	SPORT,
	DPORT,
	ADDRESS,
	SRC,
	DST,
	IPV4,
	IPV6,
	CCID,
	SERVICE,
	USER,
	PID,
	PROCESS,
	OPTION_COUNT
};

const struct flag filter_flags[OPTION_COUNT + 1] = {
	[STATE] = { "state", 's', "STATE", "open, listen, request, timewait, ..." },
	[LISTENING] = { "listening", 'l', NULL, "listeners only" },
	[PORT] = { "port", 0, "PORT", "a DCCP port or range (7000-7009), at either end" },
	[SPORT] = { "sport", 0, "PORT", "the same, at this end" },
	[DPORT] = { "dport", 0, "PORT", "the same, at the peer's" },
	[ADDRESS] = { "address", 0, "PREFIX", "an address or network (10.0.0.0/8), at either end" },
	[SRC] = { "src", 0, "PREFIX", "the same, at this end" },
	[DST] = { "dst", 0, "PREFIX", "the same, at the peer's" },
	[IPV4] = { "ipv4", '4', NULL, "IPv4 only" },
	[IPV6] = { "ipv6", '6', NULL, "IPv6 only" },
	[CCID] = { "ccid", 0, "CCID", "2, 3, 4 or live (248), in either direction" },
	[SERVICE] = { "service", 0, "CODE", "a Service Code, such as 42 or SC:RTPV" },
	[USER] = { "user", 'u', "USER", "the owner, by name or number" },
	[PID] = { "pid", 0, "PID", "the owning process" },
	[PROCESS] = { "process", 0, "NAME", "the same, by name" },
};

/* ---- Reading a term's text ---- */

static bool read_anything(struct term *term)
{
	(void)term;
	return true;
}

static bool read_state(struct term *term)
{
	for (enum dccp_state state = 0; state <= DCCP_STATE_INVITED; state++)
		if (strcasecmp(term->text, dccp_state_name(state)) == 0)
			return true;
	return false;
}

static bool read_between(struct term *term, uint64_t least, uint64_t most)
{
	bool good = parse_number(term->text, most, &term->low) && term->low >= least;

	term->high = term->low;
	return good;
}

static bool read_ports(struct term *term)
{
	char *dash = strchr(term->text, '-');

	if (dash)
		*dash = '\0';
	return read_between(term, 0, UINT16_MAX) &&
	       (!dash || parse_number(dash + 1, UINT16_MAX, &term->high)) &&
	       term->low <= term->high;
}

static bool read_prefix(struct term *term)
{
	return prefix_parse(&term->prefix, term->text);
}

static bool read_ccid(struct term *term)
{
	bool good = parse_ccid(term->text, &term->low);

	term->high = term->low;
	return good && ((term->low >= 2 && term->low <= 4) || term->low == DCCP_CCID_LIVE);
}

static bool read_service(struct term *term)
{
	uint32_t code = 0;
	bool good = dccp_service_parse(term->text, &code) == 0;

	term->low = term->high = code;
	return good;
}

static bool read_id(struct term *term)
{
	return read_between(term, 0, UINT32_MAX);
}

static bool read_user(struct term *term)
{
	const struct passwd *user = getpwnam(term->text);

	if (user)
		term->low = term->high = user->pw_uid;
	return user || read_id(term);
}

/* ---- Testing one member of a socket ---- */

static bool is_present(const struct term *term, const json_t *value)
{
	(void)term;
	return value != NULL;
}

static bool is_state(const struct term *term, const json_t *value)
{
	return json_is_string(value) && strcasecmp(json_string_value(value), term->text) == 0;
}

static bool is_text(const struct term *term, const json_t *value)
{
	return json_is_string(value) && strcmp(json_string_value(value), term->text) == 0;
}

static bool is_within(const struct term *term, const json_t *value)
{
	uint64_t number = (uint64_t)json_integer_value(value);

	return json_is_integer(value) && number >= term->low && number <= term->high;
}

/* Takes "192.0.2.1:7000" or "[2001:db8::1]:7000". A listener's "*" is no endpoint. */
static bool split_endpoint(const json_t *value, struct ip_address *address, uint64_t *port)
{
	const char *text = json_string_value(value), *colon = text ? strrchr(text, ':') : NULL;
	char host[ADDRESS_TEXT_SIZE];
	int bracket;

	if (!colon)
		return false;
	bracket = *text == '[';
	(void)snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracket,
		       text + bracket);
	return address_parse(host, address) && parse_number(colon + 1, UINT16_MAX, port);
}

static bool has_port(const struct term *term, const json_t *value)
{
	struct ip_address address;
	uint64_t port;

	return split_endpoint(value, &address, &port) && port >= term->low && port <= term->high;
}

static bool has_address(const struct term *term, const json_t *value)
{
	struct ip_address address;
	uint64_t port;

	return split_endpoint(value, &address, &port) && prefix_holds(&term->prefix, &address);
}

/* A listener at :: is of both families. */
static bool has_family(const struct term *term, const json_t *value)
{
	struct ip_address address;
	uint64_t port;

	if (!split_endpoint(value, &address, &port))
		return false;
	return ip_is_v4(&address) ? term->option == IPV4
				  : term->option == IPV6 || ip_is_wildcard(&address);
}

/* ---- Filters ---- */

static const struct rule {
	bool (*read)(struct term *term);
	bool (*test)(const struct term *term, const json_t *value);
	const char *keys[2]; /* either may pass */
} rules[OPTION_COUNT] = {
	[STATE] = { read_state, is_state, { "state" } },
	[LISTENING] = { read_anything, is_present, { "backlog" } },
	[PORT] = { read_ports, has_port, { "local", "remote" } },
	[SPORT] = { read_ports, has_port, { "local" } },
	[DPORT] = { read_ports, has_port, { "remote" } },
	[ADDRESS] = { read_prefix, has_address, { "local", "remote" } },
	[SRC] = { read_prefix, has_address, { "local" } },
	[DST] = { read_prefix, has_address, { "remote" } },
	[IPV4] = { read_anything, has_family, { "local" } },
	[IPV6] = { read_anything, has_family, { "local" } },
	[CCID] = { read_ccid, is_within, { "tx_ccid", "rx_ccid" } },
	[SERVICE] = { read_service, is_within, { "service" } },
	[USER] = { read_user, is_within, { "uid" } },
	[PID] = { read_id, is_within, { "pid" } },
	[PROCESS] = { read_anything, is_text, { "process" } },
};

/* For the values whose fault is not plain to see. */
static const char *hint_for(const struct rule *rule)
{
	if (rule->read == read_state)
		return "; the states are listen, invited, request, respond, partopen, open, "
		       "closereq, closing, timewait and closed";
	if (rule->read == read_prefix)
		return "; give an IP address, or a network with no bit set past its length";
	return "";
}

static bool add_terms(struct filter *filter, size_t option, const char *text)
{
	do {
		int length = (int)strcspn(text, ",");
		struct term *term;

		if (filter->count == MAX_TERMS) {
			log_error("the filters are limited to %d values in all", MAX_TERMS);
			return false;
		}
		term = &filter->terms[filter->count++];
		term->option = option;
		if (snprintf(term->text, sizeof(term->text), "%.*s", length, text) >=
			    (int)sizeof(term->text) ||
		    !rules[option].read(term)) {
			log_error("'%.*s' is not a %s for --%s%s", length, text,
				  filter_flags[option].value, filter_flags[option].name,
				  hint_for(&rules[option]));
			return false;
		}
		text += length;
	} while (*text++ == ',');
	return true;
}

bool filter_parse(struct filter *filter, const struct call *call)
{
	filter->count = 0;
	for (size_t i = 0; i < call->given_count; i++)
		for (size_t option = 0; option < OPTION_COUNT; option++)
			if (call->given[i].flag == &filter_flags[option] &&
			    !add_terms(filter, option, call->given[i].value))
				return false;
	return true;
}

bool filter_passes(const struct filter *filter, const json_t *socket)
{
	uint32_t asked = 0, met = 0;

	for (size_t i = 0; i < filter->count; i++) {
		const struct term *term = &filter->terms[i];
		const struct rule *rule = &rules[term->option];
		/* -4 and -6 are alternatives. */
		uint32_t bit = 1U << (term->option == IPV6 ? IPV4 : term->option);

		asked |= bit;
		for (size_t k = 0; k < ARRAY_SIZE(rule->keys) && rule->keys[k]; k++)
			if (rule->test(term, json_object_get(socket, rule->keys[k])))
				met |= bit;
	}
	return met == asked;
}
