#include "tools/sim/source.h"

#include "tools/sim/video/pictures.h"

#include <math.h>

nanos source_next_due(const struct source *source)
{
	const struct flow_settings *settings = source->settings;
	double frames = (double)source->frames;
	nanos active;

	if (settings->source == SOURCE_VIDEO)
		return (nanos)(frames * SECOND / settings->frame_rate);
	active =
		(nanos)(frames * (double)(settings->size * 8 * SECOND) / (double)settings->bitrate);
	if (settings->source == SOURCE_CONSTANT)
		return active;
	/* In floating point, as a slow source with long pauses could overflow. */
	return (nanos)fmin((double)active + floor((double)active / (double)settings->on) *
						    (double)settings->off,
			   0x1p62);
}

/* A key frame is `key_ratio` times another on average, and together they make the bit rate. */
static void shape_picture(struct source *source, struct source_frame *frame, double scale)
{
	const struct flow_settings *settings = source->settings;
	double group = (double)pictures_in_group(settings);
	double group_bytes = (double)settings->bitrate / 8 * group / settings->frame_rate;
	double bytes = scale * group_bytes / (group - 1 + settings->key_ratio);

	frame->is_key = frame->number % (uint64_t)group == 0;
	if (frame->is_key)
		bytes *= settings->key_ratio;
	bytes *= 1 + settings->frame_variation * (2 * chance_uniform(&source->chance) - 1);
	frame->bytes = (uint64_t)fmax(round(bytes), 1);
}

struct source_frame source_take(struct source *source, double scale)
{
	struct source_frame frame = { .number = source->frames++, .bytes = source->settings->size };

	if (source->settings->source == SOURCE_VIDEO)
		shape_picture(source, &frame, scale);
	return frame;
}
