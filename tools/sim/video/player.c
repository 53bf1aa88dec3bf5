#include "tools/sim/video/player.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proxy/engine/frame.h"
#include "tools/sim/video/muxer.h"
#include "tools/sim/video/recording.h"

#include <string.h>

#define RTP_VERSION_2 0x80
#define RTP_TYPE_MP2T 33 /* RFC 3551 6 */
#define RTP_SOURCE 0x53494d
#define RTP_CLOCK_RATE 90000
#define TAIL_SIZE 8

static size_t header_size(const struct player *player)
{
	return player->settings->rtp == CHOICE_ON ? PLAYER_RTP_SIZE : 0;
}

/* ---- Sending ---- */

static bool starts_pes(const uint8_t *packet)
{
	size_t payload = TS_HEADER_SIZE;

	if (packet[3] & TS_HAS_ADAPTATION)
		payload += 1 + (size_t)packet[TS_HEADER_SIZE];
	return (packet[1] & TS_UNIT_START) && payload + 3 <= TS_PACKET_SIZE &&
	       get_be(packet + payload, 3) == 1;
}

/* ffmpeg writes each PES packet in one go, with the tables that precede it. */
static size_t end_of_unit(const struct recording *recording, size_t first)
{
	size_t end = first;

	while (end < recording->count && !starts_pes(recording->packets + end * TS_PACKET_SIZE))
		end++;
	do
		end++;
	while (end < recording->count &&
	       !(recording->packets[end * TS_PACKET_SIZE + 1] & TS_UNIT_START));
	return min_u64(end, recording->count);
}

/* RTP carries whole packets (RFC 2250 2), and its datagrams are filled whatever they hold. */
static size_t next_length(const struct player *player)
{
	const struct flow_settings *settings = player->settings;
	size_t room = settings->size - header_size(player), end = player->unit_end;

	if (header_size(player))
		room -= room % TS_PACKET_SIZE;
	if (header_size(player) || settings->timing == TIMING_EVEN)
		end = settings->play.recording->count * TS_PACKET_SIZE;
	return min_u64(room, end - player->position);
}

nanos player_next_due(struct player *player)
{
	const struct recording *recording = player->settings->play.recording;

	if (player->position == recording->count * TS_PACKET_SIZE)
		return NEVER;
	if (player->settings->timing == TIMING_EVEN)
		return recording->times[player->position / TS_PACKET_SIZE];
	while (player->position >= player->unit_end) {
		size_t first = player->unit_end / TS_PACKET_SIZE;

		player->unit_due = muxer_burst_time(recording->times[first]);
		player->unit_end = end_of_unit(recording, first) * TS_PACKET_SIZE;
	}
	return player->unit_due;
}

static void write_rtp_header(struct player *player)
{
	nanos time = player->settings->play.recording->times[player->position / TS_PACKET_SIZE];
	uint8_t *header = player->datagram;

	header[0] = RTP_VERSION_2;
	header[1] = RTP_TYPE_MP2T;
	put_be(header + 2, 2, player->rtp_sequence++);
	put_be(header + 4, 4, (uint32_t)(time / MICROSECOND * RTP_CLOCK_RATE / 1000000));
	put_be(header + 8, 4, RTP_SOURCE);
}

static struct played *slot_of(struct player *player, uint64_t tail)
{
	return &player->played[tail * UINT64_C(0x9e3779b97f4a7c15) >> (64 - PLAYER_MEMORY_BITS)];
}

/* Returns 0 for a tail that tells nothing, such as the stuffing that a relay adds to a clock. */
static uint64_t tail_of(const uint8_t *datagram, size_t length)
{
	uint64_t tail = length < TAIL_SIZE ? 0 : get_be(datagram + length - TAIL_SIZE, TAIL_SIZE);

	return tail == UINT64_MAX ? 0 : tail;
}

static void remember(struct player *player, uint64_t tail, nanos now)
{
	struct played *slot = slot_of(player, tail);

	/* A tail that repeats keeps its slot so that it is never trusted. */
	if (slot->time != NEVER)
		*slot = (struct played){ tail, slot->tail == tail ? NEVER : now };
}

size_t player_step(struct player *player, nanos now)
{
	size_t header = header_size(player), length = next_length(player);

	if (header)
		write_rtp_header(player);
	memcpy(player->datagram + header,
	       player->settings->play.recording->packets + player->position, length);
	player->position += length;
	remember(player, tail_of(player->datagram, header + length), now);
	return header + length;
}

/* ---- Receiving ---- */

nanos player_take(struct player *player, const uint8_t *datagram, size_t length, nanos now)
{
	size_t header = min_u64(header_size(player), length);
	uint64_t tail = tail_of(datagram, length);
	const struct played *slot = slot_of(player, tail);

	if (player->output) /* whoever closes it looks for errors */
		(void)fwrite(datagram + header, 1, length - header, player->output);
	return slot->tail == tail && slot->time != NEVER && tail != 0 ? now - slot->time : NEVER;
}
