/*
 * A frame begins with a PES packet that has a new PTS, as in every common multiplexer. H.222.0 does
 * not demand that, so start codes are checked, and a stream that is cut otherwise is left alone.
 */
#include "proxy/media/track.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proxy/media/ts_packet.h"

#include <bitstream/mpeg/pes.h>

#define TIME_STAMP_MASK ((UINT64_C(1) << 33) - 1)
#define PES_STREAM_KIND 0xf0
#define PES_SCRAMBLING 0x30

static uint64_t ticks_between(uint64_t earlier, uint64_t later)
{
	return (later - earlier) & TIME_STAMP_MASK;
}

static void note_irregularity(struct track *track)
{
	track->irregular_until = track->last_heard + MAX_KEY_INTERVAL;
	if (track->frame)
		track->frame->is_exempt = true;
}

static void classify(struct track *track, struct video_frame *frame)
{
	frame->facts = track->pending;
	frame->is_known = true;
	if (frame->facts.is_indispensable)
		frame->facts.lowest_dependent_layer = 0;
	if (video_frame_is_key(frame)) {
		track->keyed_until = track->last_heard + MAX_KEY_INTERVAL;
		track->key_pts = track->pts;
		track->may_lead = true;
	} else if (frame->facts.refresh == REFRESH_GRADUAL) {
		track->keyed_until = 0;
	} else if (track->may_lead) {
		frame->is_leading = ticks_between(track->key_pts, track->pts) > TIME_STAMP_MASK / 2;
		track->may_lead = frame->is_leading || frame->facts.is_second_field;
	}
	frame->is_exempt = !track_is_followed(track, track->last_heard);
}

static void on_unit(void *owner, const uint8_t *head, size_t length)
{
	struct track *track = owner;
	struct video_frame *frame = track->frame;
	enum unit_kind kind =
		track->units.codec->read(&track->codec_state, head, length, &track->pending);

	if (kind == UNIT_OTHER)
		return;
	if (kind == UNIT_PICTURE && !frame->is_known)
		classify(track, frame);
	else if (!frame->is_known || (kind == UNIT_PICTURE && !track->pending.is_second_field))
		note_irregularity(track);
	track->pending = (struct frame_facts){ 0 };
}

static void end_frame(struct track *track)
{
	units_flush(&track->units);
	if (track->frame)
		track->frame->has_ended = true;
}

static void forget_frame(struct track *track)
{
	end_frame(track);
	video_frame_release(track->frame);
	track->frame = NULL;
}

void track_restart(struct track *track, uint16_t pid, const struct codec *codec)
{
	forget_frame(track);
	*track = (struct track){
		.pid = pid,
		.units = { .codec = codec, .found = on_unit, .owner = track },
	};
}

void track_note_gap(struct track *track)
{
	units_forget(&track->units);
	track->is_after_gap = true;
	if (track->frame && !track->frame->has_ended)
		track->frame->is_incomplete = true;
}

/* A gap held no other frame if the time stamps on its two sides are neighbours. */
static bool gap_harms_next(const struct track *track, uint64_t step)
{
	const struct video_frame *last = track->frame;

	return !last || 2 * step >= 3 * track->frame_step ||
	       (last->is_incomplete && !video_frame_is_disposable(last));
}

static void begin_frame(struct track *track, const uint8_t *packet, const uint8_t *pes)
{
	uint64_t dts = pes_has_dts(pes) ? pes_get_dts(pes) : pes_get_pts(pes);
	uint64_t step = track->frame ? ticks_between(track->dts, dts) : 0;
	bool follows_loss = track->is_after_gap && gap_harms_next(track, step);

	forget_frame(track);
	if (step != 0 && !track->is_after_gap && (!track->frame_step || step < track->frame_step))
		track->frame_step = step;
	track->pts = pes_get_pts(pes);
	track->dts = dts;
	track->is_after_gap = false;
	track->pending = (struct frame_facts){ .is_random_access = ts_is_random_access(packet) };
	track->frame = malloc(sizeof(*track->frame));
	if (!track->frame) {
		note_irregularity(track);
		return;
	}
	*track->frame = (struct video_frame){
		.track = track,
		.holders = 1,
		.is_exempt = !track_is_followed(track, track->last_heard),
		.follows_loss = follows_loss,
	};
}

