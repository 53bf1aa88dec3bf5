/* Opening and closing (RFC 4340 8), as packet scripts. */
#include "tests/unit/script.h"

static const struct stack_stats *stats(const struct script *s)
{
	return stack_stats(s->app.stack);
}

/* Expects one packet at the end of each interval, and none before. */
static void expect_repeats(struct script *s, enum packet_type type, nanos interval, int count)
{
	for (int i = 0; i < count; i++) {
		seqno next = s->our_seq + 1;

		advance(s, interval - 1);
		expect_silence(s);
		advance(s, 1);
		script_expect(s, (struct step){ .type = type, .seq = next }, HERE);
		interval = min_u64(2 * interval, 64 * SECOND);
	}
}

/* ---- The client ---- */

static void client_passes_through_partopen(void **state)
{
	struct script *s = start_connecting(state);

	expect_state(s, REQUEST);
	assert_true(s->last.may_fragment);
	peer_sends(s, RESPONSE);
	expect_packet(s, ACK, .ack = s->peer_seq);
	expect_state(s, PARTOPEN);
	assert_int_equal(s->app.opened, 1);

	peer_sends(s, RESPONSE);
	expect_packet(s, ACK, .ack = s->peer_seq);
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK, .ack = s->peer_seq);
	expect_state(s, PARTOPEN);
	peer_sends(s, ACK);
	expect_state(s, OPEN);
}

/* 8.1.1 */
static void request_backs_off_then_aborts(void **state)
{
	struct script *s = *state;

	s->app.options.connect_timeout = 200000;
	start_connecting(state);
	expect_repeats(s, PACKET_REQUEST, SECOND, 8);
	advance(s, 9 * SECOND);
	assert_int_equal(expect_reset(s, ABORTED)->ack, 0);
	expect_end(s, ETIMEDOUT);
	expect_state(s, CLOSED);
}

static void refusal_gives_its_code_and_text(void **state)
{
	struct script *s = start_connecting(state);
	const struct conn_ending *ending = conn_ending(s->app.conn);

	peer_sends(s, RESET, .reset.code = DCCP_RESET_TOO_BUSY, .payload = TEXT("later\n"));
	expect_silence(s);
	expect_end(s, ECONNREFUSED);
	assert_int_equal(ending->reset_code, DCCP_RESET_TOO_BUSY);
	assert_true(ending->reset_by_peer);
	assert_int_equal(ending->text.length, 6);
	assert_memory_equal(ending->text.bytes, "later\n", 6);

	app_connect(&s->app); /* from the same port, in spite of TIMEWAIT */
}

/* 8.5, step 4 */
static void request_state_takes_only_a_fitting_answer(void **state)
{
	struct script *s = start_connecting(state);
	seqno request = s->our_seq;

	peer_sends(s, DATA);
	expect_reset(s, PACKET_ERROR, PACKET_DATA);
	peer_sends(s, RESPONSE, .ack = request + 1);
	expect_reset(s, PACKET_ERROR, PACKET_RESPONSE);
	peer_sends(s, RESPONSE, .ack = request - 1);
	expect_reset(s, PACKET_ERROR, PACKET_RESPONSE);
	peer_sends(s, SYNC,
		   .ack = request); /* 7.5.4: this clears the peer's half-open connection */
	expect_packet(s, RESET, .seq = request + 1, .ack = s->peer_seq);
	peer_sends(s, RESET, .ack = request + 9);
	expect_silence(s);
	expect_state(s, REQUEST);
}

/* 5.3 */
static void response_for_another_service_is_refused(void **state)
{
	struct script *s = start_connecting(state);

	peer_sends(s, RESPONSE, .service = 9);
	expect_reset(s, PACKET_ERROR, PACKET_RESPONSE); /* 5.6: Bad Service Code is for Requests */
	expect_end(s, ECONNREFUSED);
}

#define AGREED                                                                                     \
	CONFIRM_R, 5, CCID, 2, 2, CONFIRM_L, 5, CCID, 2, 2, CONFIRM_R, 5, SEND_ACK_VECTOR, 1, 1,   \
		CONFIRM_L, 5, SEND_ACK_VECTOR, 1, 1

