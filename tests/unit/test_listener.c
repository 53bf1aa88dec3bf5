/* Listeners: Service Codes (RFC 5595), invitations (RFC 5596), Init Cookies and bounds. */
#include "tests/unit/script.h"

static const struct stack_stats *stats(const struct script *s)
{
	return stack_stats(s->app.stack);
}

#define set_limit(s, field, value) ((s)->app.stack->limits.field = (value))

static int listen_for(struct script *s, uint32_t service, struct listen_request request)
{
	s->app.options.service = service;
	return stack_listen(s->app.stack, &request, &s->app.listener);
}

/* ---- Service Codes ---- */

static void request_is_refused_with_the_reason(void **state)
{
	struct script *s = *state;

	peer_sends(s, REQUEST);
	expect_packet(s, RESET, .ack = s->peer_seq, .reset.code = DCCP_RESET_CONNECTION_REFUSED);
	start_listening(state);
	peer_sends(s, REQUEST, .service = 5);
	expect_reset(s, BAD_SERVICE_CODE);
	peer_sends(s, REQUEST, .service = SERVICE_INVALID);
	expect_reset(s, BAD_SERVICE_CODE);
	listener_set_busy(s->app.listener, true);
	peer_sends(s, REQUEST);
	expect_reset(s, TOO_BUSY);
	assert_int_equal(stats(s)->requests_refused, 4);
	assert_null(stack_conn_after(s->app.stack, 0));
}

static void port_is_shared_by_service_code(void **state)
{
	struct script *s = *state;
	struct listen_request request = app_listen_request(&s->app), two = request;

	two.more_services = (const uint32_t[]){ 11 };
	two.more_service_count = 1;
	assert_int_equal(listen_for(s, 10, two), 0);
	assert_int_equal(listen_for(s, 11, request), EADDRINUSE);
	assert_int_equal(listen_for(s, SERVICE_INVALID, request), EINVAL);
	s->app.options.dscp = 1; /* tells the two listeners apart */
	assert_int_equal(listen_for(s, 12, request), 0);

	for (uint16_t service = 10; service <= 12; service++) {
		peer_sends(s, REQUEST, .service = service, .from_port = service);
		expect_packet(s, RESPONSE, .service = service);
		assert_int_equal(s->last.traffic_class >> 2, service == 12);
		peer_sends(s, ACK, .from_port = service);
		assert_int_equal(app_info(&s->app).service, service);
		skip_packets(s);
	}
}

static void addresses_and_families_are_kept_apart(void **state)
{
	struct script *s = script_restart(state, true);
	struct listen_request request = app_listen_request(&s->app);

	request.address = ip_from_v4((const uint8_t[4]){ 0 });
	assert_int_equal(listen_for(s, 0, request), 0);
	request.address = s->app.tuple.remote;
	assert_int_equal(listen_for(s, 0, request), 0);
	peer_sends(s, REQUEST);
	expect_reset(s, CONNECTION_REFUSED);
	request.address = (struct ip_address){ 0 };
	assert_int_equal(listen_for(s, 0, request), EADDRINUSE);
	request.port = 0;
	assert_int_equal(listen_for(s, 0, request), 0);
	assert_in_range(listener_port(s->app.listener), 32768, 65535);
}

static void connection_that_the_owner_cannot_take_is_too_busy(void **state)
{
	struct script *s = start_listening(state);

	s->app.refuses_connections = true;
	peer_sends(s, REQUEST);
	expect_packet(s, RESPONSE);
	peer_sends(s, ACK);
	expect_reset(s, TOO_BUSY);
	assert_null(stack_conn_after(s->app.stack, 0));
}

static void closing_a_listener_resets_only_its_half_open_connections(void **state)
{
	struct script *s = open_connection(state);

	peer_sends(s, REQUEST, .from_port = 9);
	expect_packet(s, RESPONSE);
	listener_close(s->app.listener, s->now);
	assert_int_equal(expect_reset(s, ABORTED)->destination_port, 9);
	expect_state(s, OPEN);
	assert_int_equal(stats(s)->half_open + stats(s)->listeners, 0);
}

