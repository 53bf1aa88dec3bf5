/* Close, abort, crashes and the daemon's death; also threads and fork, which bear on them. */
#include "tests/e2e/library/rig.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

SCENARIO(after_shutdown_the_rest_can_be_read)
{
	struct pair pair = open_pair("", "");

	send_text(pair.server, "early");
	assert_true(is_ready(pair.client, POLLIN, TIMEOUT_MS));
	send_text(pair.client, "last");
	assert_int_equal(dccp_shutdown(pair.client), 0);
	expect_failure(dccp_send(pair.client, "x", 1), EPIPE, "clos");
	expect_text(pair.server, "last");
	expect_failure(dccp_recv(pair.server, NULL, 0), EPIPE, "closed");
	expect_failure(dccp_send(pair.server, "x", 1), EPIPE, "closed");
	expect_text(pair.client, "early");
	expect_failure(dccp_recv(pair.client, NULL, 0), EPIPE, "closed");
	assert_true(is_ready(pair.client, POLLHUP, TIMEOUT_MS));
	close_pair(pair);
}

SCENARIO(a_sender_learns_of_a_reset_without_losing_what_it_has_not_read)
{
	struct pair pair = open_pair("", "");
	char text[64];

	send_text(pair.server, "one");
	send_text(pair.server, "two");
	expect_text(pair.client, "one");
	assert_true(is_ready(pair.client, POLLIN, TIMEOUT_MS));
	assert_int_equal(dccp_abort(pair.server, "go\naway\033"), 0);
	eventually(dccp_send(pair.client, "x", 1) < 0);
	expect_failure(dccp_send(pair.client, "x", 1), ECONNRESET, "2 (Aborted)");
	assert_int_equal(dccp_reset_code(pair.client, text, sizeof(text)), DCCP_RESET_ABORTED);
	assert_string_equal(text, "go\\x0aaway\\x1b");
	expect_text(pair.client, "two");
	expect_failure(dccp_recv(pair.client, NULL, 0), ECONNRESET, "go\\x0aaway");
	expect_failure(dccp_recv(pair.server, NULL, 0), ECONNABORTED, "this end");
	lab("await the reset in the log");
	close_pair(pair);
}

SCENARIO(a_silent_peer_times_out)
{
	struct pair pair = open_pair("peer_timeout=300", "");

	send_text(pair.server, "open");
	expect_text(pair.client, "open");
	lab("partition");
	send_text(pair.client, "anyone?");
	expect_failure(dccp_recv(pair.client, NULL, 0), ETIMEDOUT, "stopped answering");
	close_pair(pair);
}

SCENARIO(a_connection_closes_when_its_last_process_crashes)
{
	struct pair pair = open_pair("", "");
	pid_t child = fork();
	int status;

	assert_true(child >= 0);
	if (child == 0) {
		char byte;

		if (dccp_recv(pair.client, &byte, 1) == 1)
			(void)dccp_send(pair.client, "from the child", 14);
		(void)raise(SIGKILL);
	}
	dccp_close(pair.client);
	send_text(pair.server, "!");
	assert_int_equal(waitpid(child, &status, 0), child);
	expect_text(pair.server, "from the child");
	expect_failure(dccp_recv(pair.server, NULL, 0), EPIPE, "closed");
	dccp_close(pair.server);
}

SCENARIO(accept_without_a_descriptor_closes_that_connection_alone)
{
	struct dccp_socket *listener = listening("", 1), *client = new_client("", 0);
	struct rlimit usual, none;

	assert_int_equal(connect_far(client, PORT), 0);
	assert_true(is_ready(listener, POLLIN, TIMEOUT_MS));
	assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
	none = (struct rlimit){ 3, usual.rlim_max };
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &none), 0);
	expect_null(dccp_accept(listener, 0), EMFILE, "ulimit");
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
	expect_failure(dccp_recv(client, NULL, 0), EPIPE, "closed");
	lab("await 0 waiting");
	close_pair((struct pair){ client, listener });
}

static void ignore(int number)
{
	(void)number;
}

SCENARIO(a_signal_interrupts_a_wait)
{
	struct pair pair = open_pair("", "");
	struct itimerval often = { { 0, 10000 }, { 0, 10000 } }, never = { 0 };

	assert_int_equal(sigaction(SIGALRM, &(struct sigaction){ .sa_handler = ignore }, NULL), 0);
	assert_int_equal(setitimer(ITIMER_REAL, &often, NULL), 0);
	expect_failure(dccp_recv(pair.client, NULL, 0), EINTR, "");
	assert_int_equal(setitimer(ITIMER_REAL, &never, NULL), 0);
	close_pair(pair);
}

/* ---- Threads. They make no assertion, since cmocka's belong to one thread. ---- */

struct worker {
	pthread_t thread;
	struct dccp_socket *socket;
	uint32_t first;
	int error;
};

static void start(struct worker *worker, void *(*work)(void *), struct dccp_socket *socket)
{
	worker->socket = socket;
	assert_int_equal(pthread_create(&worker->thread, NULL, work, worker), 0);
}

static void expect_end(struct worker *worker, int error)
{
	assert_int_equal(pthread_join(worker->thread, NULL), 0);
	assert_int_equal(worker->error, error);
}

static void *send_forever(void *context)
{
	static const char datagram[1000];
	struct worker *worker = context;

	while (dccp_send(worker->socket, datagram, sizeof(datagram)) > 0)
		continue;
	worker->error = errno;
	return NULL;
}

