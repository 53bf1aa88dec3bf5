/*
 * The soak run's client. A server takes one connection at a time, greets it, and counts what
 * arrives. A caller connects, sends a few small datagrams, ends in one of several ways, and
 * repeats. Either may be killed at any moment, so the counts live in a shared file.
 */
#include "common/macros.h"

#include <dccp.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MOST_DATAGRAMS 220 /* on one connection; half of that on average */
#define DATAGRAM_SIZE 16
#define RETRY_MICROSECONDS 5000

struct counts {
	_Atomic uint64_t connections;
	_Atomic uint64_t datagrams;
};

static uint8_t payloads[DCCP_BATCH][DATAGRAM_SIZE];
static struct dccp_message batch[DCCP_BATCH];

static int serve(const struct dccp_url *url, struct counts *counts)
{
	struct dccp_socket *listener, *socket;

	/* The daemon may not have noticed yet that the last server was killed. */
	while (!(listener = dccp_listen_url(url, 0)))
		(void)usleep(RETRY_MICROSECONDS);
	while ((socket = dccp_accept(listener, 0))) {
		int count;

		counts->connections++;
		(void)dccp_send(socket, "hello", 5); /* the caller may be dead already */
		while ((count = dccp_recv_batch(socket, batch, DCCP_BATCH)) > 0)
			counts->datagrams += (uint64_t)count;
		dccp_close(socket);
	}
	(void)fprintf(stderr, "soak-client: %s\n", dccp_last_error());
	return EXIT_FAILURE;
}

static void converse(struct dccp_socket *socket)
{
	uint64_t left = (uint64_t)lrand48() % (MOST_DATAGRAMS + 1);
	long ending = lrand48() % 20;
	char reply[DATAGRAM_SIZE];
	int count;

	if (dccp_recv(socket, reply, sizeof(reply)) < 0)
		return;
	while (left > 0 && (count = dccp_send_batch(socket, batch, min_u64(left, DCCP_BATCH))) > 0)
		left -= (uint64_t)count;
	if (ending == 0)
		(void)dccp_abort(socket, "soak");
	else if (ending < 10 && dccp_shutdown(socket) == 0)
		(void)dccp_recv(socket, reply, sizeof(reply));
}

static _Noreturn void call(const struct dccp_url *url)
{
	for (;;) {
		struct dccp_socket *socket = dccp_connect_url(url, 0);

		if (!socket) {
			(void)usleep(RETRY_MICROSECONDS);
			continue;
		}
		converse(socket);
		dccp_close(socket);
	}
}

int main(int argc, char **argv)
{
	const struct dccp_url *url = argc == 4 ? dccp_url_parse(argv[2]) : NULL;
	int fd = url ? open(argv[3], O_RDWR | O_CLOEXEC) : -1;
	struct counts *counts =
		fd < 0 ? MAP_FAILED
		       : mmap(NULL, sizeof(*counts), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (counts == MAP_FAILED) {
		(void)fputs("usage: soak-client serve|call URL FILE-OF-16-BYTES\n", stderr);
		return 2;
	}
	for (size_t i = 0; i < DCCP_BATCH; i++)
		batch[i] = (struct dccp_message){ .data = payloads[i],
						  .length = DATAGRAM_SIZE,
						  .capacity = DATAGRAM_SIZE };
	srand48(getpid());
	if (strcmp(argv[1], "serve") == 0)
		return serve(url, counts);
	call(url);
}
