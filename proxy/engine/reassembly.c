/*
 * A fragment names its bytes by offset, and a partial datagram keeps one bit for each byte. So
 * fragments may come in any order, twice, or cut differently the second time.
 *
 * A ring of bits remembers which recent datagrams have been begun. One that is marked but has no
 * partial was delivered or given up, and its stragglers are ignored.
 */
#include "proxy/engine/reassembly.h"

#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

#define WORD_BITS 64

struct partial {
	TAILQ_ENTRY(partial) link;
	struct reassembly *owner;
	nanos touched;
	uint32_t sequence;
	uint16_t size;
	uint16_t received;
	uint64_t have[DATAGRAM_MAX / WORD_BITS + 1];
	uint8_t bytes[DATAGRAM_MAX];
};

static void attach(struct reassembly *owner, struct partial *partial)
{
	partial->owner = owner;
	TAILQ_INSERT_TAIL(&owner->partials, partial, link);
	owner->pool->in_use++;
	owner->partial_count++;
}

static void detach(struct partial *partial)
{
	struct reassembly *owner = partial->owner;

	TAILQ_REMOVE(&owner->partials, partial, link);
	owner->pool->in_use--;
	owner->partial_count--;
}

static void retire(struct partial *partial)
{
	detach(partial);
	TAILQ_INSERT_HEAD(&partial->owner->pool->spare, partial, link);
}

static void abandon(struct partial *partial)
{
	partial->owner->pool->counters->dropped.incomplete++;
	retire(partial);
}

void reassembly_drop_oldest(struct reassembly *reassembly)
{
	abandon(TAILQ_FIRST(&reassembly->partials));
}

static struct partial *take_partial(struct reassembly *reassembly)
{
	struct reassembly_pool *pool = reassembly->pool;
	struct partial *partial;

	if (reassembly->partial_count ==
	    (reassembly->awaits_repairs ? REASSEMBLY_POOL_MAX_PARTIALS : REASSEMBLY_MAX_PARTIALS))
		reassembly_drop_oldest(reassembly);
	partial = TAILQ_FIRST(&pool->spare);
	if (partial) {
		TAILQ_REMOVE(&pool->spare, partial, link);
		return partial;
	}
	partial = malloc(sizeof(*partial));
	if (partial)
		pool->allocated++;
	return partial;
}

static struct partial *begin_partial(struct reassembly *reassembly, const struct fragment *fragment)
{
	struct partial *partial = take_partial(reassembly);

	if (!partial) {
		reassembly->pool->counters->dropped.incomplete++;
		return NULL;
	}
	partial->sequence = fragment->sequence;
	partial->size = fragment->size;
	partial->received = 0;
	memset(partial->have, 0, (fragment->size / WORD_BITS + 1) * sizeof(uint64_t));
	attach(reassembly, partial);
	return partial;
}

static struct partial *find_partial(struct reassembly *reassembly, uint32_t sequence)
{
	struct partial *partial = TAILQ_LAST(&reassembly->partials, partial_list);

	while (partial && partial->sequence != sequence)
		partial = TAILQ_PREV(partial, partial_list, link);
	return partial;
}

/* Sets the bits from `start` up to `end`, and returns how many were clear. */
static size_t set_bits(uint64_t *words, size_t start, size_t end)
{
	size_t added = 0;

	while (start < end) {
		size_t count = min_u64(end - start, WORD_BITS - start % WORD_BITS);
		uint64_t mask = UINT64_MAX >> (WORD_BITS - count) << (start % WORD_BITS);
		uint64_t *word = &words[start / WORD_BITS];

		added += *word ? (size_t)__builtin_popcountll(mask & ~*word) : count;
		*word |= mask;
		start += count;
	}
	return added;
}

