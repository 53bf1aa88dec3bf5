/*
 * Which losses are congestion. A full queue or a policer drops packets only while the path is under
 * pressure. A radio link drops them at any time, so what it drops at ease shows how many losses
 * under pressure to excuse.
 */
#ifndef CCID_LIVE_LOSS_H
#define CCID_LIVE_LOSS_H

#include <stdbool.h>
#include <stdint.h>

enum loss_verdict {
	LOSS_RANDOM, /* or none */
	LOSS_UNDER_PRESSURE,
	LOSS_HEAVY, /* more than any usable link loses by itself */
};

/* Starts as zeroes. A run of losses is one event. */
struct live_loss {
	double packets_at_ease; /* these two fade */
	double events_at_ease;
	double excuses;
	double excess; /* events beyond the tolerated share */
};

/* For each acknowledgement, with its counts of datagrams. */
enum loss_verdict live_loss_judge(struct live_loss *loss, uint32_t arrived, uint32_t lost,
				  bool is_under_pressure, bool is_repaired);

/* Whether the path keeps losing packets while it is at ease. */
bool live_loss_is_background(const struct live_loss *loss);

#endif
