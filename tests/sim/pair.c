#include "tests/sim/pair.h"

#include <stdlib.h>

#define START (1000 * SECOND)

static struct end *other(struct end *end)
{
	return end == &end->pair->client ? &end->pair->server : &end->pair->client;
}

static struct in_transit *copy_of(const struct outgoing *outgoing)
{
	size_t length = outgoing->header_length + outgoing->payload_length;
	struct in_transit *copy = malloc(sizeof(*copy) + length);

	assert_non_null(copy);
	copy->ecn = outgoing->traffic_class & 3;
	copy->tuple = *outgoing->tuple;
	copy->detour = 0;
	copy->length = length;
	memcpy(copy->bytes, outgoing->header, outgoing->header_length);
	if (outgoing->payload_length > 0)
		memcpy(copy->bytes + outgoing->header_length, outgoing->payload,
		       outgoing->payload_length);
	assert_int_equal(packet_parse(&copy->packet, &copy->tuple, copy->bytes, length),
			 PACKET_VALID);
	return copy;
}

/* Sets its arrival time. False if the link drops it. */
static bool cross(struct end *end, struct in_transit *packet, size_t size)
{
	struct pair *pair = end->pair;
	nanos wait = max_u64(end->link_free_at, pair->now) - pair->now;

	if ((end->mtu && size > end->mtu) || random_chance(&pair->random, end->loss))
		return false;
	packet->arrival = pair->now;
	if (end->rate_bps) {
		if (wait > end->queue)
			return false;
		if (end->mark_after && wait > end->mark_after && packet->ecn != ECN_NOT_ECT)
			packet->ecn = ECN_CE;
		packet->arrival = end->link_free_at =
			pair->now + wait + size * 8 * SECOND / end->rate_bps;
	}
	packet->arrival +=
		end->delay + packet->detour + random_next(&pair->random) % (end->jitter + 1);
	if (random_chance(&pair->random, end->corruption))
		packet->bytes[random_next(&pair->random) % packet->length] ^=
			(uint8_t)(1U << random_next(&pair->random) % 8);
	return true;
}

static void launch(struct end *end, struct in_transit *packet)
{
	struct in_transit *before = TAILQ_LAST(&end->in_transit, transit_list);

	while (before && before->arrival > packet->arrival)
		before = TAILQ_PREV(before, transit_list, link);
	if (before)
		TAILQ_INSERT_AFTER(&end->in_transit, before, packet, link);
	else
		TAILQ_INSERT_HEAD(&end->in_transit, packet, link);
}

static void output(void *context, const struct outgoing *outgoing)
{
	struct end *end = context;
	int copies = 1 + random_chance(&end->pair->random, end->duplication);

	for (int i = 0; i < copies; i++) {
		struct in_transit *packet = copy_of(outgoing);
		size_t size = packet->length + (ip_is_v4(&end->app.tuple.local) ? 20 : 40);

		assert_true(outgoing->may_fragment || size <= end->app.link_mtu);
		end->packets[packet->packet.type] += i == 0;
		if ((!end->filter || end->filter(end, packet)) && cross(end, packet, size)) {
			launch(end, packet);
		} else {
			end->link_drops++;
			free(packet);
		}
	}
}

static void on_datagram(void *context, struct app *app, const uint8_t *data, size_t length)
{
	struct end *end = context;

	(void)app;
	if (end->last_delivery)
		end->longest_gap = max_u64(end->longest_gap, end->pair->now - end->last_delivery);
	end->last_delivery = end->pair->now;
	if (end->pair->on_datagram)
		end->pair->on_datagram(end, data, length);
}

static void end_init(struct pair *pair, struct end *end, int host, bool ipv6, uint64_t seed)
{
	app_init(&end->app, host, ipv6, seed);
	end->app.output = output;
	end->app.on_datagram = on_datagram;
	end->app.context = end;
	end->pair = pair;
	TAILQ_INIT(&end->in_transit);
}

struct pair *pair_new(uint64_t seed, bool ipv6)
{
	struct pair *pair = calloc(1, sizeof(*pair));