/* 8.1.5 */
static void partopen_sends_only_dataack_and_repeats_confirms(void **state)
{
	struct script *s = start_connecting(state);
	struct bytes confirm = BYTES(CONFIRM_R, 6, ECN_INCAPABLE, 1, 0, 1);

	peer_sends(s, RESPONSE, .options = BYTES(AGREED, MANDATORY, CHANGE_L, 4, ECN_INCAPABLE, 1));
	expect_packet(s, ACK, .options = confirm);
	we_send(s, 1, 10, 0);
	expect_packet(s, DATAACK, .options = confirm);
	we_send(s, 1, conn_max_packet_size(s->app.conn), 0);
	expect_packet(s, DATAACK);
	assert_int_equal(s->last.traffic_class, ECN_NOT_ECT);
}

static void partopen_repeats_its_ack_then_aborts(void **state)
{
	struct script *s = *state;

	s->app.options.peer_timeout = 0;
	start_connecting(state);
	peer_sends(s, RESPONSE, .options = BYTES(AGREED));
	expect_packet(s, ACK);
	expect_repeats(s, PACKET_ACK, 200 * MILLISECOND, 3);
	expect_packet(s, SYNC); /* Linux answers this, and not the Ack */
	advance(s, 4 * MSL - 2 * SECOND);
	expect_state(s, PARTOPEN);
	skip_packets(s);
	advance(s, SECOND);
	expect_reset(s, ABORTED);
	expect_end(s, ETIMEDOUT);
}

static void closing_before_the_response_aborts(void **state)
{
	struct script *s = start_connecting(state);

	conn_release(s->app.conn);
	advance(s, 0);
	expect_reset(s, ABORTED);
	assert_null(stack_conn_after(s->app.stack, 0));
}

/* ---- The server ---- */

/* 8.1.3 */
static void server_answers_each_request_and_repeats_nothing(void **state)
{
	struct script *s = start_listening(state);
	seqno first;

	peer_sends(s, REQUEST);
	first = expect_packet(s, RESPONSE, .ack = s->peer_seq)->seq;
	advance(s, 60 * SECOND);
	expect_silence(s);
	peer_sends(s, REQUEST);
	expect_packet(s, RESPONSE, .seq = first + 1, .ack = s->peer_seq);
	peer_sends(s, REQUEST, .seq = s->peer_seq); /* a network duplicate */
	expect_packet(s, RESPONSE, .seq = first + 2);
	assert_int_equal(s->app.accepted, 0);

	peer_sends(s, DATA); /* step 7 */
	expect_packet(s, SYNC, .ack = s->peer_seq);
	peer_sends(s, DATAACK, .payload = TEXT("hello"));
	assert_int_equal(s->app.accepted, 1);
	assert_int_equal(s->app.datagrams, 1);
	expect_state(s, OPEN);
}

static void half_open_connection_expires(void **state)
{
	struct script *s = start_listening(state);

	peer_sends(s, REQUEST);
	expect_packet(s, RESPONSE);
	advance(s, 4 * MSL - 1);
	assert_int_equal(stats(s)->half_open, 1);
	advance(s, 1);
	expect_reset(s, ABORTED);
	assert_int_equal(stats(s)->half_open, 0);
}

/* 8.3.1 */
static void stray_packets_get_no_connection(void **state)
{
	struct script *s = *state;

	peer_sends(s, ACK, .seq = 77, .ack = 500);
	expect_packet(s, RESET, .seq = 501, .ack = 77, .reset.code = DCCP_RESET_NO_CONNECTION);
	peer_sends(s, DATA, .seq = 78);
	assert_int_equal(expect_packet(s, RESET, .ack = 78)->seq, 0);
	peer_sends(s, DATAACK, .seq = 0x1abcdef, .ack = 0xffffff, .short_seqnos = true);
	assert_int_equal(expect_packet(s, RESET, .ack = 0xabcdef)->seq, 0);
	peer_sends(s, RESET);
	peer_sends(s, LISTEN);
	expect_silence(s);
	assert_int_equal(stats(s)->dropped_no_connection, 5);
}

/* ---- Closing (8.3) ---- */

