#include "tools/sim/video/viewer.h"

#include "common/macros.h"
#include "tools/sim/video/muxer.h"

#include <stdlib.h>

enum picture_state {
	UNSEEN,
	DAMAGED,
	CLEAN,
};

struct viewer {
	const struct flow_settings *settings;
	uint64_t first_picture, pictures;	/* the numbers that count: the first, and the end */
	uint64_t first_audio_unit, audio_units; /* the same */

	bool has_parameters;	 /* they come with a key frame, and nothing is shown without them */
	bool is_whole;		 /* the picture in progress, so far */
	struct ts_mark last;	 /* of its latest packet */
	uint64_t open_audio_end; /* one past the unit whose start came last */
	uint64_t intact_audio_packets;

	uint64_t capacity;
	uint8_t states[]; /* by place */
};

struct viewer *viewer_new(const struct flow_settings *settings, nanos length)
{
	/* Pictures are made a little early, and take a place beyond their number. */
	uint64_t capacity = (uint64_t)((double)(length + SECOND) / SECOND * settings->frame_rate) +
			    settings->b_frames + 1;
	struct viewer *viewer = calloc(1, sizeof(*viewer) + capacity);

	if (!viewer)
		return NULL;
	viewer->settings = settings;
	viewer->capacity = capacity;
	return viewer;
}

void viewer_expect(struct viewer *viewer, enum ts_pid pid)
{
	viewer->pictures += pid == PID_VIDEO;
	viewer->audio_units += pid == PID_AUDIO;
}

void viewer_restart(struct viewer *viewer)
{
	viewer->first_picture = viewer->pictures;
	viewer->first_audio_unit = viewer->audio_units;
	viewer->intact_audio_packets = 0;
}

/* ---- Decoding ---- */

/* A demuxer discards the rest of a unit whose start is missing. */
static void take_audio(struct viewer *viewer, struct ts_mark mark, bool is_start)
{
	if (is_start)
		viewer->open_audio_end = mark.unit + 1;
	viewer->intact_audio_packets +=
		viewer->open_audio_end == mark.unit + 1 && mark.unit >= viewer->first_audio_unit;
}

static bool take_video(struct viewer *viewer, struct ts_mark mark, bool is_start)
{
	bool follows =
		mark.unit == viewer->last.unit && mark.remaining + 1 == viewer->last.remaining;
	struct picture picture;

	viewer->is_whole = is_start || (viewer->is_whole && follows);
	viewer->last = mark;
	if (!viewer->is_whole || (!is_start && mark.remaining > 0))
		return false;
	picture = picture_at(viewer->settings, mark.unit);
	if (picture.place + viewer->settings->b_frames >= viewer->capacity)
		return false;
	viewer->has_parameters |= picture.kind == PICTURE_I;
	if (viewer->has_parameters)
		viewer->states[picture.place] = DAMAGED;
	if (mark.remaining > 0)
		return false;
	if (picture.kind == PICTURE_I || (viewer->states[picture.references[0]] == CLEAN &&
					  viewer->states[picture.references[1]] == CLEAN))
		viewer->states[picture.place] = CLEAN;
	return mark.unit >= viewer->first_picture;
}

bool viewer_take(struct viewer *viewer, const uint8_t packet[TS_PACKET_SIZE])
{
	bool is_start = packet[1] & TS_UNIT_START;

	if (ts_pid(packet) == PID_AUDIO)
		take_audio(viewer, ts_read_mark(packet), is_start);
	return ts_pid(packet) == PID_VIDEO && take_video(viewer, ts_read_mark(packet), is_start);
}

/* ---- The verdict ---- */

static nanos longest_freeze(const struct viewer *viewer)
{
	uint64_t longest = 0, length = 0;

	for (uint64_t place = viewer->first_picture; place < viewer->pictures; place++) {
		length = viewer->states[place] == CLEAN ? 0 : length + 1;
		longest = max_u64(longest, length);
	}
	return (nanos)((double)longest * SECOND / viewer->settings->frame_rate);
}

struct verdict viewer_verdict(const struct viewer *viewer)
{
	struct verdict verdict = {
		.pictures = viewer->pictures - viewer->first_picture,
		.freeze = longest_freeze(viewer),
		.audio_packets =
			(viewer->audio_units - viewer->first_audio_unit) * AUDIO_UNIT_PACKETS,
		.intact_audio_packets = viewer->intact_audio_packets,
	};

	for (uint64_t number = viewer->first_picture; number < viewer->pictures; number++) {
		uint8_t state = viewer->states[picture_at(viewer->settings, number).place];

		verdict.clean += state == CLEAN;
		verdict.damaged += state == DAMAGED;
	}
	return verdict;
}
