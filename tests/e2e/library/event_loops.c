/* DCCP_ASYNC sockets and queries, above all while the daemon is stopped. */
#include "tests/e2e/library/rig.h"

#include <stdlib.h>
#include <sys/un.h>
#include <unistd.h>

/* A call that waits for a stopped daemon takes 5 s. */
#define expect_no_wait(since) assert_true(dccp_now() - (since) < 4000 * MS)

static bool is_answered(const struct dccp_query *query, int wait_ms)
{
	struct pollfd watch = { .fd = dccp_query_fd(query), .events = POLLIN };

	return poll(&watch, 1, wait_ms) == 1;
}

/* Frees the query. */
static struct dccp_info answer_to(struct dccp_query *query)
{
	struct dccp_info info;

	assert_non_null(query);
	assert_true(is_answered(query, TIMEOUT_MS));
	assert_int_equal(dccp_query_info(query, &info, sizeof(info)), 0);
	dccp_query_free(query);
	return info;
}

static int64_t option_of(struct dccp_socket *socket, enum dccp_option option)
{
	int64_t value = -1;

	assert_int_equal(dccp_get_option(socket, option, &value), 0);
	return value;
}

static struct pair open_async_pair(int flags)
{
	struct dccp_socket *listener = listening("", 0);
	struct pair pair = { .client = new_client("", flags) };

	expect_failure(connect_far(pair.client, PORT), EINPROGRESS, "not over yet");
	assert_true(is_ready(pair.client, POLLOUT, TIMEOUT_MS));
	assert_int_equal(dccp_connect_result(pair.client), 0);
	pair.server = dccp_accept(listener, 0);
	assert_non_null(pair.server);
	dccp_close(listener);
	return pair;
}

/* Of the daemon that was last used. A connection stays in the backlog when it is closed. */
static void fill_backlog(void)
{
	struct sockaddr_un daemon = { .sun_family = AF_UNIX };
	const char *path = getenv("DCCPD_SOCKET");
	int error = 0;

	strncpy(daemon.sun_path, path ? path : "", sizeof(daemon.sun_path) - 1);
	for (int i = 0; i <= 2 * SOMAXCONN && !error; i++) {
		int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0);

		error = fd < 0 || connect(fd, (struct sockaddr *)&daemon, sizeof(daemon)) < 0
				? errno
				: 0;
		if (fd >= 0)
			close(fd);
	}
	assert_int_equal(error, EAGAIN);
}

SCENARIO(a_connect_outlasts_a_stopped_daemon)
{
	struct dccp_socket *listener = listening("", 0), *client = new_client("", DCCP_ASYNC);
	struct dccp_socket *server;
	int64_t value;

	lab("freeze near");
	expect_failure(connect_far(client, PORT), EINPROGRESS, "not over yet");
	assert_int_equal(dccp_set_option(client, DCCP_OPT_DSCP, 46), 0);
	expect_failure(dccp_get_option(client, DCCP_OPT_LINGER, &value), EAGAIN, "defaults");
	expect_null(dccp_ask_info(client), ENOTCONN, "not made");
	expect_failure(dccp_connect_result(client), EINPROGRESS, "not over yet");
	assert_false(is_ready(client, POLLOUT, 0));
	lab("thaw near");
	assert_true(is_ready(client, POLLOUT, TIMEOUT_MS));
	assert_int_equal(dccp_connect_result(client), 0);
	assert_true(dccp_max_packet_size(client) > 1000);
	assert_int_equal(option_of(client, DCCP_OPT_LINGER), 5000);
	assert_int_equal(answer_to(dccp_ask_info(client)).tx_ccid, 2);
	assert_int_equal(option_of(client, DCCP_OPT_DSCP), 46); /* as the answer has it */
	server = dccp_accept(listener, 0);
	send_text(client, "hello");
	expect_text(server, "hello");
	close_pair((struct pair){ client, server });
	dccp_close(listener);
}

SCENARIO(a_refusal_comes_with_the_result)
{
	struct dccp_socket *first = listening("", 0), *second = dccp_open(DCCP_ASYNC), *client;

	assert_int_equal(bind_far(second, PORT), 0);
	expect_failure(dccp_listen(second, 0), EINPROGRESS, "not answered");
	assert_true(is_ready(second, POLLIN, TIMEOUT_MS));
	expect_null(dccp_accept(second, 0), EADDRINUSE, "port 7000 is in use");
	expect_failure(dccp_listen_result(second), EADDRINUSE, "port 7000 is in use");
	close_pair((struct pair){ first, second });

	client = new_client("", DCCP_ASYNC);
	expect_failure(connect_far(client, 0), EINPROGRESS, "not over yet");
	assert_true(is_ready(client, POLLOUT, TIMEOUT_MS));
	expect_failure(dccp_connect_result(client), EINVAL, "port 0");
	dccp_close(client);
}

