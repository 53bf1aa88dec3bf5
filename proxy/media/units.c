#include "proxy/media/units.h"

#include "common/macros.h"

#include <string.h>

void units_forget(struct units *units)
{
	units->length = 0;
	units->zeroes = 0;
}

void units_flush(struct units *units)
{
	size_t length = units->length;

	units->length = 0;
	if (length <= START_CODE_SIZE)
		return;
	if (length < UNIT_HEAD_SHORT)
		memset(units->head + length, 0, UNIT_HEAD_SHORT - length);
	units->found(units->owner, units->head, length);
}

static void gather(struct units *units, const uint8_t *bytes, size_t length)
{
	uint8_t first;
	size_t wanted;

	if (units->length == 0 || length == 0)
		return;
	first = units->length > START_CODE_SIZE ? units->head[START_CODE_SIZE] : bytes[0];
	wanted = units->codec->has_long_head(first) ? UNIT_HEAD_LONG : UNIT_HEAD_SHORT;
	length = min_u64(length, wanted - units->length);
	memcpy(units->head + units->length, bytes, length);
	units->length += length;
	if (units->length == wanted)
		units_flush(units);
}

/* How many zeroes, up to 2, come before bytes[at]. */
static uint8_t zeroes_before(const struct units *units, const uint8_t *bytes, size_t at)
{
	if (at == 0)
		return units->zeroes;
	if (bytes[at - 1] != 0)
		return 0;
	return (at == 1 ? units->zeroes > 0 : bytes[at - 2] == 0) ? 2 : 1;
}

/* Nearly every packet has none, so this looks at 16 places at a time, and never branches. */
static bool may_have_start_code(const uint8_t *bytes, size_t length)
{
	typedef uint8_t lanes __attribute__((vector_size(16)));
	lanes first, second, pairs = { 0 };
	uint64_t halves[2];

	if (length <= sizeof(lanes))
		return true;
	for (size_t at = 0; at < length - 1; at += sizeof(lanes)) {
		const uint8_t *from = bytes + min_u64(at, length - 1 - sizeof(lanes));

		memcpy(&first, from, sizeof(lanes));
		memcpy(&second, from + 1, sizeof(lanes));
		pairs |= (lanes)((first | second) == 0);
	}
	memcpy(halves, &pairs, sizeof(halves));
	return (halves[0] | halves[1]) != 0;
}

void units_take(struct units *units, const uint8_t *bytes, size_t length)
{
	static const uint8_t start_code[START_CODE_SIZE] = { 0, 0, 1 };
	bool scans = units->zeroes > 0 || may_have_start_code(bytes, length);
	const uint8_t *one;
	size_t start = 0;

	for (size_t at = 0; scans && (one = memchr(bytes + at, 1, length - at)); at++) {
		at = (size_t)(one - bytes);
		if (zeroes_before(units, bytes, at) < 2)
			continue;
		gather(units, bytes + start, at - start);
		units_flush(units);
		memcpy(units->head, start_code, START_CODE_SIZE);
		units->length = START_CODE_SIZE;
		start = at + 1;
	}
	gather(units, bytes + start, length - start);
	units->zeroes = zeroes_before(units, bytes, length);
}
