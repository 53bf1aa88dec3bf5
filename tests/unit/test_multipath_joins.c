/* RFC 9897, packet by packet: joins, and their proofs. */
#include "tests/unit/multipath_peer.h"

#include "proto/multipath/internal.h"

static void join_needs_no_listener_and_its_last_ack_is_repeated(void **state)
{
	struct script *s = accept_first(state);
	struct hmac hmac;

	listener_close(s->app.listener, s->now);
	hmac = peer_begins_join(s, 1);
	for (int i = 0; i < 2; i++) {
		peer_sends(s, ACK, .options = BYTES(PROOF(hmac.bytes), ACK_VECTORS));
		expect_packet(s, ACK, .ack = s->peer_seq);
	}
	assert_int_equal(s->app.accepted, 1);
	assert_int_equal(path(s, 1).state, DCCP_PATH_STATE_ACTIVE);
}

static void join_with_a_wrong_missing_or_replayed_hmac_disturbs_nothing(void **state)
{
	struct script *s = accept_first(state);
	struct hmac old = peer_begins_join(s, 1), wrong = old;

	wrong.bytes[19] ^= 1;
	peer_sends(s, DATAACK, .options = BYTES(PROOF(wrong.bytes), SEQ(1)), .payload = TEXT("x"));
	expect_reset(s, OPTION_ERROR, 46, 5);
	peer_begins_join(s, 1);
	peer_sends(s, ACK, .options = BYTES(PROOF(old.bytes)));
	expect_reset(s, OPTION_ERROR, 46, 5);
	peer_begins_join(s, 1);
	peer_sends(s, CLOSE, .options = BYTES(46, 11, 10, EIGHT(us.key)));
	expect_reset(s, OPTION_ERROR, 46, 5);

	/* Those that are never finished take no path's place. */
	for (int i = 0; i < 20; i++)
		peer_sends(s, REQUEST, .from_port = (uint16_t)(100 + i),
			   .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	skip_packets(s);
	assert_int_equal(stack_stats(s->app.stack)->half_open, 8);
	assert_int_equal(stack_stats(s->app.stack)->joins_refused, 3);
	assert_int_equal(s->app.datagrams + s->app.ended, 0);
	assert_int_equal(path_count(s), 1);
	assert_int_equal(conn_ending(s->app.conn)->reset_code, -1);
	peer_joins(s, 2);
}

static void a_join_cannot_change_its_nonce(void **state)
{
	struct script *s = accept_first(state);

	peer_begins_join(s, 1);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	expect_packet(s, RESPONSE);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), 1, 2, 3, 4));
	expect_reset(s, OPTION_ERROR, 46, 1);
	expect_state(s, OPEN);
}

