#include "tools/sim/stream.h"

#include "common/bytes.h"
#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

/* ---- Sending ---- */

static bool is_video(const struct stream *stream)
{
	return stream->source.settings->source == SOURCE_VIDEO;
}

static void offer(struct stream *stream, const uint8_t *data, size_t length, bool is_urgent)
{
	const struct flow_settings *settings = stream->source.settings;
	const struct dccp_message message = {
		.data = (void *)data,
		.length = length,
		.deadline = settings->deadline ? stream->agenda->now + settings->deadline : 0,
		.priority = is_urgent,
	};

	stream->figures.offered++;
	stream->interval.offered_bytes += length;
	stream->exhausted |= ++stream->made == settings->count;
	/* A live source cannot wait for room. */
	if (!stream->calls->has_room(stream->sender))
		stream->figures.refused++;
	else if (!stream->calls->send(stream->sender, &message))
		stream->exhausted = true;
}

static void offer_datagram(struct stream *stream, const struct source_frame *frame, size_t length)
{
	static uint8_t payload[UINT16_MAX];

	put_be(payload, STAMP_TIME_SIZE, stream->agenda->now);
	put_be(payload + STAMP_TIME_SIZE, STAMP_FRAME_SIZE, frame->number);
	offer(stream, payload, length, frame->is_key);
}

/* How large the next picture is, beside one at the full bit rate. */
static double picture_scale(struct stream *stream)
{
	const struct flow_settings *settings = stream->source.settings;
	struct dccp_info info = { 0 };

	if (settings->follow > 0)
		stream_info(stream, &info);
	return encoder_follow(&stream->encoder, settings, info.target_bps, stream->agenda->now);
}

/* In datagrams of equal size, as near as can be. */
static void offer_frame(struct stream *stream)
{
	struct source_frame frame =
		source_take(&stream->source, is_video(stream) ? picture_scale(stream) : 1);
	uint64_t size = stream->source.settings->size, pieces = (frame.bytes + size - 1) / size;

	if (is_video(stream)) {
		stream->tracked[frame.number % TRACKED_FRAMES] =
			(struct tracked_frame){ (uint32_t)frame.number, (uint32_t)pieces,
						frame.is_key };
		stream->figures.frames.made++;
		stream->figures.key_frames.made += frame.is_key;
	}
	for (uint64_t i = 0; i < pieces && !stream->exhausted; i++)
		offer_datagram(stream, &frame, max_u64((frame.bytes + i) / pieces, STAMP_SIZE));
}

static void tick(void *subject)
{
	struct stream *stream = subject;

	if (stream->exhausted)
		return;
	offer_frame(stream);
	agenda_add(stream->agenda, stream->began + source_next_due(&stream->source), tick, stream);
}

static void offer_ts_packets(void *owner, const uint8_t *datagram, size_t length)
{
	struct stream *stream = owner;

	if (!stream->exhausted)
		offer(stream, datagram, length, false);
}

static bool is_key_picture(const struct stream *stream, uint64_t number)
{
	return picture_at(stream->source.settings, number).kind == PICTURE_I;
}

static void tick_muxer(void *subject)
{
	struct stream *stream = subject;
	struct muxer *muxer = stream->muxer;

	while (!stream->exhausted && stream->began + muxer_next_due(muxer) <= stream->agenda->now) {
		enum ts_pid pid = muxer_step(muxer, picture_scale(stream));

		stream->exhausted |= stream->began + muxer_position(muxer) >= muxer->settings->stop;
		viewer_expect(stream->viewer, pid);
		if (pid == PID_VIDEO) {
			stream->figures.frames.made++;
			stream->figures.key_frames.made +=
				is_key_picture(stream, muxer->pictures - 1);
		}
	}
	if (!stream->exhausted)
		agenda_add(stream->agenda, stream->began + muxer_next_due(muxer), tick_muxer,
			   stream);
}