SCENARIO(a_listen_outlasts_a_stopped_daemon)
{
	struct dccp_socket *listener;
	struct pair pair;

	dccp_close(new_server("")); /* chooses the far daemon */
	listener = dccp_open(DCCP_ASYNC);
	lab("freeze far");
	assert_int_equal(bind_far(listener, PORT), 0);
	expect_failure(dccp_listen(listener, 0), EINPROGRESS, "not answered");
	expect_failure(dccp_listen_result(listener), EINPROGRESS, "not answered");
	expect_null(dccp_accept(listener, 0), EAGAIN, "not ready");
	lab("thaw far");
	assert_true(is_ready(listener, POLLIN, TIMEOUT_MS));
	assert_int_equal(dccp_listen_result(listener), 0);
	pair.client = new_client("", 0);
	assert_int_equal(connect_far(pair.client, PORT), 0);
	assert_true(is_ready(listener, POLLIN, TIMEOUT_MS));
	pair.server = dccp_accept(listener, DCCP_ASYNC);
	assert_non_null(pair.server);
	close_pair(pair);
	dccp_close(listener);
}

SCENARIO(an_abort_is_not_overtaken_by_the_close)
{
	struct pair pair = open_async_pair(DCCP_ASYNC);
	struct dccp_query *last;
	struct dccp_info info;
	char byte;

	send_text(pair.client, "hello");
	expect_text(pair.server, "hello");
	lab("freeze near");
	expect_failure(dccp_get_info(pair.client, &info, sizeof(info)), EAGAIN, "no figures");
	expect_failure(dccp_reset_code(pair.client, NULL, 0), ENOMSG, "no Reset");
	assert_int_equal(dccp_abort(pair.client, "enough"), 0);
	last = dccp_ask_info(pair.client);
	dccp_close(pair.client);
	expect_failure(dccp_query_info(last, &info, sizeof(info)), EINPROGRESS, "not answered");
	assert_false(is_answered(last, 0));
	lab("thaw near");
	assert_int_equal(answer_to(last).datagrams_sent, 1);
	expect_failure(dccp_recv(pair.server, &byte, 1), ECONNRESET, "enough");
	dccp_close(pair.server);
}

SCENARIO(a_query_gives_the_figures_of_an_ended_connection)
{
	struct pair pair = open_async_pair(DCCP_ASYNC);

	send_text(pair.server, "unread");
	dccp_close(pair.server);
	assert_true(is_ready(pair.client, POLLRDHUP, TIMEOUT_MS));
	lab("freeze near");
	assert_int_equal(answer_to(dccp_ask_info(pair.client)).datagrams_received, 1);
	assert_int_equal(info_of(pair.client).datagrams_received, 1);
	expect_text(pair.client, "unread");
	lab("thaw near");
	dccp_close(pair.client);
}

SCENARIO(an_old_answer_undoes_nothing)
{
	struct pair pair = open_async_pair(DCCP_ASYNC);
	struct dccp_query *old = dccp_ask_info(pair.client);

	assert_true(is_answered(old, TIMEOUT_MS));
	assert_int_equal(dccp_set_option(pair.client, DCCP_OPT_LINGER, 123), 0);
	send_text(pair.client, "hello");
	expect_text(pair.server, "hello");
	assert_int_equal(answer_to(dccp_ask_info(pair.client)).datagrams_sent, 1);
	assert_int_equal(answer_to(old).datagrams_sent, 1);
	assert_int_equal(option_of(pair.client, DCCP_OPT_LINGER), 123);
	close_pair(pair);
}

SCENARIO(nothing_waits_for_a_full_backlog)
{
	struct pair pair = open_async_pair(DCCP_ASYNC);
	struct dccp_socket *late = new_client("", DCCP_ASYNC);
	struct dccp_query *query;
	uint64_t began;

	lab("freeze near");
	fill_backlog();
	began = dccp_now();
	expect_failure(connect_far(late, PORT), ENETDOWN, "takes no more requests");
	expect_null(dccp_ask_info(pair.client), ENETDOWN, "takes no more requests");
	expect_null(dccp_ask_manage("{}"), ENETDOWN, "takes no more requests");
	expect_failure(dccp_abort(pair.client, NULL), ENETDOWN, "takes no more requests");
	assert_int_equal(dccp_set_option(pair.client, DCCP_OPT_LINGER, 123), 0);
	expect_no_wait(began);
	lab("thaw near");
	eventually(dccp_set_option(pair.client, DCCP_OPT_DSCP, 1) == 0 &&
		   (query = dccp_ask_info(pair.client)) != NULL);
	(void)answer_to(query);
	(void)answer_to(dccp_ask_info(pair.client));
	assert_int_equal(option_of(pair.client, DCCP_OPT_LINGER), 123);
	dccp_close(late);
	close_pair(pair);
}

