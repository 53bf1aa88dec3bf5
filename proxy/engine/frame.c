#include "proxy/engine/frame.h"

#include "common/bytes.h"

#include <string.h>

#define FRAME_HEADER_SIZE 4 /* type, flags, length of the body */
#define DATA_FIELDS_SIZE (FRAME_DATA_OVERHEAD - FRAME_HEADER_SIZE)
#define SETTING_HEADER_SIZE 2 /* key, length of the value */

/* These change what a frame means, so a reader that does not know one skips the frame. */
#define FLAGS_CRITICAL 0xf0
#define FLAG_ANSWER 0x01
#define FLAG_CONFIRMS 0x08
#define FLAG_BACKLOGGED 0x01
#define FLAG_EXPIRING 0x02
#define FLAG_STARTING 0x04
#define FLAG_ONLY_FOR_PLAYOUT 0x10
#define FLAG_END 0x01
#define FLAG_BROKEN 0x02
#define FLAG_FILE 0x04

enum setting_key {
	SETTING_LATENCY = 1,
	SETTING_REPAIR,
	SETTING_FLOW_ID,
	SETTING_IDLE_TIMEOUT,
	SETTING_PLAYOUT,
	SETTING_VIDEO,
	SETTING_KEY_END,
};

static const uint8_t setting_sizes[SETTING_KEY_END] = {
	[SETTING_LATENCY] = 4,	    [SETTING_REPAIR] = 1,  [SETTING_FLOW_ID] = 8,
	[SETTING_IDLE_TIMEOUT] = 4, [SETTING_PLAYOUT] = 1, [SETTING_VIDEO] = 1,
};

#define VIDEO_HAS_LATENCY 0x01
#define VIDEO_REFUSES_REPAIR 0x02
#define VIDEO_IGNORES_MEDIA 0x04

#define TIME_MICROS_SIZE 4
#define TIME_LATENCY_SIZE 2
#define TIME_WAITED_SIZE 4
#define TIME_WAITED_OFFSET (TIME_MICROS_SIZE + TIME_LATENCY_SIZE)
#define SEQUENCE_SIZE 4

static bool parse_fragment(const uint8_t *body, size_t length, struct fragment *fragment)
{
	if (length < DATA_FIELDS_SIZE)
		return false;
	*fragment = (struct fragment){
		.sequence = (uint32_t)get_be(body, 4),
		.size = (uint16_t)get_be(body + 4, 2),
		.offset = (uint16_t)get_be(body + 6, 2),
		.length = (uint16_t)(length - DATA_FIELDS_SIZE),
		.bytes = body + DATA_FIELDS_SIZE,
	};
	if (fragment->length == 0 && fragment->size != 0)
		return false;
	return fragment->offset + fragment->length <= fragment->size;
}

static void store_setting(struct settings *settings, enum setting_key key, uint64_t value)
{
	if (key == SETTING_LATENCY)
		settings->latency_ms = (uint32_t)value;
	else if (key == SETTING_REPAIR)
		settings->repair = value ? CHOICE_ON : CHOICE_OFF;
	else if (key == SETTING_FLOW_ID)
		settings->flow_id = value;
	else if (key == SETTING_PLAYOUT)
		settings->plays_out = value != 0;
	else if (key == SETTING_VIDEO)
		settings->video = (struct video_wishes){
			.are_stated = true,
			.has_latency = value & VIDEO_HAS_LATENCY,
			.refuses_repair = value & VIDEO_REFUSES_REPAIR,
			.ignores_media = value & VIDEO_IGNORES_MEDIA,
		};
	else
		settings->idle_timeout_ms = (uint32_t)value;
}

static bool parse_settings(const uint8_t *body, size_t length, uint8_t flags,
			   struct settings *settings)
{
	*settings = (struct settings){ .is_answer = flags & FLAG_ANSWER,
				       .confirms = flags & FLAG_CONFIRMS };
	while (length > 0) {
		size_t size;

		if (length < SETTING_HEADER_SIZE || body[1] > length - SETTING_HEADER_SIZE)
			return false;
		size = body[1];
		if (body[0] >= SETTING_LATENCY && body[0] < SETTING_KEY_END) {
			if (size != setting_sizes[body[0]])
				return false;
			store_setting(settings, body[0], get_be(body + SETTING_HEADER_SIZE, size));
		}
		body += SETTING_HEADER_SIZE + size;
		length -= SETTING_HEADER_SIZE + size;
	}
	return true;
}

