/* IPv4 and IPv6 headers, options and addresses. */
#include "ip_rig.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "proto/checksum.h"

#define BYTES(...) (const uint8_t[]){ __VA_ARGS__ }, sizeof((const uint8_t[]){ __VA_ARGS__ })
#define PAD4 1, 2, 0, 0
#define PAD6 1, 4, 0, 0, 0, 0

static void output_has_the_layout_of_the_rfcs(void **state)
{
	static const uint8_t v4[] = { 0x45, 0xba, 0,   40, 0, 0, 0x40, 0,  64,	33,
				      0x4d, 0xbf, 192, 0,  2, 1, 198,  51, 100, 7 };
	static const uint8_t v6[] = { 0x6b, 0xa0, 0, 0, 0, 20, 33, 64, 0x20, 0x01, 0x0d, 0xb8 };
	struct rig *rig = *state;

	we_send(rig, 20, false);
	assert_memory_equal(sent_packet(rig, 0).bytes, rig->v4 ? v4 : v6,
			    rig->v4 ? sizeof(v4) : sizeof(v6));
	assert_memory_equal(sent_packet(rig, 0).payload, pattern, 20);
}

static void dccp_is_delivered_without_trailing_bytes(void **state)
{
	struct rig *rig = *state;
	struct ip_header header = from_peer(rig, DCCP_PROTOCOL);
	uint8_t bytes[256] = { 0 };

	header.traffic_class = 10 << 2 | ECN_CE;
	arrives_raw(rig, bytes, build(bytes, &header, pattern, 100) + 6);
	assert_int_equal(rig->delivered.length, 100);
	assert_memory_equal(rig->delivered.bytes, pattern, 100);
	assert_true(ip_equal(&rig->delivered.tuple.local, &rig->us));
	assert_true(ip_equal(&rig->delivered.tuple.remote, &rig->peer));
	assert_int_equal(rig->delivered.tuple.link, RIG_LINK);
	assert_int_equal(rig->delivered.ecn, ECN_CE);
	assert_int_equal(rig->delivered.link_mtu, RIG_MTU);
	expect_drop(rig, NOT_DROPPED);
}

static void every_truncation_is_malformed(void **state)
{
	struct rig *rig = *state;
	struct ip_header header = from_peer(rig, DCCP_PROTOCOL);
	uint8_t bytes[256];

	for (size_t length = build(bytes, &header, pattern, 24); length-- > 0;) {
		arrives_raw(rig, bytes, length);
		expect_drop(rig, DROP_MALFORMED);
	}
	assert_int_equal(rig->delivered_count + rig->sent.count, 0);
}

static void a_bad_header_is_dropped(void **state)
{
	static const struct {
		size_t offset;
		uint8_t value;
		enum drop_reason reason;
	} cases[] = {
		{ 0, 0x55, DROP_MALFORMED },  /* version */
		{ 0, 0x44, DROP_MALFORMED },  /* header length */
		{ 0, 0x4f, DROP_MALFORMED },  /* header past the end */
		{ 3, 19, DROP_MALFORMED },    /* total length within the header */
		{ 8, 63, DROP_BAD_CHECKSUM }, /* time to live */
	};
	struct rig *rig = *state;
	struct ip_header header = from_peer(rig, DCCP_PROTOCOL);
	uint8_t bytes[256];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		size_t length = build(bytes, &header, pattern, 24);

		bytes[cases[i].offset] = cases[i].value;
		arrives_raw(rig, bytes, length);
		expect_drop(rig, cases[i].reason);
	}
}

