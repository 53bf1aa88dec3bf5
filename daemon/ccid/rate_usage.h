/* How the application uses its rate: the size of its datagrams, and whether any had to wait. */
#ifndef CCID_RATE_USAGE_H
#define CCID_RATE_USAGE_H

#include "common/nanos.h"

#include <stdbool.h>

/* RFC 5348 4.1: s is the mean over the current loss interval and the four before it. */
#define SIZE_INTERVALS 5

struct volume {
	uint64_t bytes;
	uint64_t datagrams;
};

/* A time in which data was held back at least once in each round trip. */
struct stretch {
	nanos first;
	nanos last;
};

/* Starts as zeroes. The newest of each is first. */
struct rate_usage {
	struct volume volumes[SIZE_INTERVALS];
	struct stretch held[2];
	struct stretch spent[2]; /* held by the rate itself, and not only to smooth a burst */
};

void rate_usage_held(struct rate_usage *usage, nanos until, bool spent, nanos rtt, nanos now);
void rate_usage_sent(struct rate_usage *usage, uint64_t size, nanos now);
void rate_usage_loss_event(struct rate_usage *usage);

/* 0 if nothing was sent in that time. */
double rate_usage_mean_size(const struct rate_usage *usage);

/* RFC 5348 8.2.1: whether nothing had to wait in the round trip before a packet left. */
bool rate_usage_data_limited(const struct rate_usage *usage, nanos sent_time, nanos rtt);
/* The same, but the waits that only smoothed a burst do not count. */
bool rate_usage_had_credit(const struct rate_usage *usage, nanos sent_time, nanos rtt);

#endif
