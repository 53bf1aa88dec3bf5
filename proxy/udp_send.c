#include "proxy/udp.h"

#include "common/address.h"

#include <errno.h>
#include <stdalign.h>

static struct {
	size_t count;
	size_t used;
	struct iovec vectors[UDP_BATCH];
	uint8_t bytes[256 * 1024];
} batch;

/* Where a reply goes, and from which of our addresses. */
struct envelope {
	struct sockaddr_storage to;
	alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

static void set_control(struct msghdr *header, int level, int type, const void *value, size_t size)
{
	struct cmsghdr *control = header->msg_control;

	control->cmsg_level = level;
	control->cmsg_type = type;
	control->cmsg_len = CMSG_LEN(size);
	memcpy(CMSG_DATA(control), value, size);
	header->msg_controllen = CMSG_SPACE(size);
}

/* Linux lets an IPv6 socket address its IPv4 peers in IPv4's own terms. */
static void address_reply(struct msghdr *header, struct envelope *envelope,
			  const struct udp_peer *peer)
{
	header->msg_name = &envelope->to;
	header->msg_namelen =
		address_to_sockaddr(&peer->remote, (uint16_t)peer->port, &envelope->to);
	header->msg_control = envelope->control;
	if (ip_is_v4(&peer->remote)) {
		struct in_pktinfo info = { 0 };

		memcpy(&info.ipi_spec_dst, peer->local.bytes + IPV4_OFFSET, 4);
		set_control(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
	} else {
		struct in6_pktinfo info = { .ipi6_ifindex = peer->scope };

		memcpy(&info.ipi6_addr, &peer->local, sizeof(info.ipi6_addr));
		set_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
	}
}

static void send_batch(struct udp_socket *udp, struct mmsghdr *headers)
{
	bool retried = false;
	size_t next = 0;

	while (next < batch.count) {
		int sent = sendmmsg(udp->fd, headers + next, batch.count - next, 0);

		if (sent > 0) {
			for (int i = 0; i < sent; i++)
				udp->counters->udp_out_bytes += batch.vectors[next++].iov_len;
			udp->counters->udp_out += (uint64_t)sent;
			retried = false;
			continue;
		}
		/* The error may be an ICMP message about an earlier datagram (udp(7)). */
		udp->last_error = errno;
		if (retried) {
			udp->counters->dropped.output_failed++;
			next++;
		}
		retried = !retried;
	}
}

void udp_flush(struct udp_socket *udp, const struct udp_peer *peer)
{
	struct msghdr header = { .msg_iovlen = 1 };
	struct envelope envelope = { 0 };
	struct mmsghdr headers[UDP_BATCH];

	if (peer)
		address_reply(&header, &envelope, peer);
	for (size_t i = 0; i < batch.count; i++) {
		header.msg_iov = &batch.vectors[i];
		headers[i].msg_hdr = header;
	}
	send_batch(udp, headers);
	batch.count = 0;
	batch.used = 0;
}

void udp_queue(struct udp_socket *udp, const struct udp_peer *peer, const uint8_t *bytes,
	       size_t length)
{
	if (batch.count == UDP_BATCH || length > sizeof(batch.bytes) - batch.used)
		udp_flush(udp, peer);
	memcpy(batch.bytes + batch.used, bytes, length);
	batch.vectors[batch.count++] = (struct iovec){ batch.bytes + batch.used, length };
	batch.used += length;
}