static void client_closes_and_holds_timewait(void **state)
{
	struct script *s = open_as_client(state);
	struct connect_request again = app_connect_request(&s->app);
	struct conn *conn;

	conn_close(s->app.conn);
	advance(s, 0);
	expect_packet(s, CLOSE, .ack = s->peer_seq);
	expect_state(s, CLOSING);
	assert_int_equal(app_send(&s->app, 1), EPIPE);
	peer_sends(s, DATA, .payload = TEXT("late"));
	assert_int_equal(s->app.datagrams, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	expect_end(s, 0);
	expect_state(s, TIMEWAIT);

	peer_sends(s, REQUEST);
	expect_reset(s, NO_CONNECTION);
	advance(s, 2 * MSL - 1);
	assert_int_equal(stack_connect(s->app.stack, &again, &conn), EADDRINUSE);
	advance(s, 1);
	expect_state(s, CLOSED);
	assert_int_equal(stack_connect(s->app.stack, &again, &conn), 0);
}

static void server_asks_the_client_to_close(void **state)
{
	struct script *s = open_connection(state);

	conn_close(s->app.conn);
	advance(s, 0);
	expect_packet(s, CLOSEREQ);
	expect_repeats(s, PACKET_CLOSEREQ, 100 * MILLISECOND, 3);
	peer_sends(s, CLOSE);
	expect_reset(s, CLOSED);
	expect_state(s, CLOSED);
	expect_end(s, 0);
}

static void server_can_hold_timewait(void **state)
{
	struct script *s = open_connection(state);

	s->app.options.server_timewait = true;
	app_update(&s->app);
	conn_close(s->app.conn);
	advance(s, 0);
	expect_packet(s, CLOSE);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	expect_state(s, TIMEWAIT);
}

static void client_obeys_closereq_and_survives_a_lost_reset(void **state)
{
	struct script *s = open_as_client(state);

	peer_sends(s, CLOSEREQ);
	expect_packet(s, CLOSE, .ack = s->peer_seq);
	expect_repeats(s, PACKET_CLOSE, 100 * MILLISECOND, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	expect_end(s, 0);
}

static void both_close_at_once(void **state)
{
	struct script *s = open_as_client(state);

	conn_close(s->app.conn);
	advance(s, 0);
	expect_packet(s, CLOSE);
	peer_sends(s, CLOSE, .ack = s->our_seq - 1);
	expect_reset(s, CLOSED);
	expect_end(s, 0);
}

static void close_backs_off_to_64_seconds_and_gives_up(void **state)
{
	const nanos step = 10 * MILLISECOND, limit = 8 * 60 * SECOND;
	struct script *s = open_as_client(state);
	nanos interval = 1600 * MILLISECOND, waited = 0;
	size_t early = 0;

	conn_release(s->app.conn);
	advance(s, 0);
	expect_packet(s, CLOSE);
	expect_repeats(s, PACKET_CLOSE, 100 * MILLISECOND, 4);
	/* The longer waits are scattered over their second halves. */
	for (nanos age = 1500 * MILLISECOND + step; age < limit; age += step) {
		advance(s, step);
		waited += step;
		assert_true(waited <= interval + step);
		if (s->sent == s->examined)
			continue;
		expect_packet(s, CLOSE);
		assert_true(waited >= interval / 2);
		early += waited < interval - step;
		interval = min_u64(2 * interval, 64 * SECOND);
		waited = 0;
	}
	assert_true(early > 5);
	advance(s, step);
	expect_reset(s, ABORTED);
	assert_null(stack_conn_after(s->app.stack, 0));
}

static void close_sends_the_queue_first(void **state)
{
	struct script *s = open_as_client(state);

	we_send(s, 4, 1000, 0);
	conn_close(s->app.conn);
	advance(s, 0);
	assert_int_equal(skip_packets(s), 3);
	peer_sends(s, ACK, .options = BYTES(VECTOR, 3, GOT(3)));
	expect_packet(s, DATA);
	expect_packet(s, CLOSE);
}

static void close_with_a_full_queue_and_no_acks_ends_at_the_linger_limit(void **state)
{
	struct script *s = open_as_client(state);
	struct dccp_info info;

	while (conn_has_room(s->app.conn))
		we_send(s, 1, 1000, 0);
	conn_close(s->app.conn);
	advance(s, 5 * SECOND - 1);
	assert_int_equal(s->app.ended, 0);
	advance(s, 1);
	expect_state(s, CLOSING);
	expect_end(s, ETIMEDOUT);
	info = app_info(&s->app);
	assert_true(info.dropped_at_close > 200);
	assert_int_equal(info.queued_datagrams, 0);
}

static void abort_sends_whole_characters_of_its_text(void **state)
{
	struct script *s = open_connection(state);
	char text[RESET_TEXT_MAX + 2];

	memset(text, 'x', sizeof(text));
	memcpy(text + RESET_TEXT_MAX - 1, "\xc3\xa9", 3);
	we_send(s, 10, 100, 0);
	skip_packets(s);
	conn_abort(s->app.conn, text);
	advance(s, 0);
	assert_int_equal(expect_reset(s, ABORTED)->payload_length, RESET_TEXT_MAX - 1);
	expect_end(s, ECONNABORTED);
}

/* 7.5.4: the Reset that answers our challenge comes from a peer that has forgotten why. */
static void challenged_reset_keeps_its_code_unless_it_was_a_blind_guess(void **state)
{
	for (int blind = 0; blind < 2; blind++) {
		struct script *s;

		script_restart(state, false);
		s = open_connection(state);
		peer_sends(s, RESET, .seq = s->peer_seq + 5000, .ack = s->our_seq + (seqno)blind,
			   .reset.code = DCCP_RESET_ABORTED);
		expect_packet(s, SYNC);
		peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
		assert_int_equal(conn_ending(s->app.conn)->reset_code,
				 blind ? DCCP_RESET_NO_CONNECTION : DCCP_RESET_ABORTED);
	}
}

static void reset_ends_an_open_connection(void **state)
{
	static const uint8_t long_text[1000];
	struct script *s = open_connection(state);

	peer_sends(s, RESET, .reset.code = 200, .payload = { long_text, sizeof(long_text) });
	expect_silence(s);
	expect_state(s, TIMEWAIT);
	expect_end(s, ECONNRESET);
	assert_int_equal(conn_ending(s->app.conn)->text.length, RESET_TEXT_MAX);
}

/* ---- A peer that has gone ---- */

static void keepalive_finds_a_dead_peer(void **state)
{
	struct script *s = open_connection(state);

	s->app.options.keepalive = 10000;
	s->app.options.peer_timeout = 8000;
	app_update(&s->app);
	for (int i = 0; i < 3; i++) {
		expect_repeats(s, PACKET_SYNC, 10 * SECOND, 1);
		peer_sends(s, SYNCACK);
	}
	advance(s, 18 * SECOND - 1);
	assert_int_equal(s->app.ended, 0);
	advance(s, 1);
	expect_end(s, ETIMEDOUT);
}

static void idle_connection_is_silent_and_has_no_timer(void **state)
{
	struct script *s = open_connection(state);

	advance(s, 3600 * SECOND);
	expect_silence(s);
	expect_state(s, OPEN);
	assert_int_equal(stack_deadline(s->app.stack), NEVER);
}

/* Linux holds the ack of a lone datagram for ever. */
static void peer_that_answers_syncs_is_not_dead(void **state)
{
	struct script *s = open_connection(state);

	we_send(s, 1, 100, 0);
	advance(s, 4 * SECOND);
	skip_packets(s);
	peer_sends(s, ACK, .options = BYTES(CONFIRM_R, 5, ACK_RATIO, 0, 1));
	advance(s, 600 * SECOND);
	expect_state(s, OPEN);

	we_send(s, 1, 100, 0);
	advance(s, 120 * SECOND);
	expect_end(s, ETIMEDOUT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(client_passes_through_partopen),
		SCRIPT_TEST(request_backs_off_then_aborts),
		SCRIPT_TEST(refusal_gives_its_code_and_text),
		SCRIPT_TEST(request_state_takes_only_a_fitting_answer),
		SCRIPT_TEST(response_for_another_service_is_refused),
		SCRIPT_TEST(partopen_sends_only_dataack_and_repeats_confirms),
		SCRIPT_TEST(partopen_repeats_its_ack_then_aborts),
		SCRIPT_TEST(closing_before_the_response_aborts),
		SCRIPT_TEST(server_answers_each_request_and_repeats_nothing),
		SCRIPT_TEST(half_open_connection_expires),
		SCRIPT_TEST(stray_packets_get_no_connection),
		SCRIPT_TEST(client_closes_and_holds_timewait),
		SCRIPT_TEST(server_asks_the_client_to_close),
		SCRIPT_TEST(server_can_hold_timewait),
		SCRIPT_TEST(client_obeys_closereq_and_survives_a_lost_reset),
		SCRIPT_TEST(both_close_at_once),
		SCRIPT_TEST(close_backs_off_to_64_seconds_and_gives_up),
		SCRIPT_TEST(close_sends_the_queue_first),
		SCRIPT_TEST(close_with_a_full_queue_and_no_acks_ends_at_the_linger_limit),
		SCRIPT_TEST(abort_sends_whole_characters_of_its_text),
		SCRIPT_TEST(challenged_reset_keeps_its_code_unless_it_was_a_blind_guess),
		SCRIPT_TEST(reset_ends_an_open_connection),
		SCRIPT_TEST(keepalive_finds_a_dead_peer),
		SCRIPT_TEST(idle_connection_is_silent_and_has_no_timer),
		SCRIPT_TEST(peer_that_answers_syncs_is_not_dead),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
