/*
 * Scenarios for libdccp against two real daemons. test_library.py runs each in a lab of its own.
 * Clients use the near daemon and servers the far one.
 */
#ifndef TESTS_LIBRARY_RIG_H
#define TESTS_LIBRARY_RIG_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <dccp.h>
#include <errno.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdbool.h>
#include <string.h>

#define PORT 7000
#define TIMEOUT_MS 20000
#define MS UINT64_C(1000000)

/* Defines a scenario and makes it known by its name. */
#define SCENARIO(name)                                                                             \
	static void name(void **state);                                                            \
	__attribute__((constructor)) static void add_##name(void)                                  \
	{                                                                                          \
		add_scenario(#name, name);                                                         \
	}                                                                                          \
	static void name(void **state __attribute__((unused)))
void add_scenario(const char *name, CMUnitTestFunction function);

/* Has test_library.py do something to the lab, such as "partition", and waits until it has. */
void lab(const char *action);

/* `keys` are those of a URL. Unless a scenario sets them, sockets time out after TIMEOUT_MS. */
struct dccp_socket *new_client(const char *keys, int flags);
struct dccp_socket *new_server(const char *keys);
struct dccp_socket *listening(const char *keys, int backlog);
struct sockaddr_in far_address(uint16_t port);
int connect_far(struct dccp_socket *socket, uint16_t port);
int bind_far(struct dccp_socket *socket, uint16_t port);

struct pair {
	struct dccp_socket *client, *server;
};

struct pair open_pair(const char *client_keys, const char *server_keys);
void close_pair(struct pair pair);

struct dccp_info info_of(struct dccp_socket *socket);
bool is_ready(struct dccp_socket *socket, short events, int wait_ms);
void send_text(struct dccp_socket *socket, const char *text);
void expect_text(struct dccp_socket *socket, const char *text);

/* Sends numbered datagrams of 1000 bytes, without blocking, until it is pushed back for good. */
uint32_t fill(struct dccp_socket *socket);
/* All of those, in order, and then a normal close. */
void expect_numbers(struct dccp_socket *socket, uint32_t count);

/* The call must fail with this errno, and dccp_last_error() must hold these words. */
#define expect_failure(call, error, words)                                                         \
	check_failure((call) == -1, error, words, __FILE__, __LINE__)
#define expect_null(call, error, words)                                                            \
	check_failure((call) == NULL, error, words, __FILE__, __LINE__)
void check_failure(bool failed, int error, const char *words, const char *file, int line);

#define eventually(condition)                                                                      \
	for (uint64_t since = dccp_now(); !(condition); pause_briefly())                           \
	assert_true(dccp_now() - since < TIMEOUT_MS * MS)
void pause_briefly(void);

#endif
