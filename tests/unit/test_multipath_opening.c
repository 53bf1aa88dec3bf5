/* RFC 9897, packet by packet: the first handshake, its keys, and fallback. */
#include "tests/unit/multipath_peer.h"

#include "common/bytes.h"

static void listener_agrees_and_numbers_its_datagrams(void **state)
{
	struct script *s = accept_first(state);
	uint64_t first;

	we_send(s, 2, 100, 0);
	expect_packet(s, DATA);
	first = get_be(expect_suboption(s, BYTES(46, 9, 4)) + 3, 6);
	expect_packet(s, DATA);
	assert_int_equal(get_be(expect_suboption(s, BYTES(46, 9, 4)) + 3, 6), first + 1);
	assert_int_equal(conn_max_packet_size(s->app.conn), 1500 - 20 - 24 - 20 - 12);

	/* 3.1: no second negotiation. */
	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 4, 10, 0x10));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_L, 3, 10));
	assert_int_equal(path_count(s), 1);
}

static void listener_falls_back_unless_version_and_key_type_fit(void **state)
{
	const struct {
		struct bytes request;
		int64_t option;
		bool agrees;
	} rows[] = {
		{ BYTES(CHANGE_R, 5, 10, 0x10, 0x0f, KEY), DCCP_MULTIPATH_ACCEPT, true },
		{ BYTES(ASKS, 46, 82, 3, 0, PEER_CI, 255, [77] = 0, PEER_KEY),
		  DCCP_MULTIPATH_ACCEPT, true },
		{ BYTES(CHANGE_R, 4, 10, 0x10, KEY), DCCP_MULTIPATH_ACCEPT, false },
		{ BYTES(ASKS, 46, 17, 3, 0, PEER_CI, 7, PEER_KEY), DCCP_MULTIPATH_ACCEPT, false },
		{ BYTES(ASKS), DCCP_MULTIPATH_ACCEPT, false },
		{ BYTES(ASKS, KEY), DCCP_MULTIPATH_OFF, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct script *s = script_restart(state, false);

		s->app.options.multipath = rows[i].option;
		start_listening(state);
		peer_sends(s, REQUEST, .options = rows[i].request);
		expect_packet(s, RESPONSE,
			      .options = rows[i].agrees ? BYTES(AGREES) : BYTES(CONFIRM_L, 3, 10));
		assert_int_equal(suboption(s, 3) != NULL, rows[i].agrees);
		peer_sends(s, ACK);
		assert_int_equal(path_count(s), rows[i].agrees);
	}
}

static void malformed_or_wrong_key_closes_the_subflow(void **state)
{
	struct script *s = start_listening(state);

	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 3, 0, PEER_CI, 0, 1, 2, 3));
	expect_reset(s, OPTION_ERROR, 46, 3);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, KEY));
	expect_packet(s, RESPONSE);
	peer_sends(s, ACK, .options = BYTES(46, 17, 3, 0, PEER_CI, 0, 1, 2, 3, 4, 5, 6, 7, 8));
	expect_reset(s, OPTION_ERROR, 46, 3);
	assert_int_equal(s->app.accepted, 0);
}

static void keys_survive_an_init_cookie(void **state)
{
	struct script *s = start_listening(state);
	struct option_writer echo;
	struct option cookie;

	s->app.stack->limits.cookies = COOKIES_ALWAYS;
	peer_sends(s, REQUEST, .options = BYTES(ASKS, KEY));
	expect_packet(s, RESPONSE, .options = BYTES(AGREES));
	read_our_key(s);
	assert_true(has_option(s, OPTION_INIT_COOKIE, &cookie));
	option_writer_init(&echo, sizeof(echo.bytes));
	option_put(&echo, cookie.type, cookie.data, cookie.length);
	option_put_encoded(&echo, BYTES(ACK_VECTORS).at, 5);
	peer_sends(s, ACK, .options = { echo.bytes, echo.length });
	skip_packets(s);
	peer_joins(s, 1);
	assert_int_equal(path_count(s), 2);
}