static void tick_player(void *subject)
{
	struct stream *stream = subject;
	struct player *player = stream->player;
	nanos now = stream->agenda->now;

	while (!stream->exhausted && stream->began + player_next_due(player) <= now) {
		offer(stream, player->datagram, player_step(player, now), false);
		stream->exhausted |= player_next_due(player) == NEVER;
	}
	if (!stream->exhausted)
		agenda_add(stream->agenda, stream->began + player_next_due(player), tick_player,
			   stream);
}

void stream_begin(struct stream *stream, const struct sender_calls *calls, void *sender)
{
	stream->calls = calls;
	stream->sender = sender;
	stream->began = stream->interval.began = stream->agenda->now;
	if (stream->source.settings->source == SOURCE_BULK)
		stream_resume(stream);
	else if (stream->player)
		tick_player(stream);
	else if (stream->muxer)
		tick_muxer(stream);
	else
		tick(stream);
}

void stream_resume(struct stream *stream)
{
	while (stream->source.settings->source == SOURCE_BULK && !stream->exhausted &&
	       stream->calls->has_room(stream->sender))
		offer_frame(stream);
}

/* ---- Receiving ---- */

static void count_whole(struct frame_counts *counts, nanos delay)
{
	counts->whole++;
	histogram_add(&counts->delay, delay);
}

static void assemble(struct stream *stream, uint64_t number, nanos delay)
{
	struct tracked_frame *frame = &stream->tracked[number % TRACKED_FRAMES];

	if (frame->number != number || --frame->missing > 0)
		return;
	count_whole(&stream->figures.frames, delay);
	if (frame->is_key)
		count_whole(&stream->figures.key_frames, delay);
}

/* These two return the datagram's delay, or NEVER if it does not tell. */
static nanos take_stamp(struct stream *stream, const uint8_t *data)
{
	nanos delay = stream->agenda->now - get_be(data, STAMP_TIME_SIZE);

	if (is_video(stream))
		assemble(stream, get_be(data + STAMP_TIME_SIZE, STAMP_FRAME_SIZE), delay);
	return delay;
}

static nanos take_ts_packets(struct stream *stream, const uint8_t *data, size_t length)
{
	nanos delay = NEVER;

	for (; length >= TS_PACKET_SIZE; data += TS_PACKET_SIZE, length -= TS_PACKET_SIZE) {
		uint64_t unit = ts_read_mark(data).unit;
		enum ts_pid pid = ts_pid(data);

		/*
		 * A relay that drops a frame keeps its clock reference, in a
		 * packet with no mark.
		 */
		if ((pid != PID_VIDEO && pid != PID_AUDIO) || !(data[3] & TS_HAS_PAYLOAD))
			continue;
		delay = stream->agenda->now - stream->began -
			muxer_unit_due(stream->source.settings, pid, unit);
		if (!viewer_take(stream->viewer, data))
			continue;
		count_whole(&stream->figures.frames, delay);
		if (is_key_picture(stream, unit))
			count_whole(&stream->figures.key_frames, delay);
	}
	return delay;
}

static nanos take_datagram(struct stream *stream, const uint8_t *data, size_t length)
{
	if (stream->player)
		return player_take(stream->player, data, length, stream->agenda->now);
	return stream->viewer ? take_ts_packets(stream, data, length) : take_stamp(stream, data);
}

void stream_deliver(struct stream *stream, const uint8_t *data, size_t length)
{
	struct stream_figures *figures = &stream->figures;
	nanos now = stream->agenda->now;
	nanos delay = take_datagram(stream, data, length);

	if (figures->delivered++ > 0)
		figures->largest_gap = max_u64(figures->largest_gap, now - figures->last_arrival);
	figures->last_arrival = now;
	figures->delivered_bytes += length;
	stream->interval.delivered_bytes += length;
	if (delay == NEVER)
		return;
	histogram_add(&figures->delay, delay);
	histogram_add(&figures->beyond_latency,
		      delay - min_u64(delay, stream->source.settings->latency));
	stream->interval.longest_delay = max_u64(stream->interval.longest_delay, delay);
}

/* ---- Measuring ---- */