/* RFC 1122 3.2.2, RFC 4443 2.4: such a packet reaches nothing that could answer it. */
static void odd_addresses_get_no_answer(void **state)
{
	static const struct {
		const char *source, *destination;
		enum drop_reason reason;
	} cases[] = {
		{ "0.0.0.0", "192.0.2.1", DROP_BAD_SOURCE },
		{ "127.0.0.1", "192.0.2.1", DROP_BAD_SOURCE },
		{ "224.0.0.1", "192.0.2.1", DROP_BAD_SOURCE },
		{ "255.255.255.255", "192.0.2.1", DROP_BAD_SOURCE },
		{ "192.0.2.1", "192.0.2.1", DROP_BAD_SOURCE },
		{ "198.51.100.7", "224.0.0.1", DROP_MULTICAST },
		{ "198.51.100.7", "255.255.255.255", DROP_MULTICAST },
		{ "198.51.100.7", "192.0.2.2", DROP_NOT_OURS },
		{ "::", "2001:db8::1", DROP_BAD_SOURCE },
		{ "::1", "2001:db8::1", DROP_BAD_SOURCE },
		{ "ff02::1", "2001:db8::1", DROP_BAD_SOURCE },
		{ "2001:db8:7::7", "ff02::1", DROP_MULTICAST },
		{ "2001:db8:7::7", "2001:db8::2", DROP_NOT_OURS },
		{ "2001:db8:7::7", "::ffff:192.0.2.1", DROP_MALFORMED },
	};
	struct rig *rig = *state;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct ip_header header = { .source = ip(cases[i].source),
					    .destination = ip(cases[i].destination),
					    .protocol = DCCP_PROTOCOL };
		uint8_t ping[8] = { rig->v4 ? 8 : 128 };

		if (ip_is_v4(&header.source) != rig->v4)
			continue;
		arrives(rig, &header, pattern, 24);
		expect_drop(rig, cases[i].reason);
		header.protocol = rig->icmp;
		icmp_arrives(rig, &header, ping, sizeof(ping));
		expect_drop(rig, cases[i].reason);
		header.protocol = IPPROTO_UDP;
		arrives(rig, &header, pattern, 24);
		expect_drop(rig, cases[i].reason == DROP_BAD_SOURCE ? DROP_UNKNOWN_PROTOCOL
								    : cases[i].reason);
	}
	assert_int_equal(rig->delivered_count + rig->sent.count, 0);
}

static void options_arrive(struct rig *rig, const uint8_t *options, size_t size)
{
	struct ip_header header = from_peer(rig, DCCP_PROTOCOL);
	uint8_t bytes[256];
	size_t length = build(bytes, &header, pattern, size + 24);

	memcpy(bytes + IPV4_HEADER_SIZE, options, size);
	bytes[0] += size / 4;
	put_be(bytes + 10, 2, 0);
	put_be(bytes + 10, 2, checksum_finish(checksum_add(0, bytes, IPV4_HEADER_SIZE + size)));
	arrives_raw(rig, bytes, length);
}

static void ipv4_options_are_skipped_except_source_routes(void **state)
{
	struct rig *rig = *state;

	options_arrive(rig, BYTES(1, 7, 7, 4, 0, 0, 0, 0, 0, 131, 0, 0));
	assert_int_equal(rig->delivered.length, 24);
	assert_memory_equal(rig->delivered.bytes, pattern + 12, 24);
	options_arrive(rig, BYTES(131, 3, 4, 0));
	expect_drop(rig, DROP_IP_OPTION);
	options_arrive(rig, BYTES(1, 137, 3, 4));
	expect_drop(rig, DROP_IP_OPTION);
	options_arrive(rig, BYTES(7, 0, 0, 0));
	expect_drop(rig, DROP_MALFORMED);
	options_arrive(rig, BYTES(7, 5, 0, 0));
	expect_drop(rig, DROP_MALFORMED);
	options_arrive(rig, BYTES(1, 1, 1, 7));
	expect_drop(rig, DROP_MALFORMED);
	assert_int_equal(rig->delivered_count, 1);
	assert_int_equal(rig->sent.count, 0);
}

static void chain_arrives(struct rig *rig, uint8_t first, const uint8_t *chain, size_t size)
{
	struct ip_header header = from_peer(rig, first);

	batch_clear(&rig->sent);
	arrives(rig, &header, chain, size);
}

