/*
 * Keeps calls that may block off the event loop. A spool is a bounded queue of records, and a
 * thread of its own gives them in order to a function that may take any time. When the queue is
 * full, the oldest records are dropped and counted, so a program's last words are never among them.
 *
 * O_NONBLOCK is no alternative for standard streams: the shell and other programs share the flag.
 *
 * A spool is static, and lasts as long as the process. Its thread starts with the first record, and
 * has every signal blocked. exit() waits for the spools while they make progress, but not for long.
 */
#ifndef COMMON_SPOOL_H
#define COMMON_SPOOL_H

#include "common/nanos.h"

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

/* The bytes that may wait while the thread makes progress: enough for any burst. */
#define SPOOL_LIMIT (1024 * 1024UL)

struct spool {
	/* The owner sets these, and leaves the rest zero. */
	void (*consume)(const void *record, size_t length);
	/* May be NULL. The thread calls it on reaching the place where records were dropped. */
	void (*report_gap)(uint64_t dropped);
	size_t stalled_limit; /* the bytes that may wait once a record has taken a second */

	STAILQ_HEAD(, spooled) records;
	size_t bytes;
	uint64_t dropped;
	nanos busy_since; /* NEVER between records */
	pthread_cond_t has_work;
	bool is_listed, has_thread;
	SLIST_ENTRY(spool) next;
};

/* Copies the record. False if it or older ones were dropped. Any thread may call it. */
bool spool_put(struct spool *spool, const void *record, size_t length);

/* The bytes of the records that wait. */
size_t spool_backlog(const struct spool *spool);

/*
 * Between these, no thread starts and records only wait. A process can then fork, or shed
 * privileges, which Linux keeps for each thread.
 */
void spools_hold(void);
void spools_release(void);

/* ---- For spools of text ---- */

/* False for a regular file, which is best written at once: then not even a crash loses a line. */
bool stream_has_reader(int fd);

/* Waits until all is written. Returns 0 or an errno. */
int stream_write(int fd, const void *bytes, size_t length);

#endif