/* ---- RFC 5596 ---- */

static struct script *inviting(void **state)
{
	struct script *s = *state;
	struct listen_request request = app_listen_request(&s->app);

	request.invited = &s->app.tuple;
	assert_int_equal(listen_for(s, 42, request), 0);
	advance(s, 0);
	assert_int_equal(expect_packet(s, LISTEN, .service = 42)->seq, 0);
	return s;
}

static void invitation_is_sent_three_times_and_only_its_client_is_served(void **state)
{
	struct script *s = inviting(state);

	router_reports(s, PATH_PORT_UNREACHABLE, 0); /* soft */
	for (int i = 0; i < 2; i++) {
		advance(s, 200 * MILLISECOND - 1);
		expect_silence(s);
		advance(s, 1);
		expect_packet(s, LISTEN);
	}
	assert_int_equal(listener_state(s->app.listener), DCCP_STATE_INVITED);
	advance(s, 200 * MILLISECOND);
	assert_int_equal(listener_state(s->app.listener), DCCP_STATE_LISTEN);
	peer_sends(s, LISTEN, .service = 42);
	expect_silence(s);

	peer_sends(s, REQUEST, .service = 42, .from_port = 9);
	expect_reset(s, CONNECTION_REFUSED);
	peer_sends(s, REQUEST, .service = 42);
	expect_packet(s, RESPONSE);
}

static void request_ends_the_invitations(void **state)
{
	struct script *s = inviting(state);

	peer_sends(s, REQUEST, .service = 42);
	expect_packet(s, RESPONSE);
	advance(s, SECOND);
	expect_silence(s);
}

static void first_invitation_makes_a_client_repeat_its_request(void **state)
{
	struct script *s = start_connecting(state);

	peer_sends(s, LISTEN, .service = 5);
	expect_silence(s);
	peer_sends(s, LISTEN, .options = BYTES(MANDATORY, 3), .payload = TEXT("ignored"));
	expect_packet(s, REQUEST);
	peer_sends(s, LISTEN);
	advance(s, 2 * SECOND - 1);
	expect_silence(s);
	peer_sends(s, RESPONSE);
	expect_packet(s, ACK);
	peer_sends(s, LISTEN);
	expect_silence(s);
	expect_state(s, PARTOPEN);
}

/* ---- Init Cookies (RFC 4340 8.1.4) ---- */

struct echo {
	uint8_t bytes[255];
	struct bytes option;
};

static struct script *cookie_received(void **state, struct echo *echo)
{
	struct script *s = start_listening(state);
	struct option cookie;

	set_limit(s, cookies, COOKIES_ALWAYS);
	peer_sends(s, REQUEST, .payload = TEXT("hello"),
		   .options = BYTES(MANDATORY, CHANGE_L, 4, ECN_INCAPABLE, 1, CHANGE_L, 5,
				    ACK_RATIO, 0, 7));
	expect_packet(s, RESPONSE,
		      .options =
			      BYTES(CONFIRM_R, 5, ACK_RATIO, 0, 7, OPTION_DATA_DROPPED, 3, 0x80));
	assert_null(stack_conn_after(s->app.stack, 0));
	assert_true(has_option(s, OPTION_INIT_COOKIE, &cookie));
	echo->option = (struct bytes){ echo->bytes, cookie.length + 2U };
	memcpy(echo->bytes, cookie.data - 2, echo->option.length);
	return s;
}

static void cookie_restores_the_connection_with_its_features(void **state)
{
	struct echo echo;
	struct script *s = cookie_received(state, &echo);
	seqno response = s->our_seq;

	advance(s, 60 * SECOND); /* the key has been replaced once */
	peer_sends(s, DATAACK, .options = echo.option, .payload = TEXT("data"));
	expect_packet(s, ACK, .seq = response + 1, .ack = s->peer_seq);
	expect_state(s, OPEN);
	assert_int_equal(s->app.datagrams, 1);
	assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_ACK_RATIO), 7);
	assert_int_equal(app_feature(&s->app, REMOTE, FEATURE_ECN_INCAPABLE), 1);
	assert_int_equal(app_info(&s->app).rtt_us, 0); /* the rebuilt Response gives no sample */

	echo.bytes[5] ^= 1; /* once open, it is ignored */
	peer_sends(s, DATAACK, .options = echo.option);
	assert_int_equal(s->app.datagrams, 2);
}

