#include "tests/sim/tfrc_rig.h"

#include "ccid/tfrc_options.h"
#include "common/bytes.h"

#include <stdlib.h>

static bool filter_data(struct end *end, struct in_transit *packet)
{
	struct flow_rig *rig = end->pair->context;
	nanos now = end->pair->now;

	if (!packet_is_datagram(packet->packet.type))
		return true;
	if (rig->datagrams++ > 0)
		rig->least_interval = min_u64(rig->least_interval, now - rig->last_datagram);
	rig->last_datagram = now;
	if (rig->mark_every && rig->datagrams % rig->mark_every == 0 && packet->ecn != ECN_NOT_ECT)
		packet->ecn = ECN_CE;
	return rig->datagrams != rig->lose_number &&
	       !(rig->lose_every && rig->datagrams % rig->lose_every == 0);
}

static bool watch_feedback(struct end *end, struct in_transit *packet)
{
	struct flow_rig *rig = end->pair->context;
	struct option_reader reader = option_reader_for(&packet->packet);
	struct option option;

	while (option_next(&reader, &option)) {
		if (option.type != OPTION_RECEIVE_RATE)
			continue;
		rig->feedbacks++;
		rig->receive_rate_bps = 8 * get_be(option.data, option.length);
		rig->peak_receive_rate_bps =
			max_u64(rig->peak_receive_rate_bps, rig->receive_rate_bps);
	}
	return true;
}

int rig_setup(void **state)
{
	*state = NULL;
	return 0;
}

int rig_teardown(void **state)
{
	struct flow_rig *rig = *state;

	if (rig)
		pair_free(rig->pair);
	free(rig);
	return 0;
}

struct flow_rig *rig_new(void **state, uint8_t ccid, nanos rtt)
{
	struct flow_rig *rig = calloc(1, sizeof(*rig));
	struct pair *pair = pair_new(1, false);

	assert_non_null(rig);
	rig_teardown(state);
	*rig = (struct flow_rig){ .pair = pair, .least_interval = NEVER };
	pair->context = rig;
	pair->client.filter = filter_data;
	pair->server.filter = watch_feedback;
	pair->client.app.options.tx_ccids = pair->client.app.options.rx_ccids = ccid;
	pair_set_rtt(pair, rtt);
	return *state = rig;
}

void rig_limit(struct flow_rig *rig, uint64_t rate_bps, nanos queue)
{
	rig->pair->client.rate_bps = rate_bps;
	rig->pair->client.queue = queue;
}

void rig_send(struct flow_rig *rig, size_t size, uint64_t rate_bps)
{
	struct end *client = &rig->pair->client;

	client->datagram_size = size;
	client->interval = rate_bps ? size * 8 * SECOND / rate_bps : 0;
	client->next_offer = rig->pair->now;
}

struct dccp_info sender_info(const struct flow_rig *rig)
{
	return app_info(&rig->pair->client.app);
}

static nanos offer_time(const struct end *end)
{
	if (!end->datagram_size)
		return NEVER;
	if (end->interval)
		return end->next_offer;
	return send_queue_is_full(&end->app.conn->queue) ? NEVER : 0;
}

static nanos wake_time(const struct host *host, const struct end *end, const struct end *peer)
{
	const struct in_transit *packet = TAILQ_FIRST(&peer->in_transit);
	nanos time = min_u64(stack_deadline(end->app.stack), offer_time(end));

	for (size_t i = 1; packet && i < host->bunch; i++)
		packet = TAILQ_NEXT(packet, link);
	if (packet)
		time = min_u64(time, packet->arrival);
	if (time == NEVER)
		return NEVER;
	time = max_u64(time + host->late_by, end->pair->now);
	return time % SECOND < host->stall ? time - time % SECOND + host->stall : time;
}

static void read_packets(const struct host *host, struct end *end, struct end *peer)
{
	struct in_transit *packet;
	size_t ready = 0;

	TAILQ_FOREACH (packet, &peer->in_transit, link) {
		if (packet->arrival > end->pair->now)
			break;
		ready++;
	}
	for (ready -= ready % max_u64(host->bunch, 1); ready > 0; ready--) {
		struct incoming incoming = { .tuple = end->app.tuple,
					     .link_mtu = end->app.link_mtu };

		packet = TAILQ_FIRST(&peer->in_transit);
		TAILQ_REMOVE(&peer->in_transit, packet, link);
		incoming.bytes = packet->bytes;
		incoming.length = packet->length;
		incoming.ecn = packet->ecn;
		stack_input(end->app.stack, &incoming, end->pair->now);
		free(packet);
	}
}

/* One pass of the daemon's loop: all input under one timestamp, and then all output. */
static void wake(struct host *host, struct end *end, struct end *peer)
{
	struct pair *pair = end->pair;
	uint64_t before = end->app.conn->counters.datagrams_sent;

	read_packets(host, end, peer);
	while (offer_time(end) <= pair->now) {
		app_send(&end->app, end->datagram_size, .tag = APP_OUTCOMES + end->offered++,
			 .deadline = end->lifetime ? end->next_offer + end->lifetime : 0);
		end->next_offer += end->interval;
	}
	stack_run(end->app.stack, pair->now);
	/* A bulk source refills the queue without a wake-up of its own. */
	while (offer_time(end) == 0)
		app_send(&end->app, end->datagram_size, .tag = APP_OUTCOMES + end->offered++);
	stack_run(end->app.stack, pair->now);

	host->wake_ups++;
	host->largest_burst =
		max_u64(host->largest_burst, end->app.conn->counters.datagrams_sent - before);
	host->late_by = random_next(&pair->random) % (host->lateness + 1);
}

uint64_t rig_run(struct flow_rig *rig, nanos duration)
{
	struct pair *pair = rig->pair;
	nanos stop = pair->now + duration;
	uint64_t before = app_info(&pair->server.app).bytes_received;

	for (;;) {
		nanos sender = wake_time(&rig->sender, &pair->client, &pair->server);
		nanos receiver = wake_time(&rig->receiver, &pair->server, &pair->client);

		pair->now = min_u64(min_u64(sender, receiver), stop);
		if (pair->now == sender)
			wake(&rig->sender, &pair->client, &pair->server);
		else if (pair->now == receiver)
			wake(&rig->receiver, &pair->server, &pair->client);
		else
			break;
	}
	return (app_info(&pair->server.app).bytes_received - before) * 8 * (SECOND / MICROSECOND) /
	       (duration / MICROSECOND);
}
