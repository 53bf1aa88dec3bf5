/* Neighbours of one size go down the kernel's stack as one message, which GSO cuts apart. */
#include "proxy/ends/udp.h"

#include "common/address.h"

#include <errno.h>
#include <netinet/udp.h>
#include <stdalign.h>

/* What every kernel with GSO takes in one message. */
#define MOST_SEGMENTED_BYTES 65487
_Static_assert(UDP_BATCH <= 64, "nor more than 64 segments");

static struct {
	size_t count;
	size_t used;
	struct iovec vectors[UDP_BATCH];
	uint8_t bytes[256 * 1024];
} batch;

/* What a message points to. Its datagrams are one piece, which the kernel copies faster. */
struct envelope {
	struct iovec bytes;
	size_t count;
	struct sockaddr_storage to;
	alignas(struct cmsghdr) uint8_t
		control[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(uint16_t))];
};

static void add_control(struct msghdr *header, int level, int type, const void *value, size_t size)
{
	const struct cmsghdr control = { .cmsg_len = CMSG_LEN(size),
					 .cmsg_level = level,
					 .cmsg_type = type };
	uint8_t *place = (uint8_t *)header->msg_control + header->msg_controllen;

	memset(place, 0, CMSG_SPACE(size));
	memcpy(place, &control, sizeof(control));
	memcpy(place + CMSG_LEN(0), value, size);
	header->msg_controllen += CMSG_SPACE(size);
}

/* Linux lets an IPv6 socket address its IPv4 peers in IPv4's own terms. */
static void address_reply(struct msghdr *header, struct envelope *envelope,
			  const struct udp_peer *peer)
{
	header->msg_name = &envelope->to;
	header->msg_namelen = address_to_sockaddr(&peer->remote, peer->port, &envelope->to);
	if (ip_is_v4(&peer->remote)) {
		struct in_pktinfo info = { 0 };

		memcpy(&info.ipi_spec_dst, peer->local.bytes + IPV4_OFFSET, 4);
		add_control(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
	} else {
		struct in6_pktinfo info = { .ipi6_ifindex = peer->scope };

		memcpy(&info.ipi6_addr, &peer->local, sizeof(info.ipi6_addr));
		add_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
	}
}

/* Puts the datagrams from `first` on into one message, as far as GSO allows. Returns how many. */
static size_t compose(const struct udp_socket *udp, const struct udp_peer *peer, size_t first,
		      struct msghdr *header, struct envelope *envelope)
{
	struct iovec *vectors = &batch.vectors[first];
	uint16_t size = (uint16_t)vectors[0].iov_len;
	size_t count = 1;

	/* Only the last segment may be shorter, and none empty. */
	while (size <= udp->largest_segment && first + count < batch.count &&
	       (count + 1) * size <= MOST_SEGMENTED_BYTES && vectors[count - 1].iov_len == size &&
	       vectors[count].iov_len <= size && vectors[count].iov_len > 0)
		count++;
	envelope->count = count;
	envelope->bytes = (struct iovec){ vectors[0].iov_base,
					  (count - 1) * size + vectors[count - 1].iov_len };
	*header = (struct msghdr){ .msg_iov = &envelope->bytes,
				   .msg_iovlen = 1,
				   .msg_control = envelope->control };
	if (peer)
		address_reply(header, envelope, peer);
	if (count > 1)
		add_control(header, IPPROTO_UDP, UDP_SEGMENT, &size, sizeof(size));
	return count;
}

/* Returns how many went, from `first` on. If none, `*refused` were in the failed message. */
static size_t send_from(struct udp_socket *udp, const struct udp_peer *peer, size_t first,
			size_t *refused)
{
	struct envelope envelopes[UDP_BATCH];
	struct mmsghdr headers[UDP_BATCH];
	size_t datagrams = 0;
	unsigned count = 0;
	int sent;

	for (size_t next = first; next < batch.count; count++)
		next += compose(udp, peer, next, &headers[count].msg_hdr, &envelopes[count]);
	*refused = count > 0 ? envelopes[0].count : 0;
	sent = sendmmsg(udp->fd, headers, count, 0);
	for (int i = 0; i < sent && i < (int)count; i++) {
		datagrams += envelopes[i].count;
		udp->counters->udp_out_bytes += headers[i].msg_len;
	}
	udp->counters->udp_out += datagrams;
	return datagrams;
}

/* GSO does not fragment, and some routes and devices do not take it at all. */
static bool is_about_segments(int error)
{
	return error == EINVAL || error == EMSGSIZE || error == EIO;
}

void udp_flush(struct udp_socket *udp, const struct udp_peer *peer)
{
	bool retried = false;
	size_t next = 0;

	while (next < batch.count) {
		size_t refused, sent = send_from(udp, peer, next, &refused);

		if (sent > 0) {
			next += sent;
			retried = false;
		} else if (refused > 1 && is_about_segments(errno)) {
			udp->largest_segment = batch.vectors[next].iov_len - 1;
		} else {
			/* The error may be an ICMP message about an earlier datagram (udp(7)). */
			udp->last_error = errno;
			if (retried) {
				udp->counters->dropped.output_failed += refused;
				next += refused;
			}
			retried = !retried;
		}
	}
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
