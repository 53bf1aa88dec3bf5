#include "proto/option.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "dccp.h"

#define FIRST_WITH_LENGTH 32

enum carriers {
	UNKNOWN_OPTION,
	ANY_PACKET,
	NOT_ON_DATA,
	WITH_ACK_NUMBER,
};

/* RFC 4340 table 3, with lengths that count the data alone. */
static const struct option_rule {
	enum carriers carriers;
	uint8_t min_length;
	uint8_t max_length;
	bool even_length;
} rules[] = {
	[OPTION_SLOW_RECEIVER] = { ANY_PACKET, 0, 0, false },
	[OPTION_CHANGE_L] = { NOT_ON_DATA, 1, OPTION_MAX_DATA, false },
	[OPTION_CONFIRM_L] = { NOT_ON_DATA, 1, OPTION_MAX_DATA, false },
	[OPTION_CHANGE_R] = { NOT_ON_DATA, 1, OPTION_MAX_DATA, false },
	[OPTION_CONFIRM_R] = { NOT_ON_DATA, 1, OPTION_MAX_DATA, false },
	[OPTION_INIT_COOKIE] = { WITH_ACK_NUMBER, 0, OPTION_MAX_DATA, false },
	[OPTION_NDP_COUNT] = { ANY_PACKET, 1, 6, false },
	[OPTION_ACK_VECTOR_0] = { WITH_ACK_NUMBER, 0, OPTION_MAX_DATA, false },
	[OPTION_ACK_VECTOR_1] = { WITH_ACK_NUMBER, 0, OPTION_MAX_DATA, false },
	[OPTION_DATA_DROPPED] = { WITH_ACK_NUMBER, 0, OPTION_MAX_DATA, false },
	[OPTION_TIMESTAMP] = { ANY_PACKET, 4, 4, false },
	[OPTION_TIMESTAMP_ECHO] = { ANY_PACKET, 4, 8, true },
	[OPTION_ELAPSED_TIME] = { WITH_ACK_NUMBER, 2, 4, true },
	[OPTION_DATA_CHECKSUM] = { ANY_PACKET, 4, 4, false },
	[OPTION_MULTIPATH] = { ANY_PACKET, 1, OPTION_MAX_DATA, false },
};

static bool is_usable(const struct option *option, enum packet_type carrier)
{
	const struct option_rule *rule;

	if (option->type >= OPTION_FROM_CCID_SENDER)
		return true; /* the CCID judges its own */
	if (option->type >= ARRAY_SIZE(rules))
		return false;
	rule = &rules[option->type];
	if (option->length < rule->min_length || option->length > rule->max_length ||
	    (rule->even_length && option->length % 2))
		return false;
	return rule->carriers == ANY_PACKET ||
	       (rule->carriers == NOT_ON_DATA && carrier != PACKET_DATA) ||
	       (rule->carriers == WITH_ACK_NUMBER && packet_has_ack(carrier));
}

struct option_reader option_reader_for(const struct packet *packet)
{
	return (struct option_reader){ packet->options, packet->options_length, packet->type };
}

static void take_one(struct option_reader *reader, struct option *option)
{
	size_t size = 1;

	*option = (struct option){ .type = reader->next[0] };
	if (option->type >= FIRST_WITH_LENGTH) {
		size = reader->left >= 2 ? reader->next[1] : 0;
		if (size < 2 || size > reader->left) {
			reader->left = 0; /* 5.8: a nonsensical length hides all that follows */
			return;
		}
		option->data = reader->next + 2;
		option->length = (uint8_t)(size - 2);
	}
	option->usable = is_usable(option, reader->carrier);
	reader->next += size;
	reader->left -= size;
}

bool option_next(struct option_reader *reader, struct option *option)
{
	while (reader->left > 0) {
		take_one(reader, option);
		if (option->type == OPTION_MANDATORY) {
			if (reader->carrier == PACKET_DATA)
				continue; /* 5.8.2 */
			if (reader->left == 0)
				return true;
			take_one(reader, option);
			option->mandatory = true;
		}
		if (option->type != OPTION_PADDING)
			return true;
	}
	return false;
}

struct reset_reason option_blame(const struct option *option, uint8_t code)
{
	struct reset_reason reason = { .code = code, .data = { option->type } };

	for (size_t i = 0; i < 2 && i < option->length; i++)
		reason.data[1 + i] = option->data[i];
	return reason;
}

struct reset_reason option_quote(const struct option *option)
{
	return (struct reset_reason){
		DCCP_RESET_OPTION_ERROR,
		{ option->type, (uint8_t)(2 + option->length),
		  option->length ? option->data[0] : 0 },
	};
}

void option_writer_init(struct option_writer *writer, size_t limit)
{
	writer->length = 0;
	writer->limit = min_u64(limit, sizeof(writer->bytes)) / 4 * 4;
	writer->overflowed = false;
}

size_t option_room(const struct option_writer *writer)
{
	return writer->limit - writer->length;
}

static uint8_t *claim(struct option_writer *writer, size_t size)
{
	if (size > option_room(writer)) {
		writer->overflowed = true;
		return NULL;
	}
	writer->length += size;
	return writer->bytes + writer->length - size;
}

bool option_put(struct option_writer *writer, uint8_t type, const uint8_t *data, size_t length)
{
	size_t size = type < FIRST_WITH_LENGTH ? 1 : 2 + length;
	uint8_t *place = length <= OPTION_MAX_DATA ? claim(writer, size) : NULL;

	if (!place)
		return false;
	place[0] = type;
	if (size > 1)
		place[1] = (uint8_t)size;
	if (size > 2)
		memcpy(place + 2, data, length);
	return true;
}

bool option_put_number(struct option_writer *writer, uint8_t type, uint64_t value, size_t width)
{
	uint8_t data[sizeof(value)];

	put_be(data, width, value);
	return option_put(writer, type, data, width);
}

bool option_put_encoded(struct option_writer *writer, const uint8_t *options, size_t length)
{
	uint8_t *place = claim(writer, length);

	if (place && length > 0)
		memcpy(place, options, length);
	return place != NULL;
}

size_t option_encode_elapsed(uint8_t field[4], nanos elapsed)
{
	uint64_t ticks = min_u64(elapsed / OPTION_TICK, UINT32_MAX);
	size_t width = ticks <= UINT16_MAX ? 2 : 4;

	put_be(field, width, ticks);
	return width;
}
