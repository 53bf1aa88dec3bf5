/* The IP host: headers, extension headers, fragments and ICMP. All that it answers must parse. */
#include "fuzz.h"

#include "link/icmp.h"
#include "link/ip_host.h"
#include "proto/checksum.h"

#include <netinet/in.h>

#define MTU 1500

static const struct ip_address ours[] = { { { [10] = 0xff, 0xff, 192, 0, 2, 1 } },
					  { { 0x20, 0x01, 0x0d, 0xb8, [15] = 1 } } };

static struct {
	nanos now;
	struct ip_host host;
	uint8_t *answer; /* the last, which is complete once the host asks for room again */
	size_t answer_length;
} rig;

static void check_answer(void)
{
	struct ip_packet packet;

	if (!rig.answer)
		return;
	REQUIRE(ip_parse(rig.answer, rig.answer_length, &packet) == NOT_DROPPED);
	REQUIRE(icmp_is_carried(&packet));
	REQUIRE(ip_is_fragment(&packet.header) || icmp_validate(&packet) == NOT_DROPPED);
	free(rig.answer);
	rig.answer = NULL;
}

static uint8_t *queue_packet(void *context, size_t length)
{
	(void)context;
	check_answer();
	REQUIRE(length <= MTU);
	rig.answer = malloc(length);
	rig.answer_length = length;
	REQUIRE(rig.answer);
	return rig.answer;
}

static void not_random(void *bytes, size_t length)
{
	memset(bytes, 1, length);
}

static void on_packet(void *context, const struct incoming *packet, nanos now)
{
	(void)context;
	(void)now;
	require_readable(packet->bytes, packet->length);
}

static void on_path_error(void *context, const struct path_error *error, nanos now)
{
	(void)context;
	(void)now;
	require_readable(error->quoted, error->quoted_length);
}

static void mend_checksums(uint8_t *bytes, size_t length)
{
	size_t v4_header = length && bytes[0] >> 4 == 4 ? (size_t)(bytes[0] & 0xf) * 4 : 0;
	struct ip_packet packet;
	uint8_t *message;
	uint64_t sum = 0;

	if (v4_header >= IPV4_HEADER_SIZE && v4_header <= length) {
		put_be(bytes + 10, 2, 0);
		put_be(bytes + 10, 2, checksum_finish(checksum_add(0, bytes, v4_header)));
	}
	if (ip_parse(bytes, length, &packet) != NOT_DROPPED || packet.refused ||
	    !icmp_is_carried(&packet) || packet.payload_length < 4)
		return;
	message = bytes + (packet.payload - bytes);
	if (!v4_header)
		sum = checksum_pseudo_header(&packet.header.source, &packet.header.destination,
					     IPPROTO_ICMPV6, packet.payload_length);
	put_be(message + 2, 2, 0);
	put_be(message + 2, 2, checksum_finish(checksum_add(sum, message, packet.payload_length)));
}

/* A sound header for `length` bytes. An ICMP error quotes one that is outbound. */
static size_t put_header(struct input *input, uint8_t *out, size_t length, bool outbound)
{
	static const uint8_t protocols[] = { DCCP_PROTOCOL,    IPPROTO_ICMP,	IPPROTO_ICMPV6,
					     IPPROTO_HOPOPTS,  IPPROTO_ROUTING, IPPROTO_DSTOPTS,
					     IPPROTO_FRAGMENT, IPPROTO_UDP };
	struct ip_header header = { .source = TAKE_ONE_OF(input, ours) };

	header.destination = header.source;
	(outbound ? &header.destination : &header.source)->bytes[15]++;
	header.protocol = TAKE_ONE_OF(input, protocols);
	header.traffic_class = (uint8_t)take(input, 1);
	if (take_bool(input)) {
		header.more_fragments = take_bool(input);
		header.fragment_offset = (uint16_t)(take_scaled(input, 13) * IP_FRAGMENT_UNIT);
		header.fragment_id = (uint32_t)take(input, 1);
	}
	return ip_build(out, &header, length);
}

/* Input bytes, with or without a header before them, a quoted header behind, and a filling. */
static void arrive(struct input *input)
{
	static uint8_t payload[2 * UINT8_MAX + IP_LARGEST_BUILT_HEADER + (1 << 15)];
	static uint8_t bytes[IP_LARGEST_BUILT_HEADER + sizeof(payload)];
	struct input given = take_bytes(input, take(input, 1));
	size_t length = given.left, header = 0, filling;
	uint8_t *packet;

	memcpy(payload, given.next, given.left);
	if (take_bool(input))
		length += put_header(input, payload + length, take(input, 1), true);
	filling = take_scaled(input, 15);
	memset(payload + length, 0, filling);
	length += filling;
	if (!take_bool(input))
		header = put_header(input, bytes, length, false);
	memcpy(bytes + header, payload, length);
	if (take_bool(input)) {
		size_t at = take(input, 1);

		bytes[at] = (uint8_t)take(input, 1);
	}
	packet = exact_copy(bytes, header + length);
	if (!take_bool(input))
		mend_checksums(packet, header + length);
	ip_host_input(&rig.host, packet, header + length, rig.now);
	check_answer();
	free(packet);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct link_receiver receiver = { .packet = on_packet,
						       .path_error = on_path_error };
	static struct link link;
	struct input input = { data, size };

	link = (struct link){ .mtu = MTU,
			      .addresses = { { ours[0], ours[1] }, ARRAY_SIZE(ours) },
			      .receiver = &receiver };
	rig.now = 1000 * SECOND;
	rig.host = (struct ip_host){ .driver = { not_random, queue_packet, NULL },
				     .link = &link,
				     .icmp_per_second = 100 };
	while (input.left > 0) {
		arrive(&input);
		rig.now += take_scaled(&input, 16) * MILLISECOND;
		ip_host_expire(&rig.host, rig.now);
		REQUIRE(ip_host_deadline(&rig.host) > rig.now);
	}
	ip_host_clear(&rig.host);
	return 0;
}
