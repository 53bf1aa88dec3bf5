/* Feature negotiation (RFC 4340 6), as packet scripts. */
#include "tests/unit/script.h"

#define UNKNOWN 126

/* Our server is open and STABLE. Each row is a Change, and its Confirm or its Reset. */
static void each_change_gets_its_answer(void **state)
{
	const struct {
		struct bytes change;
		struct bytes confirm;
		bool fatal_if_mandatory;
	} rows[] = {
		/* 6.3.1 */
		{ BYTES(CHANGE_R, 5, SEND_NDP_COUNT, 1, 0),
		  BYTES(CONFIRM_L, 6, SEND_NDP_COUNT, 1, 1, 0), false },
		{ BYTES(CHANGE_L, 5, ECN_INCAPABLE, 7, 1),
		  BYTES(CONFIRM_R, 6, ECN_INCAPABLE, 1, 1, 0), false },
		{ BYTES(CHANGE_R, 4, SEND_NDP_COUNT, 9),
		  BYTES(CONFIRM_L, 6, SEND_NDP_COUNT, 0, 0, 1), true },
		{ BYTES(CHANGE_R, 4, SEND_ACK_VECTOR, 0),
		  BYTES(CONFIRM_L, 5, SEND_ACK_VECTOR, 1, 1), true },
		/* 6.3.2, with erratum 1049 */
		{ BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 4, 0),
		  BYTES(CONFIRM_R, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 4, 0), false },
		{ BYTES(CHANGE_L, 5, ACK_RATIO, 0, 0), BYTES(CONFIRM_R, 5, ACK_RATIO, 0, 0),
		  false },
		/* 6.6.7 */
		{ BYTES(CHANGE_R, 4, UNKNOWN, 1), BYTES(CONFIRM_L, 3, UNKNOWN), true },
		{ BYTES(CHANGE_L, 4, 0, 1), BYTES(CONFIRM_R, 3, 0), true },
		{ BYTES(CHANGE_L, 4, 192, 1), BYTES(CONFIRM_R, 3, 192), true }, /* not CCID 2's */
		/* 6.6.8 */
		{ BYTES(CHANGE_L, 3, CCID), BYTES(CONFIRM_R, 3, CCID), true },
		{ BYTES(CHANGE_L, 4, ACK_RATIO, 3), BYTES(CONFIRM_R, 3, ACK_RATIO), true },
		{ BYTES(CHANGE_R, 5, ACK_RATIO, 0, 3), BYTES(CONFIRM_L, 3, ACK_RATIO), true },
		{ BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 31),
		  BYTES(CONFIRM_R, 3, SEQUENCE_WINDOW), true },
		{ BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 64, 0, 0, 0, 0, 0),
		  BYTES(CONFIRM_R, 3, SEQUENCE_WINDOW), true },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		const uint8_t *change = rows[i].change.at;
		uint8_t mandatory[16] = { MANDATORY };
		struct script *s;

		script_restart(state, false);
		s = open_connection(state);
		peer_sends(s, DATA, .options = rows[i].change);
		expect_silence(s);
		peer_sends(s, ACK, .options = rows[i].change);
		expect_packet(s, ACK, .options = rows[i].confirm);

		advance(s, SCRIPT_RTT);
		memcpy(mandatory + 1, change, rows[i].change.length);
		peer_sends(s, ACK, .options = { mandatory, 1 + rows[i].change.length });
		if (rows[i].fatal_if_mandatory)
			expect_reset(s, MANDATORY_ERROR, change[0], change[2],
				     change[1] > 3 ? change[3] : 0);
		else
			expect_packet(s, ACK, .options = rows[i].confirm);
	}
}

static void server_list_decides_whichever_end_we_are(void **state)
{
	struct script *s = open_as_client(state);

	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 5, SEND_NDP_COUNT, 1, 0));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_L, 6, SEND_NDP_COUNT, 1, 0, 1));

	s = script_restart(state, false);
	s->app.options.short_seqnos = true;
	open_connection(state);
	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, SHORT_SEQNOS, 0, 1));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 6, SHORT_SEQNOS, 1, 1, 0));
}

static struct script *asking_for_ndp(void **state)
{
	struct script *s = open_connection(state);

