/* Connect, listen, accept, options and figures. */
#include "tests/e2e/library/rig.h"

#include <stdlib.h>

static uint16_t port_of(const struct sockaddr_storage *address)
{
	return ntohs(((const struct sockaddr_in *)address)->sin_port);
}

SCENARIO(both_ends_agree_on_addresses)
{
	struct pair pair = open_pair("", "");
	struct sockaddr_in far = far_address(PORT);
	struct sockaddr_storage local, peer;

	assert_int_equal(dccp_peer_address(pair.client, &peer), 0);
	assert_memory_equal(&peer, &far, sizeof(far));
	assert_int_equal(dccp_local_address(pair.client, &local), 0);
	assert_int_equal(dccp_peer_address(pair.server, &peer), 0);
	assert_memory_equal(&local, &peer, sizeof(far));
	assert_true(port_of(&local) >= 1024);
	close_pair(pair);
}

SCENARIO(a_listener_on_port_0_gets_a_free_one)
{
	struct dccp_socket *listener = new_server(""), *client;
	struct sockaddr_storage local;

	assert_int_equal(dccp_listen(listener, 0), 0);
	assert_int_equal(dccp_local_address(listener, &local), 0);
	assert_int_equal(info_of(listener).state, DCCP_STATE_LISTEN);
	client = new_client("", 0);
	assert_int_equal(connect_far(client, port_of(&local)), 0);
	close_pair((struct pair){ client, listener });
}

SCENARIO(a_port_is_taken_until_its_listener_closes)
{
	struct dccp_socket *first = listening("", 0), *second = new_server("");

	assert_int_equal(bind_far(second, PORT), 0);
	expect_failure(dccp_listen(second, 0), EADDRINUSE, "port 7000 is in use");
	close_pair((struct pair){ first, second });
	for (int i = 0; i < 200; i++)
		dccp_close(listening("", 0));
}

SCENARIO(an_address_of_another_daemon_cannot_be_bound)
{
	struct dccp_socket *socket = new_client("", 0);

	assert_int_equal(bind_far(socket, PORT), 0);
	expect_failure(dccp_listen(socket, 0), EADDRNOTAVAIL, "not an address of dccpd, which has");
	dccp_close(socket);
}

SCENARIO(a_refusal_names_its_reset_code)
{
	struct dccp_socket *listener = listening("service=SC:ours", 0);
	struct dccp_socket *wrong_port = new_client("", 0),
			   *wrong_code = new_client("service=9", 0);

	expect_failure(connect_far(wrong_port, PORT + 1), ECONNREFUSED, "listening on that port");
	expect_failure(connect_far(wrong_code, PORT), ECONNREFUSED, "8 (Bad Service Code)");
	assert_int_equal(dccp_reset_code(wrong_code, NULL, 0), DCCP_RESET_BAD_SERVICE_CODE);
	expect_failure(dccp_send(wrong_code, "x", 1), ECONNREFUSED, "Bad Service Code");
	expect_failure(connect_far(wrong_code, PORT), EINVAL, "open a new one");
	close_pair((struct pair){ wrong_port, wrong_code });
	dccp_close(listener);
}

SCENARIO(a_timeout_suggests_causes)
{
	struct dccp_socket *client = new_client("connect_timeout=200", 0);

	lab("partition");
	expect_failure(connect_far(client, PORT), ETIMEDOUT, "firewall");
	dccp_close(client);
}

SCENARIO(a_connect_turns_writable_only_when_it_is_over)
{
	struct dccp_socket *listener = listening("", 0), *client = new_client("", DCCP_NONBLOCK);
	char big[1400] = "";

	lab("partition");
	expect_failure(connect_far(client, PORT), EINPROGRESS, "");
	assert_int_equal(info_of(client).state, DCCP_STATE_REQUEST);
	assert_false(is_ready(client, POLLIN | POLLOUT, 100));
	expect_failure(dccp_connect_result(client), EINPROGRESS, "");
	expect_failure(dccp_send(client, "x", 1), EAGAIN, "");
	expect_failure(connect_far(client, PORT), EALREADY, "");
	lab("heal");
	assert_true(is_ready(client, POLLOUT, TIMEOUT_MS));
	assert_int_equal(dccp_connect_result(client), 0);
	assert_false(is_ready(client, POLLIN, 0));
	for (int i = 0; i < 20; i++) /* more than the shrunken buffer would hold */
		assert_int_equal(dccp_send(client, big, sizeof(big)), sizeof(big));
	close_pair((struct pair){ client, listener });
}

