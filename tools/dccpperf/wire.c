#include "tools/dccpperf/wire.h"

#include "common/macros.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define FIELD_SIZE sizeof(uint64_t)
#define BODY_OFFSET offsetof(struct message, spec)

static const size_t body_sizes[] = {
	[MESSAGE_REFUSAL] = 0,
	[MESSAGE_HELLO] = sizeof(struct test_spec),
	[MESSAGE_WELCOME] = sizeof(struct ticket),
	[MESSAGE_JOIN] = sizeof(struct ticket),
	[MESSAGE_JOINED] = 0,
	[MESSAGE_QUERY] = sizeof(struct query),
	[MESSAGE_STATUS] = sizeof(struct status),
	[MESSAGE_DATA] = sizeof(struct data_stamp),
};

_Static_assert(PERF_HEADER_SIZE + sizeof(struct message) <= PERF_MESSAGE_MAX, "a message must fit");

/* To network order or back, which is the same. */
static void copy_fields(uint8_t *to, const uint8_t *from, size_t size)
{
	for (size_t at = 0; at < size; at += FIELD_SIZE) {
		uint64_t field;

		memcpy(&field, from + at, FIELD_SIZE);
		field = htobe64(field);
		memcpy(to + at, &field, FIELD_SIZE);
	}
}

size_t message_encode(const struct message *message, uint8_t *out)
{
	size_t size = body_sizes[message->type];

	out[0] = PERF_MAGIC;
	out[1] = PERF_VERSION;
	out[2] = (uint8_t)message->type;
	out[3] = (uint8_t)(size / FIELD_SIZE);
	copy_fields(out + PERF_HEADER_SIZE, (const uint8_t *)message + BODY_OFFSET, size);
	if (message->type == MESSAGE_REFUSAL) {
		size = strnlen(message->text, sizeof(message->text));
		memcpy(out + PERF_HEADER_SIZE, message->text, size);
	}
	return PERF_HEADER_SIZE + size;
}

enum decoding message_decode(const uint8_t *bytes, size_t length, struct message *message)
{
	if (length < PERF_HEADER_SIZE || bytes[0] != PERF_MAGIC)
		return DECODED_FOREIGN;
	if (bytes[1] != PERF_VERSION && bytes[2] != MESSAGE_REFUSAL)
		return DECODED_OTHER_VERSION;

	size_t given = bytes[3] * FIELD_SIZE, tail = PERF_HEADER_SIZE + given;
	uint8_t *body = (uint8_t *)message + BODY_OFFSET;

	if (tail > length)
		return DECODED_FOREIGN;
	if (bytes[2] >= ARRAY_SIZE(body_sizes))
		return DECODED_UNKNOWN_TYPE;
	message->type = bytes[2];
	memset(body, 0, body_sizes[message->type]);
	copy_fields(body, bytes + PERF_HEADER_SIZE, min_u64(given, body_sizes[message->type]));
	if (message->type == MESSAGE_REFUSAL) {
		size_t kept = min_u64(length - tail, sizeof(message->text) - 1);

		memcpy(message->text, bytes + tail, kept);
		message->text[kept] = '\0';
	}
	return DECODED;
}

static bool is_sound(const struct test_spec *spec)
{
	return spec->busy <= MOST_CONNECTIONS && spec->idle <= MOST_CONNECTIONS - spec->busy &&
	       spec->busy + spec->idle > 0 && spec->size >= SMALLEST_DATAGRAM &&
	       spec->size <= LARGEST_DATAGRAM && spec->rate <= HIGHEST_RATE && spec->duration > 0 &&
	       spec->duration <= LONGEST_TEST && spec->deadline <= LONGEST_TEST;
}

bool spec_is_allowed(const struct test_spec *spec, const struct limits *limits,
		     char why[PERF_TEXT_SIZE])
{
	if (spec->flags & ~(uint64_t)SPEC_REVERSE)
		(void)snprintf(why, PERF_TEXT_SIZE, "it is too old for this kind of test");
	else if (!is_sound(spec))
		(void)snprintf(why, PERF_TEXT_SIZE, "the request is out of range");
	else if (spec->duration > limits->duration)
		(void)snprintf(why, PERF_TEXT_SIZE, "it allows a --time of at most %g",
			       (double)limits->duration / SECOND);
	else if (limits->rate && spec->busy && (!spec->rate || spec->rate > limits->rate))
		(void)snprintf(why, PERF_TEXT_SIZE, "it needs a --rate of at most %" PRIu64,
			       limits->rate);
	else
		return true;
	return false;
}
