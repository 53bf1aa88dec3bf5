/*
 * A relay at each end: the engine of dccp-proxy, on the hosts' DCCP stacks. As in dccp-proxy, the
 * caller connects when it has data, and again after a failure, while its backlog waits.
 */
#include "proxy/engine/engine.h"
#include "tools/sim/transport/dccp.h"

#define RETRY_WAIT (100 * MILLISECOND)
/* Each attempt has a port of its own, since the last one's may be in TIMEWAIT. */
#define CLIENT_PORTS ((UINT16_MAX - FIRST_CLIENT_PORT) / MAX_FLOWS)

/* Members of struct dccp_info that the report needs summed over a flow's connections. */
#define LASTING_COUNTS(X)                                                                          \
	X(datagrams_sent)                                                                          \
	X(bytes_sent)                                                                              \
	X(dropped_expired) X(dropped_queue_full) X(congestion_events) X(timeouts) X(syncs_sent)

struct relay_end {
	struct flow *flow;
	struct stream *sends, *receives; /* either may be NULL */
	struct socket_options options;
	struct counters counters;
	struct engine_group *group;
	struct engine *engine;
	struct alarm alarm;
	struct conn *conn;     /* NULL between connections */
	struct dccp_info past; /* as the last connection ended */
};

struct relay_pair {
	struct relay_end caller, listener;
	uint64_t attempts;
	nanos next_attempt;
	bool is_closing;
};

static struct relay_pair *pair_of(const struct relay_end *end)
{
	return end->flow->state;
}

static nanos now_at(const struct relay_end *end)
{
	return end->alarm.agenda->now;
}

/* The engine runs once after a batch of input, and never inside a callback of the core. */
static void wake(struct relay_end *end)
{
	alarm_set(&end->alarm, now_at(end));
}

/* ---- What a stream asks of its end ---- */

static bool has_room(const void *sender)
{
	(void)sender;
	return true;
}

static bool queue_datagram(void *sender, const struct dccp_message *message)
{
	struct relay_end *end = sender;

	engine_queue(end->engine, message->data, (uint16_t)message->length, now_at(end));
	wake(end);
	return true;
}

static bool is_still_at_peer(const struct relay_end *end)
{
	const struct relay_pair *pair = pair_of(end);

	return engine_status((end == &pair->caller ? &pair->listener : &pair->caller)->engine)
		.awaits_gap;
}

static void describe(const void *sender, struct dccp_info *info)
{
	const struct relay_end *end = sender;
	const struct engine_status status = engine_status(end->engine);

	info->tx_ccid = end->past.tx_ccid;
	if (end->conn) {
		conn_info(end->conn, info);
		info->target_bps = engine_target_bps(end->engine, info);
	}
#define X(name) info->name += end->past.name;
	LASTING_COUNTS(X)
#undef X
	/* The stream is not drained while the engine may still send, or its peer deliver. */
	if (info->queued_datagrams == 0)
		info->queued_datagrams = status.has_backlog || is_still_at_peer(end) ||
					 (status.may_repair && end->sends && end->sends->exhausted);
}

static const struct sender_calls sender_calls = { has_room, queue_datagram, describe };

/* ---- What the engine asks ---- */

static size_t packet_size(void *owner)
{
	const struct relay_end *end = owner;

	return conn_max_packet_size(end->conn);
}

/* The core counts and reports a packet that it refuses. */
static size_t transmit(void *owner, const struct dccp_message *packets, size_t count)
{
	struct relay_end *end = owner;
	size_t taken = 0;

	while (taken < count && conn_has_room(end->conn))
		(void)conn_send(end->conn, &packets[taken++]);
	return taken;
}

static bool set_option(void *owner, enum dccp_option option, int64_t value)
{
	struct relay_end *end = owner;
	struct socket_options options = *conn_options(end->conn);

	options_put(&options, option, value);
	return conn_set_options(end->conn, &options) == 0;
}

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct relay_end *end = owner;

	if (end->receives)
		stream_deliver(end->receives, bytes, length);
}

static void delivered(void *owner, nanos now)
{
	(void)owner;
	(void)now;
}

static const struct engine_driver driver = {
	.packet_size = packet_size,
	.transmit = transmit,
	.set_option = set_option,
	.deliver = deliver,
	.delivered = delivered,
};

/* ---- What the core tells each end ---- */

static void on_opened(void *owner)
{
	struct relay_end *end = owner;

	end->counters.connections++;
	engine_open(end->engine, now_at(end));
	wake(end);
}

static enum delivery on_deliver(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct relay_end *end = owner;

	if ((flags & DCCP_MSG_CORRUPT) || !engine_receive(end->engine, data, length, now_at(end)))
		end->counters.dropped_packets.malformed++;
	wake(end);
	return DELIVERY_TAKEN;
}

static void on_writable(void *owner)
{
	struct relay_end *end = owner;

	engine_resume(end->engine);
	wake(end);
}

