/*
 * Watches DCCP's send queue through low-water marks (DCCP_MSG_NOTIFY), so that the engine can keep
 * that queue short, and knows how fast it drains. No I/O.
 */
#ifndef PROXY_ENGINE_GAUGE_H
#define PROXY_ENGINE_GAUGE_H

#include "common/nanos.h"
#include "libclient/dccp.h"

#include <stdbool.h>

/* While one mark leaves and is reported, what lies before the next keeps the path busy. */
#define GAUGE_MARKS 2
#define GAUGE_SAMPLES 5

struct gauge_mark {
	uint64_t tag;
	size_t bytes; /* since the mark before it */
	nanos queued;
	nanos deadline;
};

/* One for each connection. Starts as zeroes. */
struct gauge {
	struct gauge_mark marks[GAUGE_MARKS];
	size_t mark_count;
	size_t unmarked_bytes;
	nanos first_mark;     /* 0 until there is one */
	nanos last_departure; /* 0 until there is one */
	nanos last_progress;  /* a mark left, and had not expired */
	bool is_blind;	      /* the daemon ignores marks */

	/* Only while the queue stands does its speed show the path's. */
	size_t busy_bytes;
	nanos busy_time;
	double samples[GAUGE_SAMPLES];
	size_t sample_count;
	double path_rate; /* bytes a second; 0 until it is known */

	nanos rtt;
	nanos least_rtt, least_rtt_lately; /* 0 until they are known */
	nanos rtt_period_end;
};

/* How many more bytes DCCP should be given now, if marks are to be `spacing` bytes apart. */
size_t gauge_room(const struct gauge *gauge, size_t spacing);

/* At most this many bytes wait in DCCP's queue. */
size_t gauge_queued(const struct gauge *gauge);

/* `path_rate`, or the latest sample if that is higher, since the median is slow to show a rise. */
double gauge_hopeful_rate(const struct gauge *gauge);

/* Flags the last of these packets, if a mark is due. */
void gauge_place_mark(const struct gauge *gauge, struct dccp_message *packets, size_t count,
		      size_t spacing, nanos now);
/* DCCP has taken these. */
void gauge_note_queued(struct gauge *gauge, const struct dccp_message *packets, size_t count,
		       nanos now);

void gauge_note_departure(struct gauge *gauge, const struct dccp_event *event, nanos now);
void gauge_expire(struct gauge *gauge, nanos now);

/* When there may be room without any event, or NEVER. */
nanos gauge_deadline(const struct gauge *gauge);

#endif
