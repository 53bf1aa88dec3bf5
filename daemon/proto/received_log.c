/*
 * A ring of blocks, each with one bit for each of 64 packets in several planes. A late or repeated
 * packet is one bit test, and a run of equal packets is measured a block at a time, so an Ack
 * Vector costs about as many steps as it has bytes.
 */
#include "proto/received_log.h"

#include "common/macros.h"

#include <stdlib.h>
#include <string.h>

#define BLOCK_PACKETS 64U
#define MIN_BLOCKS 4U
#define MAX_BLOCKS 2048U

/* Older history is left out of an acknowledgement; earlier ones have carried it. */
#define MAX_VECTOR_OPTIONS 2

/* News is reported before it outgrows this, so that it fits the next few reports as well. */
#define MAX_NEWS_BYTES 96
#define NEWS_BYTE ((uint64_t)VECTOR_MAX_RUN)

enum plane {
	RECEIVED,
	MARKED,
	NONCE,
	DROPPED,
	DROP_CODE, /* its three bits */
	PLANE_COUNT = DROP_CODE + 3,
};

struct received_block {
	uint64_t planes[PLANE_COUNT];
};

static struct received_block *block_of(const struct received_log *log, seqno seq)
{
	return &log->blocks[seq / BLOCK_PACKETS & (log->capacity - 1)];
}

static bool get(const struct received_log *log, seqno seq, size_t plane)
{
	return block_of(log, seq)->planes[plane] >> seq % BLOCK_PACKETS & 1;
}

static void set(struct received_log *log, seqno seq, size_t plane, bool on)
{
	block_of(log, seq)->planes[plane] |= (uint64_t)on << seq % BLOCK_PACKETS;
}

/* One block is always being reused. */
static uint64_t reach(uint32_t capacity)
{
	return (uint64_t)(capacity - 1) * BLOCK_PACKETS;
}

static uint64_t window_size(const struct received_log *log)
{
	return min_u64(seq_distance(log->tail, log->newest) + 1, log->span);
}

bool received_log_init(struct received_log *log, seqno isr)
{
	*log = (struct received_log){
		.blocks = calloc(MIN_BLOCKS, sizeof(*log->blocks)),
		.capacity = MIN_BLOCKS,
		.span = 1,
		.newest = isr,
		.tail = isr,
		.reported = isr,
	};
	return log->blocks != NULL;
}

void received_log_free(struct received_log *log)
{
	free(log->blocks);
	*log = (struct received_log){ 0 };
}

/* If memory is short, the log just remembers less. */
static void grow(struct received_log *log, uint64_t wanted_span)
{
	struct received_log larger = *log;

	while (larger.capacity < MAX_BLOCKS && reach(larger.capacity) < wanted_span)
		larger.capacity *= 2;
	if (larger.capacity == log->capacity)
		return;
	larger.blocks = calloc(larger.capacity, sizeof(*larger.blocks));
	if (!larger.blocks)
		return;
	for (uint64_t i = 0; i < log->capacity; i++) {
		seqno seq = seq_sub(log->newest, i * BLOCK_PACKETS);

		*block_of(&larger, seq) = *block_of(log, seq);
	}
	free(log->blocks);
	*log = larger;
}

static void advance(struct received_log *log, seqno seq, uint64_t keep)
{
	uint64_t step = seq_distance(log->newest, seq);
	uint64_t fresh_blocks = (log->newest % BLOCK_PACKETS + step) / BLOCK_PACKETS;

	grow(log, min_u64(max_u64(window_size(log) + step, keep), log->span + step));
	for (uint64_t i = 0; i < min_u64(fresh_blocks, log->capacity); i++)
		*block_of(log, seq_sub(seq, i * BLOCK_PACKETS)) = (struct received_block){ 0 };
	log->newest = seq;
	log->span = min_u64(log->span + step, reach(log->capacity));
	log->tail = seq_sub(seq, window_size(log) - 1);
}

bool received_log_has(const struct received_log *log, seqno seq)
{
	if (seq_after(seq, log->newest))
		return false;
	return seq_distance(seq, log->newest) >= log->span || get(log, seq, RECEIVED);
}