static void altered_borrowed_or_stale_cookie_is_refused(void **state)
{
	struct echo echo;
	struct script *s = cookie_received(state, &echo);
	seqno response = s->our_seq;

	for (size_t i = 2; i < echo.option.length; i++) {
		echo.bytes[i] ^= 2;
		peer_sends(s, ACK, .ack = response, .options = echo.option);
		expect_reset(s, BAD_INIT_COOKIE);
		echo.bytes[i] ^= 2;
	}
	peer_sends(s, ACK, .ack = response, .options = BYTES(OPTION_INIT_COOKIE, 3, 1));
	expect_reset(s, BAD_INIT_COOKIE);
	peer_sends(s, ACK, .ack = response, .options = echo.option, .from_port = 9);
	expect_reset(s, BAD_INIT_COOKIE);
	advance(s, 120 * SECOND);
	peer_sends(s, ACK, .ack = response, .options = echo.option);
	expect_reset(s, BAD_INIT_COOKIE);
	assert_int_equal(s->app.accepted, 0);
}

static void client_echoes_cookies_in_order_until_it_is_open(void **state)
{
	struct script *s = start_connecting(state);
	struct bytes cookies = BYTES(OPTION_INIT_COOKIE, 4, 1, 2, OPTION_INIT_COOKIE, 3, 9);

	peer_sends(s, RESPONSE, .options = cookies);
	assert_memory_equal(expect_packet(s, ACK)->options, cookies.at, cookies.length);
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK, .options = cookies);
	peer_sends(s, RESPONSE, .options = BYTES(OPTION_INIT_COOKIE, 3, 7));
	expect_packet(s, ACK, .options = BYTES(OPTION_INIT_COOKIE, 3, 7));
	peer_sends(s, ACK);
	peer_sends(s, SYNC);
	expect_packet(s, SYNCACK);
	assert_false(has_option(s, OPTION_INIT_COOKIE, NULL));
}

static bool request_gets_cookie(struct script *s, uint16_t port)
{
	peer_sends(s, REQUEST, .from_port = port);
	expect_packet(s, RESPONSE);
	return has_option(s, OPTION_INIT_COOKIE, NULL);
}

static void cookies_that_leave_no_room_for_confirms_cause_no_flood(void **state)
{
	static const uint8_t filler[OPTION_MAX_DATA];
	struct script *s = start_connecting(state);
	struct option_writer options;

	advance(s, 10 * MICROSECOND);
	option_writer_init(&options, 900);
	for (uint8_t number = 20; number < 90; number++)
		option_put(&options, CHANGE_L, (const uint8_t[]){ number, 1 }, 2);
	peer_sends(s, RESPONSE, .options = { options.bytes, options.length });
	option_writer_init(&options, 900);
	for (int i = 0; i < 3; i++)
		option_put(&options, OPTION_INIT_COOKIE, filler, sizeof(filler));
	option_put(&options, OPTION_INIT_COOKIE, filler, 1);
	s->app.options.data_checksum = s->app.options.send_coverage = 1; /* two more Changes */
	app_update(&s->app);
	peer_sends(s, RESPONSE, .options = { options.bytes, options.length });
	advance(s, SECOND);
	assert_in_range(s->sent, 1, 20);
}

static void cookies_begin_at_the_threshold_and_end_soon_after_the_flood(void **state)
{
	struct script *s = start_listening(state);

	for (uint16_t port = 1; port <= 1000; port++)
		assert_int_equal(request_gets_cookie(s, port), port > 256);
	assert_int_equal(stats(s)->half_open, 256);
	assert_int_equal(stats(s)->cookies_sent, 1000 - 256);
	advance(s, 10 * SECOND);
	assert_false(request_gets_cookie(s, 2000));
	assert_int_equal(stats(s)->half_open, 256);
}

