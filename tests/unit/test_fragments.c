/* IP fragments: joining those that arrive, and making ours. */
#include "ip_rig.h"

#define MORE true
#define LAST false

static struct ip_header fragment_header(const struct rig *rig, uint32_t id, size_t start, bool more)
{
	struct ip_header header = from_peer(rig, DCCP_PROTOCOL);

	header.fragment_id = id;
	header.fragment_offset = (uint16_t)start;
	header.more_fragments = more;
	return header;
}

static void fragment(struct rig *rig, uint32_t id, size_t start, size_t end, bool more)
{
	struct ip_header header = fragment_header(rig, id, start, more);

	arrives(rig, &header, pattern + start, end - start);
}

static void expect_whole(struct rig *rig, size_t length)
{
	assert_int_equal(rig->delivered_count, 1);
	assert_int_equal(rig->delivered.length, length);
	assert_memory_equal(rig->delivered.bytes, pattern, length);
	rig->delivered_count = 0;
}

static void fragments_join_in_any_order(void **state)
{
	struct rig *rig = *state;

	fragment(rig, 1, 160, 203, LAST);
	fragment(rig, 2, 0, 8, MORE);
	fragment(rig, 1, 0, 80, MORE);
	fragment(rig, 1, 80, 160, MORE);
	expect_whole(rig, 203);
	fragment(rig, 2, 8, 9, LAST);
	expect_whole(rig, 9);
	expect_drop(rig, NOT_DROPPED);
	assert_int_equal(ip_host_deadline(&rig->host), NEVER);
}

static void senders_are_kept_apart(void **state)
{
	struct rig *rig = *state;

	fragment(rig, 1, 0, 80, MORE);
	rig->peer.bytes[15]++;
	fragment(rig, 1, 80, 100, LAST);
	assert_int_equal(rig->delivered_count, 0);
}

static void a_duplicate_does_no_harm(void **state)
{
	struct rig *rig = *state;

	fragment(rig, 1, 0, 80, MORE);
	fragment(rig, 1, 0, 80, MORE);
	expect_drop(rig, DROP_FRAGMENT_DUPLICATE);
	fragment(rig, 1, 80, 100, LAST);
	expect_whole(rig, 100);
}

/* RFC 5722 4 */
static void an_overlap_ends_the_packet(void **state)
{
	struct rig *rig = *state;
	struct ip_header again = fragment_header(rig, 2, 0, MORE);

	fragment(rig, 1, 0, 80, MORE);
	fragment(rig, 1, 72, 100, LAST);
	expect_drop(rig, DROP_FRAGMENT_OVERLAP);
	fragment(rig, 1, 80, 100, LAST);

	fragment(rig, 2, 0, 80, MORE);
	arrives(rig, &again, pattern + 1, 80);
	expect_drop(rig, DROP_FRAGMENT_OVERLAP);
	fragment(rig, 2, 80, 100, LAST);
	assert_int_equal(rig->delivered_count, 0);
}

static void impossible_fragments_are_dropped(void **state)
{
	struct rig *rig = *state;
	struct ip_header far = fragment_header(rig, 1, 65528, LAST);

	arrives(rig, &far, pattern, 8);
	expect_drop(rig, DROP_FRAGMENT_INVALID);
	fragment(rig, 2, 0, 81, MORE);
	expect_drop(rig, DROP_FRAGMENT_INVALID);
	fragment(rig, 3, 8, 8, LAST);
	expect_drop(rig, DROP_FRAGMENT_INVALID);
	fragment(rig, 4, 80, 96, LAST);
	fragment(rig, 4, 96, 176, MORE);
	expect_drop(rig, DROP_FRAGMENT_INVALID);
	fragment(rig, 5, 96, 176, MORE);
	fragment(rig, 5, 80, 96, LAST);
	expect_drop(rig, DROP_FRAGMENT_INVALID);
	assert_int_equal(rig->delivered_count + rig->host.reassembly.count, 0);
}

static void time_is_bounded(void **state)
{
	struct rig *rig = *state;
	nanos deadline = rig->now + REASSEMBLY_TIMEOUT;

	fragment(rig, 1, 0, 8, MORE);
	rig->now += SECOND;
	fragment(rig, 1, 8, 16, MORE);
	assert_int_equal(ip_host_deadline(&rig->host), deadline);
	ip_host_expire(&rig->host, deadline - 1);
	expect_drop(rig, NOT_DROPPED);
	ip_host_expire(&rig->host, deadline);
	expect_drop(rig, DROP_FRAGMENT_TIMEOUT);
	fragment(rig, 1, 16, 20, LAST);
	assert_int_equal(rig->delivered_count, 0);
}

static void a_flood_is_bounded_and_blocks_nobody(void **state)
{
	struct rig *rig = *state;

	for (uint32_t id = 1; id <= 1000; id++) {
		fragment(rig, id, 0, 8, MORE);
		expect_drop(rig, id > REASSEMBLY_SLOTS ? DROP_FRAGMENT_NO_ROOM : NOT_DROPPED);
	}
	assert_int_equal(rig->host.reassembly.count, REASSEMBLY_SLOTS);
	fragment(rig, 0, 0, 8, MORE);
	fragment(rig, 0, 8, 20, LAST);
	expect_whole(rig, 20);
}

