/* ICMP errors and the maximum packet size (RFC 4340 14). */
#include "tests/unit/script.h"

static struct script *after_a_full_packet(void **state, bool ipv6)
{
	struct script *s = script_restart(state, ipv6);

	open_connection(state);
	assert_int_equal(conn_max_packet_size(s->app.conn), ipv6 ? 1416 : 1436);
	we_send(s, 1, conn_max_packet_size(s->app.conn), 0);
	expect_packet(s, DATA);
	return s;
}

static void too_big_lowers_the_size_within_limits(void **state)
{
	static const struct {
		bool ipv6;
		uint32_t reported;
		uint32_t result;
	} rows[] = {
		{ false, 1400, 1400 }, { false, 1500, 1500 }, { false, 9000, 1500 },
		{ false, 0, 1006 },    { false, 68, 576 },    { true, 1280, 1280 },
		{ true, 1279, 1500 },  { true, 0, 1500 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct script *s = after_a_full_packet(state, rows[i].ipv6);

		router_reports(s, PATH_TOO_BIG, rows[i].reported);
		assert_int_equal(app_info(&s->app).path_mtu, rows[i].result);
		assert_int_equal(s->app.event_count[DCCP_EVENT_MPS], rows[i].result != 1500);
	}
}

/* 14.2 */
static void datagrams_that_no_longer_fit_are_refused_or_counted(void **state)
{
	struct script *s = after_a_full_packet(state, false);

	we_send(s, 5, 1436, 0);
	we_send(s, 1, 1336, 0);
	skip_packets(s);
	router_reports(s, PATH_TOO_BIG, 1400);
	assert_int_equal(s->app.last_event[DCCP_EVENT_MPS], 1336);
	assert_int_equal(app_info(&s->app).dropped_too_large, 3);
	assert_int_equal(app_info(&s->app).queued_datagrams, 1);
	assert_int_equal(app_send(&s->app, 1337), EMSGSIZE);
}

static void last_figures_have_a_size_that_fell_during_an_abort(void **state)
{
	struct script *s = after_a_full_packet(state, false);

	conn_abort(s->app.conn, NULL);
	router_reports(s, PATH_TOO_BIG, 1400);
	expect_state(s, CLOSED);
	assert_int_equal(app_info(&s->app).max_packet_size, 1336);
}

/* 14.1 */
static void error_must_quote_a_packet_that_we_sent_lately(void **state)
{
	struct script *s = after_a_full_packet(state, false);
	size_t length = s->last.length;

	s->last.bytes[12] ^= 1; /* in the sequence number */
	router_reports(s, PATH_TOO_BIG, 600);
	s->last.bytes[12] ^= 1;
	s->last.bytes[1] ^= 1; /* in the port */
	router_reports(s, PATH_TOO_BIG, 600);
	s->last.bytes[1] ^= 1;
	s->last.length = 8;
	router_reports(s, PATH_HOST_UNREACHABLE, 0);
	assert_int_equal(stack_stats(s->app.stack)->path_errors_ignored, 3);
	s->last.length = length;
	router_reports(s, PATH_TOO_BIG, 600);
	assert_int_equal(app_info(&s->app).path_mtu, 600);
}

static void unreachable_fails_a_connect_at_once(void **state)
{
	static const int errors[] = {
		[PATH_NET_UNREACHABLE] = ENETUNREACH,
		[PATH_HOST_UNREACHABLE] = EHOSTUNREACH,
		[PATH_PROTOCOL_UNREACHABLE] = ENOPROTOOPT,
		[PATH_PORT_UNREACHABLE] = ECONNREFUSED,
		[PATH_PROHIBITED] = EACCES,
	};

	for (enum path_error_kind kind = PATH_NET_UNREACHABLE; kind <= PATH_PROHIBITED; kind++) {
		struct script *s = script_restart(state, false);

		router_reports(start_connecting(state), kind, 0);
		expect_end(s, errors[kind]);
		expect_silence(s);
	}
}

static void open_connection_outlives_unreachable_and_recalls_it(void **state)
{
	struct script *s = after_a_full_packet(state, false);

	router_reports(s, PATH_HOST_UNREACHABLE, 0);
	advance(s, 119 * SECOND);
	expect_state(s, OPEN);
	advance(s, SECOND);
	expect_end(s, EHOSTUNREACH);
}

static void without_probing_the_size_is_tried_again_after_ten_minutes(void **state)
{
	struct script *s = after_a_full_packet(state, false);

	s->app.options.mtu_probing = false;
	app_update(&s->app);
	router_reports(s, PATH_TOO_BIG, 1400);
	peer_sends(s, ACK, .options = BYTES(VECTOR, 3, GOT(1)));
	advance(s, 600 * SECOND);
	expect_silence(s);
	assert_int_equal(s->app.last_event[DCCP_EVENT_MPS], 1436);
}

static void too_big_for_a_probe_steers_the_search(void **state)
{
	struct script *s = after_a_full_packet(state, false);

	router_reports(s, PATH_TOO_BIG, 1300);
	peer_sends(s, ACK, .options = BYTES(VECTOR, 3, GOT(1)));
	advance(s, 600 * SECOND);
	expect_packet(s, SYNC);
	assert_int_equal(s->last.length, 1500 - 20);
	skip_packets(s);
	router_reports(s, PATH_TOO_BIG, 1400);
	peer_sends(s, SYNCACK, .ack = expect_packet(s, SYNC)->seq);
	assert_int_equal(s->last.length, 1400 - 20);
	assert_int_equal(app_info(&s->app).path_mtu, 1400);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(too_big_lowers_the_size_within_limits),
		SCRIPT_TEST(datagrams_that_no_longer_fit_are_refused_or_counted),
		SCRIPT_TEST(last_figures_have_a_size_that_fell_during_an_abort),
		SCRIPT_TEST(error_must_quote_a_packet_that_we_sent_lately),
		SCRIPT_TEST(unreachable_fails_a_connect_at_once),
		SCRIPT_TEST(open_connection_outlives_unreachable_and_recalls_it),
		SCRIPT_TEST(without_probing_the_size_is_tried_again_after_ten_minutes),
		SCRIPT_TEST(too_big_for_a_probe_steers_the_search),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
