/* The sending end of a test. It stops by itself, and keeps its half of the traffic's tally. */
#ifndef DCCPPERF_SENDER_H
#define DCCPPERF_SENDER_H

#include "tools/dccpperf/traffic.h"

struct sender *sender_new(struct traffic *traffic);
void sender_free(struct sender *sender);

/* For each busy connection, as it joins. */
void sender_prepare(struct sender *sender, const struct stream *stream);

void sender_start(struct sender *sender);
void sender_stop(struct sender *sender);

#endif