	feature_enable(&s->app.conn->first.features, REMOTE, FEATURE_SEND_NDP_COUNT, false);
	app_update(&s->app);
	advance(s, 0);
	expect_packet(s, ACK, .options = BYTES(CHANGE_R, 5, SEND_NDP_COUNT, 1, 0));
	return s;
}

static bool is_stable(const struct script *s, enum feature_side side, enum feature_id id)
{
	return feature_is_stable(&s->app.conn->first.features, side, id);
}

static void announce(struct script *s, enum feature_id id, uint64_t value)
{
	feature_announce(&s->app.conn->first.features, id, value);
	app_update(&s->app);
	advance(s, SCRIPT_RTT);
}

/* 6.6.3 */
static void change_is_repeated_with_backoff_until_confirmed(void **state)
{
	struct script *s = *state;
	nanos interval = 100 * MILLISECOND;

	s->app.options.peer_timeout = 0;
	asking_for_ndp(state);
	for (int i = 0; i < 13; i++, interval = min_u64(2 * interval, 64 * SECOND)) {
		advance(s, interval - 1);
		expect_silence(s);
		advance(s, 1);
		expect_packet(s, ACK, .options = BYTES(CHANGE_R, 5, SEND_NDP_COUNT, 1, 0));
	}
	assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_SEND_NDP_COUNT), 0);
	peer_sends(s, ACK, .options = BYTES(CONFIRM_L, 6, SEND_NDP_COUNT, 1, 0, 1));
	assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_SEND_NDP_COUNT), 1);
	advance(s, 600 * SECOND);
	expect_silence(s);
}

/* 6.6.1 */
static void one_negotiation_packet_leaves_in_a_round_trip(void **state)
{
	struct script *s = open_connection(state);
	struct option confirm;

	for (uint8_t ratio = 3; ratio <= 9; ratio++)
		peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, ACK_RATIO, 0, ratio));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 5, ACK_RATIO, 0, 3));
	expect_silence(s);
	advance(s, SECOND);
	expect_packet(s, ACK);
	assert_true(has_option(s, CONFIRM_R, &confirm));
	assert_int_equal(confirm.data[2], 9);
	expect_silence(s);
}

/* 6.6.4 */
static void reordered_change_is_ignored_even_if_mandatory(void **state)
{
	struct script *s = open_connection(state);
	seqno late = ++s->peer_seq;

	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, ACK_RATIO, 0, 7));
	expect_packet(s, ACK);
	peer_sends(s, ACK, .seq = late,
		   .options = BYTES(CHANGE_L, 5, ACK_RATIO, 0, 3, MANDATORY, CHANGE_R, 4, CCID, 9));
	advance(s, SECOND);
	expect_silence(s);
	assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_ACK_RATIO), 7);
}

static void confirm_must_acknowledge_the_change(void **state)
{
	struct script *s = asking_for_ndp(state);

	peer_sends(s, ACK, .ack = s->our_seq - 1,
		   .options = BYTES(CONFIRM_L, 5, SEND_NDP_COUNT, 1, 1));
	assert_false(is_stable(s, REMOTE, FEATURE_SEND_NDP_COUNT));
}

/* 6.6.5 */
static void revised_change_waits_for_its_own_confirm(void **state)
{
	struct script *s = open_connection(state);
	struct bytes confirm_200 = BYTES(CONFIRM_R, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 200);

	announce(s, FEATURE_SEQUENCE_WINDOW, 200);
	announce(s, FEATURE_SEQUENCE_WINDOW, 250);
	expect_packet(s, ACK, .options = BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 200));
	expect_packet(s, ACK, .options = BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 250));
	peer_sends(s, ACK, .ack = s->our_seq - 1, .options = confirm_200);
	peer_sends(s, ACK, .options = confirm_200); /* it was waiting for a packet to ride on */
	assert_int_equal(app_feature(&s->app, LOCAL, FEATURE_SEQUENCE_WINDOW), 100);
	peer_sends(s, ACK, .options = BYTES(CONFIRM_R, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 250));
	assert_int_equal(app_feature(&s->app, LOCAL, FEATURE_SEQUENCE_WINDOW), 250);
}

