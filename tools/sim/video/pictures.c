#include "tools/sim/video/pictures.h"

#include "common/macros.h"

#include <math.h>

/* These figures are from x264 at 5 Mbit/s with noisy content (docs/simulator.md). */
#define B_TO_P_RATIO 0.77
/* Its rate control spends too much on the first pictures, and saves that on the next. */
#define LAVISH_PICTURES 4
#define LAVISH_FACTOR 1.8
#define FRUGAL_PICTURES 8
#define FRUGAL_FACTOR 0.2

uint64_t pictures_in_group(const struct flow_settings *settings)
{
	return (uint64_t)fmax(round((double)settings->key_interval * settings->frame_rate / SECOND),
			      1);
}

/* Of the B pictures between the places `before` and `after`, the middle one is sent first. */
static struct picture b_picture(uint64_t before, uint64_t after, uint64_t index)
{
	uint64_t middle = before + (after - before) / 2;

	if (index == 0)
		return (struct picture){ after - before > 2 ? PICTURE_B_REFERENCE : PICTURE_B,
					 middle,
					 { before, after } };
	if (before + index < middle)
		return (struct picture){ PICTURE_B, before + index, { before, middle } };
	return (struct picture){ PICTURE_B, before + index + 1, { middle, after } };
}

/* Groups are closed: each ends with a P picture, after a shorter run of B pictures if need be. */
struct picture picture_at(const struct flow_settings *settings, uint64_t number)
{
	uint64_t group = pictures_in_group(settings), key = number - number % group;
	uint64_t step = settings->b_frames + 1, before, after;

	if (number == key)
		return (struct picture){ .kind = PICTURE_I, .place = key };
	before = key + (number - key - 1) / step * step;
	after = min_u64(before + step, key + group - 1);
	if (number == before + 1)
		return (struct picture){ PICTURE_P, after, { before, before } };
	return b_picture(before, after, number - before - 2);
}

double picture_bytes(const struct flow_settings *settings, uint64_t number)
{
	uint64_t group = pictures_in_group(settings);
	uint64_t p_count = (group - 1 + settings->b_frames) / (settings->b_frames + 1);
	double weights = settings->key_ratio + (double)p_count +
			 B_TO_P_RATIO * (double)(group - 1 - p_count);
	double bytes =
		(double)settings->bitrate / 8 * (double)group / settings->frame_rate / weights;
	enum picture_kind kind = picture_at(settings, number).kind;

	if (kind != PICTURE_P)
		bytes *= kind == PICTURE_I ? settings->key_ratio : B_TO_P_RATIO;
	if (number < LAVISH_PICTURES + FRUGAL_PICTURES)
		bytes *= number < LAVISH_PICTURES ? LAVISH_FACTOR : FRUGAL_FACTOR;
	return bytes;
}
