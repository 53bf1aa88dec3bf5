/* How much of the target an encoder gets, and when it is told. No I/O and no clock. */
#ifndef GSTREAMER_BUDGET_H
#define GSTREAMER_BUDGET_H

#include "common/nanos.h"

#include <stdbool.h>
#include <stdint.h>

#define BUDGET_SAMPLES 5

/* Rates are bit/s, and counts are totals. */
struct budget_news {
	uint64_t target; /* for the whole stream; 0 if unknown */
	uint64_t least;	 /* 0 for the default */
	uint64_t setting;
	uint64_t stream_bytes, encoder_bytes, key_frames;
};

/* Starts as zeroes. */
struct budget {
	uint64_t most;
	uint64_t setting; /* as this last left it; anything else is the application's doing */
	nanos changed_at, brakes_until;

	/* Whether a change makes the encoder start again, with a key frame. */
	uint64_t key_frames_at_change;
	bool watches_change;
	unsigned restarts; /* in a row */

	/* What the stream holds beside the encoder's output, in each of the last seconds. */
	struct budget_news sampled;
	nanos sampled_at;
	double others[BUDGET_SAMPLES];
	unsigned sample_count;
	unsigned excessive_samples; /* in a row */
};

/* Returns the setting that the encoder should have. */
uint64_t budget_plan(struct budget *budget, const struct budget_news *news, nanos now);
/* After a change, with what the encoder made of it. */
void budget_note_change(struct budget *budget, uint64_t setting, uint64_t key_frames, nanos now);
/* Whether the encoder keeps making far more than it is set to. */
bool budget_is_ignored(const struct budget *budget);

#endif