static void unstable_feature_ignores_the_peer_until_its_new_list_is_out(void **state)
{
	struct script *s = asking_for_ndp(state);

	feature_enable(&s->app.conn->first.features, REMOTE, FEATURE_SEND_NDP_COUNT, true);
	peer_sends(s, ACK,
		   .options = BYTES(CONFIRM_L, 5, SEND_NDP_COUNT, 0, 0, CHANGE_L, 4, SEND_NDP_COUNT,
				    0));
	advance(s, SCRIPT_RTT);
	expect_packet(s, ACK, .options = BYTES(MANDATORY, CHANGE_R, 4, SEND_NDP_COUNT, 1));
	assert_false(has_option(s, CONFIRM_R, NULL));
}

/* 6.6.6. It is also how Linux answers. */
static void crossing_change_serves_as_the_answer(void **state)
{
	struct script *s = asking_for_ndp(state);

	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, SEND_NDP_COUNT, 0, 1));
	advance(s, SECOND);
	expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 6, SEND_NDP_COUNT, 1, 1, 0));
	expect_silence(s);
	assert_true(is_stable(s, REMOTE, FEATURE_SEND_NDP_COUNT));
}

/* 6.6.7, 6.6.8, 6.6.9 */
static void confirms_that_decline_or_are_stray_change_nothing(void **state)
{
	const struct bytes declines[] = { BYTES(CONFIRM_L, 3, SEND_NDP_COUNT),
					  BYTES(CONFIRM_L, 5, SEND_NDP_COUNT, 0, 9) };

	for (size_t i = 0; i < ARRAY_SIZE(declines); i++) {
		struct script *s;

		script_restart(state, false);
		s = asking_for_ndp(state);
		peer_sends(s, ACK, .options = declines[i]);
		peer_sends(s, ACK,
			   .options =
				   BYTES(MANDATORY, CONFIRM_L, 4, UNKNOWN, 1, MANDATORY, CONFIRM_L,
					 5, SEND_NDP_COUNT, 1, 1, CONFIRM_L, 5, ACK_RATIO, 0, 9));
		advance(s, SECOND);
		expect_silence(s);
		assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_SEND_NDP_COUNT), 0);
		assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_ACK_RATIO), 2);
	}
}

static void wrong_confirms_are_option_errors(void **state)
{
	const struct bytes wrong[] = {
		BYTES(CONFIRM_L, 6, SEND_NDP_COUNT, 0, 0, 1), /* our list, the server's, gives 1 */
		BYTES(CONFIRM_L, 5, SEND_NDP_COUNT, 9, 9),
		BYTES(CONFIRM_R, 9, SEQUENCE_WINDOW, 0, 0, 0, 0, 0, 99),
		BYTES(CONFIRM_R, 5, SEQUENCE_WINDOW, 0, 200),
		BYTES(CONFIRM_R, 3, SEQUENCE_WINDOW), /* every DCCP must know it */
	};

	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		const uint8_t *option = wrong[i].at;
		struct script *s;

		script_restart(state, false);
		s = asking_for_ndp(state);
		announce(s, FEATURE_SEQUENCE_WINDOW, 200);
		skip_packets(s);
		peer_sends(s, ACK, .options = wrong[i]);
		expect_reset(s, OPTION_ERROR, option[0], option[2], option[1] > 3 ? option[3] : 0);
	}
}

static void flood_of_unknown_features_is_answered_within_a_bound(void **state)
{
	struct script *s = open_connection(state);
	struct option_writer changes;

	option_writer_init(&changes, 900);
	for (uint8_t number = 20; number < 120; number++)
		option_put(&changes, CHANGE_L, (const uint8_t[]){ number, 1 }, 2);
	peer_sends(s, ACK, .options = { changes.bytes, changes.length });
	assert_in_range(expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 3, 20))->options_length,
			150, 220);
}

/* RFC 4341 4 */
static void ccid2_asks_for_ack_vectors_and_sends_no_data_without_them(void **state)
{
	struct script *s = start_listening(state);

	peer_sends(s, REQUEST);
	expect_packet(s, RESPONSE, .options = BYTES(MANDATORY, CHANGE_R, 4, SEND_ACK_VECTOR, 1));
	peer_sends(s, ACK);
	we_send(s, 1, 10, 0);
	assert_int_equal(skip_packets(s), 0);
	peer_sends(s, ACK, .options = BYTES(CONFIRM_L, 5, SEND_ACK_VECTOR, 1, 1));
	assert_int_equal(skip_packets(s), 1);
}