/* ---- Bounds ---- */

static void without_cookies_the_oldest_half_open_makes_room(void **state)
{
	struct script *s = start_listening(state);

	set_limit(s, cookies, COOKIES_NEVER);
	for (uint16_t port = 1; port <= 3000; port++)
		assert_false(request_gets_cookie(s, port));
	assert_int_equal(stats(s)->half_open, 1024);
	assert_int_equal(conn_tuple(stack_conn_after(s->app.stack, 0))->remote_port, 3000 - 1023);
}

static void timewait_and_open_connections_are_bounded(void **state)
{
	struct script *s = open_connection(state);
	struct connect_request request = app_connect_request(&s->app);
	struct conn *conn;

	set_limit(s, max_timewait, 10);
	for (uint16_t port = 1; port <= 30; port++) {
		request_gets_cookie(s, port);
		peer_sends(s, ACK, .from_port = port);
		expect_packet(s, ACK);
		peer_sends(s, RESET, .from_port = port);
	}
	assert_int_equal(stats(s)->timewait, 10);
	assert_int_equal(stats(s)->timewait_evicted, 20);

	set_limit(s, max_connections, 1);
	peer_sends(s, REQUEST, .from_port = 99);
	expect_reset(s, TOO_BUSY);
	assert_int_equal(stack_connect(s->app.stack, &request, &conn), ENOBUFS);
}

/* RFC 4340 8.1.3, for every kind of Reset that a stranger can provoke. */
static void resets_are_rate_limited(void **state)
{
	struct script *s = start_listening(state);

	for (int i = 0; i < 4000; i++) {
		peer_sends(s, DATA);
		peer_sends(s, REQUEST, .service = 5);
		peer_sends(s, REQUEST, .options = BYTES(MANDATORY, 3));
		skip_packets(s);
		advance(s, SECOND / 4000);
	}
	assert_in_range(stats(s)->resets_sent, 1024, 1024 + 64);
	assert_int_equal(stats(s)->resets_sent + stats(s)->resets_suppressed, 12000);
}

/* A Response can be many times the size of its Request, whose source may be forged. */
static void repeated_requests_get_few_responses(void **state)
{
	struct script *s = start_listening(state);

	for (int i = 0; i < 50; i++) {
		peer_sends(s, REQUEST);
		peer_sends(s, REQUEST, .seq = s->peer_seq);
		advance(s, SECOND / 50);
	}
	assert_int_equal(s->sent, 4);
	skip_packets(s);
	peer_sends(s, REQUEST);
	expect_packet(s, RESPONSE, .ack = s->peer_seq);
}

static void flood_of_requests_gets_little_handshake_data(void **state)
{
	static const uint8_t data[DCCP_MAX_HANDSHAKE_DATA];
	struct script *s = *state;
	struct listen_request request = app_listen_request(&s->app);
	unsigned int with_data = 0;

	request.handshake_data = data;
	request.handshake_length = sizeof(data);
	assert_int_equal(listen_for(s, 0, request), 0);
	for (int i = 0; i < 2000; i++) {
		peer_sends(s, REQUEST);
		with_data += expect_packet(s, RESPONSE)->payload_length > 0;
		/* This ends it, so the half-open connections never reach the cookie threshold. */
		peer_sends(s, REQUEST, .options = BYTES(MANDATORY, 3));
		skip_packets(s);
	}
	assert_int_equal(with_data, 1024);
}

static void requests_cannot_make_a_half_open_connection_grow(void **state)
{
	struct script *s = start_listening(state);
	uint32_t capacity;

	peer_sends(s, REQUEST, .options = BYTES(CHANGE_L, 9, SEQUENCE_WINDOW, 1, 0, 0, 0, 0, 0));
	capacity = stack_conn_after(s->app.stack, 0)->first.received.capacity;
	for (int i = 1; i < 100; i++)
		peer_sends(s, REQUEST, .seq = s->peer_seq + 70 * (seqno)i);
	peer_sends(s, REQUEST, .seq = s->peer_seq + 1000000);
	assert_int_equal(stack_conn_after(s->app.stack, 0)->first.received.capacity, capacity);
}

