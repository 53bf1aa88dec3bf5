/* Reads option values as URLs and the configuration write them. */
#include "libclient/options.h"

#include "common/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define MAX_CCIDS 3
#define LIVE_CCID_NAME "live"

struct unit {
	const char *suffix;
	uint64_t factor;
};

static const struct unit no_units[] = { { "", 1 }, { NULL, 0 } };
static const struct unit time_units[] = { { "", 1 }, { "ms", 1 }, { "s", 1000 }, { NULL, 0 } };
static const struct unit byte_units[] = {
	{ "", 1 }, { "k", 1 << 10 }, { "M", 1 << 20 }, { "G", 1 << 30 }, { NULL, 0 }
};

/* Off and on by turns. */
static const char *const switch_words[] = { "off", "on", "no", "yes", "false", "true", NULL };

/* Returns what follows the digits, or NULL if there are none or they exceed `most`. */
static const char *read_decimal(const char *text, uint64_t most, uint64_t *value)
{
	const char *next = text;

	for (*value = 0; *next >= '0' && *next <= '9'; next++) {
		uint64_t digit = (uint64_t)(*next - '0');

		if (digit > most || *value > (most - digit) / 10)
			return NULL;
		*value = *value * 10 + digit;
	}
	return next == text ? NULL : next;
}

bool parse_decimal(const char *text, uint64_t most, uint64_t *value)
{
	const char *rest = read_decimal(text, most, value);

	return rest && *rest == '\0';
}

static bool read_amount(const char *text, const struct unit *units, uint64_t *value)
{
	const char *suffix = read_decimal(text, INT64_MAX, value);

	for (; suffix && units->suffix; units++)
		if (strcasecmp(suffix, units->suffix) == 0 && *value <= INT64_MAX / units->factor) {
			*value *= units->factor;
			return true;
		}
	return false;
}

bool parse_bytes(const char *text, uint64_t *value)
{
	return read_amount(text, byte_units, value);
}

static bool find_word(const char *const *words, const char *text, size_t length, uint64_t *index)
{
	for (*index = 0; words[*index]; ++*index)
		if (strlen(words[*index]) == length && !strncasecmp(words[*index], text, length))
			return true;
	return false;
}

static bool read_switch(const char *text, uint64_t *value)
{
	if (!find_word(switch_words, text, strlen(text), value))
		return false;
	*value %= 2;
	return true;
}

static bool read_set(const char *text, const char *const *words, uint64_t *value)
{
	for (*value = 0;; text++) {
		size_t length = strcspn(text, ",");
		uint64_t index;

		if (!find_word(words, text, length, &index))
			return false;
		*value |= UINT64_C(1) << index;
		text += length;
		if (*text == '\0')
			return true;
	}
}

/* Returns what follows it, or NULL. */
static const char *read_ccid(const char *text, uint64_t *ccid)
{
	if (strncasecmp(text, LIVE_CCID_NAME, strlen(LIVE_CCID_NAME)) != 0)
		return read_decimal(text, UINT8_MAX, ccid);
	*ccid = DCCP_CCID_LIVE;
	return text + strlen(LIVE_CCID_NAME);
}

bool parse_ccid(const char *text, uint64_t *ccid)
{
	const char *rest = read_ccid(text, ccid);

	return rest && *rest == '\0';
}

static bool read_ccids(const char *text, uint64_t *value)
{
	*value = 0;
	if (strcasecmp(text, "any") == 0)
		return true;
	for (unsigned i = 0; i < MAX_CCIDS; i++) {
		uint64_t ccid;

		text = read_ccid(text, &ccid);
		if (!text || ccid == 0)
			return false;
		*value |= ccid << 8 * i;
		if (*text != ',')
			return *text == '\0';
		text += 1 + strspn(text + 1, " ");
	}
	return false;
}

static bool read_value(const struct option_spec *spec, const char *text, uint64_t *value)
{
	uint32_t code = 0;
	bool good;

	switch (spec->syntax) {
	case OPTION_NUMBER:
		return read_amount(text, no_units, value);
	case OPTION_MILLISECONDS:
		return read_amount(text, time_units, value);
	case OPTION_BYTES:
		return parse_bytes(text, value);
	case OPTION_SWITCH:
		return read_amount(text, no_units, value) || read_switch(text, value);
	case OPTION_CHOICE:
		/* A configuration file may well say `ecn = true`. */
		return read_amount(text, no_units, value) ||
		       find_word(spec->words, text, strlen(text), value) ||
		       (strcmp(spec->words[0], "off") == 0 && read_switch(text, value));
	case OPTION_SET:
		return read_amount(text, no_units, value) || read_set(text, spec->words, value);
	case OPTION_CCIDS:
		return read_ccids(text, value);
	case OPTION_SERVICE:
		good = service_from_text(text, &code);
		*value = code;
		return good;
	}
	return false;
}

static void describe_syntax(const struct option_spec *spec, char problem[OPTION_PROBLEM_SIZE])
{
	static const char *const phrases[] = {
		[OPTION_NUMBER] = "a number",
		[OPTION_MILLISECONDS] = "milliseconds",
		[OPTION_BYTES] = "bytes",
		[OPTION_SWITCH] = "0 or 1 (off or on)",
		[OPTION_CHOICE] = "one of",
		[OPTION_SET] = "0, or some of",
		[OPTION_SERVICE] = "a Service Code such as 42, SC:RTPV, SC=42 or SC=x2A",
		[OPTION_CCIDS] =
			"a CCID such as 2 or live, up to three different ones as in 3,2, or 'any'",
	};
	size_t used;

	(void)snprintf(problem, OPTION_PROBLEM_SIZE, "expected %s", phrases[spec->syntax]);
	used = strlen(problem);
	if (spec->syntax <= OPTION_BYTES)
		(void)snprintf(problem + used, OPTION_PROBLEM_SIZE - used,
			       " from %" PRId64 " to %" PRId64, spec->least, spec->most);
	for (size_t i = 0; spec->words && spec->words[i]; i++) {
		used = strlen(problem);
		(void)snprintf(problem + used, OPTION_PROBLEM_SIZE - used, "%s %s", i ? "," : "",
			       spec->words[i]);
	}
}

static void describe_unknown(const char *key, char problem[OPTION_PROBLEM_SIZE])
{
	const char *nearest = NULL;

	for (size_t i = 0; options_key(i); i++)
		nearest = text_nearer(key, nearest, options_key(i));
	if (nearest)
		(void)snprintf(problem, OPTION_PROBLEM_SIZE, "unknown key; did you mean '%s'?",
			       nearest);
	else
		(void)snprintf(problem, OPTION_PROBLEM_SIZE, "unknown key");
}

uint64_t options_parse(struct socket_options *options, const char *key, const char *text,
		       char problem[OPTION_PROBLEM_SIZE])
{
	uint64_t named = options_named(key), first, value;

	if (named == 0) {
		describe_unknown(key, problem);
		return 0;
	}
	first = (uint64_t)__builtin_ctzll(named);
	if (!read_value(option_spec(first), text, &value) ||
	    !option_accepts(first, (int64_t)value)) {
		describe_syntax(option_spec(first), problem);
		return 0;
	}
	for (uint64_t option = first; option < SOCKET_OPTION_COUNT; option++)
		if (named & OPTION_BIT(option))
			options_put(options, option, (int64_t)value);
	return named;
}
