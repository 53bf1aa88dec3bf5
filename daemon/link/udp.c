/*
 * The core tells connections apart by both pairs of ports, which is the second method of RFC 6773
 * 3.8: any number of them may share the link's port. As that section asks, an outgoing connection
 * gets a UDP port of its own all the same, for the sake of servers that use the first method and
 * of routers that balance by ports. When none can be had, it shares the link's.
 */
#include "link/udp.h"

#include "common/address.h"
#include "common/descriptors.h"
#include "link/socket_link.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define PORT_COUNT (UINT16_MAX + 1)
#define ANY_PORT_TRIES 8

struct udp {
	struct socket_link sockets;
	uint32_t source_ports_left;
	struct ip_socket *source_ports[PORT_COUNT];
};

/* ---- Ports of single connections ---- */

static uint32_t udp_spare_ports(const struct link *link)
{
	return ((const struct udp *)link)->source_ports_left;
}

static void udp_open_tuple(struct link *link, struct tuple *tuple, uint32_t device)
{
	struct udp *udp = (struct udp *)link;
	struct sockaddr_storage peer;
	socklen_t size = address_to_sockaddr(&tuple->remote, tuple->remote_udp_port, &peer);
	struct ip_socket *socket;

	if (udp->source_ports_left == 0)
		return;
	socket = ip_socket_open_udp(&udp->sockets, &tuple->local, 0);
	if (!socket)
		return;
	socket->serves = false;
	/* For IPv4 each packet can name its device, and answers may then come in by any. */
	socket->has_device = device && !socket->v4 && host_bind_device(socket->fd, device);
	/* The kernel may give one port to two addresses, or the very port that we are calling. */
	if (socket->udp_port == link->udp_port || socket->udp_port == tuple->remote_udp_port ||
	    udp->source_ports[socket->udp_port] || descriptor_is_reserved(socket->fd) ||
	    connect(socket->fd, (struct sockaddr *)&peer, size) < 0) {
		ip_socket_retire(socket);
		return;
	}
	udp->source_ports[socket->udp_port] = socket;
	udp->source_ports_left--;
	tuple->local_udp_port = socket->udp_port;
}

static void udp_close_tuple(struct link *link, const struct tuple *tuple)
{
	struct udp *udp = (struct udp *)link;
	struct ip_socket **place = &udp->source_ports[tuple->local_udp_port];

	udp->source_ports_left += *place != NULL;
	ip_socket_retire(*place);
	*place = NULL;
}

/* ---- The link ---- */

static void udp_output(struct link *link, const struct outgoing *packet)
{
	struct udp *udp = (struct udp *)link;
	const struct tuple *tuple = packet->tuple;
	struct ip_socket *socket = udp->source_ports[tuple->local_udp_port];

	if (tuple->local_udp_port == link->udp_port)
		socket = ip_is_v4(&tuple->local) ? udp->sockets.v4 : udp->sockets.v6;
	if (socket) /* else it answers a straggler, on a port that has just closed */
		ip_socket_queue(socket, packet);
}

static void udp_close(struct link *link)
{
	struct udp *udp = (struct udp *)link;

	for (size_t port = 0; port < PORT_COUNT; port++)
		ip_socket_retire(udp->source_ports[port]);
	socket_link_clear(&udp->sockets);
	free(udp);
}

static const struct link_kind udp_kind = {
	.name = "udp",
	.has_address = socket_link_has_address,
	.route = socket_link_route,
	.spare_ports = udp_spare_ports,
	.open_tuple = udp_open_tuple,
	.close_tuple = udp_close_tuple,
	.output = udp_output,
	.flush = socket_link_flush,
	.refresh = socket_link_refresh,
	.close = udp_close,
};

/* ---- Opening ---- */

static bool bind_address(struct socket_link *sockets, const struct ip_address *address)
{
	struct link *link = &sockets->link;
	struct ip_socket *socket = ip_socket_open_udp(sockets, address, link->udp_port);

	if (!socket)
		return false;
	*(socket->v4 ? &sockets->v4 : &sockets->v6) = socket;
	link->addresses.items[link->addresses.count++] = *address;
	link->udp_port = socket->udp_port;
	return true;
}

static bool takes_both_families(const struct udp_endpoint *endpoint)
{
	return ip_is_wildcard(&endpoint->address) && !ip_is_v4(&endpoint->address);
}

static bool bind_endpoint(struct socket_link *sockets, const struct udp_endpoint *endpoint)
{
	const struct ip_address any_v4 = ip_from_v4(&(in_addr_t){ INADDR_ANY });

	sockets->link.udp_port = endpoint->port;
	if (!takes_both_families(endpoint))
		return bind_address(sockets, &endpoint->address);
	for (int tries = 1; bind_address(sockets, &any_v4); tries++) {
		if (bind_address(sockets, &endpoint->address) || errno == EAFNOSUPPORT)
			return true;
		if (endpoint->port != 0 || tries == ANY_PORT_TRIES)
			break;
		/* The port that was free for IPv4 is taken for IPv6. */
		ip_socket_retire(sockets->v4);
		sockets->v4 = NULL;
		sockets->link.addresses.count = 0;
		sockets->link.udp_port = 0;
	}
	return false;
}

const char *udp_advice(int error)
{
	switch (error) {
	case EADDRNOTAVAIL:
		return "; give an address of this host, or only the port";
	case EACCES:
		return "; a port below 1024 needs root or CAP_NET_BIND_SERVICE";
	default:
		return "";
	}
}

void udp_name(const struct udp_endpoint *endpoint, char *name, size_t size)
{
	char text[ENDPOINT_TEXT_SIZE];

	if (takes_both_families(endpoint))
		(void)snprintf(name, size, "udp:%u", endpoint->port);
	else
		(void)snprintf(name, size, "udp:%s",
			       endpoint_format(&endpoint->address, endpoint->port, text));
}

struct link *udp_open(struct event_base *base, const struct udp_settings *settings,
		      const struct udp_endpoint *endpoint)
{
	struct udp *udp = calloc(1, sizeof(*udp));
	struct link *link;

	if (!udp)
		return NULL;
	link = &udp->sockets.link;
	*link = (struct link){ .kind = &udp_kind, .mtu = settings->mtu };
	udp->sockets.offload = settings->offload;
	udp->sockets.reuses_port = settings->reuses_port;
	udp->source_ports_left = settings->source_ports;
	if (!socket_link_init(&udp->sockets, base) || !bind_endpoint(&udp->sockets, endpoint)) {
		int error = errno;

		udp_close(link);
		errno = error;
		return NULL;
	}
	udp_name(&(struct udp_endpoint){ endpoint->address, link->udp_port }, link->name,
		 sizeof(link->name));
	return link;
}