static void a_flood_evicts_only_its_own_packets(void **state)
{
	struct rig *rig = *state;

	fragment(rig, 0, 0, 8, MORE);
	for (uint32_t id = 1; id <= 1000; id++) {
		struct ip_header header = fragment_header(rig, id, 0, MORE);

		header.source.bytes[15] ^= 0x40;
		arrives(rig, &header, pattern, 8);
		expect_drop(rig, id >= REASSEMBLY_SLOTS ? DROP_FRAGMENT_NO_ROOM : NOT_DROPPED);
	}
	fragment(rig, 0, 8, 20, LAST);
	expect_whole(rig, 20);
}

static void marked_pair(struct rig *rig, enum ecn_codepoint first, enum ecn_codepoint second)
{
	struct ip_header head = fragment_header(rig, 1, 0, MORE);
	struct ip_header tail = fragment_header(rig, 1, 8, LAST);

	head.traffic_class = first;
	tail.traffic_class = second;
	arrives(rig, &head, pattern, 8);
	arrives(rig, &tail, pattern + 8, 8);
}

/* RFC 3168 5.3 */
static void a_congestion_mark_survives(void **state)
{
	struct rig *rig = *state;

	marked_pair(rig, ECN_ECT0, ECN_CE);
	expect_whole(rig, 16);
	assert_int_equal(rig->delivered.ecn, ECN_CE);
	marked_pair(rig, ECN_NOT_ECT, ECN_CE);
	expect_drop(rig, DROP_FRAGMENT_INVALID);
}

static void chain_in_fragments(struct rig *rig, const uint8_t chain[16])
{
	struct ip_header head = fragment_header(rig, 1, 0, MORE);
	struct ip_header tail = fragment_header(rig, 1, 8, LAST);

	head.protocol = IPPROTO_DSTOPTS; /* only the first fragment's counts (RFC 8200 4.5) */
	arrives(rig, &tail, chain + 8, 8);
	arrives(rig, &head, chain, 8);
}

static void headers_behind_the_fragment_header_are_read(void **state)
{
	struct rig *rig = *state;

	chain_in_fragments(rig, (uint8_t[16]){ DCCP_PROTOCOL, [8] = 0, 1, 2, 3, 4, 5, 6, 7 });
	expect_whole(rig, 8);
	chain_in_fragments(rig, (uint8_t[16]){ IPPROTO_FRAGMENT, [8] = DCCP_PROTOCOL, 0, 0, 1 });
	expect_drop(rig, DROP_FRAGMENT_INVALID);
}

static void only_fragmentable_packets_may_exceed_the_mtu(void **state)
{
	struct rig *rig = *state;
	size_t fits = RIG_MTU - (rig->v4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE);

	we_send(rig, fits + 1, false);
	expect_drop(rig, DROP_TOO_BIG);
	we_send(rig, IP_LARGEST_LENGTH, true);
	expect_drop(rig, DROP_TOO_BIG);
	we_send(rig, fits, false);
	assert_int_equal(sent_packet(rig, 0).length, RIG_MTU);
	assert_int_equal(sent_packet(rig, 0).header.dont_fragment, rig->v4);
	we_send(rig, 100, true);
	assert_false(sent_packet(rig, 1).header.dont_fragment);
	assert_int_equal(rig->sent.count, 2);
}

static void our_fragments_join_again(void **state)
{
	static const size_t lengths[] = { 1481, 2464, 2960, 65495 };
	struct rig *rig = *state;

	for (size_t each = 0; each < 4; each++) {
		we_send(rig, lengths[each], true);
		for (size_t i = 0; i < rig->sent.count; i++) {
			struct ip_packet piece = sent_packet(rig, i);

			assert_true(rig->v4 || piece.length <= IPV6_LEAST_MTU);
			piece.header.source = rig->peer;
			piece.header.destination = rig->us;
			arrives(rig, &piece.header, piece.payload, piece.payload_length);
		}
		expect_whole(rig, lengths[each]);
		batch_clear(&rig->sent);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TESTS(fragments_join_in_any_order),
		RIG_TESTS(senders_are_kept_apart),
		RIG_TESTS(a_duplicate_does_no_harm),
		RIG_TESTS(an_overlap_ends_the_packet),
		RIG_TESTS(impossible_fragments_are_dropped),
		RIG_TESTS(time_is_bounded),
		RIG_TESTS(a_flood_is_bounded_and_blocks_nobody),
		RIG_TESTS(a_flood_evicts_only_its_own_packets),
		RIG_TESTS(a_congestion_mark_survives),
		RIG_TEST(headers_behind_the_fragment_header_are_read, v6),
		RIG_TESTS(only_fragmentable_packets_may_exceed_the_mtu),
		RIG_TESTS(our_fragments_join_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