/* Returns the size of a video PES header that is whole and readable, or else 0. */
static size_t pes_header_size(const uint8_t *pes, size_t length)
{
	size_t size, least = PES_HEADER_SIZE_NOPTS;

	if (length < least || !pes_validate(pes) || !pes_validate_header(pes) ||
	    (pes_get_streamid(pes) & PES_STREAM_KIND) != PES_STREAM_ID_VIDEO_MPEG ||
	    pes[PES_HEADER_SIZE] & PES_SCRAMBLING)
		return 0;
	size = least + pes_get_headerlength(pes);
	if (pes_has_pts(pes))
		least = pes_has_dts(pes) ? PES_HEADER_SIZE_PTSDTS : PES_HEADER_SIZE_PTS;
	return size >= least && size <= length ? size : 0;
}

/* Returns the size of its header. */
static size_t begin_pes(struct track *track, const uint8_t *packet, const uint8_t *pes,
			size_t length)
{
	size_t size = pes_header_size(pes, length);

	if (size == 0) {
		note_irregularity(track);
		return length;
	}
	if (pes_has_pts(pes) && (!track->frame || pes_get_pts(pes) != track->pts)) {
		begin_frame(track, packet, pes);
		/* Zeroes may pad a start code. Anything else is the end of the last picture. */
		if (length - size >= START_CODE_SIZE && get_be(pes + size, START_CODE_SIZE) > 1)
			note_irregularity(track);
	}
	track->pes_left = pes_get_length(pes) ? PES_HEADER_SIZE + (size_t)pes_get_length(pes) : 0;
	return size;
}

/*
 * If all that follows needs a frame, a second picture in its PES packet would change nothing. So
 * the rest of such a frame is not read, which saves much of the time of parsing.
 */
static bool is_worth_reading(const struct track *track)
{
	const struct video_frame *frame = track->frame;

	return !frame->is_known || frame->facts.lowest_dependent_layer > 0 || frame->is_leading ||
	       video_frame_is_key(frame) || track->codec_state.awaits_second_field ||
	       track->units.length > 0;
}

static void take_payload(struct track *track, const uint8_t *packet)
{
	size_t offset = ts_payload_offset(packet), length = TS_SIZE - offset;
	size_t header =
		ts_get_unitstart(packet) ? begin_pes(track, packet, packet + offset, length) : 0;
	bool is_last = track->pes_left ? track->pes_left <= length : ts_is_stuffed(packet);

	track->pes_left = is_last || !track->pes_left ? 0 : track->pes_left - length;
	if (!track->frame)
		return;
	track->frame->has_ended = false;
	if (track->is_after_gap)
		track->frame->is_incomplete = true;
	else if (is_worth_reading(track))
		units_take(&track->units, packet + offset + header, length - header);
	else
		track->units.zeroes = 0;
	if (is_last)
		end_frame(track);
}

struct video_frame *track_take(struct track *track, const uint8_t *packet, nanos now)
{
	track->last_heard = now;
	if (ts_get_scrambling(packet))
		note_irregularity(track);
	else if (ts_payload_offset(packet) < TS_SIZE)
		take_payload(track, packet);
	if (track->frame)
		track->frame->holders++;
	return track->frame;
}

size_t track_skim(struct track *track, const uint8_t *packets, size_t count, nanos now)
{
	const size_t payload = TS_SIZE - TS_HEADER_SIZE;
	size_t taken = 0;
	bool reads;

	if (!track->frame || track->frame->has_ended || track->is_after_gap)
		return 0;
	if (track->pes_left)
		count = min_u64(count, (track->pes_left - 1) / payload);
	while (taken < count && ts_only_continues(packets + taken * TS_SIZE, track->pid))
		taken++;
	if (taken == 0)
		return 0;
	track->last_heard = now;
	track->pes_left -= track->pes_left ? taken * payload : 0;
	track->frame->holders += taken;
	reads = is_worth_reading(track);
	for (size_t i = 0; reads && i < taken; i++)
		units_take(&track->units, packets + i * TS_SIZE + TS_HEADER_SIZE, payload);
	if (!reads)
		track->units.zeroes = 0;
	return taken;
}