static bool parse_time(const uint8_t *body, size_t length, uint8_t flags, struct origin *origin)
{
	if (length < TIME_MICROS_SIZE)
		return false;
	*origin = (struct origin){ .micros = (uint32_t)get_be(body, TIME_MICROS_SIZE) };
	if (length >= TIME_MICROS_SIZE + TIME_LATENCY_SIZE)
		origin->latency_ms = (uint16_t)get_be(body + TIME_MICROS_SIZE, TIME_LATENCY_SIZE);
	if (length >= TIME_WAITED_OFFSET + TIME_WAITED_SIZE)
		origin->waited_micros =
			(uint32_t)get_be(body + TIME_WAITED_OFFSET, TIME_WAITED_SIZE);
	origin->is_only_for_playout = flags & FLAG_ONLY_FOR_PLAYOUT;
	origin->is_backlogged = flags & FLAG_BACKLOGGED;
	origin->is_expiring = flags & FLAG_EXPIRING;
	origin->is_starting = flags & FLAG_STARTING;
	return true;
}

static bool parse_mark(const uint8_t *body, size_t length, uint8_t flags, struct mark *mark)
{
	if (length < SEQUENCE_SIZE)
		return false;
	*mark = (struct mark){ .count = (uint32_t)get_be(body, SEQUENCE_SIZE),
			       .is_file = flags & FLAG_FILE,
			       .is_end = flags & FLAG_END,
			       .is_broken = flags & FLAG_BROKEN };
	return true;
}

static bool parse_receipt(const uint8_t *body, size_t length, uint8_t flags,
			  struct receipt *receipt)
{
	if (length < SEQUENCE_SIZE)
		return false;
	*receipt = (struct receipt){ .limit = (uint32_t)get_be(body, SEQUENCE_SIZE),
				     .is_final = flags & FLAG_END,
				     .is_broken = flags & FLAG_BROKEN };
	return true;
}

bool frame_reader_start(struct frame_reader *reader, const uint8_t *packet, size_t length)
{
	if (length < FRAMING_HEADER_SIZE || packet[0] != FRAMING_VERSION)
		return false;
	reader->next = packet + FRAMING_HEADER_SIZE;
	reader->left = length - FRAMING_HEADER_SIZE;
	return true;
}

static enum frame_result give_up(struct frame_reader *reader)
{
	reader->left = 0;
	return FRAME_MALFORMED;
}

enum frame_result frame_read(struct frame_reader *reader, struct frame *frame)
{
	while (reader->left > 0) {
		const uint8_t *header = reader->next;
		const uint8_t *body;
		size_t length;
		bool valid;

		if (reader->left < FRAME_HEADER_SIZE)
			return give_up(reader);
		body = header + FRAME_HEADER_SIZE;
		length = get_be(header + 2, 2);
		if (length > reader->left - FRAME_HEADER_SIZE)
			return give_up(reader);
		reader->next = body + length;
		reader->left -= FRAME_HEADER_SIZE + length;

		if (header[1] & FLAGS_CRITICAL &
		    ~(header[0] == FRAME_TIME ? FLAG_ONLY_FOR_PLAYOUT : 0))
			continue;
		if (header[0] == FRAME_DATA)
			valid = parse_fragment(body, length, &frame->fragment);
		else if (header[0] == FRAME_SETTINGS)
			valid = parse_settings(body, length, header[1], &frame->settings);
		else if (header[0] == FRAME_TIME)
			valid = parse_time(body, length, header[1], &frame->origin);
		else if (header[0] == FRAME_MARK)
			valid = parse_mark(body, length, header[1], &frame->mark);
		else if (header[0] == FRAME_RECEIPT)
			valid = parse_receipt(body, length, header[1], &frame->receipt);
		else
			continue;
		frame->type = header[0];
		return valid ? FRAME_READ : give_up(reader);
	}
	return FRAME_END;
}

size_t frame_write_header(uint8_t *out)
{
	out[0] = FRAMING_VERSION;
	return FRAMING_HEADER_SIZE;
}

static uint8_t *begin_frame(uint8_t *out, enum frame_type type, uint8_t flags, size_t size)
{
	out[0] = (uint8_t)type;
	out[1] = flags;
	put_be(out + 2, 2, size - FRAME_HEADER_SIZE);
	return out + FRAME_HEADER_SIZE;
}