/* A.3: our vectors have called it missing, and must now say otherwise. */
static void note_late(struct received_log *log, seqno seq, seqno gss)
{
	struct late_group *group;

	if (log->late_count < ARRAY_SIZE(log->late))
		log->late[log->late_count++].oldest = seq;
	group = &log->late[log->late_count - 1];
	group->gss = gss;
	if (seq_before(seq, group->oldest))
		group->oldest = seq;
	if (seq_before(seq, log->tail))
		log->tail = seq;
}

void received_log_add(struct received_log *log, seqno seq, enum ecn_codepoint ecn, uint64_t keep,
		      seqno gss)
{
	if (seq_after(seq, log->newest)) {
		uint64_t step = seq_distance(log->newest, seq);
		bool breaks_run = step > 1 || (ecn == ECN_CE && !get(log, log->newest, MARKED));

		log->news_size += step + (breaks_run ? 2 * NEWS_BYTE : 0);
		log->clean_run = step == 1 ? log->clean_run + 1 : 1;
		advance(log, seq, keep);
	} else if (seq != log->newest) {
		note_late(log, seq, gss);
	}
	if (ecn == ECN_CE)
		log->clean_run = min_u64(log->clean_run, seq_distance(seq, log->newest));
	log->has_nonces |= ecn == ECN_ECT1;
	set(log, seq, RECEIVED, true);
	set(log, seq, MARKED, ecn == ECN_CE);
	set(log, seq, NONCE, ecn == ECN_ECT1);
}

void received_log_drop(struct received_log *log, seqno seq, enum drop_code code)
{
	log->news_size +=
		get(log, seq_sub(seq, 1), DROPPED) ? NEWS_BYTE / DROP_BLOCK_MAX_RUN : 2 * NEWS_BYTE;
	set(log, seq, DROPPED, true);
	for (size_t bit = 0; bit < 3; bit++)
		set(log, seq, DROP_CODE + bit, code >> bit & 1);
	log->newest_drop = log->has_drops ? seq_max(log->newest_drop, seq) : seq;
	log->has_drops = true;
}

bool received_log_needs_report(const struct received_log *log)
{
	return log->news_size >= MAX_NEWS_BYTES * NEWS_BYTE;
}

void received_log_reported(struct received_log *log)
{
	log->reported = log->newest;
	log->news_size = 0;
}

void received_log_acknowledged(struct received_log *log, seqno carrier, seqno covered)
{
	seqno settled_to = seq_add(covered, 1);

	while (log->late_count > 0 && seq_after(carrier, log->late[0].gss)) {
		log->late[0] = log->late[1];
		log->late_count--;
	}
	for (size_t i = 0; i < log->late_count; i++)
		if (seq_before(log->late[i].oldest, settled_to))
			settled_to = log->late[i].oldest;
	if (log->has_drops && seq_before(log->newest_drop, settled_to))
		log->has_drops = false;
	/* A vector must at least describe the packet that its acknowledgement number names. */
	if (seq_after(settled_to, log->newest))
		settled_to = log->newest;
	log->tail = seq_max(log->tail, settled_to);
}

/* How many packets from `seq` backward, `limit` at most, match it in planes `first` to `last`. */
static uint64_t run_length(const struct received_log *log, seqno seq, uint64_t limit, size_t first,
			   size_t last)
{
	const struct received_block *start = block_of(log, seq);
	uint64_t length = 0;

	while (length < limit) {
		seqno at = seq_sub(seq, length);
		const struct received_block *block = block_of(log, at);
		uint64_t different = 0;

		for (size_t plane = first; plane <= last; plane++) {
			bool on = start->planes[plane] >> seq % BLOCK_PACKETS & 1;

			different |= on ? ~block->planes[plane] : block->planes[plane];
		}
		different <<= BLOCK_PACKETS - 1 - at % BLOCK_PACKETS;
		if (different)
			return min_u64(length + (uint64_t)__builtin_clzll(different), limit);
		length += at % BLOCK_PACKETS + 1;
	}
	return limit;
}

