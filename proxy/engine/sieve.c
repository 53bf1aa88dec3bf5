#include "proxy/engine/sieve.h"

#include "common/macros.h"
#include "proxy/media/splice.h"
#include "proxy/media/ts_packet.h"

#include <assert.h>

#define LABEL_SIZE sizeof(struct video_frame *)

static_assert(sizeof(struct parcel) + MEDIA_MAX_PACKETS * LABEL_SIZE + TS_SIZE + UINT16_MAX <=
		      BACKLOG_MAX_LENGTH,
	      "an entry holds any parcel");

static uint8_t *head_of(const struct parcel *parcel)
{
	return (uint8_t *)&parcel->labels[parcel->layout.count];
}

static uint8_t *datagram_of(const struct parcel *parcel)
{
	return head_of(parcel) + parcel->layout.head;
}

static uint8_t *packet_of(const struct parcel *parcel, size_t index)
{
	return head_of(parcel) + parcel->layout.offset + index * TS_SIZE;
}

bool parcel_packet_is_null(const struct parcel *parcel, size_t index)
{
	return ts_is_null(packet_of(parcel, index));
}

static void release_labels(struct video_frame *const *labels, size_t count)
{
	for (size_t i = 0; i < count; i++)
		video_frame_release(labels[i]);
}

bool sieve_push(struct sieve *sieve, const uint8_t *bytes, uint16_t length, nanos time, nanos now)
{
	struct backlog_entry *entry = NULL;
	struct reading reading;
	struct parcel *parcel;
	size_t labels_size;

	media_read(&sieve->media, bytes, length, now, &reading);
	labels_size = reading.layout.count * LABEL_SIZE;
	if (sieve->media.is_video)
		entry = backlog_reserve(
			&sieve->waiting,
			sizeof(*parcel) + labels_size + reading.layout.head + length, time);
	if (!entry) {
		release_labels(reading.labels, reading.layout.count);
		sieve->owed = reading.layout.tail ? TS_SIZE - reading.layout.tail : 0;
		return false;
	}
	parcel = parcel_of(entry);
	*parcel = (struct parcel){ .layout = reading.layout, .length = length };
	memcpy(parcel->labels, reading.labels, labels_size);
	memcpy(head_of(parcel), reading.first, reading.layout.head);
	memcpy(datagram_of(parcel), bytes, length);
	sieve->bytes += length;
	sieve->longest = (uint16_t)max_u64(sieve->longest, length);
	if (!sieve->next_to_overtake)
		sieve->next_to_overtake = entry;
	return true;
}

void sieve_settle(struct video_frame *frame, enum fate fate)
{
	frame->fate = fate;
	chain_note_fate(&frame->track->chain, frame);
}

static void remove_first(struct sieve *sieve)
{
	struct backlog_entry *first = sieve->waiting.first;
	const struct parcel *parcel = parcel_of(first);

	release_labels(parcel->labels, parcel->layout.count);
	sieve->bytes -= parcel->length;
	if (sieve->next_to_overtake == first)
		sieve->next_to_overtake = first->next;
	backlog_pop(&sieve->waiting);
}

/* How much of the first parcel's first packet has left. */
static size_t gone_of_first(const struct sieve *sieve)
{
	return sieve->owed ? parcel_of(sieve->waiting.first)->layout.head : 0;
}

struct video_frame *sieve_frame(const struct sieve *sieve, size_t index)
{
	const struct backlog_entry *entry = sieve->waiting.first;

	if (index < parcel_of(entry)->layout.count)
		return parcel_of(entry)->labels[index];
	if (sieve->is_editing)
		return NULL;
	/* Only empty datagrams could put the packet's end further away than this. */
	for (size_t steps = 0; steps < TS_SIZE; steps++) {
		entry = entry->next;
		if (!entry || parcel_of(entry)->layout.head == 0)
			break;
		if (parcel_of(entry)->layout.count > 0)
			return parcel_of(entry)->labels[0];
	}
	return NULL;
}

bool sieve_has_begun(const struct sieve *sieve, size_t index)
{
	return index == 0 && gone_of_first(sieve) > 0;
}

/* An RTP datagram is never edited, so whatever shares it with something needed must go too. */
static bool is_needed(const struct parcel *parcel, bool drops_nulls)
{
	bool has_needed = parcel->layout.wrapping == WRAPPING_FOREIGN;

	for (size_t i = 0; i < parcel->layout.count; i++) {
		const struct video_frame *frame = parcel->labels[i];
		const uint8_t *packet = packet_of(parcel, i);

		has_needed |= frame ? splice_needs_packet(frame, packet)
				    : !drops_nulls || !ts_is_null(packet);
	}
	return has_needed;
}

