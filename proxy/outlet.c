/*
 * TO as UDP. Each flow gets a port of its own, so the program behind TO sees one source for each
 * of the sender's, and its replies find their way back.
 */
#include "proxy/relay_internal.h"

#include "common/clock.h"

static void take_replies(void *owner, const struct udp_datagram *datagrams, size_t count)
{
	struct relay_flow *flow = owner;
	nanos now = clock_now();

	flow_check_udp(flow);
	for (size_t i = 0; i < count; i++)
		channel_queue(&flow->channel, datagrams[i].bytes, datagrams[i].length,
			      datagrams[i].arrival);
	if (count > 0)
		flow->last_active = now;
	channel_flush(&flow->channel, now);
	reader_heed_latency(udp_port_use(flow->outlet, flow), flow->channel.latency);
}

bool outlet_open(struct relay_flow *flow)
{
	struct relay *relay = flow->relay;

	if (!relay->output)
		relay->output = udp_output_new(&relay->udp, take_replies);
	if (relay->output)
		flow->outlet = udp_port_open(relay->output, flow);
	return flow->outlet != NULL;
}
