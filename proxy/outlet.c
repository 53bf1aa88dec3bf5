/*
 * TO as UDP. Each flow gets a port of its own, so the program behind TO sees one source for each
 * of the sender's, and its replies find their way back. A receiver may latch onto that source, so
 * the port outlives the connection of a flow that its caller has named.
 */
#include "proxy/relay_internal.h"

#include "common/clock.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

struct outlet_claim {
	uint64_t flow_id; /* first, as the tree's key */
	struct relay_flow *flow;

	/* Instead, while the caller is away. */
	TAILQ_ENTRY(outlet_claim) link;
	struct udp_port *port;
	nanos expiry;
};

static struct udp_socket *socket_of(struct relay_flow *flow)
{
	return &udp_port_use(flow->outlet, flow)->socket;
}

static void deliver(struct relay_flow *flow, const uint8_t *bytes, size_t length)
{
	udp_queue(socket_of(flow), NULL, bytes, length);
}

static void delivered(struct relay_flow *flow)
{
	udp_flush(socket_of(flow), NULL);
	udp_side_check(flow, socket_of(flow), NULL);
}

static void take_replies(void *owner, const struct udp_datagram *datagrams, size_t count)
{
	struct relay_flow *flow = owner;
	nanos now = clock_now();

	udp_side_check(flow, socket_of(flow), NULL);
	for (size_t i = 0; i < count; i++)
		channel_queue(&flow->channel, datagrams[i].bytes, datagrams[i].length,
			      datagrams[i].arrival);
	if (count > 0)
		flow_table_touch(flow, now);
	channel_flush(&flow->channel, now);
	reader_heed_latency(udp_port_use(flow->outlet, flow),
			    channel_status(&flow->channel).latency);
}

static const char *open_port(struct relay_flow *flow)
{
	struct relay *relay = flow->relay;

	if (!relay->output)
		relay->output = udp_output_new(&relay->udp, take_replies);
	if (relay->output && !flow->outlet)
		flow->outlet = udp_port_open(relay->output, flow);
	if (flow->outlet)
		return NULL;
	relay_warn(relay, "cannot open a socket to %s: %s", relay->config->end.name,
		   udp_end_trouble(&relay->udp, errno));
	return "the relay cannot reach its UDP address";
}

static int compare_ids(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint64_t));
}

/* NULL if out of memory. */
static struct outlet_claim *claim_for(struct relay *relay, uint64_t flow_id)
{
	struct outlet_claim **found =
		(struct outlet_claim **)tfind(&flow_id, &relay->claims, compare_ids);
	struct outlet_claim *claim;

	if (found)
		return *found;
	claim = malloc(sizeof(*claim));
	if (!claim)
		return NULL;
	*claim = (struct outlet_claim){ .flow_id = flow_id };
	if (tsearch(claim, &relay->claims, compare_ids))
		return claim;
	free(claim);
	return NULL;
}

static struct udp_port *take_kept(struct relay *relay, struct outlet_claim *claim)
{
	struct udp_port *port = claim->port;

	TAILQ_REMOVE(&relay->kept, claim, link);
	relay->kept_count--;
	claim->port = NULL;
	return port;
}

/* The old connection may not know yet that it is dead. In case it is not, it gets the new port. */
static void swap_outlets(struct relay_flow *old, struct relay_flow *flow)
{
	struct udp_port *port = old->outlet;

	udp_port_hand_over(flow->outlet, flow, old);
	udp_port_hand_over(port, old, flow);
	old->outlet = flow->outlet;
	old->claim = NULL;
	flow->outlet = port;
}

/* Gives the flow the outlet that it had on its last connection, if that is still there. */
static void reclaim(struct relay_flow *flow)
{
	struct outlet_claim *claim = claim_for(flow->relay, flow->caller_id);

	if (!claim)
		return;
	if (claim->flow) {
		swap_outlets(claim->flow, flow);
	} else if (claim->port) {
		udp_port_close(flow->outlet, flow);
		flow->outlet = take_kept(flow->relay, claim);
		udp_port_hand_over(flow->outlet, NULL, flow);
	}
	claim->flow = flow;
	flow->claim = claim;
}

static void close_kept(struct relay *relay, struct outlet_claim *claim)
{
	udp_port_close(take_kept(relay, claim), NULL);
	(void)tdelete(claim, &relay->claims, compare_ids);
	free(claim);
}

/* Keeps a claimed outlet until the flow's idle timeout, and closes any other. */
static void leave(struct relay_flow *flow)
{
	struct outlet_claim *claim = flow->claim;
	struct relay *relay = flow->relay;

	if (!claim) {
		udp_port_close(flow->outlet, flow);
		return;
	}
	if (relay->kept_count == relay->config->max_flows)
		close_kept(relay, TAILQ_FIRST(&relay->kept));
	udp_port_hand_over(flow->outlet, flow, NULL);
	claim->flow = NULL;
	claim->port = flow->outlet;
	claim->expiry = flow->last_active + channel_status(&flow->channel).idle_timeout;
	TAILQ_INSERT_TAIL(&relay->kept, claim, link);
	relay->kept_count++;
}

void outlets_expire(struct relay *relay, nanos now)
{
	struct outlet_claim *next;

	for (struct outlet_claim *claim = TAILQ_FIRST(&relay->kept); claim; claim = next) {
		next = TAILQ_NEXT(claim, link);
		if (claim->expiry <= now)
			close_kept(relay, claim);
	}
}

const struct end_type udp_outlet = {
	.prepare = udp_side_prepare,
	.open = udp_side_open,
	.follow_network = udp_side_follow_network,
	.count = udp_side_count,
	.stop = udp_side_stop,
	.release = udp_side_release,
	.admit = open_port,
	.identified = reclaim,
	.deliver = deliver,
	.delivered = delivered,
	.forget = leave,
};