static void faulty_join_requests_are_reset(void **state)
{
	struct script *s = accept_first(state);

	turn_to(s, 1, true);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 1, PEER_CI, PEER_NONCE));
	expect_reset(s, NO_CONNECTION, 0);
	peer_sends(s, REQUEST, .options = BYTES(46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	expect_reset(s, OPTION_ERROR, 0);
	peer_sends(s, REQUEST,
		   .options = BYTES(CHANGE_R, 4, 10, 0x10, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	expect_reset(s, OPTION_ERROR, 0);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 8, 1, 1, FOUR(us.ci)));
	expect_reset(s, OPTION_ERROR, 0);
	expect_state(s, OPEN);
}

static void subflows_are_limited_and_count_for_their_user(void **state)
{
	struct script *s = accept_first(state);

	for (size_t place = 1; place <= DCCP_MAX_PATHS; place++) {
		s->app.most_sockets = place < DCCP_MAX_PATHS ? place - 1 : 100;
		turn_to(s, place, true);
		peer_sends(s, REQUEST,
			   .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
		expect_reset(s, TOO_BUSY, 0);
		s->app.most_sockets = 100;
		if (place < DCCP_MAX_PATHS)
			peer_joins(s, place);
	}
	assert_int_equal(s->app.conn->account->sockets, DCCP_MAX_PATHS - 1);
	conn_abort(s->app.conn, NULL);
	advance(s, 0);
	assert_int_equal(s->app.conn->account->sockets, 0);
}

static void caller_joins_and_marks_its_backup(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BACKUP, 2);
	struct hmac theirs, ours;

	finish_first(s);
	theirs = expect_join(s, 1);
	ours = sign(false, BYTES(FOUR(us.nonce), PEER_NONCE));
	peer_sends(s, RESPONSE,
		   .options = BYTES(AGREES, 46, 12, 1, 0, FOUR(us.ci), PEER_NONCE,
				    PROOF(theirs.bytes), CCID_2));
	expect_packet(s, ACK, .options = BYTES(PROOF(ours.bytes)));
	advance(s, 200 * MILLISECOND);
	expect_packet(s, ACK, .options = BYTES(PROOF(ours.bytes)));
	peer_sends(s, ACK);
	expect_packet(s, ACK, .options = BYTES(PRIO(1)));
	assert_non_null(suboption(s, 4));
	assert_int_equal(s->app.opened, 1);
	assert_int_equal(path(s, 1).state, DCCP_PATH_STATE_STANDBY);
}

static void caller_refuses_a_response_that_proves_nothing(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	struct hmac theirs;

	finish_first(s);
	theirs = expect_join(s, 1);
	theirs.bytes[0] ^= 1;
	peer_sends(s, RESPONSE,
		   .options = BYTES(AGREES, 46, 12, 1, 0, FOUR(us.ci), PEER_NONCE,
				    PROOF(theirs.bytes), CCID_2));
	expect_reset(s, OPTION_ERROR, 46, 5);
	expect_join(s, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_TOO_BUSY); /* 3.5 */
	expect_state(s, OPEN);
	assert_int_equal(path(s, 0).state, DCCP_PATH_STATE_ACTIVE);
}

static void a_reset_of_an_unproven_join_has_no_say_in_the_order(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	const struct resequencer *order = &s->app.conn->multipath->resequencer;
	struct resequencer before;

	finish_first(s);
	expect_join(s, 1);
	memcpy(&before, order, sizeof(before));
	peer_sends(s, RESET, .reset.code = DCCP_RESET_TOO_BUSY,
		   .options = BYTES(46, 9, 4, 0, 0, 1, 0, 0, 0));
	assert_memory_equal(&before, order, sizeof(before));
}

static void caller_joins_again_when_the_peer_forgets_its_last_subflow(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	advance(s, 10 * SECOND);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	assert_int_equal(s->app.last_event[DCCP_EVENT_PATH], DCCP_PATH_LOST);
	expect_join(s, 0);
	assert_int_equal(s->app.ended, 0);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	expect_end(s, ECONNRESET);
}

static void listener_waits_a_while_for_a_caller_that_has_forgotten_its_subflow(void **state)
{
	struct script *s = accept_first(state);

	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	advance(s, 4 * SECOND);
	peer_joins(s, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	advance(s, 4 * SECOND);
	assert_int_equal(s->app.ended, 0);
	advance(s, SECOND);
	expect_end(s, ECONNRESET);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(join_needs_no_listener_and_its_last_ack_is_repeated),
		SCRIPT_TEST(join_with_a_wrong_missing_or_replayed_hmac_disturbs_nothing),
		SCRIPT_TEST(a_join_cannot_change_its_nonce),
		SCRIPT_TEST(faulty_join_requests_are_reset),
		SCRIPT_TEST(subflows_are_limited_and_count_for_their_user),
		SCRIPT_TEST(caller_joins_and_marks_its_backup),
		SCRIPT_TEST(caller_refuses_a_response_that_proves_nothing),
		SCRIPT_TEST(a_reset_of_an_unproven_join_has_no_say_in_the_order),
		SCRIPT_TEST(caller_joins_again_when_the_peer_forgets_its_last_subflow),
		SCRIPT_TEST(listener_waits_a_while_for_a_caller_that_has_forgotten_its_subflow),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
