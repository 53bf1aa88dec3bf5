#include "tools/sim/stream.h"

#include "common/bytes.h"
#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

struct stream *stream_new(struct agenda *agenda, const struct flow_settings *settings,
			  struct chance chance)
{
	struct stream *stream = calloc(1, sizeof(*stream));

	if (!stream)
		return NULL;
	stream->agenda = agenda;
	stream->source = (struct source){ .settings = settings, .chance = chance };
	stream->began = NEVER;
	return stream;
}

void stream_free(struct stream *stream)
{
	free(stream);
}

/* ---- Sending ---- */

static bool is_video(const struct stream *stream)
{
	return stream->source.settings->source == SOURCE_VIDEO;
}

static void offer_datagram(struct stream *stream, uint64_t frame_number, size_t length)
{
	static uint8_t payload[UINT16_MAX];
	const struct flow_settings *settings = stream->source.settings;
	nanos now = stream->agenda->now;
	struct dccp_message message = {
		.data = payload,
		.length = length,
		.deadline = settings->deadline ? now + settings->deadline : 0,
		.priority =
			is_video(stream) && stream->tracked[frame_number % TRACKED_FRAMES].is_key,
	};

	put_be(payload, STAMP_TIME_SIZE, now);
	put_be(payload + STAMP_TIME_SIZE, STAMP_FRAME_SIZE, frame_number);
	stream->figures.offered++;
	stream->interval.offered_bytes += length;
	stream->exhausted |= ++stream->made == settings->count;
	/* A live source cannot wait for room. */
	if (!stream->calls->has_room(stream->sender))
		stream->figures.refused++;
	else if (!stream->calls->send(stream->sender, &message))
		stream->exhausted = true;
}

/* In datagrams of equal size, as near as can be. */
static void offer_frame(struct stream *stream)
{
	struct frame frame = source_take(&stream->source);
	uint64_t size = stream->source.settings->size, pieces = (frame.bytes + size - 1) / size;

	if (is_video(stream)) {
		stream->tracked[frame.number % TRACKED_FRAMES] =
			(struct tracked_frame){ (uint32_t)frame.number, (uint32_t)pieces,
						frame.is_key };
		stream->figures.frames.made++;
		stream->figures.key_frames.made += frame.is_key;
	}
	for (uint64_t i = 0; i < pieces && !stream->exhausted; i++)
		offer_datagram(stream, frame.number,
			       max_u64((frame.bytes + i) / pieces, STAMP_SIZE));
}

static void tick(void *subject)
{
	struct stream *stream = subject;

	if (stream->exhausted)
		return;
	offer_frame(stream);
	agenda_add(stream->agenda, stream->began + source_next_due(&stream->source), tick, stream);
}

void stream_begin(struct stream *stream, const struct sender_calls *calls, void *sender)
{
	stream->calls = calls;
	stream->sender = sender;
	stream->began = stream->interval.began = stream->agenda->now;
	if (stream->source.settings->source == SOURCE_BULK)
		stream_resume(stream);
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

void stream_deliver(struct stream *stream, const uint8_t *data, size_t length)
{
	struct stream_figures *figures = &stream->figures;
	nanos now = stream->agenda->now, made = get_be(data, STAMP_TIME_SIZE);

	if (figures->delivered++ > 0)
		figures->largest_gap = max_u64(figures->largest_gap, now - figures->last_arrival);
	figures->last_arrival = now;
	figures->delivered_bytes += length;
	histogram_add(&figures->delay, now - made);
	stream->interval.delivered_bytes += length;
	stream->interval.longest_delay = max_u64(stream->interval.longest_delay, now - made);
	if (is_video(stream))
		assemble(stream, get_be(data + STAMP_TIME_SIZE, STAMP_FRAME_SIZE), now - made);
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
	for (size_t i = 0; i < TRACKED_FRAMES; i++)
		stream->tracked[i].missing =
			UINT32_MAX; /* not counted as made, so never as whole */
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
