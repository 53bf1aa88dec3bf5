#include "common/log.h"

#include "common/clock.h"
#include "common/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define LONGEST_MESSAGE 1024

const char *const log_level_names[] = { "error", "warning", "info", "debug", NULL };

static const char *program_name;
static enum log_level threshold = LOG_LEVEL_INFO;

void log_init(const char *program)
{
	program_name = program;
}

void log_set_level(enum log_level level)
{
	threshold = level;
}

bool log_enabled(enum log_level level)
{
	return level <= threshold;
}

__attribute__((format(printf, 3, 0))) static void
write_line(enum log_level level, uint64_t suppressed, const char *format, va_list arguments)
{
	char raw[LONGEST_MESSAGE] = "", text[TEXT_ESCAPED_SIZE(LONGEST_MESSAGE)], note[64] = "";
	bool labelled = level != LOG_LEVEL_INFO;
	int saved_errno = errno;
	int length = vsnprintf(raw, sizeof(raw), format, arguments);

	if (suppressed > 0)
		(void)snprintf(note, sizeof(note), " (%" PRIu64 " like this left out)", suppressed);
	(void)fprintf(stderr, "%s: %s%s%s%s%s\n",
		      program_name ? program_name : program_invocation_short_name,
		      labelled ? log_level_names[level] : "", labelled ? ": " : "",
		      text_escape(text, sizeof(text), raw, strlen(raw)),
		      length >= (int)sizeof(raw) ? "..." : "", note);
	errno = saved_errno;
}

void log_message(enum log_level level, const char *format, ...)
{
	va_list arguments;

	if (!log_enabled(level))
		return;
	va_start(arguments, format);
	write_line(level, 0, format, arguments);
	va_end(arguments);
}

void log_message_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
	va_list arguments;

	if (!log_enabled(level))
		return;
	if (!rate_limit_admit(&limit->rate, 1, LOG_BURST, clock_now())) {
		limit->suppressed++;
		return;
	}
	va_start(arguments, format);
	write_line(level, limit->suppressed, format, arguments);
	va_end(arguments);
	limit->suppressed = 0;
}
