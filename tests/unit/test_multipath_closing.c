/* RFC 9897, packet by packet: the end of a subflow, and of the connection. */
#include "tests/unit/multipath_peer.h"

static void close_of_one_subflow_leaves_the_others(void **state)
{
	struct script *s = accept_two(state);

	peer_sends(s, CLOSE, .options = BYTES(46, 11, 10, PEER_KEY)); /* not our key */
	expect_reset(s, CLOSED, 0);
	expect_state(s, OPEN);
	turn_to(s, 0, false);
	peer_sends(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, PEER_KEY));
	expect_silence(s);
	expect_end(s, ECONNRESET); /* since it was the last */
}

/* Figure 19 */
static void mp_close_ends_all_and_each_close_is_answered(void **state)
{
	struct script *s = accept_two(state);

	for (size_t place = 2; place-- > 0;) {
		turn_to(s, place, false);
		peer_sends(s, CLOSE, .options = BYTES(46, 11, 10, EIGHT(us.key)));
		expect_reset(s, CLOSED, 0);
		expect_silence(s);
		expect_end(s, 0);
	}
	expect_state(s, CLOSED);
}

static void server_closes_with_closereq_on_all_and_ignores_joins(void **state)
{
	struct script *s = accept_two(state);

	conn_close(s->app.conn);
	advance(s, 0);
	for (int i = 0; i < 2; i++)
		expect_packet(s, CLOSEREQ, .options = BYTES(46, 11, 10, PEER_KEY));
	turn_to(s, 2, true);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 2, FOUR(us.ci), PEER_NONCE));
	expect_silence(s);
	expect_state(s, CLOSEREQ);
}

/* Figure 10 */
static void fast_close_resets_every_subflow_both_ways(void **state)
{
	struct script *s = accept_two(state);

	peer_sends(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, EIGHT(us.key)));
	for (int i = 0; i < 2; i++)
		expect_packet(s, RESET, .reset.code = 13);
	expect_end(s, ECONNRESET);
	expect_state(s, CLOSED);

	script_restart(state, false);
	s = accept_two(state);
	conn_abort(s->app.conn, "why");
	advance(s, 0);
	for (int i = 0; i < 2; i++)
		expect_packet(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, PEER_KEY),
			      .payload = TEXT("why"));
	expect_end(s, ECONNABORTED);
}

static void closereq_is_answered_by_close_with_the_other_key(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	peer_sends(s, CLOSEREQ, .options = BYTES(46, 11, 10, EIGHT(us.key)));
	expect_packet(s, CLOSE, .options = BYTES(46, 11, 10, PEER_KEY));
	expect_silence(s);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	expect_end(s, 0);
	expect_state(s, TIMEWAIT);
}

static void closereq_in_partopen_is_answered_with_mp_close(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	peer_sends(s, RESPONSE, .options = BYTES(AGREES, KEY, CCID_2));
	expect_packet(s, ACK);
	peer_sends(s, CLOSEREQ, .options = BYTES(46, 11, 10, EIGHT(us.key)));
	expect_packet(s, CLOSE, .options = BYTES(46, 11, 10, PEER_KEY));
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	expect_end(s, 0);
}

static void closereq_on_a_join_in_partopen_closes_every_subflow(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	struct hmac theirs;

	finish_first(s);
	theirs = expect_join(s, 1);
	peer_sends(s, RESPONSE,
		   .options = BYTES(AGREES, 46, 12, 1, 0, FOUR(us.ci), PEER_NONCE,
				    PROOF(theirs.bytes), CCID_2));
	expect_packet(s, ACK);
	peer_sends(s, CLOSEREQ, .options = BYTES(46, 11, 10, EIGHT(us.key)));
	for (int i = 0; i < 2; i++)
		expect_packet(s, CLOSE, .options = BYTES(46, 11, 10, PEER_KEY));
	expect_silence(s);
}

static void the_text_of_an_abort_outlasts_the_subflows_that_end_first(void **state)
{
	struct script *s = accept_two(state);

	conn_abort(s->app.conn, "why");
	peer_sends(s, RESET, .reset.code = DCCP_RESET_ABORTED, .payload = TEXT("other"));
	expect_packet(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, PEER_KEY),
		      .payload = TEXT("why"));

	/* A join that has proved nothing is not told the text. */
	script_restart(state, false);
	s = accept_first(state);
	peer_begins_join(s, 1);
	conn_abort(s->app.conn, "why");
	peer_sends(s, ACK);
	assert_int_equal(expect_reset(s, OPTION_ERROR, 46, 5)->payload_length, 0);
	expect_packet(s, RESET, .reset.code = 13, .payload = TEXT("why"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(close_of_one_subflow_leaves_the_others),
		SCRIPT_TEST(mp_close_ends_all_and_each_close_is_answered),
		SCRIPT_TEST(server_closes_with_closereq_on_all_and_ignores_joins),
		SCRIPT_TEST(fast_close_resets_every_subflow_both_ways),
		SCRIPT_TEST(closereq_is_answered_by_close_with_the_other_key),
		SCRIPT_TEST(closereq_in_partopen_is_answered_with_mp_close),
		SCRIPT_TEST(closereq_on_a_join_in_partopen_closes_every_subflow),
		SCRIPT_TEST(the_text_of_an_abort_outlasts_the_subflows_that_end_first),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
