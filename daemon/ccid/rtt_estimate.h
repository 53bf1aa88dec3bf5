/* The sender's RTT Estimate option, and what a receiver makes of it (RFC 6323 3). */
#ifndef CCID_RTT_ESTIMATE_H
#define CCID_RTT_ESTIMATE_H

#include "proto/option.h"

#define OPTION_RTT_ESTIMATE 128

/* An `rtt` of 0 says that there is no estimate. */
void rtt_estimate_write(struct option_writer *writer, nanos rtt);

/* False if the option is invalid. `rtt` becomes 0 for one that holds no number. */
bool rtt_estimate_read(const struct option *option, nanos *rtt);

struct receiver_rtt {
	nanos value;
	bool is_measured;
	nanos no_number_since; /* NEVER while numbers come */
};

void receiver_rtt_init(struct receiver_rtt *average);
void receiver_rtt_update(struct receiver_rtt *average, nanos rtt, nanos now);

#endif
