/* RFC 9897, packet by packet: order, sizes and priorities. */
#include "tests/unit/multipath_peer.h"

static void datagrams_come_in_order_and_once(void **state)
{
	struct script *s = accept_two(state);

	/* Figure 14: 10 ms on this path, and 70 ms on the other. */
	peer_sends(s, DATA, .options = BYTES(SEQ(1), 46, 12, 6, 3, 0, 0, 0, 10, 0, 0, 0, 0),
		   .payload = TEXT("1"));
	peer_sends(s, DATA, .options = BYTES(SEQ(3)), .payload = TEXT("3"));
	assert_int_equal(s->app.datagrams, 1);
	turn_to(s, 0, false);
	peer_sends(s, DATA, .options = BYTES(SEQ(2), 46, 12, 6, 3, 0, 0, 0, 70, 0, 0, 0, 0),
		   .payload = TEXT("2"));
	peer_sends(s, DATA, .options = BYTES(SEQ(3)), .payload = TEXT("3"));
	assert_int_equal(s->app.datagrams, 3);
	assert_int_equal(s->app.last_datagram[0], '3');
	assert_int_equal(app_info(&s->app).dropped_duplicate, 1);

	/* A gap is waited for as long as the paths differ, and what fills it later still counts. */
	peer_sends(s, DATA, .options = BYTES(SEQ(5)), .payload = TEXT("5"));
	advance(s, 69 * MILLISECOND);
	assert_int_equal(s->app.datagrams, 3);
	advance(s, MILLISECOND);
	assert_int_equal(s->app.datagrams, 4);
	peer_sends(s, DATA, .options = BYTES(SEQ(4)), .payload = TEXT("4"));
	assert_int_equal(s->app.datagrams, 5);

	/* Nobody waits for what both paths have passed. */
	peer_sends(s, DATA, .options = BYTES(SEQ(7)), .payload = TEXT("7"));
	turn_to(s, 1, false);
	peer_sends(s, DATA, .options = BYTES(SEQ(8)), .payload = TEXT("8"));
	assert_int_equal(s->app.datagrams, 7);
}

static void narrow_path_lowers_the_packet_size_only_so_far(void **state)
{
	struct script *s = accept_first(state);

	s->app.link_mtu = 1400;
	peer_joins(s, 1);
	assert_int_equal(s->app.last_event[DCCP_EVENT_MPS], 1400 - 76);
	s->app.link_mtu = 600;
	peer_joins(s, 2);
	assert_int_equal(conn_max_packet_size(s->app.conn), 1400 - 76);
	we_send(s, 20, 1000, 0);
	advance(s, 10 * MILLISECOND);
	assert_int_equal(path(s, 2).datagrams_sent, 0);
}

/* Figure 8 */
static void priority_is_confirmed_obeyed_and_never_outdated(void **state)
{
	struct script *s = accept_two(state);

	peer_sends(s, ACK, .options = BYTES(PRIO(0xf0), SEQ(2)));
	expect_packet(s, ACK, .options = BYTES(46, 16, 0, SEQ(2), PRIO(0xf0)));
	peer_sends(s, ACK, .options = BYTES(PRIO(4), SEQ(1)));
	peer_sends(s, ACK, .options = BYTES(PRIO(4)));
	skip_packets(s);
	assert_int_equal(path(s, 1).priority, 0);
	we_send(s, 10, 100, 0);
	assert_int_not_equal(path(s, 0).datagrams_sent, 0);
	assert_int_equal(path(s, 1).datagrams_sent, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(datagrams_come_in_order_and_once),
		SCRIPT_TEST(narrow_path_lowers_the_packet_size_only_so_far),
		SCRIPT_TEST(priority_is_confirmed_obeyed_and_never_outdated),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
