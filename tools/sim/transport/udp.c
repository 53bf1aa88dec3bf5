/* Plain UDP: every datagram goes to the link at once, whatever becomes of the others. */
#include "tools/sim/flow.h"

#define UDP_HEADER_SIZE 8

struct udp_sender {
	struct route *route;
	struct stream *stream;
	uint64_t datagrams, bytes;
};

static bool has_room(const void *sender)
{
	(void)sender;
	return true;
}

static bool send_datagram(void *sender, const struct dccp_message *message)
{
	static const uint8_t header[UDP_HEADER_SIZE];
	struct udp_sender *udp = sender;

	udp->datagrams++;
	udp->bytes += message->length;
	link_send(udp->route, &(struct outgoing){ .header = header,
						  .header_length = sizeof(header),
						  .payload = message->data,
						  .payload_length = message->length });
	return true;
}

static void describe(const void *sender, struct dccp_info *info)
{
	const struct udp_sender *udp = sender;

	info->datagrams_sent = udp->datagrams;
	info->bytes_sent = udp->bytes;
	/* There is no close to wait for, so the stream is drained once the link has none of it. */
	info->queued_datagrams = udp->route->under_way;
}

static const struct sender_calls sender_calls = { has_room, send_datagram, describe };

static void receive(void *receiver, const struct parcel *parcel)
{
	struct udp_sender *udp = receiver;

	stream_deliver(udp->stream, parcel->bytes + UDP_HEADER_SIZE,
		       parcel->length - UDP_HEADER_SIZE);
}

static bool prepare(struct flow *flow)
{
	struct udp_sender *senders = flow->state;

	for (enum direction direction = FORWARD; direction <= REVERSE; direction++) {
		senders[direction].route = &flow->routes[direction];
		senders[direction].stream = flow->streams[direction];
		flow->routes[direction].receive = receive;
		flow->routes[direction].receiver = &senders[direction];
	}
	return true;
}

static void begin(struct flow *flow)
{
	struct udp_sender *senders = flow->state;

	if (!flow_check_size(flow, flow->network->run->mtu - IPV4_HEADER_SIZE - UDP_HEADER_SIZE))
		return;
	for (enum direction direction = FORWARD; direction <= REVERSE; direction++)
		if (flow->streams[direction])
			stream_begin(flow->streams[direction], &sender_calls, &senders[direction]);
}

static void finish(struct flow *flow)
{
	flow->is_over = true;
}

const struct transport udp_transport = {
	.state_size = 2 * sizeof(struct udp_sender),
	.prepare = prepare,
	.open = begin,
	.close = finish,
};