	assert_non_null(pair);
	end_init(pair, &pair->client, 1, ipv6, seed);
	end_init(pair, &pair->server, 2, ipv6, seed);
	pair_set_rtt(pair, 20 * MILLISECOND);
	pair->now = START;
	pair->random = ~seed;
	return pair;
}

static void end_free(struct end *end)
{
	struct in_transit *packet = TAILQ_FIRST(&end->in_transit);

	while (packet) {
		struct in_transit *next = TAILQ_NEXT(packet, link);

		free(packet);
		packet = next;
	}
	app_free(&end->app);
}

void pair_free(struct pair *pair)
{
	end_free(&pair->client);
	end_free(&pair->server);
	free(pair);
}

int pair_setup(void **state)
{
	*state = pair_new(1, false);
	return 0;
}

int pair_teardown(void **state)
{
	pair_free(*state);
	return 0;
}

void pair_set_rtt(struct pair *pair, nanos rtt)
{
	pair->client.delay = pair->server.delay = rtt / 2;
}

void pair_start(struct pair *pair)
{
	app_listen(&pair->server.app);
	app_connect(&pair->client.app);
}

void pair_open(struct pair *pair)
{
	nanos step = max_u64(pair->client.delay, MICROSECOND);

	pair_start(pair);
	while (pair->client.app.conn->state != DCCP_STATE_OPEN) {
		assert_int_equal(pair->client.app.ended, 0);
		pair_run(pair, step);
	}
}

static nanos next_offer(const struct end *end)
{
	const struct conn *conn = end->app.conn;

	if (!end->datagram_size || !conn || !conn_carries_data(conn) ||
	    conn->close_wish != STAY_OPEN || conn->counters.peer_stopped_receiving ||
	    (end->limit && end->offered >= end->limit))
		return NEVER;
	if (end->interval)
		return end->next_offer;
	return send_queue_is_full(&conn->queue) ? NEVER : 0;
}

static void offer(struct end *end)
{
	nanos now = end->pair->now;

	while (next_offer(end) <= now) {
		app_send(&end->app,
			 min_u64(end->datagram_size, conn_max_packet_size(end->app.conn)),
			 .tag = APP_OUTCOMES + end->offered++,
			 .deadline = end->lifetime ? now + end->lifetime : 0);
		end->next_offer = now + end->interval;
	}
}

static nanos next_event(const struct end *end)
{
	const struct in_transit *packet = TAILQ_FIRST(&end->in_transit);

	return min_u64(min_u64(stack_deadline(end->app.stack), next_offer(end)),
		       packet ? packet->arrival : NEVER);
}

static void step(struct end *end)
{
	struct in_transit *packet = TAILQ_FIRST(&end->in_transit);
	struct app *receiver = &other(end)->app;
	nanos now = end->pair->now;

	end->wake_ups += stack_deadline(end->app.stack) == now;
	offer(end);
	stack_run(end->app.stack, now);
	if (packet && packet->arrival <= now) {
		struct incoming incoming = { receiver->tuple, packet->bytes,	  packet->length,
					     packet->ecn,     receiver->link_mtu, 0 };

		incoming.tuple.local = packet->tuple.remote;
		incoming.tuple.remote = packet->tuple.local;
		TAILQ_REMOVE(&end->in_transit, packet, link);
		stack_input(receiver->stack, &incoming, now);
		free(packet);
	}
}

void pair_run(struct pair *pair, nanos duration)
{
	nanos stop = pair->now + duration;

	for (;;) {
		nanos client = next_event(&pair->client), server = next_event(&pair->server);

		if (min_u64(client, server) > stop)
			break;
		pair->now = max_u64(pair->now, min_u64(client, server));
		step(client <= server ? &pair->client : &pair->server);
	}
	pair->now = stop;
}

uint64_t pair_goodput(struct pair *pair, nanos duration)
{
	uint64_t before = app_info(&pair->server.app).bytes_received;

	pair_run(pair, duration);
	return (app_info(&pair->server.app).bytes_received - before) * 8 * (SECOND / MICROSECOND) /
	       (duration / MICROSECOND);
}