SCENARIO(a_query_fails_when_the_daemon_dies)
{
	struct pair pair = open_async_pair(DCCP_ASYNC);
	struct dccp_query *status = dccp_ask_manage("{\"command\":\"status\"}"), *figures;
	struct dccp_info info;
	char *reply;

	assert_true(is_answered(status, TIMEOUT_MS));
	reply = dccp_query_reply(status);
	assert_true(reply && strstr(reply, "\"version\""));
	free(reply);
	dccp_query_free(status);
	lab("freeze near");
	figures = dccp_ask_info(pair.client);
	lab("kill near");
	assert_true(is_answered(figures, TIMEOUT_MS));
	expect_failure(dccp_query_info(figures, &info, sizeof(info)), ENETDOWN, "dccpd at");
	dccp_query_free(figures);
	assert_int_equal(dccp_abort(pair.server, NULL), 0);
	close_pair(pair);
}

/* With a datagram unread, a sender has to ask for news of the maximum packet size. */
SCENARIO(nonblocking_sends_and_connects_do_not_wait_for_the_daemon)
{
	struct pair pair = open_async_pair(DCCP_NONBLOCK);
	struct dccp_socket *second = new_client("", DCCP_NONBLOCK);
	uint64_t began;

	send_text(pair.server, "unread");
	assert_true(is_ready(pair.client, POLLIN, TIMEOUT_MS));
	lab("freeze near");
	for (int i = 0; i < 6; i++) {
		began = dccp_now();
		send_text(pair.client, "hello");
		expect_no_wait(began);
		(void)poll(NULL, 0, 210);
	}
	expect_failure(connect_far(second, PORT), EINPROGRESS, "not over yet");
	lab("thaw near");
	assert_true(is_ready(second, POLLOUT, TIMEOUT_MS));
	expect_failure(dccp_connect_result(second), ECONNREFUSED, "refused");
	dccp_close(second);
	close_pair(pair);
}

/* The end lies behind datagrams that the kernel has no room for, so only a question finds it. */
SCENARIO(a_nonblocking_send_learns_why_without_waiting)
{
	struct pair pair = open_async_pair(DCCP_NONBLOCK);
	char datagram[1000] = "";
	ssize_t sent;

	for (int i = 0; i < 600; i++)
		assert_int_equal(dccp_send(pair.server, datagram, sizeof(datagram)),
				 sizeof(datagram));
	eventually(info_of(pair.server).datagrams_sent == 600);
	assert_int_equal(dccp_abort(pair.server, "enough"), 0);
	lab("await the end at near");
	lab("freeze near");
	expect_failure(dccp_send(pair.client, "x", 1), EAGAIN, "try again to learn why");
	eventually((sent = dccp_send(pair.client, "x", 1)) >= 0 || errno != EAGAIN);
	expect_failure(sent, EPIPE, "closing");
	lab("thaw near");
	eventually((sent = dccp_send(pair.client, "x", 1)) >= 0 || errno != EPIPE);
	expect_failure(sent, ECONNRESET, "enough");
	close_pair(pair);
}

SCENARIO(nonblocking_data_calls_work_while_the_daemon_is_stopped)
{
	struct pair pair = open_pair("", "");
	struct dccp_socket *listener = new_server(""), *caller, *accepted;
	char large[UINT16_MAX] = "";
	uint64_t began;

	assert_int_equal(bind_far(listener, PORT + 1), 0);
	assert_int_equal(dccp_listen(listener, 0), 0);
	caller = new_client("", 0);
	assert_int_equal(connect_far(caller, PORT + 1), 0);
	send_text(pair.client, "hello");
	assert_true(is_ready(listener, POLLIN, TIMEOUT_MS));
	assert_true(is_ready(pair.server, POLLIN, TIMEOUT_MS));
	assert_int_equal(dccp_set_nonblocking(listener, 1), 0);
	assert_int_equal(dccp_set_nonblocking(pair.server, 1), 0);
	lab("freeze far");
	began = dccp_now();
	accepted = dccp_accept(listener, DCCP_NONBLOCK);
	assert_non_null(accepted);
	expect_null(dccp_accept(listener, 0), EAGAIN, "not ready");
	assert_true(dccp_max_packet_size(accepted) > 1000);
	expect_failure(dccp_send(accepted, large, sizeof(large)), EMSGSIZE, "exceeds");
	send_text(accepted, "queued");
	expect_text(pair.server, "hello");
	expect_failure(dccp_recv(pair.server, large, 1), EAGAIN, "not ready");
	assert_int_equal(dccp_shutdown(pair.server), 0);
	dccp_close(accepted);
	dccp_close(listener);
	expect_no_wait(began);
	lab("thaw far");
	expect_text(caller, "queued");
	dccp_close(caller);
	close_pair(pair);
}
