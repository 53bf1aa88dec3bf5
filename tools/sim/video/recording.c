#include "tools/sim/video/recording.h"

#include <bitstream/mpeg/ts.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_BYTES (INT64_C(1) << 30)
#define PCR_FIELD_SIZE 7 /* with the flags before it */
#define PCR_MODULUS ((UINT64_C(1) << 33) * 300)
#define PCR_PER_MICROSECOND 27
/* H.222.0 2.7.2 allows 0.1 s. A much longer step is a splice. */
#define LONGEST_PCR_STEP SECOND
#define ANY_PID (-1)

/* Settings are copied freely and own nothing, so the recordings that they name are kept here. */
static struct recording *loaded;

/* ---- Times (H.222.0 2.4.2.2: the rate is constant from one PCR to the next) ---- */

static bool read_pcr(const uint8_t *packet, int pid, uint64_t *pcr)
{
	if ((pid != ANY_PID && ts_get_pid(packet) != pid) || !ts_has_adaptation(packet) ||
	    ts_get_adaptation(packet) < PCR_FIELD_SIZE || !tsaf_has_pcr(packet))
		return false;
	*pcr = (tsaf_get_pcr(packet) * 300 + tsaf_get_pcrext(packet)) % PCR_MODULUS;
	return true;
}

static void space_evenly(nanos *times, size_t from, size_t to, double spacing)
{
	for (size_t i = from + 1; i <= to; i++)
		times[i] = times[from] + (nanos)(spacing * (double)(i - from));
}

/* Follows the first PID that has a PCR. Returns whether its clock ever moved. */
static bool find_times(struct recording *recording)
{
	uint64_t pcr, last_pcr = 0;
	double spacing = 0;
	int pid = ANY_PID;
	size_t last = 0;

	for (size_t i = 0; i < recording->count; i++) {
		const uint8_t *packet = recording->packets + i * TS_SIZE;
		nanos step;

		if (!read_pcr(packet, pid, &pcr))
			continue;
		step = (pcr + PCR_MODULUS - last_pcr) % PCR_MODULUS * MICROSECOND /
		       PCR_PER_MICROSECOND;
		if (pid != ANY_PID && step <= LONGEST_PCR_STEP)
			spacing = (double)step / (double)(i - last);
		space_evenly(recording->times, last, i, spacing);
		pid = ts_get_pid(packet);
		last_pcr = pcr;
		last = i;
	}
	space_evenly(recording->times, last, recording->count - 1, spacing);
	return recording->times[last] > 0;
}

/* ---- Reading ---- */

static const char *read_packets(struct recording *recording, FILE *file)
{
	static const char not_ts[] = "expected a transport stream of whole 188-byte packets";

	if (fstat(fileno(file), &recording->file) != 0)
		return strerror(errno);
	if (!S_ISREG(recording->file.st_mode) || recording->file.st_size > MAX_BYTES)
		return "expected a regular file of 1 GiB at most";
	recording->count = (size_t)recording->file.st_size / TS_SIZE;
	if (recording->count == 0 || recording->file.st_size % TS_SIZE != 0)
		return not_ts;
	recording->packets = malloc(recording->count * TS_SIZE);
	recording->times = calloc(recording->count, sizeof(nanos));
	if (!recording->packets || !recording->times)
		return "out of memory";
	if (fread(recording->packets, TS_SIZE, recording->count, file) != recording->count)
		return ferror(file) ? strerror(errno) : "it became shorter while it was read";
	for (size_t i = 0; i < recording->count; i++)
		if (!ts_validate(recording->packets + i * TS_SIZE))
			return not_ts;
	return find_times(recording) ? NULL : "it has no clock (PCR) to be played by";
}

static void release(struct recording *recording)
{
	if (recording) {
		free(recording->packets);
		free(recording->times);
	}
	free(recording);
}

static const struct recording *find_loaded(const char *path)
{
	const struct recording *each = loaded;
	struct stat file;

	if (stat(path, &file) != 0)
		return NULL;
	while (each && (each->file.st_dev != file.st_dev || each->file.st_ino != file.st_ino))
		each = each->next_loaded;
	return each;
}

const struct recording *recording_load(const char *path, char problem[SETTING_PROBLEM_SIZE])
{
	const struct recording *known = find_loaded(path);
	struct recording *recording;
	const char *fault;
	FILE *file;

	if (known)
		return known;
	recording = calloc(1, sizeof(*recording));
	file = recording ? fopen(path, "re") : NULL;
	fault = file ? read_packets(recording, file) : strerror(errno);
	if (file)
		(void)fclose(file);
	if (file && !fault) {
		recording->next_loaded = loaded;
		return loaded = recording;
	}
	(void)snprintf(problem, SETTING_PROBLEM_SIZE, "cannot play %.150s: %s", path, fault);
	release(recording);
	return NULL;
}

void recording_unload_all(void)
{
	for (struct recording *next; loaded; loaded = next) {
		next = loaded->next_loaded;
		release(loaded);
	}
}

bool recording_was_loaded_from(const char *path)
{
	return find_loaded(path) != NULL;
}
