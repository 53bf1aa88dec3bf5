#include "link/ip_host.h"

#include "common/address.h"
#include "common/macros.h"
#include "link/icmp.h"

/* ---- Output ---- */

/* An IP payload in two pieces. */
struct pieces {
	const uint8_t *head;
	size_t head_length;
	const uint8_t *tail;
	size_t tail_length;
};

/* Sends the next `length` bytes of the payload as one packet. */
static void emit(struct ip_host *host, const struct ip_header *header, struct pieces *payload,
		 size_t length)
{
	uint8_t built[IP_LARGEST_BUILT_HEADER];
	size_t header_size = ip_build(built, header, length);
	size_t from_head = min_u64(length, payload->head_length);
	uint8_t *out = host->driver.queue_packet(host->driver.context, header_size + length);

	memcpy(out, built, header_size);
	memcpy(out + header_size, payload->head, from_head);
	payload->head += from_head;
	payload->head_length -= from_head;
	if (length > from_head) {
		memcpy(out + header_size + from_head, payload->tail, length - from_head);
		payload->tail += length - from_head;
	}
}

static void send_payload(struct ip_host *host, struct ip_header *header, struct pieces payload)
{
	bool v4 = ip_is_v4(&header->source);
	size_t header_size = v4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE;
	size_t left = payload.head_length + payload.tail_length;
	size_t mtu = host->link->mtu, step;

	if (header_size + left > (header->dont_fragment ? mtu : IP_LARGEST_LENGTH)) {
		host->link->counters.dropped[DROP_TOO_BIG]++;
		return;
	}
	if (!header->dont_fragment) {
		/* Unpredictable (RFC 7739). With DF it has no use, and stays 0 (RFC 6864). */
		host->driver.random(&header->fragment_id, sizeof(header->fragment_id));
		if (!v4) /* no router will split it further, so it must suit any path */
			mtu = IPV6_LEAST_MTU;
	}
	if (header_size + left <= mtu) {
		emit(host, header, &payload, left);
		return;
	}

	host->link->counters.packets_fragmented++;
	step = mtu - header_size - (v4 ? 0 : IPV6_FRAGMENT_HEADER_SIZE);
	step -= step % IP_FRAGMENT_UNIT;
	for (header->more_fragments = true; left > step; left -= step) {
		emit(host, header, &payload, step);
		header->fragment_offset += (uint16_t)step;
	}
	header->more_fragments = false;
	emit(host, header, &payload, left);
}

void ip_host_output(struct ip_host *host, const struct outgoing *packet)
{
	struct ip_header header = {
		.source = packet->tuple->local,
		.destination = packet->tuple->remote,
		.protocol = DCCP_PROTOCOL,
		.traffic_class = packet->traffic_class,
		.dont_fragment = !packet->may_fragment,
	};

	send_payload(host, &header,
		     (struct pieces){ packet->header, packet->header_length, packet->payload,
				      packet->payload_length });
}

/* Every ICMP message that we send passes here. */
static bool send_answer(struct ip_host *host, const struct ip_packet *cause,
			const struct icmp_answer *answer, nanos now)
{
	struct ip_header header = {
		.source = cause->header.destination,
		.destination = cause->header.source,
		.protocol = answer->protocol,
		.traffic_class = cause->header.traffic_class & ~IP_ECN_MASK,
		/* An echo that came whole has shown that the path takes its size. */
		.dont_fragment = !ip_is_v4(&cause->header.source) && cause->bytes,
	};

	if (!rate_limit_admit(&host->icmp_limit, host->icmp_per_second, ICMP_BURST, now)) {
		host->link->counters.icmp_suppressed++;
		return false;
	}
	send_payload(host, &header,
		     (struct pieces){ answer->header, sizeof(answer->header), answer->body,
				      answer->body_length });
	return true;
}

/* ---- Input ---- */

static bool can_answer(const struct ip_host *host, const struct ip_address *source)
{
	return address_is_unicast(source) && !address_is_loopback(source) &&
	       !address_set_has(&host->link->addresses, source);
}

