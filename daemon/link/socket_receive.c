/*
 * The sockets are not bound to one address, so each datagram's control messages say which of ours
 * it came to. ICMP errors wait in the socket's error queue, in the same form. The kernel announces
 * one by failing whichever call comes next, be it a send; see `errors_waiting`.
 */
#include "link/socket_link.h"

#include "common/address.h"
#include "common/clock.h"
#include "common/macros.h"
#include "link/icmp.h"
#include "proto/packet.h"

#include <errno.h>
#include <linux/errqueue.h>
#include <netinet/udp.h>

#define CONTROL_SIZE 256

/* GRO puts up to 64 KiB in a message, and what one pass reads must fit a client's queue. */
#define JOINED_BATCH 8

/*
 * A pass reads a batch of full packets, or many more acknowledgements. One datagram for 500 viewers
 * earns hundreds of those, and if they waited for later passes they would look like a full path.
 */
#define BYTES_IN_A_PASS (RECEIVE_BATCH * 1400L)
#define MESSAGES_IN_A_PASS 4096
#define PACKETS_IN_A_PASS 32768 /* GRO joins many in one message */
#define ACK_SIZE 80 /* with its IP and UDP headers; so much of each packet is not counted */

/* What the kernel says about one datagram. */
struct envelope {
	struct tuple tuple;
	bool to_unicast;
	unsigned device;
	int traffic_class;
	int segment_size; /* if GRO has joined several */
	uint32_t kernel_drops;
	struct timespec stamp;
	struct sock_extended_err error;
};

struct inbox {
	struct mmsghdr messages[RECEIVE_BATCH];
	struct {
		struct iovec data;
		struct sockaddr_in6 name;
		_Alignas(struct cmsghdr) char control[CONTROL_SIZE];
	} slots[RECEIVE_BATCH];
};

/* ---- Envelopes ---- */

static bool take(const struct cmsghdr *control, int level, int type, void *value, size_t size)
{
	if (control->cmsg_level != level || control->cmsg_type != type ||
	    control->cmsg_len < CMSG_LEN(size))
		return false;
	memcpy(value, CMSG_DATA(control), size);
	return true;
}

#define TAKE(control, level, type, value) take(control, level, type, value, sizeof(*(value)))

static void read_control(const struct cmsghdr *control, struct envelope *envelope)
{
	struct in6_pktinfo v6;
	struct in_pktinfo v4;
	uint8_t tos;

	if (TAKE(control, IPPROTO_IP, IP_PKTINFO, &v4)) {
		envelope->tuple.local = ip_from_v4(&v4.ipi_addr);
		envelope->device = (unsigned)v4.ipi_ifindex;
		/* For a broadcast, ipi_spec_dst is the address to answer from. */
		envelope->to_unicast = v4.ipi_addr.s_addr == v4.ipi_spec_dst.s_addr;
	} else if (TAKE(control, IPPROTO_IPV6, IPV6_PKTINFO, &v6)) {
		memcpy(envelope->tuple.local.bytes, &v6.ipi6_addr, sizeof(v6.ipi6_addr));
		envelope->device = v6.ipi6_ifindex;
		envelope->to_unicast = address_is_unicast(&envelope->tuple.local);
	} else if (TAKE(control, IPPROTO_IP, IP_TOS, &tos)) {
		envelope->traffic_class = tos;
	}
	TAKE(control, IPPROTO_IPV6, IPV6_TCLASS, &envelope->traffic_class);
	TAKE(control, IPPROTO_UDP, UDP_GRO, &envelope->segment_size);
	TAKE(control, SOL_SOCKET, SO_RXQ_OVFL, &envelope->kernel_drops);
	TAKE(control, SOL_SOCKET, SCM_TIMESTAMPNS, &envelope->stamp);
	TAKE(control, IPPROTO_IP, IP_RECVERR, &envelope->error);
	TAKE(control, IPPROTO_IPV6, IPV6_RECVERR, &envelope->error);
}

/* For an error, the name is where our packet was going. */
static bool read_envelope(const struct ip_socket *socket, struct msghdr *message,
			  struct envelope *envelope)
{
	struct tuple *tuple = &envelope->tuple;
	uint16_t port;

