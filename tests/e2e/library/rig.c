#include "tests/e2e/library/rig.h"

#include "common/macros.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

static struct CMUnitTest scenarios[128];
static size_t scenario_count;
static const char *near_socket, *far_socket, *far_host;

void add_scenario(const char *name, CMUnitTestFunction function)
{
	if (scenario_count == ARRAY_SIZE(scenarios))
		abort();
	scenarios[scenario_count++] = (struct CMUnitTest){ .name = name, .test_func = function };
}

void lab(const char *action)
{
	printf("lab: %s\n", action);
	assert_int_equal(fflush(stdout), 0);
	assert_int_equal(getchar(), '\n');
}

void pause_briefly(void)
{
	(void)poll(NULL, 0, 5);
}

void check_failure(bool failed, int error, const char *words, const char *file, int line)
{
	int actual = errno;

	if (failed && actual == error && strstr(dccp_last_error(), words))
		return;
	print_error("wanted %s and '%s', ", strerror(error), words);
	print_error("but got %s and '%s'\n", failed ? strerror(actual) : "success",
		    dccp_last_error());
	_fail(file, line);
}

static struct dccp_socket *new_socket(const char *daemon, const char *keys, int flags)
{
	struct dccp_socket *socket = dccp_open(flags);
	const char *scheme;
	struct dccp_url *url;
	char text[256];

	assert_non_null(socket);
	assert_int_equal(setenv("DCCPD_SOCKET", daemon, 1), 0);
	assert_int_equal(dccp_set_option(socket, DCCP_OPT_SEND_TIMEOUT, TIMEOUT_MS), 0);
	assert_int_equal(dccp_set_option(socket, DCCP_OPT_RECEIVE_TIMEOUT, TIMEOUT_MS), 0);
	scheme = getenv("SCENARIO_SCHEME");
	(void)snprintf(text, sizeof(text), "%s://:1?%s", scheme ? scheme : "dccp", keys);
	url = dccp_url_parse(text);
	assert_non_null(url);
	assert_int_equal(dccp_url_apply(url, socket), 0);
	dccp_url_free(url);
	return socket;
}

struct dccp_socket *new_client(const char *keys, int flags)
{
	return new_socket(near_socket, keys, flags);
}

struct dccp_socket *new_server(const char *keys)
{
	return new_socket(far_socket, keys, 0);
}

struct sockaddr_in far_address(uint16_t port)
{
	struct sockaddr_in address = { .sin_family = AF_INET, .sin_port = htons(port) };

	assert_int_equal(inet_pton(AF_INET, far_host, &address.sin_addr), 1);
	return address;
}

int connect_far(struct dccp_socket *socket, uint16_t port)
{
	struct sockaddr_in address = far_address(port);

	assert_int_equal(setenv("DCCPD_SOCKET", near_socket, 1), 0);
	return dccp_connect(socket, (struct sockaddr *)&address, sizeof(address));
}

int bind_far(struct dccp_socket *socket, uint16_t port)
{
	struct sockaddr_in address = far_address(port);

	return dccp_bind(socket, (struct sockaddr *)&address, sizeof(address));
}

struct dccp_socket *listening(const char *keys, int backlog)
{
	struct dccp_socket *listener = new_server(keys);

	assert_int_equal(bind_far(listener, PORT), 0);
	assert_int_equal(dccp_listen(listener, backlog), 0);
	return listener;
}

struct pair open_pair(const char *client_keys, const char *server_keys)
{
	struct dccp_socket *listener = listening(server_keys, 0);
	struct pair pair = { .client = new_client(client_keys, 0) };

	assert_int_equal(connect_far(pair.client, PORT), 0);
	pair.server = dccp_accept(listener, 0);
	assert_non_null(pair.server);
	dccp_close(listener);
	return pair;
}

void close_pair(struct pair pair)
{
	dccp_close(pair.client);
	dccp_close(pair.server);
}

struct dccp_info info_of(struct dccp_socket *socket)
{
	struct dccp_info info;

	assert_int_equal(dccp_get_info(socket, &info, sizeof(info)), 0);
	return info;
}

bool is_ready(struct dccp_socket *socket, short events, int wait_ms)
{
	struct pollfd watch = { .fd = dccp_fd(socket), .events = events };

	return poll(&watch, 1, wait_ms) == 1 && watch.revents & events;
}

void send_text(struct dccp_socket *socket, const char *text)
{
	assert_int_equal(dccp_send(socket, text, strlen(text)), strlen(text));
}

void expect_text(struct dccp_socket *socket, const char *text)
{
	char got[256] = "";

	assert_int_equal(dccp_recv(socket, got, sizeof(got) - 1), strlen(text));
	assert_string_equal(got, text);
}

uint32_t fill(struct dccp_socket *socket)
{
	uint32_t datagram[250] = { 0 };
	int64_t limit;

	assert_int_equal(dccp_get_option(socket, DCCP_OPT_SEND_QUEUE, &limit), 0);
	assert_int_equal(dccp_set_nonblocking(socket, 1), 0);
	do {
		while (dccp_send(socket, datagram, sizeof(datagram)) > 0)
			assert_true(++datagram[0] < 5000);
		assert_int_equal(errno, EAGAIN);
	} while (info_of(socket).queued_bytes < (uint64_t)limit / 2 ||
		 is_ready(socket, POLLOUT, 50));
	assert_int_equal(dccp_set_nonblocking(socket, 0), 0);
	return datagram[0];
}

void expect_numbers(struct dccp_socket *socket, uint32_t count)
{
	uint32_t number = 0, received = 0;

	while (dccp_recv(socket, &number, sizeof(number)) > 0)
		assert_int_equal(number, received++);
	assert_int_equal(errno, EPIPE);
	assert_int_equal(received, count);
}

int main(int argc, char **argv)
{
	for (size_t i = 0; argc == 5 && i < scenario_count; i++) {
		const struct CMUnitTest chosen[] = { scenarios[i] };

		if (strcmp(argv[1], chosen->name) != 0)
			continue;
		near_socket = argv[2];
		far_socket = argv[3];
		far_host = argv[4];
		return cmocka_run_group_tests(chosen, NULL, NULL);
	}
	(void)fprintf(stderr, "usage: %s SCENARIO NEAR_SOCKET FAR_SOCKET FAR_IPV4\n", argv[0]);
	return 2;
}
