/* When a link sends a packet, or why it does not. Times count from the link's start. */
#ifndef BENCH_LINK_MODEL_H
#define BENCH_LINK_MODEL_H

#include "common/clock.h"

#include <stdbool.h>
#include <stddef.h>

#define LINK_MAX_STEPS 256

/* From this moment on, the link has this rate. At 0 it is silent, and loses every packet. */
struct rate_step {
	nanos from;
	double mbit;
};

/* The moments at which a cellular link may send 1500 bytes. They repeat after the last one. */
struct trace {
	nanos *moments;
	size_t count;
	uint64_t next; /* the first one that is not used up; it counts on through the repeats */
	size_t used;   /* bytes of that one */
};

/* A token bucket, which drops what exceeds its rate and queues nothing. It starts full. */
struct policer {
	double mbit;	     /* 0 if there is none */
	double depth, spent; /* in bytes */
	nanos updated;
};

struct link_model {
	struct policer policer;
	struct rate_step steps[LINK_MAX_STEPS]; /* in order; before the first, there is no limit */
	size_t step_count;
	struct trace trace; /* if it has moments, it replaces every rate but 0 */
	nanos queue_time;
	uint64_t queue_bytes;
	double loss;	 /* the share of packets that are lost at random */
	double loss_run; /* the mean number that are lost in a row; 1 for independent losses */
	unsigned short random[3];
	bool is_losing;
	nanos busy_until;
};

enum fate {
	FATE_SENT,
	FATE_LOST,
	FATE_SILENCED,
	FATE_POLICED,
	FATE_QUEUE_FULL,
	FATE_COUNT
};

void link_seed(struct link_model *link, uint32_t seed);

/* Takes a packet that finds `queued` bytes ahead of it. If it is sent, it leaves at busy_until. */
enum fate link_offer(struct link_model *link, nanos now, size_t size, uint64_t queued);

#endif
