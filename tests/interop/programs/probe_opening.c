/* How sockets open and close. */
#include "probe.h"

#include <errno.h>
#include <sys/ioctl.h>

static int is_same(const struct address *a, const struct address *b)
{
	return a->length == b->length && memcmp(&a->any, &b->any, a->length) == 0;
}

static void unconnected(void)
{
	struct address address = here;
	int fd = new_socket(SOCK_CLOEXEC);
	char byte = 0;

	SHOW(fcntl(fd, F_GETFD));
	SHOW(ready_now(fd, POLLIN | POLLOUT));
	SHOW(accept(fd, NULL, NULL));
	SHOW(getpeername(fd, &address.any, &address.length));
	SHOW(getsockname(fd, &address.any, &address.length));
	SHOW(address.length);
	SHOW(address.v4.sin_port);
	SHOW(recv(fd, &byte, 1, 0));
	SHOW(send(fd, &byte, 1, 0));
	SHOW(connect(fd, &here.any, 4));
	SHOW(shutdown(fd, SHUT_WR));
	close(fd);
}

static void binding(void)
{
	struct address address, other = here;
	int listener = new_listener(&address), fd = new_socket(0), size;

	SHOW(address.v4.sin_port != 0);
	SHOW(get_number(listener, SOL_SOCKET, SO_ACCEPTCONN));
	SHOW(listen(listener, 10));
	SHOW(ready_now(listener, POLLIN));
	SHOW(ioctl(listener, FIONREAD, &size));
	SHOW(read(listener, &size, 1));
	SHOW(bind(listener, &here.any, here.length));
	SHOW(bind(fd, &address.any, address.length));
	if (here.any.sa_family == AF_INET)
		other.v4.sin_addr.s_addr ^= htonl(0x40);
	else
		other.v6.sin6_addr.s6_addr[15] ^= 0x40;
	SHOW(bind(fd, &other.any, other.length));
	MUST(fcntl(listener, F_SETFL, O_NONBLOCK));
	SHOW(accept(listener, NULL, NULL));
	SHOW(shutdown(listener, SHUT_RDWR));
	SHOW(accept(listener, NULL, NULL));
	close(listener);
	close(fd);
}

static void connecting_without_blocking(void)
{
	struct address address, seen = here, peer = here, own = here;
	int listener = new_listener(&address), client = new_socket(SOCK_NONBLOCK), server;
	char byte;

	SHOW(connect(client, &address.any, address.length));
	SHOW(await(client, POLLIN | POLLOUT));
	SHOW(get_number(client, SOL_SOCKET, SO_ERROR));
	SHOW(connect(client, &address.any, address.length));
	SHOW(connect(client, &address.any, address.length));
	SHOW(recv(client, &byte, 1, 0));
	SHOW(await(listener, POLLIN));
	server = MUST(accept4(listener, &seen.any, &seen.length, SOCK_NONBLOCK | SOCK_CLOEXEC));
	SHOW(fcntl(server, F_GETFL) & O_NONBLOCK);
	SHOW(fcntl(server, F_GETFD));
	MUST(getsockname(client, &own.any, &own.length));
	MUST(getpeername(client, &peer.any, &peer.length));
	SHOW(is_same(&seen, &own));
	SHOW(is_same(&peer, &address));
	close(client);
	close(server);
	close(listener);
}

/* A refusal that is quick enough comes from connect() itself. */
static int connect_error(int fd, const struct address *address)
{
	if (connect(fd, &address->any, address->length) == 0)
		return 0;
	if (errno != EINPROGRESS)
		return errno;
	return await(fd, POLLOUT) & POLLERR ? get_number(fd, SOL_SOCKET, SO_ERROR) : 0;
}

static void refusals(void)
{
	uint32_t codes[] = { htonl(1), htonl(42) };
	struct address address;
	int listener = new_listener(&address), client = new_socket(SOCK_NONBLOCK), server;

	SHOW(setsockopt(listener, SOL_DCCP, DCCP_SOCKOPT_SERVICE, codes, sizeof(codes)));
	SHOW(get_number(listener, SOL_DCCP, DCCP_SOCKOPT_SERVICE));
	SHOW(connect_error(client, &address));
	SHOW(get_number(client, SOL_SOCKET, SO_ERROR));
	close(client);

	client = new_socket(0);
	SHOW(connect(client, &address.any, address.length));
	SHOW(setsockopt(client, SOL_DCCP, DCCP_SOCKOPT_SERVICE, &codes[1], sizeof(codes[1])));
	SHOW(connect(client, &address.any, address.length));
	server = MUST(accept(listener, NULL, NULL));
	SHOW(fcntl(server, F_GETFD));
	SHOW(ntohl((uint32_t)get_number(server, SOL_DCCP, DCCP_SOCKOPT_SERVICE)));
	SHOW(setsockopt(client, SOL_DCCP, DCCP_SOCKOPT_SERVICE, codes, sizeof(codes[0])));
	close(server);
	close(client);
	close(listener);
}

static void both_families(void)
{
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6 };
	struct sockaddr_in v4 = { .sin_family = AF_INET };
	socklen_t length = sizeof(v6);
	int six = MUST(socket(AF_INET6, SOCK_DCCP, 0)), four = MUST(socket(AF_INET, SOCK_DCCP, 0));

	SHOW(set_number(six, IPPROTO_IPV6, IPV6_V6ONLY, 1));
	SHOW(bind(six, (struct sockaddr *)&v6, sizeof(v6)));
	SHOW(listen(six, 1));
	MUST(getsockname(six, (struct sockaddr *)&v6, &length));
	v4.sin_port = v6.sin6_port;
	SHOW(bind(four, (struct sockaddr *)&v4, sizeof(v4)));
	SHOW(listen(four, 1));
	close(six);
	close(four);
}

static void closing(void)
{
	struct pair pair = new_pair();
	char byte = 0;

	SHOW(write(pair.client, "last", 4));
	SHOW(shutdown(pair.client, SHUT_WR));
	SHOW(write(pair.client, &byte, 1));
	show_datagram(pair.server);
	SHOW(write(pair.server, "reply", 5));
	MUST(await(pair.client, POLLIN));
	close(pair.server);
	SHOW(await(pair.client, 0));
	show_datagram(pair.client);
	SHOW(read(pair.client, &byte, 1));
	SHOW(read(pair.client, &byte, 1));
	close(pair.client);

	pair = new_pair();
	close(pair.client);
	SHOW(await(pair.server, POLLIN) & POLLIN);
	SHOW(read(pair.server, &byte, 1));
	SHOW(await(pair.server, 0));
	SHOW(write(pair.server, &byte, 1));
	close(pair.server);

	pair = new_pair();
	SHOW(shutdown(pair.client, SHUT_RD));
	SHOW(read(pair.client, &byte, 1));
	SHOW(write(pair.client, "still", 5));
	show_datagram(pair.server);
	close_pair(pair);
}

void probe_opening(void)
{
	unconnected();
	binding();
	connecting_without_blocking();
	refusals();
	both_families();
	closing();
}
