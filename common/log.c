#include "common/log.h"

#include "common/clock.h"
#include "common/text.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define LONGEST_MESSAGE 1024

const char *const log_level_names[] = { "error", "warning", "info", "debug", NULL };

/* sd-daemon(3) */
static const char *const journal_priorities[] = { "<3>", "<4>", "<6>", "<7>" };

static const char *program_name;
static bool is_journal;
static enum log_level threshold = LOG_LEVEL_INFO;

/* The variable is inherited, while stderr may have been redirected since: systemd.exec(5). */
static bool stderr_is_journal(void)
{
	const char *journal = getenv("JOURNAL_STREAM");
	struct stat status;
	char ours[48];

	if (!journal || fstat(STDERR_FILENO, &status) < 0)
		return false;
	(void)snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev,
		       (uintmax_t)status.st_ino);
	return strcmp(journal, ours) == 0;
}

/*
 * A socket that took the number of a closed stream would be sent the log or the output. These are
 * opened the wrong way round, so that using them still fails, and are not passed on.
 */
static void hold_closed_streams(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 &&
		    open("/dev/null", (fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) | O_CLOEXEC) != fd)
			return;
}

void log_init(const char *program)
{
	hold_closed_streams();
	is_journal = stderr_is_journal();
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
	const char *name = program_name ? program_name : program_invocation_short_name;
	bool labelled = level != LOG_LEVEL_INFO;
	int saved_errno = errno;
	int length = vsnprintf(raw, sizeof(raw), format, arguments);

	if (suppressed > 0)
		(void)snprintf(note, sizeof(note), " (%" PRIu64 " like this left out)", suppressed);
	(void)fprintf(stderr, "%s%s%s%s%s%s%s\n", is_journal ? journal_priorities[level] : name,
		      is_journal ? "" : ": ", labelled ? log_level_names[level] : "",
		      labelled ? ": " : "", text_escape(text, sizeof(text), raw, strlen(raw)),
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
