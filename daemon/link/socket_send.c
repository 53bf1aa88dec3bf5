/*
 * Neighbours in the queue that use one socket leave in one sendmmsg(). Within that, neighbours of
 * one tuple and one size form a single GSO message, which the kernel or the device cuts apart.
 *
 * A send may fail with an ICMP error that is about some earlier packet. So a failure is believed
 * only when it repeats, and reported to the core only when the routing table bears it out.
 */
#include "link/socket_link.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/log.h"
#include "link/ip.h"

#include <errno.h>
#include <event2/event.h>
#include <netinet/udp.h>

/* What every kernel with GSO takes in one message. */
#define MOST_SEGMENTS 64
#define MOST_SEGMENTED_BYTES (IP_LARGEST_LENGTH - IPV6_HEADER_SIZE - sizeof(struct udphdr))

#define IPV4_SAFE_SIZE 576
#define SEGMENT_CONTROL_SIZE CMSG_SPACE(sizeof(uint16_t))
#define CONTROL_SIZE                                                                               \
	(CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int)) + SEGMENT_CONTROL_SIZE)

/* What a message points to. Its packets are one piece, which the kernel copies faster than many. */
struct label {
	struct sockaddr_storage name;
	struct iovec bytes;
	size_t first, count; /* in the queue */
	_Alignas(struct cmsghdr) char control[CONTROL_SIZE];
};

void ip_socket_queue(struct ip_socket *socket, const struct outgoing *packet)
{
	struct socket_link *link = socket->owner;
	size_t length = packet->header_length + packet->payload_length;
	size_t safe_size = socket->v4 ? IPV4_SAFE_SIZE : IPV6_LEAST_MTU;
	uint8_t *bytes;

	if (!ip_socket_admits(socket, packet)) {
		link->link.counters.dropped[DROP_OVER_SHARE]++;
		log_limited(LOG_LEVEL_WARNING,
			    "%s: the send buffer is half full, so each user's calls are slowed; is "
			    "a program calling unused addresses?",
			    link->link.name);
		return;
	}
	if (!batch_room(&link->to_send, length))
		socket_link_send(link);
	link->queued[link->to_send.count] = (struct queued_packet){
		.socket = socket,
		.tuple = *packet->tuple,
		.device = packet->device,
		.traffic_class = packet->traffic_class,
		/* Permitting it costs two system calls, which a small packet can do without. */
		.may_fragment =
			packet->may_fragment && tuple_overhead(packet->tuple) + length > safe_size,
	};
	bytes = batch_add_tightly(&link->to_send, length);
	memcpy(bytes, packet->header, packet->header_length);
	if (packet->payload_length > 0)
		memcpy(bytes + packet->header_length, packet->payload, packet->payload_length);
}

/* ---- Messages ---- */

static void add_control(struct msghdr *message, int level, int type, const void *value, size_t size)
{
	struct cmsghdr header = { .cmsg_len = CMSG_LEN(size),
				  .cmsg_level = level,
				  .cmsg_type = type };
	char *place = (char *)message->msg_control + message->msg_controllen;

	memset(place, 0, CMSG_SPACE(size));
	memcpy(place, &header, sizeof(header));
	memcpy(place + CMSG_LEN(0), value, size);
	message->msg_controllen += CMSG_SPACE(size);
}

/* Of `count` packets from the queue's `first` on. */
static struct msghdr compose(const struct socket_link *link, size_t first, size_t count,
			     struct label *label)
{
	const struct tuple *tuple = &link->queued[first].tuple;
	int traffic_class = link->queued[first].traffic_class;
	uint16_t segment_size = (uint16_t)link->to_send.packets[first].iov_len;
	struct in6_pktinfo v6 = { .ipi6_ifindex = link->queued[first].device };
	struct in_pktinfo v4 = { .ipi_ifindex = (int)link->queued[first].device };
	struct msghdr message = {
		.msg_name = &label->name,
		.msg_namelen =
			address_to_sockaddr(&tuple->remote, tuple->remote_udp_port, &label->name),
		.msg_iov = &label->bytes,
		.msg_iovlen = 1,
		.msg_control = label->control,
	};