	*envelope = (struct envelope){
		.tuple = { .link = socket->owner->link.number, .local_udp_port = socket->udp_port },
		.kernel_drops = socket->kernel_drops,
	};
	for (struct cmsghdr *each = CMSG_FIRSTHDR(message); each; each = CMSG_NXTHDR(message, each))
		read_control(each, envelope);
	if (message->msg_flags & (MSG_TRUNC | MSG_CTRUNC) ||
	    address_from_sockaddr(message->msg_name, message->msg_namelen, &tuple->remote, &port))
		return false;
	tuple->remote_udp_port = socket->udp_port ? port : 0;
	/* A mapped address on the wire would pass for IPv4 everywhere after this. */
	return ip_is_v4(&tuple->local) == socket->v4 && ip_is_v4(&tuple->remote) == socket->v4;
}

/* ---- Packets ---- */

static enum drop_reason check_addresses(const struct ip_socket *socket,
					const struct envelope *envelope)
{
	const struct tuple *tuple = &envelope->tuple;

	if (!envelope->to_unicast)
		return DROP_MULTICAST;
	if (!address_is_unicast(&tuple->remote) || address_is_link_local(&tuple->remote) ||
	    address_is_link_local(&tuple->local) || (socket->udp_port && !tuple->remote_udp_port))
		return DROP_BAD_SOURCE;
	return NOT_DROPPED;
}

/* Only a raw IPv4 socket gives us the IP header, which the kernel has checked. */
static enum drop_reason skip_ip_header(struct iovec *data)
{
	struct ip_packet packet;

	if (ip_parse_quoted(data->iov_base, data->iov_len, &packet) != NOT_DROPPED)
		return DROP_MALFORMED;
	*data = (struct iovec){ (void *)packet.payload, packet.payload_length };
	return packet.refused ? DROP_IP_OPTION : NOT_DROPPED;
}

static bool is_request(const struct incoming *incoming)
{
	struct packet start;

	return packet_parse_quoted(&start, incoming->bytes, incoming->length) &&
	       start.type == PACKET_REQUEST;
}

static void deliver(const struct ip_socket *socket, const struct envelope *envelope,
		    struct iovec data, const struct clocks *clocks)
{
	struct link *link = &socket->owner->link;
	nanos now = clocks->monotonic;
	uint32_t device_mtu =
		host_device_mtu(&socket->owner->device_mtus, socket->fd, envelope->device, now);
	size_t step = envelope->segment_size > 0 ? (size_t)envelope->segment_size : data.iov_len;
	size_t left = data.iov_len;
	struct incoming incoming = {
		.tuple = envelope->tuple,
		.bytes = data.iov_base,
		.ecn = envelope->traffic_class & IP_ECN_MASK,
		.link_mtu = (uint32_t)min_u64(link->mtu, device_mtu),
		.arrival = envelope->stamp.tv_sec ? clocks_arrival(clocks, &envelope->stamp) : 0,
	};

	do {
		incoming.length = min_u64(step, left);
		link->counters.packets_received++;
		link->counters.bytes_received += tuple_overhead(&incoming.tuple) + incoming.length;
		if (socket->serves || !is_request(&incoming))
			link->receiver->packet(link->receiver->context, &incoming, now);
		else
			link->counters.dropped[DROP_NOT_OURS]++;
		incoming.bytes += incoming.length;
		left -= incoming.length;
	} while (left > 0);
}

static enum drop_reason take_packets(struct ip_socket *socket, const struct envelope *envelope,
				     struct iovec data, const struct clocks *now)
{
	enum drop_reason reason = check_addresses(socket, envelope);

	socket->owner->link.counters.dropped[DROP_BY_KERNEL] +=
		envelope->kernel_drops - socket->kernel_drops;
	socket->kernel_drops = envelope->kernel_drops;
	if (reason == NOT_DROPPED && socket->v4 && !socket->udp_port)
		reason = skip_ip_header(&data);
	if (reason == NOT_DROPPED)
		deliver(socket, envelope, data, now);
	return reason;
}