SCENARIO(a_refused_connect_turns_writable_too)
{
	struct dccp_socket *client = new_client("", DCCP_NONBLOCK);

	expect_failure(connect_far(client, PORT), EINPROGRESS, "");
	assert_true(is_ready(client, POLLOUT, TIMEOUT_MS));
	expect_failure(dccp_connect_result(client), ECONNREFUSED, "Reset Code");
	expect_failure(dccp_connect_result(client), ECONNREFUSED, "Reset Code");
	dccp_close(client);
}

SCENARIO(a_connect_can_be_given_up)
{
	struct dccp_socket *client = new_client("connect_timeout=3600s", DCCP_NONBLOCK);

	lab("partition");
	expect_failure(connect_far(client, PORT), EINPROGRESS, "");
	assert_int_equal(dccp_shutdown(client), 0);
	assert_true(is_ready(client, POLLOUT, TIMEOUT_MS));
	expect_failure(dccp_connect_result(client), ECONNABORTED, "cannot connect");
	dccp_close(client);
}

SCENARIO(the_backlog_is_exact)
{
	struct dccp_socket *listener = listening("", 2), *clients[4], *accepted;

	for (int i = 0; i < 4; i++)
		clients[i] = new_client("", 0);
	assert_int_equal(connect_far(clients[0], PORT), 0);
	assert_int_equal(connect_far(clients[1], PORT), 0);
	lab("await 2 waiting");
	expect_failure(connect_far(clients[2], PORT), ECONNREFUSED, "Too Busy");
	accepted = dccp_accept(listener, 0);
	assert_non_null(accepted);
	lab("await 1 waiting");
	assert_int_equal(connect_far(clients[3], PORT), 0);
	lab("await 2 waiting");

	/* Those that were never accepted close with the listener. */
	dccp_close(listener);
	expect_failure(dccp_recv(clients[1], NULL, 0), EPIPE, "closed");
	expect_failure(dccp_recv(clients[3], NULL, 0), EPIPE, "closed");
	send_text(accepted, "still here");
	expect_text(clients[0], "still here");
	for (int i = 0; i < 4; i++)
		dccp_close(clients[i]);
	dccp_close(accepted);
}

SCENARIO(many_connections_wait_with_their_data_even_after_closing)
{
	enum {
		COUNT = 200
	};
	struct dccp_socket *listener = listening("", 0);
	bool seen[COUNT] = { false };

	assert_int_equal(dccp_set_nonblocking(listener, 1), 0);
	expect_null(dccp_accept(listener, 0), EAGAIN, "");
	for (int i = 0; i < COUNT; i++) {
		struct dccp_socket *client = new_client("", 0);

		assert_int_equal(connect_far(client, PORT), 0);
		assert_int_equal(dccp_send(client, &(uint8_t){ (uint8_t)i }, 1), 1);
		dccp_close(client);
	}
	for (int i = 0; i < COUNT; i++) {
		struct dccp_socket *server;
		uint8_t number = 0;

		assert_true(is_ready(listener, POLLIN, TIMEOUT_MS));
		server = dccp_accept(listener, 0);
		assert_non_null(server);
		assert_int_equal(dccp_recv(server, &number, 1), 1);
		assert_true(number < COUNT && !seen[number]);
		seen[number] = true;
		expect_failure(dccp_recv(server, NULL, 0), EPIPE, "closed");
		dccp_close(server);
	}
	assert_false(is_ready(listener, POLLIN, 0));
	dccp_close(listener);
}

SCENARIO(further_services_and_handshake_data_reach_the_daemon)
{
	struct dccp_socket *listener = new_server("service=1");
	char text[16] = "";
	struct dccp_message message = { .data = text, .capacity = sizeof(text) };
	struct pair pair;

	assert_int_equal(dccp_add_service(listener, 2), 0);
	assert_int_equal(dccp_set_handshake_data(listener, "welcome", 7), 0);
	assert_int_equal(bind_far(listener, PORT), 0);
	assert_int_equal(dccp_listen(listener, 0), 0);
	pair.client = new_client("service=2", 0);
	assert_int_equal(dccp_set_handshake_data(pair.client, "knock", 5), 0);
	assert_int_equal(connect_far(pair.client, PORT), 0);
	pair.server = dccp_accept(listener, 0);
	assert_non_null(pair.server);
	assert_int_equal(info_of(pair.server).service, 2);
	expect_text(pair.server, "knock");
	assert_int_equal(dccp_recv_batch(pair.client, &message, 1), 1);
	assert_string_equal(text, "welcome");
	assert_int_equal(message.flags, DCCP_MSG_HANDSHAKE);
	close_pair(pair);
	dccp_close(listener);
}