	label->first = first;
	label->count = count;
	label->bytes = link->to_send.packets[first + count - 1];
	label->bytes.iov_base = link->to_send.packets[first].iov_base;
	label->bytes.iov_len += (count - 1) * segment_size;
	if (ip_is_v4(&tuple->local)) {
		memcpy(&v4.ipi_spec_dst, address_bytes(&tuple->local), sizeof(v4.ipi_spec_dst));
		add_control(&message, IPPROTO_IP, IP_PKTINFO, &v4, sizeof(v4));
		add_control(&message, IPPROTO_IP, IP_TOS, &traffic_class, sizeof(int));
	} else {
		/*
		 * Given a source, IPv6 takes the device for a mere hint. Left to choose, it picks
		 * the source that made this uplink's tuple.
		 */
		if (v6.ipi6_ifindex == 0 || link->queued[first].socket->has_device)
			memcpy(&v6.ipi6_addr, tuple->local.bytes, sizeof(v6.ipi6_addr));
		add_control(&message, IPPROTO_IPV6, IPV6_PKTINFO, &v6, sizeof(v6));
		add_control(&message, IPPROTO_IPV6, IPV6_TCLASS, &traffic_class, sizeof(int));
	}
	if (count > 1)
		add_control(&message, IPPROTO_UDP, UDP_SEGMENT, &segment_size, sizeof(uint16_t));
	return message;
}

/* How many packets from `first` on can be one message. Only its last segment may be shorter. */
static size_t count_segments(const struct socket_link *link, size_t first, size_t end)
{
	const struct queued_packet *queued = &link->queued[first];
	const struct iovec *packets = &link->to_send.packets[first];
	size_t size = packets[0].iov_len, count = 1;

	if (!link->offload || link->route_refuses_gso || queued->may_fragment)
		return 1;
	while (first + count < end && count < MOST_SEGMENTS &&
	       (count + 1) * size <= MOST_SEGMENTED_BYTES && packets[count - 1].iov_len == size &&
	       packets[count].iov_len <= size &&
	       queued[count].traffic_class == queued->traffic_class &&
	       memcmp(&queued[count].tuple, &queued->tuple, sizeof(queued->tuple)) == 0)
		count++;
	return count;
}

static void count_sent(struct socket_link *link, const struct label *label)
{
	struct link_counters *counters = &link->link.counters;
	size_t count = label->count;

	counters->packets_sent += count;
	counters->packets_offloaded += count > 1 ? count : 0;
	counters->bytes_sent +=
		label->bytes.iov_len + count * tuple_overhead(&link->queued[label->first].tuple);
}

/* ---- Failures ---- */

static bool is_congestion(int error)
{
	return error == EAGAIN || error == ENOBUFS;
}

static void note_refusal(struct socket_link *link, size_t index, int error)
{
	const struct iovec *packet = &link->to_send.packets[index];
	const struct tuple *tuple = &link->queued[index].tuple;
	char remote[ADDRESS_TEXT_SIZE];
	struct refusal *refusal;

	link->link.counters.dropped[error == EMSGSIZE ? DROP_TOO_BIG : DROP_SEND_FAILED]++;
	if (is_congestion(error))
		return;
	log_limited(error == EMSGSIZE ? LOG_LEVEL_DEBUG : LOG_LEVEL_WARNING,
		    "cannot send to %s: %s", address_format(&tuple->remote, remote),
		    error == EPERM ? "this host's firewall drops the packet" : strerror(error));
	if (link->refusal_count == MOST_REFUSALS)
		return;
	refusal = &link->refusals[link->refusal_count++];
	*refusal = (struct refusal){ .tuple = *tuple,
				     .device = link->queued[index].device,
				     .error = error,
				     .size = (uint32_t)(tuple_overhead(tuple) + packet->iov_len) };
	memcpy(refusal->quoted, packet->iov_base,
	       packet->iov_len < QUOTED_SIZE ? packet->iov_len : QUOTED_SIZE);
	event_active(link->refused, 0, 0);
}