/* RFC 6773 3.6: the kernel has removed the quoted IP and UDP headers, and so the packet's size. */
static enum drop_reason take_error(const struct ip_socket *socket, const struct envelope *envelope,
				   struct iovec data, nanos now)
{
	struct link *link = &socket->owner->link;
	struct path_error error = { .tuple = envelope->tuple,
				    .quoted = data.iov_base,
				    .quoted_length = data.iov_len };

	if (!icmp_error_kind(socket->v4 ? IPPROTO_ICMP : IPPROTO_ICMPV6, envelope->error.ee_type,
			     envelope->error.ee_code, &error.kind))
		return DROP_UNUSED_ICMP;
	if (error.kind == PATH_TOO_BIG)
		error.mtu = envelope->error.ee_info;
	link->counters.icmp_errors_received++;
	link->receiver->path_error(link->receiver->context, &error, now);
	return NOT_DROPPED;
}

static enum drop_reason take_message(struct ip_socket *socket, struct mmsghdr *message,
				     const struct clocks *now)
{
	struct iovec data = { message->msg_hdr.msg_iov->iov_base, message->msg_len };
	struct envelope envelope;
	bool whole = read_envelope(socket, &message->msg_hdr, &envelope);

	if (envelope.error.ee_origin == SO_EE_ORIGIN_LOCAL)
		return NOT_DROPPED; /* the send has failed too, and is dealt with there */
	if (!whole)
		return DROP_MALFORMED;
	return message->msg_hdr.msg_flags & MSG_ERRQUEUE
		       ? take_error(socket, &envelope, data, now->monotonic)
		       : take_packets(socket, &envelope, data, now);
}

/* ---- Batches ---- */

/* Returns how many messages there were, or -1. */
static int read_messages(struct ip_socket *socket, unsigned most, int flags)
{
	struct socket_link *link = socket->owner;
	struct inbox inbox;
	struct clocks now;
	int count;

	for (size_t i = 0; i < most; i++) {
		inbox.slots[i].data = (struct iovec){ link->received[i], RECEIVE_ROOM };
		inbox.messages[i].msg_hdr = (struct msghdr){
			.msg_name = &inbox.slots[i].name,
			.msg_namelen = sizeof(inbox.slots[i].name),
			.msg_iov = &inbox.slots[i].data,
			.msg_iovlen = 1,
			.msg_control = inbox.slots[i].control,
			.msg_controllen = CONTROL_SIZE,
		};
	}
	count = recvmmsg(socket->fd, inbox.messages, most, flags, NULL);
	now = clocks_now();
	for (int i = 0; i < count; i++) {
		enum drop_reason reason = take_message(socket, &inbox.messages[i], &now);

		if (reason != NOT_DROPPED)
			link->link.counters.dropped[reason]++;
	}
	return count;
}

static int64_t load_of(const struct link_counters *counters)
{
	return (int64_t)(counters->bytes_received - ACK_SIZE * counters->packets_received);
}

/* False if the very first call failed. */
static bool read_batch(struct ip_socket *socket)
{
	const struct link_counters *counters = &socket->owner->link.counters;
	int64_t enough = load_of(counters) + BYTES_IN_A_PASS;
	uint64_t last = counters->packets_received + PACKETS_IN_A_PASS;
	unsigned step = socket->joins ? JOINED_BATCH : RECEIVE_BATCH;

	for (unsigned read = 0; read < MESSAGES_IN_A_PASS && counters->packets_received < last &&
				load_of(counters) < enough;
	     read += step) {
		int count = read_messages(socket, step, 0);

		socket->errors_waiting |= count < 0 && errno != EAGAIN;
		if (count < (int)step)
			return read > 0 || count >= 0;
	}
	return true;
}

void ip_socket_receive(struct ip_socket *socket)
{
	/* Packets come first: a port that has closed may have left a Reset, which says more. */
	if (!read_batch(socket)) {
		socket->errors_waiting = true;
		(void)read_batch(socket);
	}
	if (socket->errors_waiting) {
		socket->errors_waiting = false;
		(void)read_messages(socket, RECEIVE_BATCH, MSG_ERRQUEUE);
	}
}