static void on_event(void *owner, const struct dccp_event *event)
{
	struct relay_end *end = owner;

	engine_event(end->engine, event, now_at(end));
	wake(end);
}

static void disconnect(struct relay_end *end, bool has_failed)
{
	struct dccp_info info = { 0 };

	describe(end, &info);
	end->past = info;
	engine_close(end->engine, has_failed, now_at(end));
	conn_release(end->conn);
	end->conn = NULL;
	wake(end);
}

static void on_ended(void *owner)
{
	struct relay_end *end = owner;
	struct relay_pair *pair = pair_of(end);

	disconnect(end, conn_ending(end->conn)->error != 0);
	if (end == &pair->caller) {
		pair->next_attempt = now_at(end) + RETRY_WAIT;
		end->flow->is_over = pair->is_closing;
	}
}

static const struct conn_callbacks callbacks = {
	.opened = on_opened,
	.deliver = on_deliver,
	.writable = on_writable,
	.event = on_event,
	.ended = on_ended,
};

static void *on_accepted(void *owner, struct conn *conn)
{
	struct relay_end *end = owner;

	if (end->conn) /* the caller has given that one up */
		disconnect(end, true);
	end->conn = conn;
	on_opened(end);
	return end;
}

/* ---- Running ---- */

static void call(struct relay_end *end)
{
	struct relay_pair *pair = pair_of(end);
	uint64_t port =
		FIRST_CLIENT_PORT + pair->attempts++ % CLIENT_PORTS * MAX_FLOWS + end->flow->index;
	const struct connect_request request = { .tuple.local_port = (uint16_t)port,
						 .options = &end->options,
						 .callbacks = &callbacks,
						 .owner = end };

	pair->next_attempt = now_at(end) + RETRY_WAIT;
	if (flow_connect(end->flow, request, &end->conn) == 0)
		engine_opening(end->engine, now_at(end));
	else
		end->conn = NULL;
}

static void run_engine(void *subject)
{
	struct relay_end *end = subject;
	struct relay_pair *pair = pair_of(end);

	engine_run(end->engine, now_at(end));
	/* Once the backlog has expired, the next datagram brings the next attempt. */
	if (end == &pair->caller && !end->conn && now_at(end) >= pair->next_attempt &&
	    engine_status(end->engine).has_backlog)
		call(end);
	alarm_set(&end->alarm, engine_deadline(end->engine));
}

/* ---- The transport ---- */

static bool prepare_end(struct relay_end *end, struct flow *flow, enum direction direction)
{
	const struct flow_settings *settings = flow->settings;
	const struct engine_config config = {
		.is_caller = direction == flow->out,
		.latency_ms = (uint32_t)(settings->latency / MILLISECOND),
		.repair = (enum choice)settings->repair,
		.plays_out = settings->playout == CHOICE_ON && flow->streams[opposite(direction)],
		.ignores_media = settings->ignores_media,
		.max_memory = (size_t)MAX_MEMORY_DEFAULT_MIB << 20,
	};
	struct option_choices choices = {
		.values = config.is_caller ? settings->options : settings->receiver_options,
		.chosen = config.is_caller ? settings->chosen_options
					   : settings->chosen_receiver_options,
	};

	engine_choose_options(&config, &choices);
	end->flow = flow;
	end->sends = flow->streams[direction];
	end->receives = flow->streams[opposite(direction)];
	end->options = choices.values;
	end->alarm = alarm_new(flow->network->agenda, run_engine, end);
	end->group = engine_group_new(&config, &end->counters);
	if (end->group)
		end->engine = engine_new(end->group, &driver, end,
					 config.is_caller ? flow->index + 1 : 0);
	flow->relay_counters[direction] = &end->counters;
	return end->engine != NULL;
}

static bool prepare(struct flow *flow)
{
	struct relay_pair *pair = flow->state;
	const struct listen_request request = { .options = &pair->listener.options,
						.callbacks = &callbacks,
						.accepted = on_accepted,
						.owner = &pair->listener };

	return prepare_end(&pair->caller, flow, flow->out) &&
	       prepare_end(&pair->listener, flow, flow->back) && flow_listen(flow, request) == 0;
}

static void begin(struct flow *flow)
{
	struct relay_pair *pair = flow->state;

	stream_begin(pair->caller.sends, &sender_calls, &pair->caller);
	if (pair->listener.sends)
		stream_begin(pair->listener.sends, &sender_calls, &pair->listener);
}

static void finish(struct flow *flow)
{
	struct relay_pair *pair = flow->state;

	pair->is_closing = true;
	if (pair->caller.conn)
		conn_close(pair->caller.conn);
	else
		flow->is_over = true;
}

static void release(struct flow *flow)
{
	struct relay_pair *pair = flow->state;

	engine_free(pair->caller.engine);
	engine_free(pair->listener.engine);
	engine_group_free(pair->caller.group);
	engine_group_free(pair->listener.group);
}

const struct transport relay_transport = {
	.state_size = sizeof(struct relay_pair),
	.prepare = prepare,
	.open = begin,
	.close = finish,
	.release = release,
};
