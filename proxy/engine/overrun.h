/* Notices a source that outruns its path for long, once for each such spell. No I/O. */
#ifndef PROXY_ENGINE_OVERRUN_H
#define PROXY_ENGINE_OVERRUN_H

#include "common/nanos.h"

#include <stdbool.h>

#define OVERRUN_LONG (5 * SECOND)
#define OVERRUN_FORGOTTEN (60 * SECOND)

/* Running totals of one connection. */
struct overrun_sample {
	nanos time;
	uint64_t offered_bytes;
	uint64_t sent_bytes;
	uint64_t dropped; /* for want of time or room, before they left */
	uint64_t shed_frames;
	uint64_t heard; /* packets from the peer; without any, it is an outage */
};

/* Starts as zeroes. */
struct overrun {
	struct overrun_sample last;
	struct overrun_sample start; /* of the present spell */
	nanos quiet_until;
};

/* True if a warning of shed frames is due. Call it before overrun_note(), which it silences. */
static inline bool overrun_note_shedding(struct overrun *overrun,
					 const struct overrun_sample *sample)
{
	bool is_news = sample->time >= overrun->quiet_until;

	if (overrun->last.time == 0 || sample->shed_frames <= overrun->last.shed_frames ||
	    sample->heard <= overrun->last.heard)
		return false;
	overrun->quiet_until = sample->time + OVERRUN_FORGOTTEN;
	return is_news;
}

/* True if a warning is due. The spell then runs from `start` to `last`. */
static inline bool overrun_note(struct overrun *overrun, const struct overrun_sample *sample)
{
	bool is_overrun = overrun->last.time != 0 && sample->dropped > overrun->last.dropped &&
			  sample->heard > overrun->last.heard;
	bool is_news = sample->time >= overrun->quiet_until;

	overrun->last = *sample;
	if (!is_overrun)
		overrun->start = *sample;
	if (sample->time - overrun->start.time < OVERRUN_LONG)
		return false;
	overrun->quiet_until = sample->time + OVERRUN_FORGOTTEN;
	return is_news;
}

#endif
