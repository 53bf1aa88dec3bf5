/* FROM as UDP: datagrams go to their source's flow, or fan out to all. */
#include "proxy/relay_internal.h"

#include "common/clock.h"
#include "proxy/flow_id.h"

#include <errno.h>
#include <search.h>

static int compare_peers(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct udp_peer));
}

static struct relay_flow *flow_for(struct relay *relay, const struct udp_datagram *datagram,
				   nanos now)
{
	const struct udp_peer *peer = &datagram->peer;
	char *const *found = (char *const *)tfind(peer, &relay->sources, compare_peers);
	char name[ENDPOINT_TEXT_SIZE];
	struct relay_flow *flow;

	if (found)
		return (struct relay_flow *)(*found - offsetof(struct relay_flow, source));
	if (!flow_table_has_room(relay, now))
		return NULL;
	flow = flow_new(relay, endpoint_format(&peer->remote, peer->port, name),
			flow_id_for(relay->config, datagram), now);
	if (!flow)
		return NULL;
	flow_table_place(flow, now);
	flow->source = *peer;
	if (tsearch(&flow->source, &relay->sources, compare_peers))
		return flow;
	flow_free(flow);
	return NULL;
}

static void forget(struct relay_flow *flow)
{
	(void)tdelete(&flow->source, &flow->relay->sources, compare_peers);
}

static void sort_by_source(struct relay *relay, const struct udp_datagram *datagrams, size_t count,
			   nanos now)
{
	struct relay_flow *touched[UDP_BATCH], *flow = NULL;
	size_t touched_count = 0;

	for (size_t i = 0; i < count; i++) {
		const struct udp_datagram *datagram = &datagrams[i];

		if (!flow || compare_peers(&flow->source, &datagram->peer) != 0)
			flow = flow_for(relay, datagram, now);
		if (!flow) {
			relay->group.counters.dropped.no_flow++;
			continue;
		}
		channel_queue(&flow->channel, datagram->bytes, datagram->length, datagram->arrival);
		if (flow->in_batch)
			continue;
		flow_table_touch(flow, now); /* so that no newcomer in this batch replaces it */
		touched[touched_count++] = flow;
		flow->in_batch = true;
	}
	for (size_t i = 0; i < touched_count; i++) {
		touched[i]->in_batch = false;
		caller_proceed(touched[i], now);
	}
}

/* Each receiver has its own queue and its own deadlines, and nothing here waits for one. */
static void fan_out(struct relay *relay, const struct udp_datagram *datagrams, size_t count)
{
	struct relay_flow *flow, *next;
	struct udp_reader *reader;
	size_t receivers = 0;
	nanos now;

	relay->latest_source = datagrams[count - 1].peer;
	reader = udp_input_reader(relay->inlet, &relay->latest_source);
	for (flow = TAILQ_FIRST(&relay->flows); flow; flow = next) {
		next = TAILQ_NEXT(flow, link);
		if (flow->channel.state != CHANNEL_OPEN)
			continue;
		now = clock_now();
		for (size_t i = 0; i < count; i++)
			channel_queue(&flow->channel, datagrams[i].bytes, datagrams[i].length,
				      datagrams[i].arrival);
		flow_table_touch(flow, now);
		reader_heed_latency(reader, channel_status(&flow->channel).latency);
		channel_push(&flow->channel, now);
		receivers++;
	}
	reader_heed_audience(reader, receivers);
	if (receivers == 0)
		relay->group.counters.dropped.no_connection += count;
}

static void take(void *owner, const struct udp_datagram *datagrams, size_t count)
{
	struct relay *relay = owner;

	if (relay->config->dccp.listens)
		fan_out(relay, datagrams, count);
	else
		sort_by_source(relay, datagrams, count, clock_now());
}

static bool open_input(struct relay *relay, char problem[PROBLEM_SIZE])
{
	int error;

	if (!udp_side_open(relay, problem))
		return false;
	if (!relay->inlet)
		relay->inlet = udp_input_open(&relay->udp, take, relay);
	if (relay->inlet)
		return true;
	error = errno;
	describe_problem(problem, "%s", udp_end_trouble(&relay->udp, error));
	errno = error;
	return false;
}

/* ---- Replies ---- */

static const struct udp_peer *source_of(const struct relay_flow *flow)
{
	return flow->relay->config->dccp.listens ? &flow->relay->latest_source : &flow->source;
}

static struct udp_socket *socket_of(const struct relay_flow *flow)
{
	return &udp_input_reader(flow->relay->inlet, source_of(flow))->socket;
}

static void deliver(struct relay_flow *flow, const uint8_t *bytes, size_t length)
{
	if (source_of(flow)->port == 0) /* no source has spoken yet */
		flow->relay->group.counters.dropped.no_flow++;
	else
		udp_queue(socket_of(flow), source_of(flow), bytes, length);
}

static void delivered(struct relay_flow *flow)
{
	udp_flush(socket_of(flow), source_of(flow));
	udp_side_check(flow, socket_of(flow), source_of(flow));
}

const struct end_type udp_inlet = {
	.prepare = udp_side_prepare,
	.open = open_input,
	.follow_network = udp_side_follow_network,
	.count = udp_side_count,
	.stop = udp_side_stop,
	.release = udp_side_release,
	.deliver = deliver,
	.delivered = delivered,
	.forget = forget,
};
