#include "tests/unit/app.h"

#include "common/bytes.h"

#define CLIENT_PORT 40000

/* SplitMix64 */
uint64_t random_next(uint64_t *state)
{
	uint64_t value = *state += UINT64_C(0x9e3779b97f4a7c15);

	value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
	return value ^ value >> 31;
}

bool random_chance(uint64_t *state, double probability)
{
	return (double)(random_next(state) >> 11) < probability * 0x1p53;
}

static void fill_random(void *context, void *bytes, size_t length)
{
	struct app *app = context;

	for (size_t i = 0; i < length; i++)
		((uint8_t *)bytes)[i] = (uint8_t)random_next(&app->random);
	if (length == 6 && app->next_iss) {
		put_be(bytes, length, app->next_iss);
		app->next_iss = 0;
	}
}

static void output(void *context, const struct outgoing *packet)
{
	const struct app *app = context;

	app->output(app->context, packet);
}

static size_t find_uplinks(void *context, const struct tuple *peer, const char *via,
			   struct uplink uplinks[DCCP_MAX_PATHS])
{
	const struct app *app = context;
	size_t count = 0;

	(void)peer, (void)via;
	if (app->uplinks_are_unknown)
		return UPLINKS_UNKNOWN;
	for (size_t i = 0; i < app->uplink_count; i++)
		if (!(app->uplinks_down >> i & 1))
			uplinks[count++] = app->uplinks[i];
	return count;
}

static bool admits_subflow(void *context, const struct account *account)
{
	return account->sockets < ((const struct app *)context)->most_sockets;
}

static void opened(void *owner)
{
	((struct app *)owner)->opened++;
}

static enum delivery deliver(void *owner, const uint8_t *data, size_t length, uint32_t flags)
{
	struct app *app = owner;

	if (app->delivery == DELIVERY_NO_ROOM)
		return DELIVERY_NO_ROOM;
	app->datagrams++;
	app->last_length = length;
	app->last_flags = flags;
	memcpy(app->last_datagram, data, min_u64(length, sizeof(app->last_datagram)));
	if (app->on_datagram)
		app->on_datagram(app->context, app, data, length);
	return app->delivery;
}

static void writable(void *owner)
{
	((struct app *)owner)->writable++;
}

static void event(void *owner, const struct dccp_event *event)
{
	struct app *app = owner;

	app->last_event[event->type] = event->value;
	app->event_count[event->type]++;
	if (event->type != DCCP_EVENT_DELIVERY)
		return;
	app->outcome_count[event->value]++;
	if (event->tag > 0 && event->tag < APP_OUTCOMES) {
		assert_int_equal(app->outcomes[event->tag], -1);
		app->outcomes[event->tag] = (int)event->value;
	}
}

static void ended(void *owner)
{
	((struct app *)owner)->ended++;
}

static const struct conn_callbacks callbacks = { opened, deliver, writable, event, ended };

static void *accepted(void *owner, struct conn *conn)
{
	struct app *app = owner;

	if (app->refuses_connections)
		return NULL;
	app->accepted++;
	app->conn = conn;
	return app;
}

static struct ip_address address_of(int host, bool ipv6)
{
	const struct ip_address v6 = { { 0x20, 0x01, 0x0d, 0xb8, [15] = (uint8_t)host } };
	const uint8_t v4[] = { 192, 0, 2, (uint8_t)host };

	return ipv6 ? v6 : ip_from_v4(v4);
}

void app_init(struct app *app, int host, bool ipv6, uint64_t seed)
{
	const struct stack_driver driver = { .context = app,
					     .random = fill_random,
					     .output = output,
					     .find_uplinks = find_uplinks,
					     .admits_subflow = admits_subflow };
	const struct stack_limits limits = STACK_LIMIT_DEFAULTS;

	*app = (struct app){
		.tuple = { address_of(host, ipv6), address_of(3 - host, ipv6),
			   .local_port = host == 1 ? CLIENT_PORT : APP_PORT,
			   .remote_port = host == 1 ? APP_PORT : CLIENT_PORT },
		.options = SOCKET_OPTION_DEFAULTS,
		.link_mtu = 1500,
		.most_sockets = UINT64_MAX,
		.random = seed * 2 + (uint64_t)host,
	};
	for (size_t tag = 0; tag < APP_OUTCOMES; tag++)
		app->outcomes[tag] = -1;
	app->stack = stack_new(&driver, &limits);
	assert_non_null(app->stack);
}

void app_free(struct app *app)
{
	stack_free(app->stack);
}

void app_add_uplinks(struct app *app, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		app->uplinks[i] =
			(struct uplink){ .address = app->tuple.local, .mtu = app->link_mtu };
		app->uplinks[i].address.bytes[15] += (uint8_t)(10 * i);
	}
	app->uplink_count = count;
}

struct listen_request app_listen_request(struct app *app)
{
	return (struct listen_request){
		.port = app->tuple.local_port,
		.options = &app->options,
		.callbacks = &callbacks,
		.accepted = accepted,
		.owner = app,
	};
}

struct connect_request app_connect_request(struct app *app)
{
	return (struct connect_request){
		.tuple = app->tuple,
		.link_mtu = app->link_mtu,
		.options = &app->options,
		.callbacks = &callbacks,
		.owner = app,
	};
}

void app_listen(struct app *app)
{
	struct listen_request request = app_listen_request(app);

	assert_int_equal(stack_listen(app->stack, &request, &app->listener), 0);
}

void app_connect(struct app *app)
{
	struct connect_request request = app_connect_request(app);

	if (options_ask_multipath(&app->options)) {
		request.tuple.local = (struct ip_address){ 0 };
		request.tuple.local_port = 0;
	}
	assert_int_equal(stack_connect(app->stack, &request, &app->conn), 0);
}

int app_send_message(struct app *app, struct dccp_message message)
{
	static uint8_t data[UINT16_MAX];

	if (!message.data) {
		put_be(data, sizeof(message.tag), message.tag);
		message.data = data;
	}
	return conn_send(app->conn, &message);
}

void app_update(struct app *app)
{
	assert_int_equal(conn_set_options(app->conn, &app->options), 0);
}

struct dccp_info app_info(const struct app *app)
{
	struct dccp_info info;

	conn_info(app->conn, &info);
	return info;
}

uint64_t app_feature(const struct app *app, enum feature_side side, enum feature_id id)
{
	return feature_value(&app->conn->first.features, side, id);
}