static enum drop_reason reject(struct ip_host *host, const struct ip_packet *packet, nanos now)
{
	struct icmp_answer answer;

	if (can_answer(host, &packet->header.source) && icmp_answer_error(packet, &answer))
		host->link->counters.icmp_errors_sent += send_answer(host, packet, &answer, now);
	return packet->refused ? DROP_IP_OPTION : DROP_UNKNOWN_PROTOCOL;
}

static enum drop_reason receive_ping(struct ip_host *host, const struct ip_packet *packet,
				     nanos now)
{
	struct icmp_answer answer;

	if (!can_answer(host, &packet->header.source))
		return DROP_BAD_SOURCE;
	icmp_answer_echo(packet, &answer);
	host->link->counters.pings_answered += send_answer(host, packet, &answer, now);
	return NOT_DROPPED;
}

static enum drop_reason receive_icmp(struct ip_host *host, const struct ip_packet *packet,
				     nanos now)
{
	const struct link_receiver *receiver = host->link->receiver;
	enum drop_reason reason = icmp_validate(packet);
	struct path_error error;

	if (reason != NOT_DROPPED)
		return reason;
	if (icmp_is_echo_request(packet))
		return receive_ping(host, packet, now);

	/* Any source will do: a kernel with no address to lend reports from 0.0.0.0 or ::1. */
	reason = icmp_read_error(packet, &error);
	if (reason != NOT_DROPPED)
		return reason;
	error.tuple.link = host->link->number;
	host->link->counters.icmp_errors_received++;
	receiver->path_error(receiver->context, &error, now);
	return NOT_DROPPED;
}

static enum drop_reason receive_dccp(struct ip_host *host, const struct ip_packet *packet,
				     nanos now)
{
	const struct link *link = host->link;
	const struct incoming incoming = {
		.tuple = { .local = packet->header.destination,
			   .remote = packet->header.source,
			   .link = link->number },
		.bytes = packet->payload,
		.length = packet->payload_length,
		.ecn = packet->header.traffic_class & IP_ECN_MASK,
		.link_mtu = link->mtu,
	};

	if (!can_answer(host, &packet->header.source))
		return DROP_BAD_SOURCE;
	link->receiver->packet(link->receiver->context, &incoming, now);
	return NOT_DROPPED;
}

static enum drop_reason receive(struct ip_host *host, struct ip_packet *packet, nanos now)
{
	if (!address_set_has(&host->link->addresses, &packet->header.destination))
		return address_is_unicast(&packet->header.destination) ? DROP_NOT_OURS
								       : DROP_MULTICAST;
	if (ip_is_fragment(&packet->header) && !packet->refused) {
		enum drop_reason reason;

		if (!reassembly_add(&host->reassembly, packet, &host->link->counters, now))
			return NOT_DROPPED;
		reason = ip_parse_reassembled(packet);
		if (reason != NOT_DROPPED)
			return reason;
	}
	if (packet->refused)
		return reject(host, packet, now);
	if (packet->header.protocol == DCCP_PROTOCOL)
		return receive_dccp(host, packet, now);
	if (icmp_is_carried(packet))
		return receive_icmp(host, packet, now);
	return reject(host, packet, now);
}

void ip_host_input(struct ip_host *host, const uint8_t *bytes, size_t length, nanos now)
{
	struct ip_packet packet;
	enum drop_reason reason = ip_parse(bytes, length, &packet);

	if (reason == NOT_DROPPED)
		reason = receive(host, &packet, now);
	if (reason != NOT_DROPPED)
		host->link->counters.dropped[reason]++;
}

nanos ip_host_deadline(const struct ip_host *host)
{
	return reassembly_deadline(&host->reassembly);
}

void ip_host_expire(struct ip_host *host, nanos now)
{
	reassembly_expire(&host->reassembly, &host->link->counters, now);
}

void ip_host_clear(struct ip_host *host)
{
	reassembly_clear(&host->reassembly);
}
