#include "link/socket_link.h"

#include "common/address.h"
#include "common/macros.h"

#include <errno.h>
#include <event2/event.h>
#include <linux/filter.h>
#include <netinet/udp.h>
#include <stdlib.h>
#include <unistd.h>

#define SEND_BYTES (8L * RECEIVE_ROOM)
#define KERNEL_BUFFER (4 * 1024 * 1024)

/* ---- Options ---- */

static bool set(const struct ip_socket *socket, int level, int option, int value)
{
	return setsockopt(socket->fd, level, option, &value, sizeof(value)) == 0;
}

static bool set_ip(const struct ip_socket *socket, int v4_option, int v6_option, int value)
{
	return socket->v4 ? set(socket, IPPROTO_IP, v4_option, value)
			  : set(socket, IPPROTO_IPV6, v6_option, value);
}

/* PROBE sets DF but overlooks the kernel's path MTU: each connection finds and checks its own. */
static bool set_discovery(const struct ip_socket *socket, bool fragmenting)
{
	_Static_assert(IP_PMTUDISC_DONT == IPV6_PMTUDISC_DONT, "one value serves both");
	_Static_assert(IP_PMTUDISC_PROBE == IPV6_PMTUDISC_PROBE, "one value serves both");

	return set_ip(socket, IP_MTU_DISCOVER, IPV6_MTU_DISCOVER,
		      fragmenting ? IP_PMTUDISC_DONT : IP_PMTUDISC_PROBE);
}

void ip_socket_set_fragmenting(struct ip_socket *socket, bool fragmenting)
{
	if (socket->fragmenting != fragmenting && set_discovery(socket, fragmenting))
		socket->fragmenting = fragmenting;
}

/* Without CAP_NET_ADMIN, the kernel silently holds these to rmem_max and wmem_max. */
static bool enlarge(const struct ip_socket *socket, int forced_option, int option)
{
	return set(socket, SOL_SOCKET, forced_option, KERNEL_BUFFER) ||
	       set(socket, SOL_SOCKET, option, KERNEL_BUFFER);
}

static bool set_common_options(const struct ip_socket *socket)
{
	return set_ip(socket, IP_PKTINFO, IPV6_RECVPKTINFO, 1) &&
	       set_ip(socket, IP_RECVTOS, IPV6_RECVTCLASS, 1) &&
	       set_ip(socket, IP_RECVERR, IPV6_RECVERR, 1) && set_discovery(socket, false) &&
	       set(socket, SOL_SOCKET, SO_RXQ_OVFL, 1) &&
	       set(socket, SOL_SOCKET, SO_TIMESTAMPNS, 1) &&
	       enlarge(socket, SO_RCVBUFFORCE, SO_RCVBUF) &&
	       enlarge(socket, SO_SNDBUFFORCE, SO_SNDBUF);
}

/* RFC 6773 3.3. IPv4 takes a zero for "none", and only a filter sees the UDP header. */
static bool refuse_zero_checksums(const struct ip_socket *socket)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, offsetof(struct udphdr, check)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, 0),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
	};
	struct sock_fprog program = { .len = ARRAY_SIZE(code), .filter = code };

	return setsockopt(socket->fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) == 0;
}

/* ---- Sockets ---- */

static void on_readable(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	ip_socket_receive(context);
}

/* Keeps errno, and returns NULL. */
static struct ip_socket *discard(struct ip_socket *socket)
{
	int error = errno;

	if (socket->readable)
		event_free(socket->readable);
	if (socket->fd >= 0)
		close(socket->fd);
	free(socket);
	errno = error;
	return NULL;
}

static struct ip_socket *open_socket(struct socket_link *link, int family, int type, int protocol)
{
	struct ip_socket *made = malloc(sizeof(*made));

	if (!made)
		return NULL;
	*made = (struct ip_socket){
		.owner = link,
		.fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol),
		.v4 = family == AF_INET,
		.serves = true,
	};
	if (made->fd < 0 || !set_common_options(made))
		return discard(made);
	made->readable = event_new(link->base, made->fd, EV_READ | EV_PERSIST, on_readable, made);
	return made->readable && event_add(made->readable, NULL) == 0 ? made : discard(made);
}

