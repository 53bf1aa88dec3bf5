/*
 * Diagnostics: one line on stderr for each call, as "PROGRAM: warning: text". The text goes
 * through text_escape(), so a peer's words may be passed as they are. errno is preserved. If stderr
 * is systemd's journal, which knows the program, the line's priority stands in place of PROGRAM.
 */
#ifndef COMMON_LOG_H
#define COMMON_LOG_H

#include "common/rate_limit.h"

#include <stdint.h>

enum log_level {
	LOG_LEVEL_ERROR,
	LOG_LEVEL_WARNING,
	LOG_LEVEL_INFO, /* the default */
	LOG_LEVEL_DEBUG,
};

/* In the order of enum log_level, then NULL. */
extern const char *const log_level_names[];

/*
 * `program` must outlive the logging. The default is the name that the process was run by. Call
 * this before opening anything: it keeps descriptors 0 to 2 from being reused if they are closed.
 */
void log_init(const char *program);

/*
 * For a program with an event loop: from now on a reader that stalls holds nothing up. Old lines
 * are dropped instead, and a warning in their place says how many. spool.h has the details.
 */
void log_never_block(void);

/* For a library: gives each line's escaped text to `take`, and nothing to stderr. */
void log_divert(void (*take)(enum log_level level, const char *text));

void log_set_level(enum log_level level);
bool log_enabled(enum log_level level);

void log_message(enum log_level level, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

#define log_error(...) log_message(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_message(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_message(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_message(LOG_LEVEL_DEBUG, __VA_ARGS__)

/* Starts as zeroes. */
struct log_limit {
	struct rate_limit rate;
	uint64_t suppressed;
};

/* A burst of LOG_BURST lines, then one a second. The next line says how many were left out. */
#define LOG_BURST 10
void log_message_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* For whatever a stranger can provoke. Each place of call has a limit of its own. */
#define log_limited(level, ...)                                                                    \
	do {                                                                                       \
		static struct log_limit limit_here;                                                \
		log_message_limited(&limit_here, level, __VA_ARGS__);                              \
	} while (0)

#endif