static void extension_headers_are_skipped(void **state)
{
	struct rig *rig = *state;

	chain_arrives(rig, IPPROTO_HOPOPTS,
		      BYTES(IPPROTO_ROUTING, 0, 5, 2, 0, 0, 0, 0,    /* Router Alert */
			    IPPROTO_FRAGMENT, 0, 4, 0, 0, 0, 0, 0,   /* no segments left */
			    IPPROTO_DSTOPTS, 0xff, 0, 0, 1, 2, 3, 4, /* an atomic fragment */
			    DCCP_PROTOCOL, 1, PAD6, PAD4, PAD4, 'o', 'k'));
	assert_int_equal(rig->delivered.length, 2);
	assert_memory_equal(rig->delivered.bytes, "ok", 2);
}

static void expect_problem(struct rig *rig, uint8_t code, size_t offset)
{
	struct ip_packet answer = sent_packet(rig, 0);

	expect_drop(rig, DROP_IP_OPTION);
	assert_int_equal(answer.payload[0], 4);
	assert_int_equal(answer.payload[1], code);
	assert_int_equal(get_be(answer.payload + 4, 4), offset);
}

/* RFC 8200 4, 4.2 and 4.4 */
static void unknown_extensions_are_refused_as_they_ask(void **state)
{
	struct rig *rig = *state;

	chain_arrives(rig, IPPROTO_DSTOPTS, BYTES(DCCP_PROTOCOL, 0, PAD4, 0x9e, 0));
	expect_problem(rig, 2, 46);
	chain_arrives(rig, IPPROTO_ROUTING, BYTES(DCCP_PROTOCOL, 0, 0, 1, 0, 0, 0, 0));
	expect_problem(rig, 0, 42);
	chain_arrives(rig, IPPROTO_DSTOPTS,
		      BYTES(IPPROTO_HOPOPTS, 0, PAD6, DCCP_PROTOCOL, 0, PAD6));
	expect_problem(rig, 1, 40);

	chain_arrives(rig, IPPROTO_DSTOPTS, BYTES(DCCP_PROTOCOL, 0, PAD4, 0x5e, 0));
	expect_drop(rig, DROP_IP_OPTION);
	assert_int_equal(rig->sent.count, 0);
	/* No error about an error. */
	chain_arrives(rig, IPPROTO_DSTOPTS, BYTES(IPPROTO_ICMPV6, 0, PAD4, 0x9e, 0, 1, 0, 0, 0));
	expect_drop(rig, DROP_IP_OPTION);
	assert_int_equal(rig->sent.count + rig->delivered_count, 0);
}

static void bad_extension_chains_are_dropped(void **state)
{
	struct rig *rig = *state;
	uint8_t chain[9][8] = { { 0 } };

	chain_arrives(rig, IPPROTO_DSTOPTS, BYTES(DCCP_PROTOCOL));
	expect_drop(rig, DROP_MALFORMED);
	chain_arrives(rig, IPPROTO_DSTOPTS, BYTES(DCCP_PROTOCOL, 1, PAD6));
	expect_drop(rig, DROP_MALFORMED);
	chain_arrives(rig, IPPROTO_DSTOPTS, BYTES(DCCP_PROTOCOL, 0, PAD4, 1, 1));
	expect_drop(rig, DROP_MALFORMED);
	for (size_t i = 0; i < ARRAY_SIZE(chain); i++)
		chain[i][0] = i + 1 < ARRAY_SIZE(chain) ? IPPROTO_DSTOPTS : DCCP_PROTOCOL;
	chain_arrives(rig, IPPROTO_DSTOPTS, (const uint8_t *)chain, sizeof(chain));
	expect_drop(rig, DROP_IP_OPTION);
	assert_int_equal(rig->delivered_count, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TESTS(output_has_the_layout_of_the_rfcs),
		RIG_TESTS(dccp_is_delivered_without_trailing_bytes),
		RIG_TESTS(every_truncation_is_malformed),
		RIG_TEST(a_bad_header_is_dropped, v4),
		RIG_TESTS(odd_addresses_get_no_answer),
		RIG_TEST(ipv4_options_are_skipped_except_source_routes, v4),
		RIG_TEST(extension_headers_are_skipped, v6),
		RIG_TEST(unknown_extensions_are_refused_as_they_ask, v6),
		RIG_TEST(bad_extension_chains_are_dropped, v6),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
