#include "proxy/ends/udp.h"

#include "common/address.h"
#include "proxy/ends/sockets.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <unistd.h>

/* An encoder writes a key frame all at once. Only CAP_NET_ADMIN may pass the system's limit. */
static int enlarge_buffer(int fd, int forced, int ordinary)
{
	if (set_int(fd, SOL_SOCKET, forced, UDP_BUFFER_SIZE) == 0)
		return 0;
	return set_int(fd, SOL_SOCKET, ordinary, UDP_BUFFER_SIZE);
}

static int fail(struct udp_socket *udp)
{
	int error = errno;

	udp_close(udp);
	errno = error;
	return -1;
}

static int open_socket(struct udp_socket *udp, int family, struct counters *counters)
{
	int fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	*udp = (struct udp_socket){ .fd = fd, .counters = counters };
	if (fd < 0 || enlarge_buffer(fd, SO_RCVBUFFORCE, SO_RCVBUF) < 0 ||
	    enlarge_buffer(fd, SO_SNDBUFFORCE, SO_SNDBUF) < 0 ||
	    set_int(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1) < 0)
		return -1;
	(void)set_int(fd, IPPROTO_UDP, UDP_GRO, 1); /* without it, datagrams just come singly */
	/* A kernel that lacks GSO would ignore the request, and send one long datagram. */
	udp->largest_segment = set_int(fd, IPPROTO_UDP, UDP_SEGMENT, 0) == 0 ? UINT16_MAX : 0;
	return family == AF_INET6 ? set_int(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0) : 0;
}

/* An IPv6 socket takes IP_PKTINFO too, for its IPv4 traffic. */
static int ask_for_local_addresses(int fd, bool is_v6)
{
	if (is_v6 && set_int(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) < 0)
		return -1;
	return set_int(fd, IPPROTO_IP, IP_PKTINFO, 1);
}

/* Then the kernel need not say, for each datagram, which address it came to. */
static bool has_one_address(struct udp_socket *udp, struct udp_target target,
			    const struct udp_route *route)
{
	struct ip_address address;
	uint16_t port;

	if (sockaddr_split(&target.address, &address, &port) < 0 || !address_is_unicast(&address) ||
	    udp_route_probe(&target, route) < 0 || target.is_broadcast)
		return false;
	udp->local = address;
	return true;
}

int udp_listen(struct udp_socket *udp, const struct udp_target *target,
	       const struct udp_route *route, struct counters *counters)
{
	if (open_socket(udp, target->address.ss_family, counters) < 0 ||
	    (!has_one_address(udp, *target, route) &&
	     ask_for_local_addresses(udp->fd, target->is_v6) < 0) ||
	    udp_route_bind(udp->fd, target, route) < 0)
		return fail(udp);
	return 0;
}

int udp_connect(struct udp_socket *udp, const struct udp_target *target,
		const struct udp_route *route, uint16_t port, struct counters *counters)
{
	if (open_socket(udp, target->address.ss_family, counters) < 0 ||
	    udp_route_connect(udp->fd, target, route, port) < 0)
		return fail(udp);
	return 0;
}

bool udp_has_full_buffer(const struct udp_socket *udp)
{
	int size = 0;
	socklen_t length = sizeof(size);

	/* The kernel reports twice what it granted (socket(7)). */
	return getsockopt(udp->fd, SOL_SOCKET, SO_RCVBUF, &size, &length) == 0 &&
	       size / 2 >= UDP_BUFFER_SIZE;
}

void udp_count_overflow(struct udp_socket *udp)
{
	uint32_t figures[SK_MEMINFO_VARS] = { 0 };
	socklen_t length = sizeof(figures);

	if (udp->fd < 0 || getsockopt(udp->fd, SOL_SOCKET, SO_MEMINFO, figures, &length) < 0)
		return;
	udp->counters->dropped.input_overflow += figures[SK_MEMINFO_DROPS] - udp->drops_counted;
	udp->drops_counted = figures[SK_MEMINFO_DROPS];
}

void udp_close(struct udp_socket *udp)
{
	if (udp->fd < 0)
		return;
	udp_count_overflow(udp);
	(void)close(udp->fd);
	udp->fd = -1;
}
