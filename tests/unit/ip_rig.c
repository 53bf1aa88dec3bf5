#include "ip_rig.h"

#include "common/address.h"
#include "common/bytes.h"
#include "proto/checksum.h"

#include <stdlib.h>

#define DCCP_HEADER_SIZE 20

uint8_t pattern[IP_LARGEST_LENGTH];

static void not_random(void *bytes, size_t length)
{
	static uint8_t next;

	memset(bytes, ++next, length);
}

static uint8_t *queue_packet(void *context, size_t length)
{
	struct rig *rig = context;

	assert_in_range(length, IPV4_HEADER_SIZE, RIG_MTU);
	assert_non_null(batch_room(&rig->sent, length));
	return batch_add(&rig->sent, length);
}

static void on_packet(void *context, const struct incoming *packet, nanos now)
{
	struct rig *rig = context;

	(void)now;
	rig->delivered_count++;
	rig->delivered = *packet;
	rig->delivered.bytes = memcpy(rig->copy, packet->bytes, packet->length);
}

static void on_path_error(void *context, const struct path_error *error, nanos now)
{
	struct rig *rig = context;

	(void)now;
	rig->error_count++;
	rig->error = *error;
	rig->error.quoted = memcpy(rig->copy, error->quoted, error->quoted_length);
}

static int setup(void **state, const char *us, const char *peer)
{
	struct rig *rig = calloc(1, sizeof(*rig));

	*state = rig;
	if (!rig)
		return -1;
	for (size_t i = 0; i < sizeof(pattern); i++)
		pattern[i] = (uint8_t)(i % 251);
	rig->us = ip(us);
	rig->peer = ip(peer);
	rig->v4 = ip_is_v4(&rig->us);
	rig->icmp = rig->v4 ? IPPROTO_ICMP : IPPROTO_ICMPV6;
	rig->now = 1000 * SECOND;
	rig->receiver = (struct link_receiver){ .context = rig,
						.packet = on_packet,
						.path_error = on_path_error };
	rig->link = (struct link){ .mtu = RIG_MTU,
				   .addresses = { { ip("192.0.2.1"), ip("2001:db8::1") }, 2 },
				   .number = RIG_LINK,
				   .receiver = &rig->receiver };
	rig->host = (struct ip_host){ .driver = { not_random, queue_packet, rig },
				      .link = &rig->link,
				      .icmp_per_second = RIG_ICMP_PER_SECOND };
	return batch_init(&rig->sent, 256, 256L * RIG_MTU) ? 0 : -1;
}

int rig_setup_v4(void **state)
{
	return setup(state, "192.0.2.1", "198.51.100.7");
}

int rig_setup_v6(void **state)
{
	return setup(state, "2001:db8::1", "2001:db8:7::7");
}

int rig_teardown(void **state)
{
	struct rig *rig = *state;

	ip_host_clear(&rig->host);
	batch_free(&rig->sent);
	free(rig);
	return 0;
}

struct ip_address ip(const char *text)
{
	struct ip_address address;

	assert_true(address_parse(text, &address));
	return address;
}

struct ip_header from_peer(const struct rig *rig, uint8_t protocol)
{
	return (struct ip_header){ .source = rig->peer,
				   .destination = rig->us,
				   .protocol = protocol };
}

size_t build(uint8_t *out, const struct ip_header *header, const void *payload, size_t length)
{
	size_t size = ip_build(out, header, length);

	memcpy(out + size, payload, length);
	return size + length;
}

void arrives_raw(struct rig *rig, const uint8_t *bytes, size_t length)
{
	uint8_t *exact = malloc(length + 1);

	assert_non_null(exact);
	ip_host_input(&rig->host, memcpy(exact + 1, bytes, length), length, rig->now);
	free(exact);
}

void arrives(struct rig *rig, const struct ip_header *header, const void *payload, size_t length)
{
	static uint8_t bytes[IP_LARGEST_PACKET];

	arrives_raw(rig, bytes, build(bytes, header, payload, length));
}

void icmp_arrives(struct rig *rig, const struct ip_header *header, uint8_t *message, size_t length)
{
	uint64_t sum = rig->v4 ? 0
			       : checksum_pseudo_header(&header->source, &header->destination,
							IPPROTO_ICMPV6, length);

	put_be(message + 2, 2, 0);
	put_be(message + 2, 2, checksum_finish(checksum_add(sum, message, length)));
	arrives(rig, header, message, length);
}

void we_send(struct rig *rig, size_t length, bool may_fragment)
{
	const struct tuple tuple = { .local = rig->us, .remote = rig->peer };
	const struct outgoing packet = {
		.tuple = &tuple,
		.header = pattern,
		.header_length = DCCP_HEADER_SIZE,
		.payload = length > DCCP_HEADER_SIZE ? pattern + DCCP_HEADER_SIZE : NULL,
		.payload_length = length - DCCP_HEADER_SIZE,
		.traffic_class = 46 << 2 | ECN_ECT0,
		.may_fragment = may_fragment,
	};

	ip_host_output(&rig->host, &packet);
}

struct ip_packet sent_packet(const struct rig *rig, size_t index)
{
	const struct iovec *bytes = &rig->sent.packets[index];
	struct ip_packet packet;

	assert_true(index < rig->sent.count);
	assert_int_equal(ip_parse(bytes->iov_base, bytes->iov_len, &packet), NOT_DROPPED);
	assert_int_equal(packet.length, bytes->iov_len);
	assert_true(ip_equal(&packet.header.source, &rig->us));
	assert_true(ip_equal(&packet.header.destination, &rig->peer));
	return packet;
}

void expect_drop(struct rig *rig, enum drop_reason reason)
{
	for (unsigned each = NOT_DROPPED + 1; each < DROP_REASON_COUNT; each++) {
		if (rig->link.counters.dropped[each] != (each == reason))
			fail_msg("reason %u was counted %d times; expected reason %u", each,
				 (int)rig->link.counters.dropped[each], reason);
		rig->link.counters.dropped[each] = 0;
	}
}
