/* A transport stream from a file, with the time at which its own clock (PCR) has each packet. */
#ifndef SIM_VIDEO_RECORDING_H
#define SIM_VIDEO_RECORDING_H

#include "common/nanos.h"
#include "common/settings.h"

#include <sys/stat.h>

struct recording {
	struct recording *next_loaded;
	struct stat file;
	size_t count; /* of packets; at least two */
	uint8_t *packets;
	nanos *times; /* from 0, never falling */
};

/* Recordings stay in memory until recording_unload_all(). NULL after writing `problem`. */
const struct recording *recording_load(const char *path, char problem[SETTING_PROBLEM_SIZE]);
void recording_unload_all(void);
bool recording_was_loaded_from(const char *path);

#endif
