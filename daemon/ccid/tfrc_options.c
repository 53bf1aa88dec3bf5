#include "ccid/tfrc_options.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proto/reordering.h"

#include <math.h>

#define RATE_WIDTH 4
#define NO_LOSS UINT32_MAX

#define FIELD ((size_t)3)
#define INTERVAL_WIDTH (3 * FIELD)
#define MAX_LENGTH 0xffffffU
#define NONCE_BIT 0x800000U
#define MAX_LOSS_LENGTH (NONCE_BIT - 1)

/* ---- Writing. A number that is too large for its field stays at the field's limit. ---- */

void tfrc_write_receive_rate(struct option_writer *writer, double rate)
{
	option_put_number(writer, OPTION_RECEIVE_RATE, (uint64_t)fmin(round(rate), UINT32_MAX),
			  RATE_WIDTH);
}

void tfrc_write_loss_event_rate(struct option_writer *writer, const struct loss_history *history)
{
	const double noise = 1e-6; /* in a whole number, which must not be rounded up for it */
	double mean = loss_history_mean(history);
	uint64_t value = mean > 0 ? (uint64_t)fmin(ceil(mean - noise), NO_LOSS - 1) : NO_LOSS;

	option_put_number(writer, OPTION_LOSS_EVENT_RATE, value, RATE_WIDTH);
}

void tfrc_write_loss_intervals(struct option_writer *writer, const struct loss_history *history,
			       uint8_t skip_length)
{
	size_t count = min_u64(history->count, LOSS_INTERVALS);
	uint8_t data[1 + LOSS_INTERVALS * INTERVAL_WIDTH] = { skip_length };

	for (size_t i = 0; i < count; i++) {
		const struct loss_interval *interval = &history->intervals[i];
		uint8_t *fields = data + 1 + i * INTERVAL_WIDTH;
		uint64_t lossy = min_u64(interval->loss_length, MAX_LOSS_LENGTH);
		/* 6.1.1: the first interval has no data length until it ends. */
		uint64_t data_length = i == 0 && lossy == 0 ? 0 : interval->data_length;

		put_be(fields, FIELD, min_u64(interval->lossless_length, MAX_LENGTH));
		put_be(fields + FIELD, FIELD, lossy | (interval->nonce ? NONCE_BIT : 0));
		put_be(fields + 2 * FIELD, FIELD, min_u64(data_length, MAX_LENGTH));
	}
	option_put(writer, OPTION_LOSS_INTERVALS, data, 1 + count * INTERVAL_WIDTH);
}

void tfrc_write_dropped_packets(struct option_writer *writer, const struct loss_history *history)
{
	size_t count = min_u64(history->count, LOSS_INTERVALS);
	uint8_t data[LOSS_INTERVALS * FIELD] = { 0 };

	for (size_t i = 0; i < count; i++)
		put_be(data + i * FIELD, FIELD,
		       min_u64(history->intervals[i].drops, MAX_LOSS_LENGTH));
	option_put(writer, OPTION_DROPPED_PACKETS, data, count * FIELD);
}

/* ---- Reading ---- */

void feedback_clear(struct feedback *feedback)
{
	feedback->has_receive_rate = feedback->has_loss_event_rate = false;
	feedback->interval_count = feedback->drop_count_count = 0;
}

static bool read_receive_rate(struct feedback *feedback, const struct option *option)
{
	if (option->length != RATE_WIDTH)
		return false;
	feedback->receive_rate = (double)get_be(option->data, RATE_WIDTH);
	feedback->has_receive_rate = true;
	return true;
}

static bool read_loss_event_rate(struct feedback *feedback, const struct option *option)
{
	uint64_t value = option->length == RATE_WIDTH ? get_be(option->data, RATE_WIDTH) : 0;

	if (value == 0)
		return false;
	feedback->loss_event_rate = value == NO_LOSS ? 0 : 1 / (double)value;
	feedback->has_loss_event_rate = true;
	return true;
}

static struct loss_interval read_interval(const uint8_t *fields, seqno end)
{
	uint64_t lossy = get_be(fields + FIELD, FIELD);
	struct loss_interval interval = {
		.lossless_length = get_be(fields, FIELD),
		.loss_length = lossy & MAX_LOSS_LENGTH,
		.nonce = lossy & NONCE_BIT,
		.data_length = get_be(fields + 2 * FIELD, FIELD),
	};
	uint64_t length = interval.loss_length + interval.lossless_length;

	interval.start = seq_sub(end, length);
	/* 6.1.1: only the first interval's data length may exceed its sequence length. */
	if (interval.loss_length > 0)
		interval.data_length = min_u64(interval.data_length, length);
	return interval;
}

/* 8.6.1: a further option goes on where the last one stopped. */
static bool read_intervals(struct feedback *feedback, seqno ack, const struct option *option)
{
	size_t count = feedback->interval_count;
	seqno end;

	if (option->length < INTERVAL_WIDTH || option->length % INTERVAL_WIDTH != 1 ||
	    option->data[0] > (count == 0 ? NUMDUPACK : 0))
		return false;
	end = count ? feedback->intervals[count - 1].start : seq_sub(ack + 1, option->data[0]);
	for (size_t at = 1; at < option->length && count < LOSS_INTERVALS; at += INTERVAL_WIDTH) {
		feedback->intervals[count] = read_interval(option->data + at, end);
		end = feedback->intervals[count++].start;
	}
	feedback->interval_count = count;
	return true;
}

static bool read_drop_counts(struct feedback *feedback, const struct option *option)
{
	size_t *count = &feedback->drop_count_count;

	if (option->length == 0 || option->length % FIELD != 0)
		return false;
	for (size_t at = 0; at < option->length && *count < LOSS_INTERVALS; at += FIELD)
		feedback->drop_counts[(*count)++] = (uint32_t)get_be(option->data + at, FIELD);
	return true;
}

enum option_verdict feedback_read(struct feedback *feedback, const struct packet *packet,
				  const struct option *option)
{
	bool understood = false;

	if (!packet_has_ack(packet->type))
		return OPTION_IGNORED;
	if (option->type == OPTION_RECEIVE_RATE)
		understood = read_receive_rate(feedback, option);
	else if (option->type == OPTION_LOSS_EVENT_RATE)
		understood = read_loss_event_rate(feedback, option);
	else if (option->type == OPTION_LOSS_INTERVALS)
		understood = read_intervals(feedback, packet->ack, option);
	else if (option->type == OPTION_DROPPED_PACKETS)
		understood = read_drop_counts(feedback, option);
	return understood ? OPTION_PROCESSED : OPTION_IGNORED;
}

bool feedback_is_complete(const struct feedback *feedback)
{
	return feedback->has_receive_rate &&
	       (feedback->interval_count > 0 || feedback->has_loss_event_rate);
}

/* RFC 5622 8.7: a count that is missing or too large is the Loss Length. */
struct loss_interval feedback_interval(const struct feedback *feedback, size_t index)
{
	struct loss_interval interval = feedback->intervals[index];

	interval.drops = interval.loss_length;
	if (index < feedback->drop_count_count)
		interval.drops = min_u64(feedback->drop_counts[index], interval.drops);
	return interval;
}
