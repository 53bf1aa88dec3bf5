/* The options of a feedback packet (RFC 4342 8.3 to 8.6, RFC 5622 8.7). */
#ifndef CCID_TFRC_OPTIONS_H
#define CCID_TFRC_OPTIONS_H

#include "ccid/loss_history.h"
#include "proto/option.h"

enum {
	OPTION_LOSS_EVENT_RATE = 192,
	OPTION_LOSS_INTERVALS = 193,
	OPTION_RECEIVE_RATE = 194,
	OPTION_DROPPED_PACKETS = 195,
};

void tfrc_write_receive_rate(struct option_writer *writer, double rate);
void tfrc_write_loss_event_rate(struct option_writer *writer, const struct loss_history *history);
void tfrc_write_loss_intervals(struct option_writer *writer, const struct loss_history *history,
			       uint8_t skip_length);
void tfrc_write_dropped_packets(struct option_writer *writer, const struct loss_history *history);

/* What one packet's options have said so far. */
struct feedback {
	bool has_receive_rate;
	bool has_loss_event_rate;
	double receive_rate;
	double loss_event_rate;

	size_t interval_count;
	size_t drop_count_count;
	struct loss_interval intervals[LOSS_INTERVALS]; /* the newest first, and no `drops` */
	uint32_t drop_counts[LOSS_INTERVALS];
};

void feedback_clear(struct feedback *feedback);
enum option_verdict feedback_read(struct feedback *feedback, const struct packet *packet,
				  const struct option *option);

/* RFC 4342 6, but Linux sends no Loss Intervals and no Elapsed Time, and must count too. */
bool feedback_is_complete(const struct feedback *feedback);

/* An interval with its Drop Count. */
struct loss_interval feedback_interval(const struct feedback *feedback, size_t index);

#endif