SCENARIO(an_invitation_admits_one_client)
{
	struct dccp_socket *guest = new_client("", 0), *stranger = new_client("", 0), *listener;
	struct pair probe = open_pair("", "");
	struct sockaddr_storage near;

	assert_int_equal(dccp_local_address(probe.client, &near), 0);
	((struct sockaddr_in *)&near)->sin_port = htons(5000);
	assert_int_equal(dccp_bind(guest, (struct sockaddr *)&near, sizeof(near)), 0);
	listener = new_server("");
	assert_int_equal(bind_far(listener, PORT + 1), 0);
	assert_int_equal(dccp_invite(listener, (struct sockaddr *)&near, sizeof(near)), 0);
	assert_int_equal(dccp_listen(listener, 0), 0);
	expect_failure(connect_far(stranger, PORT + 1), ECONNREFUSED, "Reset Code");
	assert_int_equal(connect_far(guest, PORT + 1), 0);
	close_pair((struct pair){ guest, stranger });
	close_pair(probe);
	dccp_close(listener);
}

static int64_t option_of(struct dccp_socket *socket, enum dccp_option option)
{
	int64_t value = -1;

	assert_int_equal(dccp_get_option(socket, option, &value), 0);
	return value;
}

SCENARIO(options_have_defaults_are_inherited_and_change)
{
	struct dccp_socket *fresh = new_client("dscp=46", 0);
	struct pair pair = open_pair("", "linger=7s");

	assert_int_equal(option_of(fresh, DCCP_OPT_DSCP), 46);
	assert_int_equal(option_of(fresh, DCCP_OPT_LINGER), 5000);
	assert_int_equal(option_of(pair.client, DCCP_OPT_LINGER), 5000);
	assert_int_equal(option_of(pair.server, DCCP_OPT_LINGER), 7000);

	assert_int_equal(dccp_set_option(pair.client, DCCP_OPT_RECEIVE_TIMEOUT, 20), 0);
	(void)info_of(pair.client); /* it reloads the daemon's copy */
	assert_int_equal(option_of(pair.client, DCCP_OPT_RECEIVE_TIMEOUT), 20);
	expect_failure(dccp_recv(pair.client, NULL, 0), EAGAIN, "timeout");
	expect_failure(dccp_set_option(pair.client, DCCP_OPT_SERVICE, 1), EISCONN, "service");
	expect_failure(dccp_set_option(pair.client, DCCP_OPT_TX_CCIDS, 99), EPROTONOSUPPORT,
		       "CCID");

	assert_int_equal(dccp_set_option(fresh, DCCP_OPT_TX_CCIDS, 99), 0);
	expect_failure(connect_far(fresh, PORT), EPROTONOSUPPORT, "CCID");
	close_pair(pair);
	dccp_close(fresh);
}

SCENARIO(figures_describe_the_connection_and_outlast_it)
{
	struct pair pair = open_pair("ccid=2", "");
	uint64_t longer[512], shorter[2] = { 0, 77 };
	struct dccp_info info;

	send_text(pair.client, "hello");
	expect_text(pair.server, "hello");
	send_text(pair.server, "hi");
	expect_text(pair.client, "hi");
	info = info_of(pair.client);
	assert_int_equal(info.state, DCCP_STATE_OPEN);
	assert_int_equal(info.tx_ccid, 2);
	assert_int_equal(info.path_mtu, 1500);
	assert_int_equal(info.max_packet_size, dccp_max_packet_size(pair.client));
	assert_in_range(info.max_packet_size, 1400, 1500 - 20 - 16);
	assert_true(info.rtt_us > 0 && info.allowed_rate_bps > 0);
	expect_failure(dccp_reset_code(pair.client, NULL, 0), ENOMSG, "no Reset");

	/* Programs built against an older or a newer header. */
	memset(longer, 0xff, sizeof(longer));
	assert_int_equal(dccp_get_info(pair.client, (void *)longer, sizeof(longer)), 0);
	assert_int_equal(longer[sizeof(longer) / 8 - 1], 0);
	assert_int_equal(dccp_get_info(pair.client, (void *)shorter, 8), 0);
	assert_true(shorter[0] == info.id && shorter[1] == 77);

	dccp_close(pair.server);
	expect_failure(dccp_recv(pair.client, NULL, 0), EPIPE, "closed");
	info = info_of(pair.client);
	assert_true(info.bytes_sent == 5 && info.bytes_received == 2);
	assert_int_equal(dccp_reset_code(pair.client, NULL, 0), DCCP_RESET_CLOSED);
	dccp_close(pair.client);
}

SCENARIO(management_takes_json)
{
	struct dccp_socket *listener = listening("", 0);
	char *reply = dccp_manage("{\"command\": \"list\"}");

	assert_true(reply && strstr(reply, "\"LISTEN\""));
	free(reply);
	expect_null(dccp_manage("list"), EINVAL, "not JSON");
	expect_null(dccp_manage("{\"command\": \"\\u001b[2J\"}"), EOPNOTSUPP, "'\\x1b[2J'");
	dccp_close(listener);
}