static const uint8_t *fill_partial(struct partial *partial, const struct fragment *fragment,
				   nanos now)
{
	size_t end = (size_t)fragment->offset + fragment->length;

	if (fragment->size != partial->size) {
		abandon(partial);
		return NULL;
	}
	memcpy(partial->bytes + fragment->offset, fragment->bytes, fragment->length);
	partial->received += (uint16_t)set_bits(partial->have, fragment->offset, end);
	if (partial->received == partial->size) {
		retire(partial);
		return partial->bytes;
	}
	partial->touched = now;
	detach(partial);
	attach(partial->owner, partial);
	return NULL;
}

/* Moves the window up to `number`, clearing each word of the ring as the window enters it. */
static void advance_window(struct reassembly *reassembly, uint64_t number)
{
	uint64_t first = (reassembly->next + WORD_BITS - 1) / WORD_BITS;
	uint64_t end = min_u64(number / WORD_BITS + 1, first + REASSEMBLY_WINDOW_WORDS);

	for (uint64_t word = first; word < end; word++)
		reassembly->seen[word % REASSEMBLY_WINDOW_WORDS] = 0;
	reassembly->pool->counters->dropped.missing += number + 1 - reassembly->next;
	reassembly->next = number + 1;
}

/* True the first time that a datagram shows itself, unless it is too far behind to tell. */
static bool is_new(struct reassembly *reassembly, uint32_t sequence)
{
	uint32_t ahead = sequence - (uint32_t)reassembly->next;
	uint32_t behind = -ahead;
	uint64_t number, bit, *word;

	if (ahead <= INT32_MAX) {
		number = reassembly->next + ahead;
		advance_window(reassembly, number);
	} else if (behind <= min_u64(REASSEMBLY_WINDOW, reassembly->next)) {
		number = reassembly->next - behind;
	} else {
		return false;
	}
	word = &reassembly->seen[number / WORD_BITS % REASSEMBLY_WINDOW_WORDS];
	bit = UINT64_C(1) << (number % WORD_BITS);
	if (*word & bit)
		return false;
	*word |= bit;
	reassembly->pool->counters->dropped.missing--;
	return true;
}

const uint8_t *reassembly_add(struct reassembly *reassembly, const struct fragment *fragment,
			      nanos now)
{
	struct partial *partial;

	if (!is_new(reassembly, fragment->sequence))
		partial = find_partial(reassembly, fragment->sequence);
	else if (fragment->length == fragment->size)
		return fragment->bytes;
	else
		partial = begin_partial(reassembly, fragment);
	return partial ? fill_partial(partial, fragment, now) : NULL;
}

void reassembly_init(struct reassembly *reassembly, struct reassembly_pool *pool)
{
	*reassembly = (struct reassembly){ .pool = pool };
	TAILQ_INIT(&reassembly->partials);
}

void reassembly_reset(struct reassembly *reassembly)
{
	while (!TAILQ_EMPTY(&reassembly->partials))
		reassembly_drop_oldest(reassembly);
	reassembly_init(reassembly, reassembly->pool);
}

nanos reassembly_expiry(const struct reassembly *reassembly)
{
	const struct partial *oldest = TAILQ_FIRST(&reassembly->partials);

	return oldest ? oldest->touched + REASSEMBLY_TIMEOUT : NEVER;
}

void reassembly_expire(struct reassembly *reassembly, nanos now)
{
	while (reassembly->partial_count > 0 && reassembly_expiry(reassembly) <= now)
		reassembly_drop_oldest(reassembly);
}

void reassembly_pool_init(struct reassembly_pool *pool, struct counters *counters)
{
	*pool = (struct reassembly_pool){ .counters = counters };
	TAILQ_INIT(&pool->spare);
}

void reassembly_pool_release(struct reassembly_pool *pool)
{
	struct partial *next;

	for (struct partial *partial = TAILQ_FIRST(&pool->spare); partial; partial = next) {
		next = TAILQ_NEXT(partial, link);
		free(partial);
	}
	reassembly_pool_init(pool, pool->counters);
}