struct ip_socket *ip_socket_open_raw(struct socket_link *link, const struct ip_address *address)
{
	return open_socket(link, address_family(address), SOCK_RAW, DCCP_PROTOCOL);
}

struct ip_socket *ip_socket_open_udp(struct socket_link *link, const struct ip_address *address,
				     uint16_t port)
{
	struct ip_socket *made = open_socket(link, address_family(address), SOCK_DGRAM, 0);
	struct sockaddr_storage name;
	socklen_t size = address_to_sockaddr(address, port, &name);
	struct ip_address bound;

	if (!made)
		return NULL;
	if (!(made->v4 ? refuse_zero_checksums(made) : set(made, IPPROTO_IPV6, IPV6_V6ONLY, 1)) ||
	    (link->reuses_port && port != 0 && !set(made, SOL_SOCKET, SO_REUSEPORT, 1)) ||
	    bind(made->fd, (struct sockaddr *)&name, size) < 0 ||
	    getsockname(made->fd, (struct sockaddr *)&name, &size) < 0 ||
	    address_from_sockaddr((struct sockaddr *)&name, size, &bound, &made->udp_port) != 0)
		return discard(made);
	/* A kernel that lacks GSO would ignore the request, and send one long datagram. */
	link->offload = link->offload && set(made, IPPROTO_UDP, UDP_SEGMENT, 0);
	made->joins = link->offload && set(made, IPPROTO_UDP, UDP_GRO, 1);
	return made;
}

void ip_socket_retire(struct ip_socket *socket)
{
	if (socket)
		SLIST_INSERT_HEAD(&socket->owner->retired, socket, retired);
}

static void close_retired(struct socket_link *link)
{
	struct ip_socket *socket = SLIST_FIRST(&link->retired);

	SLIST_INIT(&link->retired);
	while (socket) {
		struct ip_socket *next = SLIST_NEXT(socket, retired);

		discard(socket);
		socket = next;
	}
}

/* ---- The link ---- */

/* The link's address that stands for this family, or NULL. */
static const struct ip_address *bound_for(const struct link *link, const struct ip_address *address)
{
	for (size_t i = 0; i < link->addresses.count; i++)
		if (ip_is_v4(&link->addresses.items[i]) == ip_is_v4(address))
			return &link->addresses.items[i];
	return NULL;
}

bool socket_link_has_address(const struct link *link, const struct ip_address *address)
{
	const struct ip_address *bound = bound_for(link, address);

	return bound && (ip_is_wildcard(bound) || ip_equal(bound, address)) &&
	       host_has_address(address);
}

int socket_link_route(const struct link *link, struct tuple *tuple, uint32_t *mtu)
{
	const struct ip_address *bound = bound_for(link, &tuple->remote);
	int error;

	if (!bound)
		return ENETUNREACH;
	if (ip_is_wildcard(&tuple->local))
		tuple->local = *bound;
	error = host_route(&tuple->local, &tuple->remote, 0, mtu);
	if (!error)
		*mtu = (uint32_t)min_u64(*mtu, link->mtu);
	return error;
}

void socket_link_flush(struct link *link)
{
	socket_link_send((struct socket_link *)link);
	close_retired((struct socket_link *)link);
}

void socket_link_refresh(struct link *link)
{
	struct socket_link *sockets = (struct socket_link *)link;

	sockets->route_refuses_gso = false;
	sockets->device_mtus = (struct device_mtus){ 0 };
}

static void on_refused(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	socket_link_report_refusals(context);
}

bool socket_link_init(struct socket_link *link, struct event_base *base)
{
	link->base = base;
	link->received = malloc(RECEIVE_BATCH * sizeof(*link->received));
	link->refused = event_new(base, -1, 0, on_refused, link);
	return link->received && link->refused &&
	       batch_init(&link->to_send, SEND_BATCH, SEND_BYTES);
}

void socket_link_clear(struct socket_link *link)
{
	ip_socket_retire(link->v4);
	ip_socket_retire(link->v6);
	close_retired(link);
	if (link->refused)
		event_free(link->refused);
	free(link->received);
	batch_free(&link->to_send);
}
