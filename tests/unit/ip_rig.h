/* An IP host with nothing around it: tests hand it packets, and see what it sends and delivers. */
#ifndef TESTS_IP_RIG_H
#define TESTS_IP_RIG_H

#include "link/batch.h"
#include "link/ip_host.h"

#include <netinet/in.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define RIG_MTU 1500
#define RIG_ICMP_PER_SECOND 100
#define RIG_LINK 3

struct rig {
	bool v4;
	struct ip_address us, peer;
	uint8_t icmp; /* this family's protocol number */
	nanos now;
	struct link link;
	struct link_receiver receiver;
	struct ip_host host;

	struct batch sent;
	size_t delivered_count;
	struct incoming delivered; /* the last; its bytes are a copy */
	size_t error_count;
	struct path_error error; /* likewise */
	uint8_t copy[IP_LARGEST_LENGTH];
};

int rig_setup_v4(void **state);
int rig_setup_v6(void **state);
int rig_teardown(void **state);

#define RIG_TEST(test, family)                                                                     \
	{ #test " (" #family ")", test, rig_setup_##family, rig_teardown, NULL }
#define RIG_TESTS(test) RIG_TEST(test, v4), RIG_TEST(test, v6)

/* Bytes in which no two nearby blocks are alike. */
extern uint8_t pattern[IP_LARGEST_LENGTH];

struct ip_address ip(const char *text);
struct ip_header from_peer(const struct rig *rig, uint8_t protocol);

/* Writes a packet and returns its length. */
size_t build(uint8_t *out, const struct ip_header *header, const void *payload, size_t length);

/* The host gets an allocation of the exact size, so that ASan sees any read past it. */
void arrives_raw(struct rig *rig, const uint8_t *bytes, size_t length);
void arrives(struct rig *rig, const struct ip_header *header, const void *payload, size_t length);
/* Fills in the message's checksum. */
void icmp_arrives(struct rig *rig, const struct ip_header *header, uint8_t *message, size_t length);

/* Has the host send `length` bytes of the pattern to the peer. */
void we_send(struct rig *rig, size_t length, bool may_fragment);
struct ip_packet sent_packet(const struct rig *rig, size_t index);

/* Since the last such call, exactly one packet was dropped, for this reason; or none. */
void expect_drop(struct rig *rig, enum drop_reason reason);

#endif