/* 12.2: the parity of the nonces of `count` packets from `seq` backward. */
static bool nonce_sum(const struct received_log *log, seqno seq, uint64_t count)
{
	uint64_t bits = 0;

	while (log->has_nonces && count > 0) {
		uint64_t top = seq % BLOCK_PACKETS;
		uint64_t taken = min_u64(count, top + 1);
		uint64_t nonces = block_of(log, seq)->planes[NONCE] << (BLOCK_PACKETS - 1 - top);

		bits ^= nonces >> (BLOCK_PACKETS - taken);
		seq = seq_sub(seq, taken);
		count -= taken;
	}
	return __builtin_parityll(bits);
}

static size_t data_room(const struct option_writer *writer)
{
	return option_room(writer) > 2 ? min_u64(option_room(writer) - 2, OPTION_MAX_DATA) : 0;
}

/* Appends one option's data. A part that room cut short counts as an overflow. */
static void put_part(struct option_writer *writer, uint8_t type, const uint8_t *bytes, size_t count,
		     bool complete)
{
	if (count > 0)
		option_put(writer, type, bytes, count);
	if (!complete && count < OPTION_MAX_DATA)
		writer->overflowed = true;
}

void received_log_write_vector(const struct received_log *log, struct option_writer *writer)
{
	uint64_t size = window_size(log), done = 0;
	uint64_t clean_bytes = min_u64(log->clean_run, size) / VECTOR_MAX_RUN;

	for (int options = 0; options < MAX_VECTOR_OPTIONS && done < size; options++) {
		uint8_t bytes[OPTION_MAX_DATA];
		size_t room = data_room(writer), count = min_u64(clean_bytes, room);
		uint64_t start = done;
		bool nonce;

		memset(bytes, vector_byte(ACK_RECEIVED, VECTOR_MAX_RUN), count);
		clean_bytes -= count;
		done += count * VECTOR_MAX_RUN;
		while (count < room && done < size) {
			seqno seq = seq_sub(log->newest, done);
			uint64_t limit = min_u64(size - done, VECTOR_MAX_RUN);
			uint64_t run = run_length(log, seq, limit, RECEIVED, MARKED);
			enum ack_state state = get(log, seq, MARKED) ? ACK_MARKED : ACK_RECEIVED;

			bytes[count++] =
				vector_byte(get(log, seq, RECEIVED) ? state : ACK_MISSING, run);
			done += run;
		}
		nonce = nonce_sum(log, seq_sub(log->newest, start), done - start);
		put_part(writer, OPTION_ACK_VECTOR_0 + nonce, bytes, count, done == size);
	}
}

static enum drop_code drop_code_of(const struct received_log *log, seqno seq)
{
	unsigned int code = 0;

	for (size_t bit = 0; bit < 3; bit++)
		code |= (unsigned int)get(log, seq, DROP_CODE + bit) << bit;
	return get(log, seq, DROPPED) ? (enum drop_code)code : DROP_NONE;
}

void received_log_write_drops(const struct received_log *log, struct option_writer *writer)
{
	uint64_t size = window_size(log), done = 0;
	size_t count = 0, useful = 0, room = data_room(writer);
	uint8_t bytes[OPTION_MAX_DATA];

	if (!log->has_drops)
		return;
	while (count < room && done < size) {
		seqno seq = seq_sub(log->newest, done);
		enum drop_code code = drop_code_of(log, seq);
		uint64_t longest = code == DROP_NONE ? NORMAL_BLOCK_MAX_RUN : DROP_BLOCK_MAX_RUN;
		uint64_t run = run_length(log, seq, min_u64(size - done, longest), DROPPED,
					  PLANE_COUNT - 1);

		bytes[count++] = drop_byte(code, run);
		if (code != DROP_NONE)
			useful = count; /* 11.7: Normal Blocks at the end go without saying */
		done += run;
	}
	put_part(writer, OPTION_DATA_DROPPED, bytes, useful,
		 done == size || count == OPTION_MAX_DATA);
}
