/*
 * CCID 2 counts packets, not bytes, so a half-empty packet costs as much as a full one. Datagrams
 * that are already waiting together therefore share packets; nothing ever waits for company.
 *
 * A packet that continues a datagram is joined to the one before, so that the daemon sends or
 * drops them together. A packet with the tail of one datagram and the head of the next makes that
 * chain longer, and a chain that has begun to leave ignores deadlines. So chains are kept short,
 * and only datagrams of nearly the same age share.
 */
#include "proxy/engine/packer.h"

#include "common/macros.h"

#define MAX_AGE_GAP (2 * MILLISECOND)
/* Datagrams that share a packet share its time, and are played out together. */
#define MAX_AGE_GAP_FOR_PLAYOUT (500 * MICROSECOND)
/* A smaller head saves little, and may expose its datagram to the loss of one more packet. */
#define MIN_SHARED_HEAD 64

static nanos birth_of(const struct backlog_entry *entry, const struct packing_rules *rules)
{
	return max_u64(entry->arrival, rules->epoch);
}

static nanos deadline_of(const struct backlog_entry *entry, const struct packing_rules *rules)
{
	return max_u64(max_u64(birth_of(entry, rules) + rules->latency, rules->first_deadline) +
			       rules->overtime,
		       rules->least_deadline);
}

/* `room` and `full_room` are the data bytes that fit in this packet and in a new one. */
static bool may_share(const struct packing_mark *at, size_t room, size_t full_room)
{
	size_t length = at->entry->length;

	if (length <= room)
		return true;
	if (length <= full_room || room < MIN_SHARED_HEAD || at->packer.chain >= PACKER_MAX_CHAIN)
		return false;
	return length - room <= (PACKER_MAX_CHAIN - at->packer.chain) * full_room;
}

static size_t pack_fragment(struct packing_mark *at, uint8_t *out, size_t room)
{
	const struct backlog_entry *entry = at->entry;
	struct fragment fragment = {
		.size = entry->length,
		.offset = (uint16_t)at->offset,
		.length = (uint16_t)min_u64(entry->length - at->offset, room),
		.bytes = entry->bytes + at->offset,
	};

	if (at->offset == 0)
		at->packer.next_sequence++;
	fragment.sequence = at->packer.next_sequence - 1;
	at->offset += fragment.length;
	if (at->offset == entry->length) {
		at->entry = entry->next;
		at->offset = 0;
	}
	return frame_write_fragment(out, &fragment);
}

static struct dccp_message pack_packet(struct packing_mark *at, const struct packing_rules *rules,
				       uint8_t *out, size_t size)
{
	struct dccp_message packet = {
		.data = out,
		.deadline = deadline_of(at->entry, rules),
		.flags = at->offset > 0 ? DCCP_MSG_JOINED : 0,
	};
	nanos birth = birth_of(at->entry, rules);
	nanos max_gap = rules->is_played_out ? MAX_AGE_GAP_FOR_PLAYOUT : MAX_AGE_GAP;
	size_t used = frame_write_header(out);
	size_t full_room;

	if (rules->settings)
		used += frame_write_settings(out + used, rules->settings);
	/* A caller that has had no answer cannot know whether its peer plays out. */
	if (rules->is_timed || rules->is_played_out || rules->settings) {
		const struct origin origin = {
			.micros = (uint32_t)(birth / MICROSECOND),
			.latency_ms =
				(uint16_t)min_u64(rules->latency / MILLISECOND, LATENCY_MAX_MS),
			.waited_micros = (uint32_t)((birth - at->entry->arrival) / MICROSECOND),
			.is_only_for_playout = !rules->is_timed,
			.is_backlogged = rules->is_backlogged,
			.is_expiring = rules->is_expiring,
			.is_starting = rules->first_deadline > birth + rules->latency,
		};

		used += frame_write_time(out + used, &origin);
	}
	full_room = size - used - FRAME_DATA_OVERHEAD;
	at->packer.chain = at->offset > 0 ? at->packer.chain + 1 : 1;
	used += pack_fragment(at, out + used, full_room);

	while (at->entry && used + FRAME_DATA_OVERHEAD <= size) {
		size_t room = size - used - FRAME_DATA_OVERHEAD;

		if (birth_of(at->entry, rules) > birth + max_gap || !may_share(at, room, full_room))
			break;
		used += pack_fragment(at, out + used, room);
	}
	packet.length = used;
	return packet;
}

void packer_fill(const struct packer *packer, const struct backlog *backlog,
		 const struct packing_rules *rules, struct packet_batch *batch)
{
	struct packing_mark at = { *packer, backlog->first, backlog->first_sent };
	size_t size = clamp_u64(rules->max_packet_size, PACKER_MIN_PACKET_SIZE, UINT16_MAX);
	size_t used = 0;

	batch->count = 0;
	while (at.entry && batch->count < DCCP_BATCH && used + size <= sizeof(batch->bytes)) {
		struct dccp_message *packet = &batch->messages[batch->count];

		*packet = pack_packet(&at, rules, batch->bytes + used, size);
		used += packet->length;
		batch->marks[batch->count++] = at;
	}
}

void packer_fill_plain(const struct backlog *backlog, const struct packing_rules *rules,
		       struct packet_batch *batch)
{
	size_t used = 0;

	batch->count = 0;
	for (struct backlog_entry *entry = backlog->first; entry && batch->count < DCCP_BATCH;
	     entry = entry->next) {
		used += entry->length;
		if (batch->count > 0 && (entry->length == 0 || used > sizeof(batch->bytes) ||
					 entry->length > rules->max_packet_size))
			break;
		batch->messages[batch->count] = (struct dccp_message){
			.data = entry->bytes,
			.length = entry->length,
			.deadline = deadline_of(entry, rules),
		};
		batch->marks[batch->count++] = (struct packing_mark){ .entry = entry->next };
	}
}

void packer_commit(struct packer *packer, struct backlog *backlog, const struct packet_batch *batch,
		   size_t count)
{
	const struct packing_mark *mark;

	if (count == 0)
		return;
	mark = &batch->marks[count - 1];
	while (backlog->first != mark->entry)
		backlog_pop(backlog);
	backlog->first_sent = mark->offset;
	*packer = mark->packer;
}
