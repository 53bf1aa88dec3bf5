#include "tools/sim/video/encoder.h"

#include <math.h>

#define SETTING_INTERVAL (100 * MILLISECOND)
#define LEAST_SHARE 0.05

/* What a transport stream adds to its pictures: audio and tables, and the packets' headers. */
#define TS_OTHER_BPS 210e3
#define TS_PAYLOAD_SHARE (184.0 / 188)

static double setting_for(const struct flow_settings *settings, double target_bps)
{
	double most = (double)settings->bitrate;

	if (target_bps == 0)
		return most;
	if (settings->source == SOURCE_MPEGTS)
		target_bps = (target_bps - TS_OTHER_BPS) * TS_PAYLOAD_SHARE;
	return fmin(fmax(target_bps, LEAST_SHARE * most), most);
}

double encoder_follow(struct encoder *encoder, const struct flow_settings *settings,
		      uint64_t target_bps, nanos now)
{
	if (settings->follow == 0)
		return 1 + settings->overshoot;
	if (encoder->setting == 0)
		encoder->setting = encoder->rate = (double)settings->bitrate;
	encoder->rate = encoder->setting + (encoder->rate - encoder->setting) *
						   exp(-(double)(now - encoder->updated_at) /
						       (double)settings->follow);
	encoder->updated_at = now;
	if (now >= encoder->next_setting) {
		encoder->setting = setting_for(settings, (double)target_bps);
		encoder->next_setting = now + SETTING_INTERVAL;
	}
	return (1 + settings->overshoot) * encoder->rate / (double)settings->bitrate;
}
