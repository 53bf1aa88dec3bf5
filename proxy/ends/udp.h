/*
 * UDP sockets, read and written in batches. The process has one set of batch buffers, however many
 * sockets it has. Failures return -1 with errno set.
 */
#ifndef PROXY_ENDS_UDP_H
#define PROXY_ENDS_UDP_H

#include "common/ip_address.h"
#include "common/nanos.h"
#include "proxy/ends/udp_route.h"
#include "proxy/engine/counters.h"

#include <sys/socket.h>

#define UDP_BATCH 64

/* A sender, and which of our addresses it wrote to. It has no padding, so it compares as bytes. */
struct udp_peer {
	struct ip_address remote;
	struct ip_address local; /* a wildcard leaves the choice to the kernel */
	uint32_t scope;		 /* the interface of a link-local `remote` */
	uint16_t port;
	uint16_t slot; /* of the socket that heard it */
};

struct udp_datagram {
	const uint8_t *bytes;
	uint16_t length;
	bool is_to_many;      /* multicast or broadcast; known only on a listening socket */
	nanos arrival;	      /* when the kernel got it, which may be long before we did */
	struct udp_peer peer; /* `local` is known only on a listening socket */
};

struct udp_socket {
	int fd; /* -1 when closed */
	struct counters *counters;
	struct ip_address local; /* a wildcard, unless it listens on one unicast address */
	uint32_t drops_counted;
	uint16_t slot;		/* the owner's number for it */
	bool gets_joined;	/* the last read's messages held many datagrams each */
	unsigned most_read;	/* messages in one turn, if fewer than usual; else 0 */
	size_t largest_segment; /* that GSO has not refused */
	int last_error;		/* of a send or a receive; the owner reports and clears it */
};

/* :: takes both families, and a multicast group is joined. */
int udp_listen(struct udp_socket *udp, const struct udp_target *target,
	       const struct udp_route *route, struct counters *counters);
/* `port` is the one to send from, or 0 for any. */
int udp_connect(struct udp_socket *udp, const struct udp_target *target,
		const struct udp_route *route, uint16_t port, struct counters *counters);
void udp_close(struct udp_socket *udp);

/* Whether the system granted the whole receive buffer, of UDP_BUFFER_SIZE bytes. */
#define UDP_BUFFER_SIZE (8 * 1024 * 1024)
bool udp_has_full_buffer(const struct udp_socket *udp);

/* Brings `input_overflow` up to date with what the kernel has dropped. */
void udp_count_overflow(struct udp_socket *udp);

/*
 * Reads with one system call, and hands over what it got in batches, which are valid during `take`.
 * That must not receive. An empty batch announces `last_error`. Returns how many datagrams there
 * were, and whether more may be waiting.
 */
typedef void udp_take_fn(void *owner, const struct udp_datagram *datagrams, size_t count);
size_t udp_receive(struct udp_socket *udp, udp_take_fn *take, void *owner, bool *has_more);

/*
 * Copies a datagram into the outgoing batch. `peer` is NULL for a connected socket. Call
 * udp_flush() before returning to the loop, and before naming another socket or peer.
 */
void udp_queue(struct udp_socket *udp, const struct udp_peer *peer, const uint8_t *bytes,
	       size_t length);
void udp_flush(struct udp_socket *udp, const struct udp_peer *peer);

#endif
