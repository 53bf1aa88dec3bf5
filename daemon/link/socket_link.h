/*
 * What the host link and the UDP link share: they use this host's addresses through the kernel's
 * sockets, raw or UDP, and leave IP and ICMP to it.
 *
 *   socket_link.c     the sockets' life and options, and routing
 *   socket_receive.c  packets and ICMP errors, by recvmmsg() and GRO
 *   socket_send.c     the queue, by sendmmsg() and GSO, and what the kernel refuses to send
 *   socket_share.c    each user's share of a socket's send buffer
 */
#ifndef LINK_SOCKET_LINK_H
#define LINK_SOCKET_LINK_H

#include "common/rate_limit.h"
#include "link/batch.h"
#include "link/host_network.h"
#include "link/link.h"

#include <sys/queue.h>
#include <sys/socket.h>

#define SEND_BATCH 256
#define RECEIVE_BATCH 64
#define RECEIVE_ROOM 65536 /* any IP packet, and whatever GRO joins */
#define MOST_REFUSALS 16
#define QUOTED_SIZE 16 /* the generic header, which names a connection and a packet */

struct event;
struct event_base;

struct ip_socket {
	struct socket_link *owner;
	int fd;
	bool v4;
	uint16_t udp_port; /* 0 for a raw socket */
	bool serves;	   /* Requests are let in */
	bool has_device;   /* it is bound to one */
	bool joins;	   /* GRO is on */
	struct event *readable;
	bool errors_waiting;
	bool fragmenting;
	uint32_t unchecked; /* control packets that may leave before the next look at the buffer */
	uint32_t kernel_drops; /* as last reported */
	SLIST_ENTRY(ip_socket) retired;
};

struct queued_packet {
	struct ip_socket *socket;
	struct tuple tuple;
	uint32_t device;
	uint8_t traffic_class;
	bool may_fragment;
};

/* A packet that the kernel would not send. The receiver hears of it in the next pass. */
struct refusal {
	struct tuple tuple;
	uint32_t device;
	int error;
	uint32_t size; /* as an IP packet */
	uint8_t quoted[QUOTED_SIZE];
};

/* The control packets that one user adds to a crowded send buffer. */
struct trickle {
	struct rate_limit rate;
	nanos floods_until;
};

struct socket_link {
	/* The owner sets the first three, and zeroes the rest. */
	struct link link;
	bool offload;	  /* use UDP GSO and GRO; cleared if the kernel cannot */
	bool reuses_port; /* SO_REUSEPORT, on a socket whose port is named */

	bool route_refuses_gso; /* until the network changes */
	struct event_base *base;
	struct ip_socket *v4, *v6; /* either may be NULL */
	SLIST_HEAD(, ip_socket) retired;

	uint8_t (*received)[RECEIVE_ROOM];
	struct device_mtus device_mtus;

	struct batch to_send;
	struct queued_packet queued[SEND_BATCH]; /* beside each packet of `to_send` */
	struct refusal refusals[MOST_REFUSALS];
	size_t refusal_count;
	struct event *refused;
	struct trickle trickles[USER_SLOTS];
};

/* ---- socket_link.c ---- */

/* False if out of memory. Either way socket_link_clear() is safe; it closes `v4` and `v6` too. */
bool socket_link_init(struct socket_link *link, struct event_base *base);
void socket_link_clear(struct socket_link *link);

/* For a link_kind. The link's addresses are wildcards, or the one that it is bound to. */
bool socket_link_has_address(const struct link *link, const struct ip_address *address);
int socket_link_route(const struct link *link, struct tuple *tuple, uint32_t *mtu);
void socket_link_flush(struct link *link);
void socket_link_refresh(struct link *link);

/*
 * A raw socket for DCCP or a UDP socket, of the family of `address`. NULL,
 * with errno, on failure.
 */
struct ip_socket *ip_socket_open_raw(struct socket_link *link, const struct ip_address *address);
struct ip_socket *ip_socket_open_udp(struct socket_link *link, const struct ip_address *address,
				     uint16_t port);

/* Closes it once what is queued has left. It may be in the middle of reading. Takes NULL. */
void ip_socket_retire(struct ip_socket *socket);

/* Lets the kernel fragment what follows, or has it set DF. */
void ip_socket_set_fragmenting(struct ip_socket *socket, bool fragmenting);

/* ---- socket_receive.c ---- */

/* Hands one batch to the link's receiver. */
void ip_socket_receive(struct ip_socket *socket);

/* ---- socket_send.c ---- */

void ip_socket_queue(struct ip_socket *socket, const struct outgoing *packet);
void socket_link_send(struct socket_link *link);
void socket_link_report_refusals(struct socket_link *link);

/* ---- socket_share.c ---- */

/* Whether the packet may be queued. It may send what is queued already. */
bool ip_socket_admits(struct ip_socket *socket, const struct outgoing *packet);

#endif
