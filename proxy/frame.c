#include "proxy/frame.h"

#include "proto/bytes.h"

#include <string.h>

#define FRAME_HEADER_SIZE 4 /* type, flags, length of the body */
#define DATA_FIELDS_SIZE (FRAME_DATA_OVERHEAD - FRAME_HEADER_SIZE)
#define SETTING_HEADER_SIZE 2 /* key, length of the value */

/* These change what a frame means, so a reader that does not know one skips the frame. */
#define FLAGS_CRITICAL 0xf0
#define FLAG_ANSWER 0x01

#define SETTING_LATENCY 1
#define LATENCY_SIZE 4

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

static bool parse_settings(const uint8_t *body, size_t length, uint8_t flags,
			   struct settings *settings)
{
	*settings = (struct settings){ .is_answer = flags & FLAG_ANSWER };
	while (length > 0) {
		size_t size;

		if (length < SETTING_HEADER_SIZE || body[1] > length - SETTING_HEADER_SIZE)
			return false;
		size = body[1];
		if (body[0] == SETTING_LATENCY) {
			if (size != LATENCY_SIZE)
				return false;
			settings->latency_ms = (uint32_t)get_be(body + SETTING_HEADER_SIZE, size);
		}
		body += SETTING_HEADER_SIZE + size;
		length -= SETTING_HEADER_SIZE + size;
	}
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

		if (header[1] & FLAGS_CRITICAL)
			continue;
		if (header[0] == FRAME_DATA)
			valid = parse_fragment(body, length, &frame->fragment);
		else if (header[0] == FRAME_SETTINGS)
			valid = parse_settings(body, length, header[1], &frame->settings);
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

size_t frame_write_settings(uint8_t *out, const struct settings *settings)
{
	uint8_t flags = settings->is_answer ? FLAG_ANSWER : 0;
	uint8_t *body = begin_frame(out, FRAME_SETTINGS, flags, FRAME_SETTINGS_SIZE);

	body[0] = SETTING_LATENCY;
	body[1] = LATENCY_SIZE;
	put_be(body + SETTING_HEADER_SIZE, LATENCY_SIZE, settings->latency_ms);
	return FRAME_SETTINGS_SIZE;
}
