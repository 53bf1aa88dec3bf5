#include "proxy/engine/outlook.h"

#include "common/macros.h"

/* Bounds the work for one frame. It is 0.4 s of 100 Mbit/s. */
#define MAX_LOOKAHEAD 4096

/* The bytes that would have to leave, up to some datagram. */
struct demand {
	double nulls;
	double disposable;
	double needed;
	double after_subject; /* the part of `needed` between the subject and its next key frame */
	bool has_subject;     /* in this datagram */
	bool has_key;
};

static void add_packet(struct demand *demand, const struct video_frame *frame,
		       const struct video_frame *subject)
{
	bool is_later = frame != subject && frame->track == subject->track;

	if (frame->fate == FATE_DROPPED)
		return;
	demand->has_subject |= frame == subject;
	demand->has_key |= is_later && frame->fate == FATE_OPEN && video_frame_is_key(frame);
	if (frame->fate == FATE_OPEN && video_frame_is_disposable(frame) && !frame->is_exempt) {
		demand->disposable += TS_PACKET_BYTES;
		return;
	}
	demand->needed += TS_PACKET_BYTES;
	if (is_later && frame->fate == FATE_OPEN && !demand->has_key)
		demand->after_subject += TS_PACKET_BYTES;
}

static void add_parcel(struct demand *demand, const struct parcel *parcel,
		       const struct video_frame *subject)
{
	demand->has_subject = false;
	if (parcel->layout.wrapping == WRAPPING_FOREIGN)
		demand->needed += parcel->length;
	for (size_t i = 0; i < parcel->layout.count; i++) {
		if (parcel->labels[i])
			add_packet(demand, parcel->labels[i], subject);
		else if (!parcel_packet_is_null(parcel, i))
			demand->needed += TS_PACKET_BYTES;
		else if (!parcel->was_overtaken)
			demand->nulls += TS_PACKET_BYTES;
	}
}

static double bytes_in(const struct forecast *forecast, nanos time)
{
	return (double)time * forecast->rate / SECOND;
}

static void weigh(struct outlook *outlook, const struct demand *demand,
		  const struct forecast *forecast, nanos deadline)
{
	double room = bytes_in(forecast, deadline) - bytes_in(forecast, forecast->start);
	double excess = demand->needed + demand->disposable - room;
	bool is_late = demand->needed > room;

	outlook->is_tight |= excess + demand->nulls > 0;
	if (demand->disposable > 0 && excess > outlook->disposable_share * demand->disposable)
		outlook->disposable_share = excess / demand->disposable;
	outlook->is_late |= is_late && demand->has_subject;
	outlook->is_crowded |= is_late;
	outlook->is_overfull |= demand->needed > room + bytes_in(forecast, forecast->overtime / 2);
	outlook->has_key = demand->has_key;
	outlook->delays_key |=
		demand->has_key && demand->needed - demand->after_subject >
					   room - bytes_in(forecast, forecast->latency / 2);
}

struct outlook outlook_for(const struct video_frame *frame, const struct sieve *sieve,
			   const struct forecast *forecast)
{
	const struct backlog_entry *entry = sieve->waiting.first;
	struct outlook outlook = { 0 };
	struct demand demand = { 0 };

	for (size_t i = 0; entry && i < MAX_LOOKAHEAD; i++, entry = entry->next) {
		add_parcel(&demand, parcel_of(entry), frame);
		weigh(&outlook, &demand, forecast,
		      max_u64(entry->arrival + forecast->latency, forecast->least_deadline));
	}
	outlook.delays_key &= outlook.is_overfull;
	return outlook;
}
