/*
 * Keeps one user from filling a send buffer that all users share.
 *
 * A packet for an unused address on the LAN stays charged to its socket for seconds, until ARP or
 * neighbour discovery gives up. Congestion control keeps data and acknowledgements for such an
 * address few, but nothing limits a user's Requests and other control packets. So once the buffer
 * is half full, each user may add only a trickle of those. The protocol repeats the others.
 */
#include "link/socket_link.h"

#include "common/clock.h"
#include "common/macros.h"
#include "proto/packet.h"

#include <linux/sock_diag.h>

/* Control packets between two looks at a buffer that had room. */
#define UNCHECKED_RUN 15

/*
 * A crowded buffer takes one control packet a second from each user for so many bytes of its size.
 * The kernel charges about 1 KiB for 3 s, so a user then holds an eighth of it at most.
 */
#define BYTES_PER_TRICKLE 32768

/* For so long after a user has passed that rate, the last quarter is only for the others. */
#define FLOOD_MEMORY (5 * SECOND)

static bool admit_trickle(struct trickle *trickle, uint32_t held, uint32_t size)
{
	uint32_t rate = (uint32_t)max_u64(size / BYTES_PER_TRICKLE, 1);
	nanos now = clock_now();

	if (rate_limit_admit(&trickle->rate, rate, rate, now))
		return held < size / 4 * 3 || now >= trickle->floods_until;
	trickle->floods_until = now + FLOOD_MEMORY;
	return false;
}

static bool is_control(const struct outgoing *packet)
{
	struct packet start;

	return packet_parse_quoted(&start, packet->header, packet->header_length) &&
	       start.type != PACKET_DATA && start.type != PACKET_DATAACK &&
	       start.type != PACKET_ACK;
}

bool ip_socket_admits(struct ip_socket *socket, const struct outgoing *packet)
{
	struct socket_link *link = socket->owner;
	uint32_t memory[SK_MEMINFO_VARS], held, size;
	socklen_t length = sizeof(memory);

	if (!socket->serves || !is_control(packet))
		return true;
	if (socket->unchecked > 0) {
		socket->unchecked--;
		return true;
	}
	socket_link_send(link); /* so that the kernel's figure counts all */
	if (getsockopt(socket->fd, SOL_SOCKET, SO_MEMINFO, memory, &length) < 0)
		return true;
	held = memory[SK_MEMINFO_WMEM_ALLOC];
	size = memory[SK_MEMINFO_SNDBUF];
	if (held < size / 2) {
		socket->unchecked = UNCHECKED_RUN;
		return true;
	}
	return admit_trickle(&link->trickles[link_user_slot(&link->link, packet->tuple)], held,
			     size);
}
