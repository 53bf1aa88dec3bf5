#include "proxy/media/media.h"

#include "proxy/media/tables.h"
#include "proxy/media/ts_packet.h"

#include <bitstream/mpeg/psi/pat.h>
#include <bitstream/mpeg/psi/pmt.h>

/* H.222.0 table 2-34, and SMPTE RP 227 */
#define STREAM_TYPE_VVC 0x33
#define STREAM_TYPE_VC1 0xea

struct programs {
	struct media *media;
	nanos now;
	struct tables tables;
	struct track *tracks[MEDIA_MAX_TRACKS]; /* one that is spare has the null PID */
	size_t track_count;
	struct track *latest; /* that had the last packet, or NULL */
};

static const struct codec *codec_of(uint8_t stream_type)
{
	switch (stream_type) {
	case PMT_STREAMTYPE_VIDEO_MPEG1:
	case PMT_STREAMTYPE_VIDEO_MPEG2:
		return mpeg2_codec();
	case PMT_STREAMTYPE_VIDEO_AVC:
		return h264_codec();
	case PMT_STREAMTYPE_VIDEO_HEVC:
		return hevc_codec();
	case PMT_STREAMTYPE_VIDEO_MPEG4:
	case PMT_STREAMTYPE_VIDEO_AVS:
	case STREAM_TYPE_VVC:
	case STREAM_TYPE_VC1:
		return unknown_codec();
	default:
		return NULL;
	}
}

static struct track *find_track(const struct programs *programs, uint16_t pid)
{
	for (size_t i = 0; i < programs->track_count; i++)
		if (programs->tracks[i]->pid == pid)
			return programs->tracks[i];
	return NULL;
}

static struct track *vacant_track(struct programs *programs)
{
	struct track *track;

	if (programs->track_count < MEDIA_MAX_TRACKS) {
		track = calloc(1, sizeof(*track));
		if (track)
			programs->tracks[programs->track_count++] = track;
		return track;
	}
	for (size_t i = 0; i < MEDIA_MAX_TRACKS; i++)
		if (programs->now > programs->tracks[i]->last_heard + MAX_KEY_INTERVAL)
			return programs->tracks[i];
	return NULL;
}

static void on_stream(void *owner, uint16_t pid, uint8_t stream_type)
{
	struct programs *programs = owner;
	const struct codec *codec = codec_of(stream_type);
	struct track *track = find_track(programs, pid);

	programs->media->is_video |= codec != NULL;
	if (pid == TS_NULL_PID || pid == PAT_PID || codec == (track ? track->units.codec : NULL))
		return;
	if (!track)
		track = vacant_track(programs);
	if (!track)
		return;
	track_restart(track, codec ? pid : TS_NULL_PID, codec);
	track->last_heard = programs->now;
}

static struct programs *programs_new(struct media *media)
{
	struct programs *programs = malloc(sizeof(*programs));

	if (programs)
		*programs =
			(struct programs){ .media = media,
					   .tables = { .stream = on_stream, .owner = programs } };
	return programs;
}

static struct video_frame *label(struct media *media, const uint8_t *packet, nanos now)
{
	uint16_t pid = ts_get_pid(packet);
	struct track *track;

	if (!media->programs && pid == PAT_PID && ts_get_unitstart(packet))
		media->programs = programs_new(media);
	if (!media->programs || pid == TS_NULL_PID)
		return NULL;
	track = media->programs->latest;
	if (track && track->pid == pid && !ts_get_unitstart(packet))
		return track_take(track, packet, now);
	media->programs->latest = NULL;
	media->programs->now = now;
	/* Tables come first, since a source that restarts may put one where its video was. */
	if (tables_take(&media->programs->tables, packet))
		return NULL;
	track = media->programs->latest = find_track(media->programs, pid);
	return track ? track_take(track, packet, now) : NULL;
}

/* Returns how many of the packets it has labelled, which is at least one. */
static size_t label_some(struct media *media, const uint8_t *packets, size_t count,
			 struct video_frame **labels, nanos now)
{
	struct track *track = media->programs ? media->programs->latest : NULL;
	size_t skimmed = track ? track_skim(track, packets, count, now) : 0;

	for (size_t i = 0; i < skimmed; i++)
		labels[i] = track->frame;
	if (skimmed == 0)
		labels[0] = label(media, packets, now);
	return skimmed ? skimmed : 1;
}

void media_read(struct media *media, const uint8_t *bytes, uint16_t length, nanos now,
		struct reading *reading)
{
	const struct layout layout = aligner_measure(&media->aligner, bytes, length);
	size_t i = 0;

	reading->layout = layout;
	if (layout.head > 0)
		memcpy(reading->first, media->aligner.head, TS_SIZE); /* a fixed size is faster */
	if (layout.head > 0 && layout.count > 0) {
		memcpy(reading->first + layout.head, bytes, TS_SIZE - layout.head);
		i = label_some(media, reading->first, 1, reading->labels, now);
	}
	while (i < layout.count)
		i += label_some(media, bytes + (layout.offset + i * TS_SIZE - layout.head),
				layout.count - i, &reading->labels[i], now);
	/* In RTP, a dropped frame leaves remnants, with which a decoder may spoil the next one. */
	for (i = 0; layout.wrapping == WRAPPING_RTP && i < layout.count; i++) {
		if (reading->labels[i]) {
			reading->labels[i]->facts.is_indispensable = true;
			reading->labels[i]->facts.lowest_dependent_layer = 0;
		}
	}
	aligner_advance(&media->aligner, &layout, bytes, length);
}

static size_t track_count(const struct media *media)
{
	return media->programs ? media->programs->track_count : 0;
}

void media_note_gap(struct media *media)
{
	media->aligner.length = 0;
	for (size_t i = 0; i < track_count(media); i++)
		track_note_gap(media->programs->tracks[i]);
}

void media_break_chains(struct media *media)
{
	for (size_t i = 0; i < track_count(media); i++)
		chain_break(&media->programs->tracks[i]->chain);
}

bool media_is_followed(const struct media *media, nanos now)
{
	for (size_t i = 0; i < track_count(media); i++)
		if (track_is_followed(media->programs->tracks[i], now))
			return true;
	return false;
}

void media_release(struct media *media)
{
	for (size_t i = 0; i < track_count(media); i++) {
		video_frame_release(media->programs->tracks[i]->frame);
		free(media->programs->tracks[i]);
	}
	free(media->programs);
	*media = (struct media){ 0 };
}