static void request_from_linux_is_confirmed_in_every_response(void **state)
{
	struct script *s = start_listening(state);
	struct bytes changes =
		BYTES(CHANGE_L, 4, CCID, 2, CHANGE_R, 4, CCID, 2, MANDATORY, CHANGE_L, 4,
		      SHORT_SEQNOS, 0, MANDATORY, CHANGE_L, 4, ECN_INCAPABLE, 1, MANDATORY,
		      CHANGE_R, 4, SEND_ACK_VECTOR, 1, MANDATORY, CHANGE_L, 4, SEND_ACK_VECTOR, 1);

	peer_sends(s, REQUEST, .options = changes);
	peer_sends(s, REQUEST, .options = changes, .seq = s->peer_seq);
	for (int i = 0; i < 2; i++) {
		expect_packet(s, RESPONSE,
			      .options = BYTES(CONFIRM_R, 5, SHORT_SEQNOS, 0, 0, CONFIRM_R, 6,
					       ECN_INCAPABLE, 1, 1, 0, CONFIRM_L, 6,
					       SEND_ACK_VECTOR, 1, 1, 0));
		assert_false(has_option(s, CHANGE_L, NULL) || has_option(s, CHANGE_R, NULL));
	}
}

static void unknown_ccid_is_refused_at_every_door(void **state)
{
	struct script *s = open_connection(state);
	struct connect_request connect = app_connect_request(&s->app);
	struct listen_request listen = app_listen_request(&s->app);
	struct listener *listener;
	struct conn *conn;

	s->app.options.rx_ccids = DCCP_CCIDS(2, 9, 0);
	assert_int_equal(conn_set_options(s->app.conn, &s->app.options), EPROTONOSUPPORT);
	assert_int_equal(listener_set_options(s->app.listener, &s->app.options), EPROTONOSUPPORT);
	assert_int_equal(stack_connect(s->app.stack, &connect, &conn), EPROTONOSUPPORT);
	assert_int_equal(stack_listen(s->app.stack, &listen, &listener), EPROTONOSUPPORT);
	peer_sends(s, REQUEST, .from_port = 9, .options = BYTES(MANDATORY, CHANGE_L, 4, CCID, 9));
	expect_reset(s, MANDATORY_ERROR, CHANGE_L, CCID, 9);
}

/* Erratum 974 */
static void negotiation_still_works_half_the_number_space_later(void **state)
{
	struct script *s = open_connection(state);

	for (int i = 0; i < 3; i++) {
		advance(s, SECOND);
		s->peer_seq = seq_add(s->peer_seq, SEQ_MASK / 5);
		peer_sends(s, SYNC);
		expect_packet(s, SYNCACK);
	}
	peer_sends(s, ACK, .options = BYTES(CHANGE_L, 5, ACK_RATIO, 0, 7));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_R, 5, ACK_RATIO, 0, 7));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(each_change_gets_its_answer),
		SCRIPT_TEST(server_list_decides_whichever_end_we_are),
		SCRIPT_TEST(change_is_repeated_with_backoff_until_confirmed),
		SCRIPT_TEST(one_negotiation_packet_leaves_in_a_round_trip),
		SCRIPT_TEST(reordered_change_is_ignored_even_if_mandatory),
		SCRIPT_TEST(confirm_must_acknowledge_the_change),
		SCRIPT_TEST(revised_change_waits_for_its_own_confirm),
		SCRIPT_TEST(unstable_feature_ignores_the_peer_until_its_new_list_is_out),
		SCRIPT_TEST(crossing_change_serves_as_the_answer),
		SCRIPT_TEST(confirms_that_decline_or_are_stray_change_nothing),
		SCRIPT_TEST(wrong_confirms_are_option_errors),
		SCRIPT_TEST(flood_of_unknown_features_is_answered_within_a_bound),
		SCRIPT_TEST(ccid2_asks_for_ack_vectors_and_sends_no_data_without_them),
		SCRIPT_TEST(request_from_linux_is_confirmed_in_every_response),
		SCRIPT_TEST(unknown_ccid_is_refused_at_every_door),
		SCRIPT_TEST(negotiation_still_works_half_the_number_space_later),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
