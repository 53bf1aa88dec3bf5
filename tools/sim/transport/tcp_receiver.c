#include "tools/sim/transport/tcp_receiver.h"

#include "common/macros.h"

/* Linux's values. It acknowledges each of the first packets, to speed up slow start. */
#define ACK_DELAY (40 * MILLISECOND)
#define QUICK_ACKS 16

static void acknowledge(void *subject)
{
	struct tcp_receiver *receiver = subject;
	const struct tcp_header header = { .packet = receiver->arrived,
					   .segment = receiver->expected };

	receiver->acknowledged = receiver->arrived;
	alarm_set(&receiver->delayed_ack, NEVER);
	link_send(receiver->acks, &(struct outgoing){ .header = (const uint8_t *)&header,
						      .header_length = sizeof(header) });
}

static void deliver_in_order(struct tcp_receiver *receiver)
{
	struct held_segment *held;

	for (; (held = &receiver->held[receiver->expected % TCP_RING])->length > 0;
	     receiver->expected++) {
		stream_deliver(receiver->stream, held->stamp, held->length);
		held->length = 0;
	}
}

static void receive(void *subject, const struct parcel *parcel)
{
	struct tcp_receiver *receiver = subject;
	struct tcp_header header;
	bool is_in_order;

	memcpy(&header, parcel->bytes, sizeof(header));
	is_in_order = header.segment == receiver->expected && header.segment == receiver->highest;
	receiver->log[receiver->arrived++ % TCP_RING] = header.packet;
	receiver->highest = max_u64(receiver->highest, header.segment + 1);
	if (header.segment >= receiver->expected) {
		struct held_segment *held = &receiver->held[header.segment % TCP_RING];

		held->length = (uint16_t)(parcel->length - sizeof(header));
		memcpy(held->stamp, parcel->bytes + sizeof(header), STAMP_SIZE);
		deliver_in_order(receiver);
	}
	/* RFC 5681 4.2 */
	if (!is_in_order || receiver->arrived <= QUICK_ACKS ||
	    receiver->arrived - receiver->acknowledged >= 2)
		acknowledge(receiver);
	else
		alarm_set(&receiver->delayed_ack, receiver->delayed_ack.agenda->now + ACK_DELAY);
}

void tcp_receiver_prepare(struct tcp_receiver *receiver, struct flow *flow)
{
	receiver->stream = flow->streams[flow->out];
	receiver->acks = &flow->routes[flow->back];
	receiver->delayed_ack = alarm_new(flow->network->agenda, acknowledge, receiver);
	flow->routes[flow->out].receive = receive;
	flow->routes[flow->out].receiver = receiver;
}
