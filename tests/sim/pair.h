/* Two real stacks joined by a link with every fault that a test may want, in virtual time. */
#ifndef TESTS_PAIR_H
#define TESTS_PAIR_H

#include "tests/unit/app.h"

#define PAIR_TEST(name) cmocka_unit_test_setup_teardown(name, pair_setup, pair_teardown)

struct pair;

struct in_transit {
	TAILQ_ENTRY(in_transit) link;
	struct tuple tuple; /* as its sender has it */
	nanos arrival;
	nanos detour; /* more delay, which a filter may set */
	enum ecn_codepoint ecn;
	struct packet packet; /* as it was sent */
	size_t length;
	uint8_t bytes[];
};

/* One end, with the direction of the link that leads away from it. */
struct end {
	struct app app;
	struct pair *pair;

	nanos delay;
	nanos jitter;	   /* added at random, so it reorders */
	uint64_t rate_bps; /* 0 is unlimited */
	nanos queue;	   /* with a rate: the longest wait before a drop */
	nanos mark_after;  /* with a rate: a longer wait is marked CE; 0 never */
	size_t mtu;	   /* larger IP packets vanish; 0 is unlimited */
	double loss;
	double duplication;
	double corruption;
	/* Sees each packet first, may change its ECN field, and returns false to lose it. */
	bool (*filter)(struct end *end, struct in_transit *packet);

	/* Its source: datagrams tagged from APP_OUTCOMES up, one each `interval` or, if 0, bulk. */
	size_t datagram_size; /* 0 is silent */
	nanos interval;
	nanos lifetime; /* 0 is for ever */
	uint64_t limit; /* 0 is endless */
	uint64_t offered;
	nanos next_offer;

	/* What it has sent and received. */
	uint64_t packets[PACKET_TYPE_COUNT];
	uint64_t link_drops;
	uint64_t wake_ups; /* by its timer */
	nanos last_delivery;
	nanos longest_gap; /* between deliveries */

	nanos link_free_at;
	TAILQ_HEAD(transit_list, in_transit) in_transit;
};

struct pair {
	struct end client;
	struct end server;
	nanos now;
	uint64_t random;
	void *context; /* the test's own */
	void (*on_datagram)(struct end *end, const uint8_t *data, size_t length);
};

/* The link starts clean, with 10 ms each way. */
struct pair *pair_new(uint64_t seed, bool ipv6);
void pair_free(struct pair *pair);
int pair_setup(void **state);
int pair_teardown(void **state);

void pair_set_rtt(struct pair *pair, nanos rtt);

/* Listens and connects with each app's options. pair_open() also runs until both are OPEN. */
void pair_start(struct pair *pair);
void pair_open(struct pair *pair);

void pair_run(struct pair *pair, nanos duration);

/* Runs, and returns the bit/s of data that the server received meanwhile. */
uint64_t pair_goodput(struct pair *pair, nanos duration);

#endif