static void broadcast_and_multicast_get_no_answer(void **state)
{
	const struct ip_address addresses[] = {
		ip_from_v4((const uint8_t[]){ 255, 255, 255, 255 }),
		ip_from_v4((const uint8_t[]){ 224, 0, 0, 1 }),
		ip_from_v4((const uint8_t[]){ 0, 0, 0, 0 }),
		{ { 0xff, 2, [15] = 1 } },
		{ { 0 } },
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(addresses); i++) {
		struct script *s = script_restart(state, !ip_is_v4(&addresses[i / 2]));
		struct connect_request request;

		start_listening(state);
		*(i % 2 ? &s->app.tuple.local : &s->app.tuple.remote) = addresses[i / 2];
		peer_sends(s, REQUEST);
		peer_sends(s, DATA);
		expect_silence(s);
		assert_int_equal(stats(s)->dropped_bad_address, 2);
		request = app_connect_request(&s->app);
		assert_int_equal(stack_connect(s->app.stack, &request, &s->app.conn), EINVAL);
	}
}

static void every_ephemeral_port_is_used_before_they_run_out(void **state)
{
	struct script *s = *state;
	struct connect_request request = app_connect_request(&s->app);
	uint64_t id = 0, count = 0;
	struct conn *conn;

	request.tuple.local_port = 0;
	for (int i = 0; i < 32768; i++)
		assert_int_equal(stack_connect(s->app.stack, &request, &conn), 0);
	assert_int_equal(stack_connect(s->app.stack, &request, &conn), EADDRNOTAVAIL);
	for (; (conn = stack_conn_after(s->app.stack, id)); id = conn_id(conn))
		count++;
	assert_int_equal(count, 32768);
}

/* Version 0.1 took 3256 bytes. Multipath and all that came since may add a tenth to that. */
static void a_connection_with_one_path_stays_small(void **state)
{
	(void)state;
	assert_in_range(sizeof(struct conn), 1, 3256 * 11 / 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(request_is_refused_with_the_reason),
		SCRIPT_TEST(port_is_shared_by_service_code),
		SCRIPT_TEST(addresses_and_families_are_kept_apart),
		SCRIPT_TEST(connection_that_the_owner_cannot_take_is_too_busy),
		SCRIPT_TEST(closing_a_listener_resets_only_its_half_open_connections),
		SCRIPT_TEST(invitation_is_sent_three_times_and_only_its_client_is_served),
		SCRIPT_TEST(request_ends_the_invitations),
		SCRIPT_TEST(first_invitation_makes_a_client_repeat_its_request),
		SCRIPT_TEST(cookie_restores_the_connection_with_its_features),
		SCRIPT_TEST(altered_borrowed_or_stale_cookie_is_refused),
		SCRIPT_TEST(client_echoes_cookies_in_order_until_it_is_open),
		SCRIPT_TEST(cookies_that_leave_no_room_for_confirms_cause_no_flood),
		SCRIPT_TEST(cookies_begin_at_the_threshold_and_end_soon_after_the_flood),
		SCRIPT_TEST(without_cookies_the_oldest_half_open_makes_room),
		SCRIPT_TEST(timewait_and_open_connections_are_bounded),
		SCRIPT_TEST(resets_are_rate_limited),
		SCRIPT_TEST(repeated_requests_get_few_responses),
		SCRIPT_TEST(flood_of_requests_gets_little_handshake_data),
		SCRIPT_TEST(requests_cannot_make_a_half_open_connection_grow),
		SCRIPT_TEST(broadcast_and_multicast_get_no_answer),
		SCRIPT_TEST(every_ephemeral_port_is_used_before_they_run_out),
		cmocka_unit_test(a_connection_with_one_path_stays_small),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
