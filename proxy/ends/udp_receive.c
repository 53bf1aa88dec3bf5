/* A message from the kernel is one datagram, or several from one sender that GRO has joined. */
#include "proxy/ends/udp.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/macros.h"
#include "proxy/engine/frame.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdalign.h>

/* So many joined messages are enough for one turn, and still fit the processor's cache. */
#define JOINED_BATCH 4

#define CONTROL_SIZE                                                                               \
	(CMSG_SPACE(sizeof(struct timespec)) + CMSG_SPACE(sizeof(struct in_pktinfo)) +             \
	 CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int)))

struct slot {
	struct iovec vector;
	struct sockaddr_in6 sender;
	alignas(struct cmsghdr) uint8_t control[CONTROL_SIZE];
	uint8_t bytes[DATAGRAM_MAX];
};

static struct slot slots[UDP_BATCH];
static struct mmsghdr headers[UDP_BATCH];
static size_t stale_headers = UDP_BATCH; /* the kernel overwrites the lengths of those it fills */

static void prepare_headers(void)
{
	for (size_t i = 0; i < stale_headers; i++) {
		struct slot *slot = &slots[i];

		slot->vector = (struct iovec){ slot->bytes, sizeof(slot->bytes) };
		headers[i].msg_hdr = (struct msghdr){
			.msg_name = &slot->sender,
			.msg_namelen = sizeof(slot->sender),
			.msg_iov = &slot->vector,
			.msg_iovlen = 1,
			.msg_control = slot->control,
			.msg_controllen = sizeof(slot->control),
		};
	}
	stale_headers = 0;
}

static void read_control(const struct cmsghdr *control, const struct clocks *now,
			 struct udp_datagram *datagram)
{
	int level = control->cmsg_level;
	int type = control->cmsg_type;

	if (level == IPPROTO_UDP && type == UDP_GRO) {
		int size;

		memcpy(&size, CMSG_DATA(control), sizeof(size));
		if (size > 0 && size < datagram->length)
			datagram->length = (uint16_t)size;
	} else if (level == SOL_SOCKET && type == SCM_TIMESTAMPNS) {
		struct timespec stamp;

		memcpy(&stamp, CMSG_DATA(control), sizeof(stamp));
		datagram->arrival = clocks_arrival(now, &stamp);
	} else if (level == IPPROTO_IP && type == IP_PKTINFO) {
		struct in_pktinfo info;

		/* Unlike ipi_addr, this can be a reply's source even after a broadcast. */
		memcpy(&info, CMSG_DATA(control), sizeof(info));
		datagram->peer.local = ip_from_v4(&info.ipi_spec_dst);
		datagram->is_to_many = info.ipi_addr.s_addr != info.ipi_spec_dst.s_addr;
	} else if (level == IPPROTO_IPV6 && type == IPV6_PKTINFO) {
		struct in6_pktinfo info;

		memcpy(&info, CMSG_DATA(control), sizeof(info));
		if (IN6_IS_ADDR_MULTICAST(&info.ipi6_addr))
			datagram->is_to_many = true;
		else if (!IN6_IS_ADDR_V4MAPPED(&info.ipi6_addr))
			memcpy(&datagram->peer.local, &info.ipi6_addr, sizeof(info.ipi6_addr));
	}
}

/* The message's first datagram. Any others differ only in their bytes. */
static void describe(const struct udp_socket *udp, size_t index, const struct clocks *now,
		     struct udp_datagram *datagram)
{
	struct msghdr *header = &headers[index].msg_hdr;
	const struct slot *slot = &slots[index];
	uint16_t port = 0;

	*datagram = (struct udp_datagram){
		.bytes = slot->bytes,
		.length = (uint16_t)headers[index].msg_len,
		.arrival = now->monotonic,
		.peer = { .local = udp->local, .slot = udp->slot },
	};
	if (address_from_sockaddr(header->msg_name, header->msg_namelen, &datagram->peer.remote,
				  &port) == 0)
		datagram->peer.port = port;
	if (slot->sender.sin6_family == AF_INET6)
		datagram->peer.scope = slot->sender.sin6_scope_id;
	for (struct cmsghdr *control = CMSG_FIRSTHDR(header); control;
	     control = CMSG_NXTHDR(header, control))
		read_control(control, now, datagram);
}

/* Datagrams on their way to the owner. */
struct handover {
	udp_take_fn *take;
	void *owner;
	const struct udp_socket *udp;
	size_t count;
	struct udp_datagram datagrams[UDP_BATCH];
};

static void hand_over(struct handover *handover)
{
	if (handover->count > 0)
		handover->take(handover->owner, handover->datagrams, handover->count);
	handover->count = 0;
}

/* Returns how many datagrams the message holds. */
static size_t split(size_t index, const struct clocks *now, struct handover *handover)
{
	size_t left = headers[index].msg_len, count = 0;
	struct udp_datagram datagram;

	describe(handover->udp, index, now, &datagram);
	do {
		datagram.length = (uint16_t)min_u64(datagram.length, left);
		handover->datagrams[handover->count++] = datagram;
		if (handover->count == UDP_BATCH)
			hand_over(handover);
		datagram.bytes += datagram.length;
		left -= datagram.length;
		count++;
	} while (left > 0);
	return count;
}

size_t udp_receive(struct udp_socket *udp, udp_take_fn *take, void *owner, bool *has_more)
{
	int most = udp->gets_joined ? JOINED_BATCH : UDP_BATCH, received;
	struct handover handover = { .take = take, .owner = owner, .udp = udp };
	struct clocks now;
	size_t count = 0;

	if (udp->most_read > 0 && udp->most_read < (unsigned)most)
		most = (int)udp->most_read;
	prepare_headers();
	received = recvmmsg(udp->fd, headers, (unsigned)most, 0, NULL);
	*has_more = received == most;
	if (received < 0) {
		if (errno != EAGAIN && errno != EINTR) {
			udp->last_error = errno;
			take(owner, NULL, 0);
		}
		return 0;
	}
	stale_headers = (size_t)received;
	now = clocks_now();
	for (size_t i = 0; i < (size_t)received; i++) {
		udp->counters->udp_in_bytes += headers[i].msg_len;
		if (headers[i].msg_hdr.msg_flags & MSG_TRUNC) { /* a jumbogram */
			udp->counters->dropped.too_large++;
			count++;
		} else {
			count += split(i, &now, &handover);
		}
	}
	udp->counters->udp_in += count;
	udp->gets_joined = count * JOINED_BATCH >= (size_t)received * UDP_BATCH;
	hand_over(&handover);
	return count;
}