static void unknown_and_experimental_suboptions_are_ignored(void **state)
{
	struct script *s = accept_first(state);

	peer_sends(s, DATA, .options = BYTES(46, 5, 11, 1, 2, 46, 3, 200, 46, 4, 4, 0, SEQ(1)),
		   .payload = TEXT("x"));
	assert_int_equal(s->app.datagrams, 1);
	peer_sends(s, ACK, .options = BYTES(MANDATORY, 46, 4, 11, 1));
	expect_reset(s, MANDATORY_ERROR, 46, 11, 1);
}

static void caller_falls_back_and_says_so(void **state)
{
	const struct bytes responses[] = {
		BYTES(CONFIRM_L, 3, 10, CCID_2),
		BYTES(CCID_2),
		BYTES(AGREES, CCID_2),
		BYTES(CONFIRM_L, 5, 10, 0x10, 0x10, KEY, CCID_2),
	};

	for (size_t i = 0; i < ARRAY_SIZE(responses); i++) {
		struct script *s;

		script_restart(state, false);
		s = call(state, DCCP_MULTIPATH_BOND, 2);
		peer_sends(s, RESPONSE, .options = responses[i]);
		peer_sends(s, ACK);
		skip_packets(s);
		we_send(s, 1, 1500 - 20 - 24 - 20, 0);
		expect_packet(s, DATA);
		assert_false(has_option(s, 46, NULL));
		assert_int_equal(s->app.event_count[DCCP_EVENT_PATH], 1);
		assert_int_equal(s->app.last_event[DCCP_EVENT_PATH], DCCP_PATH_DECLINED);
	}
}

/* Goes on until both uplinks have a Request under way. The script stays with the first. */
static struct script *call_by_both(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	seqno first = s->our_seq;

	advance(s, 99 * MILLISECOND);
	expect_silence(s);
	advance(s, MILLISECOND);
	expect_packet(s, REQUEST);
	s->our_seq = first;
	return s;
}

static void first_request_moves_on_from_a_dead_uplink(void **state)
{
	struct script *s = call_by_both(state);

	follow_request(s, 1);
	finish_first(s);
	assert_int_equal(path(s, 0).local_address[15], 12);
	expect_packet(s, REQUEST); /* a join, from the first */
	assert_int_equal(stack_stats(s->app.stack)->connections, 2);
}

static void a_slow_uplink_that_answers_first_opens_the_connection(void **state)
{
	struct script *s = call_by_both(state);

	peer_sends(s, RESPONSE, .ack = s->our_seq + 50, .options = BYTES(AGREES, KEY, CCID_2));
	expect_state(s, REQUEST);
	finish_first(s);
	assert_int_equal(path(s, 0).local_address[15], 2);
	assert_int_equal(path(s, 0).rtt_us, 110000);

	script_restart(state, false);
	s = call_by_both(state);
	peer_sends(s, RESPONSE, .options = BYTES(CCID_2));
	assert_int_equal(expect_packet(s, ACK)->source_port, s->app.tuple.local_port);
	assert_int_equal(stack_stats(s->app.stack)->connections, 1);
}

static void an_unreachable_second_uplink_does_not_fail_the_call(void **state)
{
	struct script *s = call_by_both(state);
	const struct tuple first = s->app.tuple;

	follow_request(s, 1);
	router_reports(s, PATH_NET_UNREACHABLE, 0);
	assert_int_equal(expect_packet(s, REQUEST)->source_port, first.local_port);
	s->app.tuple = first;
	router_reports(s, PATH_HOST_UNREACHABLE, 0);
	expect_end(s, EHOSTUNREACH);
	assert_int_equal(stack_stats(s->app.stack)->connections, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(listener_agrees_and_numbers_its_datagrams),
		SCRIPT_TEST(listener_falls_back_unless_version_and_key_type_fit),
		SCRIPT_TEST(malformed_or_wrong_key_closes_the_subflow),
		SCRIPT_TEST(keys_survive_an_init_cookie),
		SCRIPT_TEST(unknown_and_experimental_suboptions_are_ignored),
		SCRIPT_TEST(caller_falls_back_and_says_so),
		SCRIPT_TEST(first_request_moves_on_from_a_dead_uplink),
		SCRIPT_TEST(a_slow_uplink_that_answers_first_opens_the_connection),
		SCRIPT_TEST(an_unreachable_second_uplink_does_not_fail_the_call),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
