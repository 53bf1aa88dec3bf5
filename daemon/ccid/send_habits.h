/* How the application uses its rate: the size of its datagrams, and whether any had to wait. */
#ifndef CCID_SEND_HABITS_H
#define CCID_SEND_HABITS_H

#include "proto/nanos.h"

#include <stdbool.h>

/* RFC 5348 4.1: s is the mean over the current loss interval and the four before it. */
#define SIZE_INTERVALS 5

struct volume {
	uint64_t bytes;
	uint64_t datagrams;
};

/* A time in which the rate held data back at least once in each round trip. */
struct stretch {
	nanos first;
	nanos last;
};

/* Starts as zeroes. The newest of each is first. */
struct send_habits {
	struct volume volumes[SIZE_INTERVALS];
	struct stretch held[2];
};

void send_habits_held(struct send_habits *habits, nanos until, nanos rtt, nanos now);
void send_habits_sent(struct send_habits *habits, uint64_t size, nanos now);
void send_habits_loss_event(struct send_habits *habits);

/* 0 if nothing was sent in that time. */
double send_habits_mean_size(const struct send_habits *habits);

/* RFC 5348 8.2.1: whether nothing had to wait in the round trip before a packet left. */
bool send_habits_data_limited(const struct send_habits *habits, nanos sent_time, nanos rtt);

#endif
