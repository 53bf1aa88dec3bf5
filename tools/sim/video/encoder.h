/* An encoder that follows the sender's target rate, but late and not exactly. */
#ifndef SIM_VIDEO_ENCODER_H
#define SIM_VIDEO_ENCODER_H

#include "tools/sim/scenario.h"

/* Starts as zeroes. */
struct encoder {
	double setting; /* bit/s; 0 until it is first asked */
	double rate;	/* what its rate control aims at by now */
	nanos updated_at;
	nanos next_setting;
};

/* Returns what to multiply the size of a picture by, if it is made now. */
double encoder_follow(struct encoder *encoder, const struct flow_settings *settings,
		      uint64_t target_bps, nanos now);

#endif
