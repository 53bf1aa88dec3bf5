/* What the core does differently for DCCP in UDP (RFC 6773). */
#include "tests/unit/script.h"

static struct script *in_udp(void **state, bool ipv6)
{
	struct script *s = script_restart(state, ipv6);

	s->app.tuple.local_udp_port = DCCP_UDP_PORT;
	s->app.tuple.remote_udp_port = 40000;
	return s;
}

/* 3.3, 3.7 */
static void a_full_packet_fills_the_mtu_and_has_no_checksum(void **state)
{
	for (int ipv6 = 0; ipv6 < 2; ipv6++) {
		struct script *s = in_udp(state, ipv6);

		open_connection(state);
		assert_int_equal(conn_options(s->app.conn)->udp_port, 40000);
		assert_int_equal(conn_max_packet_size(s->app.conn), ipv6 ? 1408 : 1428);
		we_send(s, 1, conn_max_packet_size(s->app.conn), 0);
		expect_packet(s, DATA);
		assert_in_range(s->last.length, 0, ipv6 ? 1452 : 1472);
		assert_memory_equal(s->last.bytes + 6, "\0\0", 2);
	}
}

static void silence_is_broken_in_udp_only(void **state)
{
	struct script *s = open_connection(state);

	advance(s, 60 * SECOND);
	skip_packets(s);
	assert_int_equal(app_info(&s->app).syncs_sent, 0);

	s = in_udp(state, false);
	s->app.options.keepalive = 60000;
	open_connection(state);
	advance(s, 14 * SECOND);
	skip_packets(s);
	assert_int_equal(app_info(&s->app).syncs_sent, 0);
	advance(s, SECOND);
	expect_packet(s, SYNC);
}

static void a_new_limit_on_silence_reaches_an_idle_connection(void **state)
{
	struct script *s = in_udp(state, false);
	struct stack_limits limits = STACK_LIMIT_DEFAULTS;

	limits.udp_keepalive = 0;
	stack_set_limits(s->app.stack, &limits);
	open_connection(state);
	advance(s, 60 * SECOND);
	skip_packets(s);
	assert_int_equal(app_info(&s->app).syncs_sent, 0);

	limits.udp_keepalive = 15000;
	stack_set_limits(s->app.stack, &limits);
	advance(s, SECOND);
	expect_packet(s, SYNC);
}

/* 3.8 */
static void port_reuse_leaves_no_state(void **state)
{
	struct script *s = in_udp(state, false);

	start_connecting(state);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_ENCAPSULATED_PORT_REUSE);
	expect_end(s, ECONNREFUSED);
	expect_state(s, CLOSED);
}

static void a_closed_port_ends_a_connection_if_it_quotes_our_packet(void **state)
{
	struct script *s = in_udp(state, false);

	open_connection(state);
	we_send(s, 1, 100, 0);
	expect_packet(s, DATA);
	s->last.bytes[12] ^= 1; /* in the sequence number */
	router_reports(s, PATH_PORT_UNREACHABLE, 0);
	s->last.bytes[12] ^= 1;
	router_reports(s, PATH_HOST_UNREACHABLE, 0);
	expect_state(s, OPEN);
	router_reports(s, PATH_PORT_UNREACHABLE, 0);
	expect_end(s, ECONNRESET);
}

/* A socket's error queue does not say how large the quoted packet was. */
static void too_big_is_judged_by_the_size_that_we_sent(void **state)
{
	struct script *s = in_udp(state, false);

	open_connection(state);
	for (size_t length = 100; length <= 1400; length += 1300) {
		struct path_error error = { .kind = PATH_TOO_BIG,
					    .tuple = s->app.tuple,
					    .quoted = s->last.bytes,
					    .quoted_length = 16,
					    .mtu = 1300 };

		we_send(s, 1, length, 0);
		expect_packet(s, DATA);
		stack_path_error(s->app.stack, &error, s->now);
		assert_int_equal(app_info(&s->app).path_mtu, length > 1300 ? 1300 : 1500);
	}
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, script_setup, script_teardown)
	const struct CMUnitTest tests[] = {
		TEST(a_full_packet_fills_the_mtu_and_has_no_checksum),
		TEST(silence_is_broken_in_udp_only),
		TEST(a_new_limit_on_silence_reaches_an_idle_connection),
		TEST(port_reuse_leaves_no_state),
		TEST(a_closed_port_ends_a_connection_if_it_quotes_our_packet),
		TEST(too_big_is_judged_by_the_size_that_we_sent),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
