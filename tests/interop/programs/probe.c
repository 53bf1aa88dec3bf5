#include "probe.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>

struct address here;

void show(const char *call, long result)
{
	if (result < 0)
		printf("%s: %s\n", call, strerror(errno));
	else
		printf("%s = %ld\n", call, result);
}

int must(const char *call, long result)
{
	if (result >= 0)
		return (int)result;
	show(call, result);
	exit(EXIT_FAILURE);
}

int new_socket(int flags)
{
	return MUST(socket(here.any.sa_family, SOCK_DCCP | flags, IPPROTO_DCCP));
}

int new_listener(struct address *address)
{
	int fd = new_socket(0);

	*address = here;
	MUST(bind(fd, &address->any, address->length));
	MUST(getsockname(fd, &address->any, &address->length));
	MUST(listen(fd, 5));
	return fd;
}

struct pair new_pair(void)
{
	struct address address;
	int listener = new_listener(&address);
	struct pair pair = { .client = new_socket(0) };

	MUST(connect(pair.client, &address.any, address.length));
	pair.server = MUST(accept(listener, NULL, NULL));
	close(listener);
	/* Linux holds few datagrams by default, and refuses more even to a sender that blocks. */
	MUST(set_number(pair.client, SOL_DCCP, DCCP_SOCKOPT_QPOLICY_TXQLEN, 100));
	return pair;
}

void close_pair(struct pair pair)
{
	close(pair.client);
	close(pair.server);
}

int get_number(int fd, int level, int name)
{
	int number = 0;
	socklen_t length = sizeof(number);

	return getsockopt(fd, level, name, &number, &length) < 0 ? -1 : number;
}

int set_number(int fd, int level, int name, int number)
{
	return setsockopt(fd, level, name, &number, sizeof(number));
}

static int poll_one(int fd, short events, int timeout)
{
	struct pollfd watch = { .fd = fd, .events = events };

	MUST(poll(&watch, 1, timeout));
	return watch.revents;
}

int await(int fd, short events)
{
	return poll_one(fd, events, -1);
}

int ready_now(int fd, short events)
{
	return poll_one(fd, events, 0);
}

void show_datagram(int fd)
{
	char text[100];
	int length = MUST(read(fd, text, sizeof(text)));

	printf("datagram '%.*s'\n", length, text);
}

int main(int argc, char **argv)
{
	if (argc == 1)
		return echo_after_exec();
	if (inet_pton(AF_INET, argv[1], &here.v4.sin_addr) == 1) {
		here.any.sa_family = AF_INET;
		here.length = sizeof(here.v4);
	} else if (inet_pton(AF_INET6, argv[1], &here.v6.sin6_addr) == 1) {
		here.any.sa_family = AF_INET6;
		here.length = sizeof(here.v6);
	} else {
		fputs("Usage: probe ADDRESS\n", stderr);
		return 2;
	}
	setvbuf(stdout, NULL, _IOLBF, 0);
	probe_opening();
	probe_options();
	probe_datagrams();
	probe_descriptors();
	puts("done");
	return 0;
}
