#include "common/spool.h"

#include "common/clock.h"
#include "common/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define STALL_TIME SECOND

/* exit() waits so long for the next record to be consumed, and so long for all of them. */
#define EXIT_STEP_TIMEOUT SECOND
#define EXIT_TIMEOUT (5 * SECOND)

struct spooled {
	STAILQ_ENTRY(spooled) next;
	size_t length;
	uint8_t bytes[];
};

/* One lock serves all spools. Nothing that can block runs under it. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t progress = PTHREAD_COND_INITIALIZER;
static SLIST_HEAD(, spool) spools;
static bool is_held;

/* ---- The threads. The lock is held on entry to each function but run(). ---- */

static struct spooled *take_oldest(struct spool *spool)
{
	struct spooled *record = STAILQ_FIRST(&spool->records);

	STAILQ_REMOVE_HEAD(&spool->records, next);
	spool->bytes -= record->length;
	return record;
}

static void consume_all(struct spool *spool)
{
	while (!STAILQ_EMPTY(&spool->records)) {
		struct spooled *record = take_oldest(spool);
		uint64_t dropped = spool->dropped;

		spool->dropped = 0;
		spool->busy_since = clock_now();
		pthread_mutex_unlock(&lock);
		if (dropped > 0 && spool->report_gap)
			spool->report_gap(dropped);
		spool->consume(record->bytes, record->length);
		free(record);
		pthread_mutex_lock(&lock);
		spool->busy_since = NEVER;
		pthread_cond_signal(&progress);
	}
}

static void *run(void *context)
{
	struct spool *spool = context;

	pthread_mutex_lock(&lock);
	for (;;) {
		consume_all(spool);
		pthread_cond_wait(&spool->has_work, &lock);
	}
	return NULL;
}

static bool start_thread(struct spool *spool)
{
	spool->has_thread = thread_start_apart(run, spool) == 0;
	return spool->has_thread;
}

/* If the system has no thread to give, the risk of waiting is better than certain silence. */
static void wake(struct spool *spool)
{
	if (spool->has_thread)
		pthread_cond_signal(&spool->has_work);
	else if (!is_held && !start_thread(spool))
		consume_all(spool);
}

/* ---- The end of the process ---- */

static bool any_has_work(void)
{
	const struct spool *spool;

	SLIST_FOREACH (spool, &spools, next)
		if (!STAILQ_EMPTY(&spool->records) || spool->busy_since != NEVER)
			return true;
	return false;
}

static bool wait_for_progress(void)
{
	nanos deadline = clock_now() + EXIT_STEP_TIMEOUT;
	struct timespec until = { (time_t)(deadline / SECOND), (long)(deadline % SECOND) };

	return pthread_cond_clockwait(&progress, &lock, CLOCK_MONOTONIC, &until) == 0;
}

static void drain_all(void)
{
	nanos end = clock_now() + EXIT_TIMEOUT;

	spools_release();
	pthread_mutex_lock(&lock);
	while (any_has_work() && clock_now() < end && wait_for_progress())
		continue;
	pthread_mutex_unlock(&lock);
}

/* ---- Queueing ---- */

static void enlist(struct spool *spool)
{
	if (SLIST_EMPTY(&spools))
		(void)atexit(drain_all); /* failing that, the last records may be lost */
	STAILQ_INIT(&spool->records);
	pthread_cond_init(&spool->has_work, NULL);
	SLIST_INSERT_HEAD(&spools, spool, next);
	spool->busy_since = NEVER;
	spool->is_listed = true;
}

/* False if that took any record's place. */
static bool make_room(struct spool *spool, size_t length)
{
	bool is_stalled =
		spool->busy_since != NEVER && clock_now() - spool->busy_since > STALL_TIME;
	size_t limit = is_stalled ? spool->stalled_limit : SPOOL_LIMIT;
	uint64_t dropped = spool->dropped;

	while (!STAILQ_EMPTY(&spool->records) && spool->bytes + length > limit) {
		free(take_oldest(spool));
		spool->dropped++;
	}
	return spool->dropped == dropped;
}

bool spool_put(struct spool *spool, const void *record, size_t length)
{
	struct spooled *copy = malloc(sizeof(*copy) + length);
	bool kept_all = false;

	pthread_mutex_lock(&lock);
	if (!spool->is_listed)
		enlist(spool);
	if (copy) {
		kept_all = make_room(spool, length);
		copy->length = length;
		memcpy(copy->bytes, record, length);
		STAILQ_INSERT_TAIL(&spool->records, copy, next);
		spool->bytes += length;
		wake(spool);
	} else {
		spool->dropped++;
	}
	pthread_mutex_unlock(&lock);
	return kept_all;
}

size_t spool_backlog(const struct spool *spool)
{
	size_t bytes;

	pthread_mutex_lock(&lock);
	bytes = spool->bytes;
	pthread_mutex_unlock(&lock);
	return bytes;
}

void spools_hold(void)
{
	pthread_mutex_lock(&lock);
	is_held = true;
	pthread_mutex_unlock(&lock);
}

void spools_release(void)
{
	struct spool *spool;

	pthread_mutex_lock(&lock);
	is_held = false;
	SLIST_FOREACH (spool, &spools, next)
		wake(spool);
	pthread_mutex_unlock(&lock);
}

/* ---- Streams ---- */

bool stream_has_reader(int fd)
{
	struct stat status;

	return fstat(fd, &status) == 0 && !S_ISREG(status.st_mode);
}

int stream_write(int fd, const void *bytes, size_t length)
{
	for (size_t done = 0; done < length;) {
		ssize_t written = write(fd, (const char *)bytes + done, length - done);

		if (written >= 0)
			done += (size_t)written;
		else if (errno == EAGAIN) /* another user of the stream has set O_NONBLOCK */
			(void)poll(&(struct pollfd){ .fd = fd, .events = POLLOUT }, 1, -1);
		else if (errno != EINTR)
			return errno;
	}
	return 0;
}
