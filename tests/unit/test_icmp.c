/* Ping, the errors that we send, and the errors that we are sent. */
#include "ip_rig.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "link/icmp.h"

static void ping_arrives(struct rig *rig)
{
	struct ip_header header = from_peer(rig, rig->icmp);
	uint8_t request[] = { rig->v4 ? 8 : 128, 0, 0, 0, 1, 2, 3, 4, 'o', 'd', 'd' };

	header.traffic_class = 10 << 2 | ECN_CE;
	icmp_arrives(rig, &header, request, sizeof(request));
}

static void ping_is_answered(void **state)
{
	struct rig *rig = *state;
	struct ip_packet reply;

	ping_arrives(rig);
	reply = sent_packet(rig, 0);
	assert_int_equal(reply.header.protocol, rig->icmp);
	assert_int_equal(reply.header.traffic_class, 10 << 2);
	assert_int_equal(icmp_validate(&reply), NOT_DROPPED);
	assert_int_equal(reply.payload[0], rig->v4 ? 0 : 129);
	assert_int_equal(reply.payload_length, 11);
	assert_memory_equal(reply.payload + 4, "\1\2\3\4odd", 7);
}

static void bad_and_useless_messages_are_counted(void **state)
{
	struct rig *rig = *state;
	struct ip_header header = from_peer(rig, rig->icmp);
	uint8_t request[8] = { rig->v4 ? 8 : 128 }, reply[8] = { rig->v4 ? 0 : 129 };

	arrives(rig, &header, request, sizeof(request));
	expect_drop(rig, DROP_BAD_CHECKSUM);
	icmp_arrives(rig, &header, request, sizeof(request) - 1);
	expect_drop(rig, DROP_MALFORMED);
	icmp_arrives(rig, &header, reply, sizeof(reply));
	expect_drop(rig, DROP_UNUSED_ICMP);
	assert_int_equal(rig->sent.count, 0);
}

static void another_protocol_is_unreachable(void **state)
{
	struct rig *rig = *state;
	struct ip_header header = from_peer(rig, IPPROTO_TCP);
	uint8_t bytes[RIG_MTU];
	struct ip_packet error;

	arrives_raw(rig, bytes, build(bytes, &header, pattern, 1400));
	expect_drop(rig, DROP_UNKNOWN_PROTOCOL);
	error = sent_packet(rig, 0);
	assert_int_equal(icmp_validate(&error), NOT_DROPPED);
	assert_memory_equal(error.payload, rig->v4 ? "\3\2" : "\4\1", 2);
	assert_int_equal(get_be(error.payload + 4, 4), rig->v4 ? 0 : 6);
	assert_int_equal(error.length, rig->v4 ? 576 : 1280);
	assert_memory_equal(error.payload + 8, bytes, error.payload_length - 8);
}

static void all_answers_share_one_rate_limit(void **state)
{
	struct rig *rig = *state;
	struct ip_header other = from_peer(rig, IPPROTO_UDP);

	for (int i = 0; i < 500; i++) {
		ping_arrives(rig);
		arrives(rig, &other, pattern, 8);
	}
	assert_int_equal(rig->sent.count, ICMP_BURST);
	assert_int_equal(rig->link.counters.icmp_suppressed, 1000 - ICMP_BURST);
	for (int i = 0; i < 1000; i++) {
		rig->now += MILLISECOND;
		ping_arrives(rig);
	}
	assert_int_equal(rig->sent.count, ICMP_BURST + RIG_ICMP_PER_SECOND);
}

/* A router quotes the first `kept` bytes of a packet with 1000 bytes of payload. */
static void error_arrives(struct rig *rig, uint8_t type, uint8_t code,
			  const struct ip_header *about, size_t kept)
{
	struct ip_header header = from_peer(rig, rig->icmp);
	uint8_t message[RIG_MTU] = { type, code };

	header.source = ip(rig->v4 ? "0.0.0.0" : "fe80::1");
	put_be(message + 4, 4, 1300);
	build(message + ICMP_HEADER_SIZE, about, pattern, 1000);
	icmp_arrives(rig, &header, message, ICMP_HEADER_SIZE + kept);
}

static struct ip_header ours(const struct rig *rig)
{
	return (struct ip_header){ .source = rig->us,
				   .destination = rig->peer,
				   .protocol = DCCP_PROTOCOL };
}

static void errors_become_path_errors(void **state)
{
	static const struct {
		enum path_error_kind kind;
		uint8_t v4[2], v6[2];
	} cases[] = {
		{ PATH_TOO_BIG, { 3, 4 }, { 2, 0 } },
		{ PATH_NET_UNREACHABLE, { 3, 0 }, { 1, 0 } },
		{ PATH_HOST_UNREACHABLE, { 3, 1 }, { 1, 3 } },
		{ PATH_HOST_UNREACHABLE, { 11, 0 }, { 3, 0 } },
		{ PATH_PROTOCOL_UNREACHABLE, { 3, 2 }, { 4, 1 } },
		{ PATH_PORT_UNREACHABLE, { 3, 3 }, { 1, 4 } },
		{ PATH_PROHIBITED, { 3, 13 }, { 1, 1 } },
	};
	struct rig *rig = *state;
	struct ip_header about = ours(rig);
	size_t header_size = rig->v4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const uint8_t *kind = rig->v4 ? cases[i].v4 : cases[i].v6;

		error_arrives(rig, kind[0], kind[1], &about, header_size + 16);
		assert_int_equal(rig->error_count, i + 1);
		assert_int_equal(rig->error.kind, cases[i].kind);
		assert_int_equal(rig->error.mtu, cases[i].kind == PATH_TOO_BIG ? 1300 : 0);
		assert_true(ip_equal(&rig->error.tuple.local, &rig->us));
		assert_true(ip_equal(&rig->error.tuple.remote, &rig->peer));
		assert_int_equal(rig->error.tuple.link, RIG_LINK);
		assert_int_equal(rig->error.quoted_size, header_size + 1000);
		assert_int_equal(rig->error.quoted_length, 16);
		assert_memory_equal(rig->error.quoted, pattern, 16);
	}
	assert_int_equal(rig->sent.count, 0);
}

static void errors_about_other_packets_are_ignored(void **state)
{
	struct rig *rig = *state;
	struct ip_header about[] = { ours(rig), ours(rig), ours(rig) };
	uint8_t unreachable = rig->v4 ? 3 : 1;

	for (size_t kept = 0; kept < (rig->v4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE); kept++) {
		error_arrives(rig, unreachable, 0, &about[0], kept);
		expect_drop(rig, DROP_MALFORMED);
	}
	about[0].protocol = IPPROTO_UDP;
	about[1].source = rig->peer;
	about[2].fragment_offset = 1000;
	for (size_t i = 0; i < ARRAY_SIZE(about); i++) {
		error_arrives(rig, unreachable, 0, &about[i], 100);
		expect_drop(rig, DROP_UNUSED_ICMP);
	}
	assert_int_equal(rig->error_count + rig->sent.count, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TESTS(ping_is_answered),
		RIG_TESTS(bad_and_useless_messages_are_counted),
		RIG_TESTS(another_protocol_is_unreachable),
		RIG_TESTS(all_answers_share_one_rate_limit),
		RIG_TESTS(errors_become_path_errors),
		RIG_TESTS(errors_about_other_packets_are_ignored),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
