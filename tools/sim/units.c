#include "tools/sim/units.h"

#include "tools/sim/scenario.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define LONGEST_QUEUE_PACKETS 1e6
#define LONGEST_QUEUE_BYTES 1e9
#define LONGEST_QUEUE_TIME 60e9

#define REFUSE(...) ((void)snprintf(problem, SETTING_PROBLEM_SIZE, __VA_ARGS__), false)

struct unit {
	const char *suffix;
	double factor;
};

/* Case counts: 1MB is not 1Mb. Each list starts with its largest units, for messages. */
static const struct unit times[] = {
	{ "h", 3600e9 }, { "min", 60e9 }, { "s", 1e9 }, { "ms", 1e6 }, { "us", 1e3 }, { NULL, 0 },
};
static const struct unit prefixes[] = {
	{ "G", 1e9 }, { "M", 1e6 }, { "k", 1e3 }, { "", 1 },
	{ "g", 1e9 }, { "m", 1e6 }, { "K", 1e3 }, { NULL, 0 },
};
static const struct unit bytes[] = { { "MB", 1e6 }, { "kB", 1e3 }, { "B", 1 }, { NULL, 0 } };
static const struct unit percent[] = { { "%", 0.01 }, { NULL, 0 } };
static const struct unit bare[] = { { "", 1 }, { NULL, 0 } };

/* A decimal number with no sign, perhaps a space, and one of the units followed by `tail`. */
static bool read_amount(const char *text, const struct unit *units, const char *tail, double *value)
{
	char *end;
	double number = strtod(text, &end);

	if (end == text || strspn(text, "0123456789.") == 0 || strpbrk(text, "xX"))
		return false;
	end += *end == ' ';
	for (; units->suffix; units++) {
		size_t length = strlen(units->suffix);

		if (strncmp(end, units->suffix, length) == 0 && strcmp(end + length, tail) == 0) {
			*value = number * units->factor;
			return true;
		}
	}
	return false;
}

static bool in_range(const struct setting *setting, double value)
{
	return value >= (double)setting->least && value <= (double)setting->most;
}

static bool store_rounded(void *field, double value)
{
	*(uint64_t *)field = (uint64_t)llround(value);
	return true;
}

struct shown {
	char text[32];
};

static struct shown show(int64_t value, const struct unit *units)
{
	struct shown shown = { "0" };

	while (units[1].suffix && (double)value < units->factor)
		units++;
	if (value > 0)
		(void)snprintf(shown.text, sizeof(shown.text), "%g%s",
			       (double)value / units->factor, units->suffix);
	return shown;
}

/* "10" could mean milliseconds as well as seconds, so only 0 goes without a unit. */
bool parse_duration(const struct setting *setting, const char *text, void *field,
		    char problem[SETTING_PROBLEM_SIZE])
{
	double value;

	if ((read_amount(text, times, "", &value) ||
	     (read_amount(text, bare, "", &value) && value == 0)) &&
	    in_range(setting, value))
		return store_rounded(field, value);
	return REFUSE(
		"expected a time from %s to %s with a unit (us, ms, s, min or h), not '%.40s'",
		show(setting->least, times).text, show(setting->most, times).text, text);
}

bool parse_seconds(const struct setting *setting, const char *text, void *field,
		   char problem[SETTING_PROBLEM_SIZE])
{
	double value;

	if (read_amount(text, bare, "", &value) && in_range(setting, value * SECOND))
		return store_rounded(field, value * SECOND);
	return parse_duration(setting, text, field, problem);
}

bool parse_rate(const struct setting *setting, const char *text, void *field,
		char problem[SETTING_PROBLEM_SIZE])
{
	static const char *const tails[] = { "", "bit", "bit/s", "bps", NULL };
	double value;

	for (const char *const *tail = tails; *tail; tail++)
		if (read_amount(text, prefixes, *tail, &value) && in_range(setting, value))
			return store_rounded(field, value);
	return REFUSE("expected bit/s from %s to %s, such as 500k or 1.5M, not '%.40s'",
		      show(setting->least, prefixes).text, show(setting->most, prefixes).text,
		      text);
}