void stream_info(const struct stream *stream, struct dccp_info *info)
{
	*info = (struct dccp_info){ 0 };
	if (stream->sender)
		stream->calls->describe(stream->sender, info);
}

bool stream_is_drained(const struct stream *stream)
{
	struct dccp_info info;

	stream_info(stream, &info);
	return stream->exhausted && info.queued_datagrams == 0;
}

void stream_restart_figures(struct stream *stream)
{
	memset(&stream->figures, 0, sizeof(stream->figures));
	stream->figures.since = stream->agenda->now;
	stream_info(stream, &stream->figures.baseline);
	/* A frame that is not counted as made must never count as whole. */
	for (size_t i = 0; i < TRACKED_FRAMES; i++)
		stream->tracked[i].missing = UINT32_MAX;
	if (stream->viewer)
		viewer_restart(stream->viewer);
}

static double bits_per_second(uint64_t bytes, nanos duration)
{
	return duration > 0 ? (double)bytes * 8 * SECOND / (double)duration : 0;
}

void stream_take_sample(struct stream *stream, struct stream_sample *sample)
{
	struct stream_figures *figures = &stream->figures;
	const struct dccp_info *info = &sample->info;
	nanos now = stream->agenda->now, length = now - stream->interval.began;

	stream_info(stream, &sample->info);
	sample->offered_bps = bits_per_second(stream->interval.offered_bytes, length);
	sample->sent_bps =
		bits_per_second(info->bytes_sent - stream->interval.sent_bytes_before, length);
	sample->goodput_bps = bits_per_second(stream->interval.delivered_bytes, length);
	sample->longest_delay =
		stream->interval.delivered_bytes > 0 ? stream->interval.longest_delay : NEVER;
	memset(&stream->interval, 0, sizeof(stream->interval));
	stream->interval.began = now;
	stream->interval.sent_bytes_before = info->bytes_sent;

	if (now == figures->since || stream_is_drained(stream))
		return;
	tally_add(&figures->goodput, sample->goodput_bps);
	tally_add(&figures->allowed_rate, (double)info->allowed_rate_bps);
	if (info->target_bps > 0)
		tally_add(&figures->target, (double)info->target_bps);
	tally_add(&figures->rtt, (double)(info->rtt_us * MICROSECOND));
	tally_add(&figures->window, (double)info->congestion_window);
	tally_add(&figures->loss_event_rate, (double)info->loss_event_rate_ppm / 1e6);
}

nanos stream_duration(const struct stream *stream)
{
	nanos from = max_u64(stream->began, stream->figures.since);
	nanos to = stream_is_drained(stream) ? stream->figures.last_arrival : stream->agenda->now;

	return to > from ? to - from : 0;
}

/* ---- Its life ---- */

static bool add_player(struct stream *stream)
{
	stream->player = calloc(1, sizeof(*stream->player));
	if (stream->player)
		stream->player->settings = stream->source.settings;
	return stream->player != NULL;
}

static bool add_video(struct stream *stream, nanos length)
{
	if (stream->source.settings->play.recording)
		return add_player(stream);
	stream->viewer = viewer_new(stream->source.settings, length);
	stream->muxer = calloc(1, sizeof(*stream->muxer));
	if (!stream->viewer || !stream->muxer)
		return false;
	stream->muxer->settings = stream->source.settings;
	stream->muxer->chance = stream->source.chance;
	stream->muxer->output = offer_ts_packets;
	stream->muxer->owner = stream;
	return true;
}

struct stream *stream_new(struct agenda *agenda, const struct flow_settings *settings, nanos length,
			  struct chance chance)
{
	struct stream *stream = calloc(1, sizeof(*stream));

	if (!stream)
		return NULL;
	stream->agenda = agenda;
	stream->source = (struct source){ .settings = settings, .chance = chance };
	stream->began = NEVER;
	if (settings->source != SOURCE_MPEGTS || add_video(stream, length))
		return stream;
	stream_free(stream);
	return NULL;
}

void stream_free(struct stream *stream)
{
	if (!stream)
		return;
	free(stream->muxer);
	free(stream->viewer);
	free(stream->player);
	free(stream);
}