static void *receive_forever(void *context)
{
	struct worker *worker = context;

	while (dccp_recv(worker->socket, NULL, 0) == 0)
		continue;
	worker->error = errno;
	return NULL;
}

static void *accept_once(void *context)
{
	struct worker *worker = context;

	worker->error = dccp_accept(worker->socket, 0) ? 0 : errno;
	return NULL;
}

SCENARIO(shutdown_frees_blocked_threads)
{
	struct pair pair = open_pair("linger=20s", "");
	struct dccp_socket *listener = listening("", 0);
	struct worker sender, receiver, acceptor;

	start(&acceptor, accept_once, listener);
	lab("partition");
	(void)fill(pair.client);
	start(&sender, send_forever, pair.client);
	start(&receiver, receive_forever, pair.client);
	assert_int_equal(dccp_shutdown(listener), 0);
	expect_end(&acceptor, EINVAL);
	assert_int_equal(dccp_shutdown(pair.client), 0);
	expect_end(&sender, EPIPE);
	lab("heal");
	expect_end(&receiver, EPIPE);
	close_pair(pair);
	dccp_close(listener);
}

SCENARIO(the_death_of_the_daemon_fails_every_call)
{
	struct pair pair = open_pair("", "");
	struct dccp_socket *listener = new_client("", 0), *caller = new_client("", DCCP_NONBLOCK);
	struct dccp_socket *late = new_client("", 0);
	struct worker sender, receiver, acceptor;
	struct dccp_info info;

	assert_int_equal(dccp_listen(listener, 0), 0);
	lab("partition");
	expect_failure(connect_far(caller, PORT), EINPROGRESS, "");
	(void)fill(pair.client);
	start(&sender, send_forever, pair.client);
	start(&receiver, receive_forever, pair.client);
	start(&acceptor, accept_once, listener);
	lab("kill near");
	expect_end(&sender, ENETDOWN);
	expect_end(&receiver, ENETDOWN);
	expect_end(&acceptor, ENETDOWN);
	assert_true(is_ready(caller, POLLOUT, 0));
	expect_failure(dccp_connect_result(caller), ENETDOWN, "a.sock has stopped");
	expect_failure(dccp_get_info(pair.client, &info, sizeof(info)), ENETDOWN, "has stopped");
	expect_failure(connect_far(late, PORT), ENETDOWN, "DCCPD_SOCKET");
	close_pair(pair);
	close_pair((struct pair){ listener, caller });
	dccp_close(late);
}

SCENARIO(a_frozen_daemon_gives_an_error_not_a_hang)
{
	struct dccp_socket *client = new_client("", 0);

	lab("freeze near");
	expect_failure(connect_far(client, PORT), ENETDOWN, "no answer");
	lab("thaw near");
	dccp_close(client);
}

SCENARIO(a_stopping_daemon_sends_what_it_was_given)
{
	struct pair pair = open_pair("", "");
	uint32_t count;

	lab("freeze far");
	count = fill(pair.client);
	lab("terminate near");
	lab("thaw far");
	expect_numbers(pair.server, count);
	expect_failure(dccp_recv(pair.client, NULL, 0), EPIPE, "closed");
	close_pair(pair);
}

enum {
	THREADS = 4,
	EACH = 2000
};
static atomic_uint arrivals[THREADS * EACH];

static void *send_numbers(void *context)
{
	struct worker *worker = context;
	struct dccp_info info;

	for (uint32_t i = worker->first; i < worker->first + EACH && !worker->error; i++)
		if (dccp_send(worker->socket, &i, sizeof(i)) < 0 ||
		    (i % 100 == 0 && (dccp_get_info(worker->socket, &info, sizeof(info)) < 0 ||
				      dccp_set_option(worker->socket, DCCP_OPT_DSCP, i % 64) < 0)))
			worker->error = errno;
	return NULL;
}

static void *count_numbers(void *context)
{
	struct worker *worker = context;
	struct dccp_message batch[DCCP_BATCH];
	uint32_t numbers[DCCP_BATCH];
	struct dccp_info info;
	int count;

	for (size_t i = 0; i < DCCP_BATCH; i++)
		batch[i] = (struct dccp_message){ .data = &numbers[i], .capacity = 4 };
	while ((count = dccp_recv_batch(worker->socket, batch, worker->first)) > 0) {
		for (int i = 0; i < count; i++)
			arrivals[numbers[i] % (THREADS * EACH)]++;
		if (numbers[0] % 100 == 0 && dccp_get_info(worker->socket, &info, sizeof(info)) < 0)
			break;
	}
	worker->error = errno;
	return NULL;
}

SCENARIO(threads_share_a_socket_and_each_datagram_arrives_once)
{
	static const uint32_t batch_sizes[THREADS] = { 1, 1, 5, DCCP_BATCH };
	struct pair pair = open_pair("linger=20s", "");
	struct worker senders[THREADS] = { 0 }, receivers[THREADS] = { 0 };

	for (uint32_t i = 0; i < THREADS; i++) {
		senders[i].first = i * EACH;
		receivers[i].first = batch_sizes[i];
		start(&receivers[i], count_numbers, pair.server);
		start(&senders[i], send_numbers, pair.client);
	}
	for (int i = 0; i < THREADS; i++)
		expect_end(&senders[i], 0);
	assert_int_equal(dccp_shutdown(pair.client), 0);
	for (int i = 0; i < THREADS; i++)
		expect_end(&receivers[i], EPIPE);
	for (int i = 0; i < THREADS * EACH; i++)
		assert_int_equal(arrivals[i], 1);
	close_pair(pair);
}