/* Moves the packets that are left to the front, and returns their size. */
static size_t sift(struct sieve *sieve, struct parcel *parcel, bool drops_nulls)
{
	size_t kept = 0;

	for (size_t i = 0; i < parcel->layout.count; i++) {
		const struct video_frame *frame = parcel->labels[i];
		uint8_t *packet = packet_of(parcel, i);
		bool is_in_run = i + 1 < parcel->layout.count && parcel->labels[i + 1] == frame;
		bool stays =
			frame ? (is_in_run && splice_is_idle(frame)) || splice_packet(frame, packet)
			      : !drops_nulls || !ts_is_null(packet);

		sieve->is_editing |= !stays || (frame && frame->fate == FATE_DROPPED);
		if (!stays && !sieve_has_begun(sieve, i))
			continue;
		if (kept < i)
			memcpy(packet_of(parcel, kept), packet, TS_SIZE);
		kept++;
	}
	return kept * TS_SIZE;
}

/* Each piece ends where a packet ends. */
static void output_packets(struct sieve *sieve, const uint8_t *packets, size_t start, size_t end,
			   nanos time)
{
	size_t most = max_u64(sieve->longest / TS_SIZE, 1) * TS_SIZE;

	while (start < end) {
		size_t stop = min_u64(end, start - start % TS_SIZE + most);

		sieve->output(sieve->owner, packets + start, stop - start, time);
		start = stop;
	}
}

void sieve_pass_first(struct sieve *sieve, bool drops_nulls)
{
	const struct backlog_entry *first = sieve->waiting.first;
	struct parcel *parcel = parcel_of(first);
	const struct layout *layout = &parcel->layout;
	bool is_bare = layout->wrapping == WRAPPING_BARE;
	const struct video_frame *next = sieve_frame(sieve, layout->count);
	size_t size;

	sieve->is_editing |= next && next->fate == FATE_DROPPED;
	drops_nulls |= parcel->was_overtaken;
	size = is_bare ? sift(sieve, parcel, drops_nulls) : 0;
	if (is_bare && sieve->is_editing) {
		output_packets(sieve, packet_of(parcel, 0), gone_of_first(sieve), size,
			       first->arrival);
		if (layout->count > 0)
			sieve->owed = 0;
	} else if (is_bare || is_needed(parcel, drops_nulls)) {
		sieve->output(sieve->owner, datagram_of(parcel), parcel->length, first->arrival);
		sieve->owed = layout->tail ? TS_SIZE - layout->tail : 0;
	}
	remove_first(sieve);
}

void sieve_mend(struct sieve *sieve)
{
	uint8_t filler[TS_SIZE];

	/* Or else a reader would take the start of the next packet for the end of this one. */
	if (sieve->owed > 0)
		sieve->output(sieve->owner, memset(filler, 0xff, sieve->owed), sieve->owed,
			      sieve->waiting.first->arrival);
	sieve->owed = 0;
	sieve->is_editing = true;
}

void sieve_drop_first(struct sieve *sieve)
{
	struct parcel *parcel = parcel_of(sieve->waiting.first);

	sieve_mend(sieve);
	(void)sift(sieve, parcel, true); /* for the continuity counters */
	remove_first(sieve);
}

void sieve_overtake(struct sieve *sieve)
{
	struct backlog_entry *entry = sieve->next_to_overtake;
	struct parcel *parcel = parcel_of(entry);

	sieve->next_to_overtake = entry->next;
	if (parcel->layout.wrapping != WRAPPING_BARE || sieve->owed > 0)
		return;
	for (size_t i = 0; i < parcel->layout.count; i++) {
		size_t start = i;

		while (i < parcel->layout.count && !parcel->labels[i] &&
		       !parcel_packet_is_null(parcel, i))
			i++;
		output_packets(sieve, packet_of(parcel, start), 0, (i - start) * TS_SIZE,
			       entry->arrival);
		for (; start < i; start++) {
			ts_pad(packet_of(parcel, start));
			parcel->was_overtaken = sieve->is_editing = true;
		}
	}
}

size_t sieve_reset(struct sieve *sieve)
{
	size_t count = 0;

	for (; sieve->waiting.first; count++)
		remove_first(sieve);
	media_release(&sieve->media);
	*sieve = (struct sieve){ .waiting = sieve->waiting,
				 .output = sieve->output,
				 .owner = sieve->owner };
	return count;
}
