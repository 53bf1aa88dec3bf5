#include "tools/sim/path/cellular.h"

#include "libclient/options.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define OPPORTUNITY_BYTES 1500
#define MAX_LINES 10000000
#define LATEST_MS (UINT64_C(24) * 3600 * 1000)

struct cellular_trace {
	struct cellular_trace *next_loaded;
	struct stat file;
	uint32_t *times; /* milliseconds, never falling; the last is above 0 */
	size_t count, capacity;
};

/* Settings are copied freely and own nothing, so the traces that they name are kept here. */
static struct cellular_trace *loaded;

/* ---- Reading ---- */

static const char *append(struct cellular_trace *trace, const char *text)
{
	uint64_t time;

	if (!parse_decimal(text, LATEST_MS, &time))
		return "expected a whole number of milliseconds, up to 86400000";
	if (trace->count > 0 && time < trace->times[trace->count - 1])
		return "this time is earlier than the one before it";
	if (trace->count == MAX_LINES)
		return "a trace may have ten million lines at most";
	if (trace->count == trace->capacity) {
		size_t capacity = 2 * trace->capacity + 1024;
		uint32_t *times = realloc(trace->times, capacity * sizeof(*times));

		if (!times)
			return "out of memory";
		trace->times = times;
		trace->capacity = capacity;
	}
	trace->times[trace->count++] = (uint32_t)time;
	return NULL;
}

/* Returns NULL, or what is wrong with the line that follows those read. */
static const char *read_times(struct cellular_trace *trace, FILE *file)
{
	const char *fault = NULL;
	char line[32];

	while (!fault && fgets(line, sizeof(line), file)) {
		bool is_whole = strchr(line, '\n') || feof(file);

		line[is_whole ? strcspn(line, "\r\n") : 0] = '\0';
		fault = append(trace, line);
	}
	if (fault)
		return fault;
	if (ferror(file))
		return strerror(errno);
	if (trace->count == 0 || trace->times[trace->count - 1] == 0)
		return "the trace must end with a time above 0";
	return NULL;
}

static const struct cellular_trace *find_loaded(const char *path)
{
	const struct cellular_trace *trace = loaded;
	struct stat file;

	if (stat(path, &file) != 0)
		return NULL;
	while (trace && (trace->file.st_dev != file.st_dev || trace->file.st_ino != file.st_ino))
		trace = trace->next_loaded;
	return trace;
}

static const struct cellular_trace *load(const char *path, FILE *file,
					 char problem[SETTING_PROBLEM_SIZE])
{
	struct cellular_trace trace = { .next_loaded = loaded }, *kept = NULL;
	const char *fault =
		fstat(fileno(file), &trace.file) == 0 ? read_times(&trace, file) : strerror(errno);

	if (!fault)
		kept = malloc(sizeof(*kept));
	if (kept) {
		*kept = trace;
		return loaded = kept;
	}
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "%.150s:%zu: %s", path, trace.count + 1,
		       fault ? fault : "out of memory");
	free(trace.times);
	return NULL;
}

const struct cellular_trace *cellular_load(const char *path, char problem[SETTING_PROBLEM_SIZE])
{
	const struct cellular_trace *trace = find_loaded(path);
	FILE *file;

	if (trace)
		return trace;
	file = fopen(path, "re");
	if (!file) {
		(void)snprintf(problem, SETTING_PROBLEM_SIZE, "cannot read %.150s: %s", path,
			       strerror(errno));
		return NULL;
	}
	trace = load(path, file, problem);
	(void)fclose(file);
	return trace;
}

void cellular_unload_all(void)
{
	for (struct cellular_trace *next; loaded; loaded = next) {
		next = loaded->next_loaded;
		free(loaded->times);
		free(loaded);
	}
}

bool cellular_was_loaded_from(const char *path)
{
	return find_loaded(path) != NULL;
}

/* ---- Following it ---- */

static nanos period(const struct cellular_trace *trace)
{
	return trace->times[trace->count - 1] * MILLISECOND;
}

static nanos time_of(const struct cellular_trace *trace, uint64_t opportunity)
{
	return opportunity / trace->count * period(trace) +
	       trace->times[opportunity % trace->count] * MILLISECOND;
}

static uint64_t first_opportunity_from(const struct cellular_trace *trace, nanos time)
{
	/* A round's last opportunity falls on the end of its period, and belongs to that round. */
	uint64_t low = (time > 0 ? time - 1 : 0) / period(trace) * trace->count;
	uint64_t high = low + trace->count - 1;

	while (low < high) {
		uint64_t middle = low + (high - low) / 2;

		if (time_of(trace, middle) < time)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

uint64_t cellular_mean_rate(const struct cellular_trace *trace)
{
	return (uint64_t)((double)trace->count * OPPORTUNITY_BYTES * 8 * SECOND /
			  (double)period(trace)) +
	       1;
}

/* Packets share an opportunity or span several, but what is not used at its moment is gone. */
nanos cellular_transmit(const struct cellular_trace *trace, struct cellular_cursor *cursor,
			uint64_t bytes, nanos now)
{
	if (cursor->at < now)
		*cursor = (struct cellular_cursor){ .next = first_opportunity_from(trace, now) };
	for (; cursor->unused < bytes; cursor->unused += OPPORTUNITY_BYTES)
		cursor->at = time_of(trace, cursor->next++);
	cursor->unused -= bytes;
	return cursor->at;
}
