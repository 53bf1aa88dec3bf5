/* What all fuzz targets share: reading the input as a series of choices, and checking. */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include "common/bytes.h"
#include "common/macros.h"
#include "common/nanos.h"
#include "libclient/options.h"

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition) ((condition) ? (void)0 : violated(__FILE__, __LINE__, #condition))

static inline _Noreturn void violated(const char *file, int line, const char *condition)
{
	fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
	abort();
}

/* Past its end, an input is all zeroes. So let zero choose what is ordinary. */
struct input {
	const uint8_t *next;
	size_t left;
};

/* As many as are left, if that is fewer than `length`. */
static inline struct input take_bytes(struct input *input, size_t length)
{
	struct input taken = { input->next, min_u64(length, input->left) };

	input->next += taken.left;
	input->left -= taken.left;
	return taken;
}

static inline uint64_t take(struct input *input, size_t width)
{
	struct input taken = take_bytes(input, width);

	return get_be(taken.next, taken.left);
}

static inline size_t take_below(struct input *input, size_t limit)
{
	return take(input, be_width(limit - 1)) % limit;
}

static inline bool take_bool(struct input *input)
{
	return take(input, 1) & 1;
}

#define TAKE_ONE_OF(input, array) ((array)[take_below(input, ARRAY_SIZE(array))])

/* Below 2^bits, with each order of magnitude as likely as the next. */
static inline uint64_t take_scaled(struct input *input, unsigned bits)
{
	uint64_t digits = take(input, 1);

	return digits << take_below(input, bits - 7);
}

/* Some option, and a value that the library would let through. False if it found none. */
static inline bool take_option(struct input *input, uint64_t *option, int64_t *value)
{
	static const int64_t ccids[] = { 0,
					 2,
					 3,
					 4,
					 DCCP_CCIDS(3, 2, 0),
					 DCCP_CCIDS(2, 4, 3),
					 DCCP_CCIDS(9, 4, 0),
					 DCCP_CCID_LIVE,
					 DCCP_CCIDS(DCCP_CCID_LIVE, 2, 0),
					 DCCP_CCIDS(3, DCCP_CCID_LIVE, 0) };
	const struct option_spec *spec;

	*option = take_below(input, SOCKET_OPTION_COUNT);
	spec = option_spec(*option);
	if (spec->syntax == OPTION_CCIDS)
		*value = TAKE_ONE_OF(input, ccids);
	else if (spec->most <= UINT8_MAX)
		*value = (int64_t)take_below(input, (size_t)spec->most + 1);
	else
		*value = (int64_t)min_u64(take_scaled(input, 32), (uint64_t)spec->most);
	return option_accepts(*option, *value);
}

/* An allocation of the exact size, so that ASan sees any read past it. */
static inline uint8_t *exact_copy(const void *bytes, size_t length)
{
	uint8_t *copy = malloc(length); /* NOLINT(clang-analyzer-optin.portability.UnixAPI) */

	REQUIRE(copy);
	return length ? memcpy(copy, bytes, length) : copy;
}

static inline void require_readable(const void *bytes, size_t length)
{
	REQUIRE(length == 0 || !__asan_region_is_poisoned((void *)bytes, length));
}

/* For a stack_driver: repeatable bytes from the uint64_t at `state`. */
static inline void predictable_bytes(uint64_t *state, void *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++) {
		*state = *state * UINT64_C(6364136223846793005) + 1;
		((uint8_t *)bytes)[i] = (uint8_t)(*state >> 56);
	}
}

#endif
