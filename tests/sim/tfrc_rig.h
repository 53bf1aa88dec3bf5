/* For tests of TFRC flows: a pair of stacks whose hosts wake late, in batches, or not at all. */
#ifndef TESTS_TFRC_RIG_H
#define TESTS_TFRC_RIG_H

#include "tests/sim/pair.h"

#define MBIT UINT64_C(1000000)

#define assert_near(value, expected, tolerance)                                                    \
	assert_in_range((uint64_t)(value), (uint64_t)((double)(expected) * (1 - (tolerance))),     \
			(uint64_t)((double)(expected) * (1 + (tolerance))))

struct host {
	nanos lateness; /* every wake-up is late by a random time up to this */
	nanos stall;	/* it does not run for this long at the start of each second */
	size_t bunch;	/* packets wake it only in this number */

	uint64_t wake_ups;
	uint64_t largest_burst; /* of datagrams sent at one wake-up */
	nanos late_by;
};

struct flow_rig {
	struct pair *pair;
	struct host sender; /* the client */
	struct host receiver;

	/* What the link does to the sender's datagrams, which count from 1. */
	uint64_t lose_every;
	uint64_t mark_every;
	uint64_t lose_number;
	uint64_t datagrams;
	nanos last_datagram;
	nanos least_interval;

	/* From the receiver's feedback. */
	uint64_t feedbacks;
	uint64_t receive_rate_bps;
	uint64_t peak_receive_rate_bps;
};

#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, rig_setup, rig_teardown)
int rig_setup(void **state);
int rig_teardown(void **state);

/* Starts the test afresh, with a client that wants this CCID and sends nothing yet. */
struct flow_rig *rig_new(void **state, uint8_t ccid, nanos rtt);

/* A bottleneck toward the receiver. */
void rig_limit(struct flow_rig *rig, uint64_t rate_bps, nanos queue);

/* The client's source: bulk if `rate_bps` is 0, and silent if `size` is. */
void rig_send(struct flow_rig *rig, size_t size, uint64_t rate_bps);

/* Like pair_goodput(), but with the hosts' delays. */
uint64_t rig_run(struct flow_rig *rig, nanos duration);

struct dccp_info sender_info(const struct flow_rig *rig);

#endif