static bool explain(const struct refusal *refusal, struct path_error *error)
{
	struct ip_address local = refusal->tuple.local;

	switch (host_route(&local, &refusal->tuple.remote, refusal->device, &error->mtu)) {
	case 0:
		error->kind = refusal->error == EPERM ? PATH_PROHIBITED : PATH_TOO_BIG;
		return refusal->error == EPERM || refusal->size > error->mtu;
	case EACCES:
		error->kind = PATH_PROHIBITED;
		return true;
	case EHOSTUNREACH:
		error->kind = PATH_HOST_UNREACHABLE;
		return true;
	case EADDRNOTAVAIL:
	case ENETUNREACH:
		error->kind = PATH_NET_UNREACHABLE;
		return true;
	default:
		return false;
	}
}

void socket_link_report_refusals(struct socket_link *link)
{
	const struct link_receiver *receiver = link->link.receiver;
	nanos now = clock_now();

	/* The receiver's answers may add to them, up to the limit. */
	for (size_t i = 0; i < link->refusal_count; i++) {
		const struct refusal *refusal = &link->refusals[i];
		struct path_error error = { .tuple = refusal->tuple,
					    .quoted = refusal->quoted,
					    .quoted_length = QUOTED_SIZE,
					    .quoted_size = refusal->size };

		if (explain(refusal, &error))
			receiver->path_error(receiver->context, &error, now);
	}
	link->refusal_count = 0;
}

static void send_singly(struct socket_link *link, size_t index)
{
	struct label label;
	struct msghdr message = compose(link, index, 1, &label);
	int fd = link->queued[index].socket->fd;
	ssize_t sent = sendmsg(fd, &message, 0);

	if (sent < 0 && !is_congestion(errno))
		sent = sendmsg(fd, &message, 0);
	if (sent < 0)
		note_refusal(link, index, errno);
	else
		count_sent(link, &label);
}

static void recover(struct socket_link *link, const struct label *label, int error)
{
	if (error == EIO && label->count > 1 && !link->route_refuses_gso) {
		log_limited(LOG_LEVEL_INFO,
			    "%s: a route cannot take GSO, so packets now leave singly",
			    link->link.name);
		link->route_refuses_gso = true;
	}
	for (size_t i = 0; i < label->count; i++) {
		if (is_congestion(error))
			note_refusal(link, label->first + i, error);
		else
			send_singly(link, label->first + i);
	}
}

/* ---- Batches ---- */

static void send_run(struct socket_link *link, size_t first, size_t end)
{
	struct ip_socket *socket = link->queued[first].socket;
	struct mmsghdr messages[SEND_BATCH];
	struct label labels[SEND_BATCH];
	unsigned count = 0, done = 0;

	ip_socket_set_fragmenting(socket, link->queued[first].may_fragment);
	for (size_t segments; first < end; first += segments, count++) {
		segments = count_segments(link, first, end);
		messages[count].msg_hdr = compose(link, first, segments, &labels[count]);
	}
	while (done < count) {
		int sent = sendmmsg(socket->fd, &messages[done], count - done, 0);

		if (sent <= 0)
			recover(link, &labels[done++], errno);
		for (int i = 0; i < sent; i++, done++)
			count_sent(link, &labels[done]);
		socket->errors_waiting |= sent <= 0 || done < count;
	}
}

void socket_link_send(struct socket_link *link)
{
	const struct queued_packet *queued = link->queued;

	for (size_t first = 0, end = 0; first < link->to_send.count; first = end) {
		while (end < link->to_send.count && queued[end].socket == queued[first].socket &&
		       queued[end].may_fragment == queued[first].may_fragment)
			end++;
		send_run(link, first, end);
	}
	batch_clear(&link->to_send);
}