bool parse_size(const struct setting *setting, const char *text, void *field,
		char problem[SETTING_PROBLEM_SIZE])
{
	double value;

	if (read_amount(text, bytes, "", &value) && in_range(setting, value))
		return store_rounded(field, value);
	return REFUSE("expected a size from %s to %s with a unit (B, kB or MB), not '%.40s'",
		      show(setting->least, bytes).text, show(setting->most, bytes).text, text);
}

/* Whoever writes 1 almost surely means 1%, so a bare number must be less. */
bool parse_share(const struct setting *setting, const char *text, void *field,
		 char problem[SETTING_PROBLEM_SIZE])
{
	double value;

	if (((read_amount(text, percent, "", &value) && value <= 1) ||
	     (read_amount(text, bare, "", &value) && value < 1)) &&
	    (value > 0 || setting->least == 0)) {
		*(double *)field = value;
		return true;
	}
	return REFUSE("expected a percentage %s 100%%, such as 1%% or 0.01, not '%.40s'",
		      setting->least ? "above 0 and up to" : "from 0 to", text);
}

bool parse_whole(const struct setting *setting, const char *text, void *field,
		 char problem[SETTING_PROBLEM_SIZE])
{
	uint64_t value;

	if (parse_decimal(text, (uint64_t)setting->most, &value) &&
	    value >= (uint64_t)setting->least) {
		*(uint64_t *)field = value;
		return true;
	}
	return REFUSE("expected a whole number from %" PRId64 " to %" PRId64 ", not '%.40s'",
		      setting->least, setting->most, text);
}

bool parse_real(const struct setting *setting, const char *text, void *field,
		char problem[SETTING_PROBLEM_SIZE])
{
	double value;

	if (read_amount(text, bare, "", &value) && in_range(setting, value)) {
		*(double *)field = value;
		return true;
	}
	return REFUSE("expected a number from %" PRId64 " to %" PRId64 ", not '%.40s'",
		      setting->least, setting->most, text);
}

bool parse_word(const struct setting *setting, const char *text, void *field,
		char problem[SETTING_PROBLEM_SIZE])
{
	const char *const *words = setting->words;

	problem[0] = '\0';
	for (uint64_t i = 0; words[i]; i++) {
		const char *before = i == 0 ? "expected " : words[i + 1] ? ", " : " or ";
		size_t used = strlen(problem);

		if (strcasecmp(text, words[i]) == 0) {
			*(uint64_t *)field = i;
			return true;
		}
		(void)snprintf(problem + used, SETTING_PROBLEM_SIZE - used, "%s%s", before,
			       words[i]);
	}
	return false;
}

bool parse_queue(const struct setting *setting, const char *text, void *field,
		 char problem[SETTING_PROBLEM_SIZE])
{
	static const struct {
		const struct unit *units;
		double most;
	} forms[] = {
		[IN_PACKETS] = { bare, LONGEST_QUEUE_PACKETS },
		[IN_BYTES] = { bytes, LONGEST_QUEUE_BYTES },
		[IN_TIME] = { times, LONGEST_QUEUE_TIME },
	};
	double value;

	(void)setting;
	for (enum queue_unit unit = IN_PACKETS; unit <= IN_TIME; unit++) {
		if (read_amount(text, forms[unit].units, "", &value) && value >= 1 &&
		    value <= forms[unit].most && (unit != IN_PACKETS || value == floor(value))) {
			*(struct queue_limit *)field =
				(struct queue_limit){ unit, (uint64_t)llround(value) };
			return true;
		}
	}
	return REFUSE("expected packets (1 to 1000000), bytes (such as 64kB, up to 1000MB) or a "
		      "time (such as 50ms, up to 60s), not '%.40s'",
		      text);
}