size_t frame_write_fragment(uint8_t *out, const struct fragment *fragment)
{
	size_t size = FRAME_DATA_OVERHEAD + (size_t)fragment->length;
	uint8_t *body = begin_frame(out, FRAME_DATA, 0, size);

	put_be(body, 4, fragment->sequence);
	put_be(body + 4, 2, fragment->size);
	put_be(body + 6, 2, fragment->offset);
	memcpy(body + DATA_FIELDS_SIZE, fragment->bytes, fragment->length);
	return size;
}

static size_t write_setting(uint8_t *out, enum setting_key key, uint64_t value)
{
	out[0] = (uint8_t)key;
	out[1] = setting_sizes[key];
	put_be(out + SETTING_HEADER_SIZE, setting_sizes[key], value);
	return SETTING_HEADER_SIZE + (size_t)setting_sizes[key];
}

static uint8_t video_bits(const struct video_wishes *wishes)
{
	return (wishes->has_latency ? VIDEO_HAS_LATENCY : 0) |
	       (wishes->refuses_repair ? VIDEO_REFUSES_REPAIR : 0) |
	       (wishes->ignores_media ? VIDEO_IGNORES_MEDIA : 0);
}

size_t frame_write_settings(uint8_t *out, const struct settings *settings)
{
	size_t size = FRAME_HEADER_SIZE;

	size += write_setting(out + size, SETTING_LATENCY, settings->latency_ms);
	if (settings->repair != CHOICE_UNSTATED)
		size += write_setting(out + size, SETTING_REPAIR, settings->repair == CHOICE_ON);
	if (settings->flow_id)
		size += write_setting(out + size, SETTING_FLOW_ID, settings->flow_id);
	if (settings->idle_timeout_ms)
		size += write_setting(out + size, SETTING_IDLE_TIMEOUT, settings->idle_timeout_ms);
	if (settings->plays_out)
		size += write_setting(out + size, SETTING_PLAYOUT, 1);
	if (settings->video.are_stated)
		size += write_setting(out + size, SETTING_VIDEO, video_bits(&settings->video));
	begin_frame(out, FRAME_SETTINGS,
		    (settings->is_answer ? FLAG_ANSWER : 0) |
			    (settings->confirms ? FLAG_CONFIRMS : 0),
		    size);
	return size;
}

/* Fields at the end that are 0 are left out. */
static size_t time_size(const struct origin *origin)
{
	if (origin->waited_micros)
		return FRAME_TIME_SIZE;
	return FRAME_HEADER_SIZE + TIME_MICROS_SIZE + (origin->latency_ms ? TIME_LATENCY_SIZE : 0);
}

size_t frame_write_time(uint8_t *out, const struct origin *origin)
{
	uint8_t flags = (origin->is_backlogged ? FLAG_BACKLOGGED : 0) |
			(origin->is_expiring ? FLAG_EXPIRING : 0) |
			(origin->is_starting ? FLAG_STARTING : 0) |
			(origin->is_only_for_playout ? FLAG_ONLY_FOR_PLAYOUT : 0);
	size_t size = time_size(origin);
	uint8_t *body = begin_frame(out, FRAME_TIME, flags, size);

	put_be(body, TIME_MICROS_SIZE, origin->micros);
	if (origin->latency_ms || origin->waited_micros)
		put_be(body + TIME_MICROS_SIZE, TIME_LATENCY_SIZE, origin->latency_ms);
	if (origin->waited_micros)
		put_be(body + TIME_WAITED_OFFSET, TIME_WAITED_SIZE, origin->waited_micros);
	return size;
}

static size_t write_sequence(uint8_t *out, enum frame_type type, uint8_t flags, uint32_t sequence)
{
	put_be(begin_frame(out, type, flags, FRAME_HEADER_SIZE + SEQUENCE_SIZE), SEQUENCE_SIZE,
	       sequence);
	return FRAME_HEADER_SIZE + SEQUENCE_SIZE;
}

size_t frame_write_mark(uint8_t *out, const struct mark *mark)
{
	uint8_t flags = (mark->is_file ? FLAG_FILE : 0) | (mark->is_end ? FLAG_END : 0) |
			(mark->is_broken ? FLAG_BROKEN : 0);

	return write_sequence(out, FRAME_MARK, flags, mark->count);
}

size_t frame_write_receipt(uint8_t *out, const struct receipt *receipt)
{
	uint8_t flags = (receipt->is_final ? FLAG_END : 0) | (receipt->is_broken ? FLAG_BROKEN : 0);

	return write_sequence(out, FRAME_RECEIPT, flags, receipt->limit);
}
