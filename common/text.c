#include "common/text.h"

#include "common/macros.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

#define LONGEST_WORD 64
#define NEAR_ENOUGH 2 /* edits */

/* The width of the character at `bytes`, or 0 if it is not valid UTF-8 (RFC 3629 3). */
static size_t decode_utf8(const uint8_t *bytes, size_t length, uint32_t *code)
{
	static const uint32_t least[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	size_t width = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;

	*code = bytes[0];
	if (bytes[0] < 0x80)
		return 1;
	if (bytes[0] < 0xc0 || bytes[0] > 0xf4 || length < width)
		return 0;
	*code &= 0x7fU >> width;
	for (size_t i = 1; i < width; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (bytes[i] & 0x3f);
	}
	if (*code < least[width] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return width;
}

static bool is_printable(uint32_t code)
{
	static const struct {
		uint32_t first, last;
	} hidden[] = {
		{ 0x00, 0x1f },	    /* C0 */
		{ 0x7f, 0x9f },	    /* DEL and C1 */
		{ 0x061c, 0x061c }, /* Arabic letter mark */
		{ 0x200e, 0x200f }, /* direction marks */
		{ 0x2028, 0x202e }, /* line and paragraph separators, direction overrides */
		{ 0x2066, 0x2069 }, /* direction isolates */
	};

	for (size_t i = 0; i < ARRAY_SIZE(hidden); i++)
		if (code >= hidden[i].first && code <= hidden[i].last)
			return false;
	return true;
}

char *text_escape(char *out, size_t size, const void *bytes, size_t length)
{
	static const char hex[] = "0123456789abcdef";
	const uint8_t *next = bytes;
	size_t used = 0;

	if (size == 0)
		return out;
	while (length > 0) {
		const char escape[] = { '\\', 'x', hex[*next >> 4], hex[*next & 0xf] };
		uint32_t code;
		size_t width = decode_utf8(next, length, &code);
		bool plain = width > 0 && is_printable(code);
		size_t taken = plain ? width : 1;
		size_t given = plain ? width : sizeof(escape);

		if (given >= size - used)
			break;
		memcpy(out + used, plain ? (const char *)next : escape, given);
		used += given;
		next += taken;
		length -= taken;
	}
	out[used] = '\0';
	return out;
}

/* Levenshtein's distance, one row at a time. */
size_t text_distance(const char *a, const char *b)
{
	size_t a_length = strnlen(a, LONGEST_WORD), b_length = strnlen(b, LONGEST_WORD);
	size_t row[LONGEST_WORD + 1];

	for (size_t j = 0; j <= LONGEST_WORD; j++)
		row[j] = j;
	for (size_t i = 0; i < a_length; i++) {
		size_t diagonal = row[0]++;

		for (size_t j = 0; j < b_length; j++) {
			bool differ = tolower((unsigned char)a[i]) != tolower((unsigned char)b[j]);
			size_t best = min_u64(diagonal + differ, min_u64(row[j], row[j + 1]) + 1);

			diagonal = row[j + 1];
			row[j + 1] = best;
		}
	}
	return row[b_length];
}

const char *text_nearer(const char *word, const char *best, const char *candidate)
{
	size_t distance = text_distance(word, candidate);

	if (distance > NEAR_ENOUGH || (best && text_distance(word, best) <= distance))
		return best;
	return candidate;
}

const char *text_nearest(const char *word, const char *best, const char *const *candidates)
{
	for (; *candidates; candidates++)
		best = text_nearer(word, best, *candidates);
	return best;
}
