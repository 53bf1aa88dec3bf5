/*
 * A property test: two stacks with random options on a link that loses, reorders, duplicates and
 * corrupts, across the wrap of their sequence numbers. Some receivers lie as well. Every third run
 * has multipath, on paths that come and go.
 * DCCP_SEEDS=FIRST:COUNT runs other seeds.
 */
#include "tests/sim/pair.h"

#include "common/bytes.h"
#include "tests/sim/lies.h"

#include <inttypes.h>
#include <stdlib.h>

#define DEFAULT_SEEDS 1000
#define MAX_DATAGRAMS 400
#define UPLINKS 3

struct run {
	struct pair *pair;
	uint64_t random;
	bool has_paths;
	uint64_t silent_uplinks; /* of the client, a bit for each */
	struct ledger {
		uint64_t sent;
		uint16_t lengths[MAX_DATAGRAMS];
		bool delivered[MAX_DATAGRAMS];
		enum lie lie; /* that its receiver tells */
	} from[2];	      /* client, server */
};

static uint64_t current_seed;

static uint64_t pick(struct run *run, uint64_t count)
{
	return random_next(&run->random) % count;
}

static struct end *end_of(const struct run *run, size_t side)
{
	return side ? &run->pair->server : &run->pair->client;
}

static void fill(uint8_t *data, size_t length, size_t side, uint64_t number)
{
	uint64_t random = number * 2 + side;

	for (size_t i = 2; i < length; i += 8)
		put_be(data + i, min_u64(8, length - i), random_next(&random));
	put_be(data, 2, number);
}

/* Nothing is delivered that was not sent, nothing is altered, and nothing comes twice. */
static void check_datagram(struct end *end, const uint8_t *data, size_t length)
{
	struct run *run = end->pair->context;
	size_t sender = end == &end->pair->client;
	struct ledger *ledger = &run->from[sender];
	uint8_t expected[1500];
	uint64_t number;

	assert_in_range(length, 2, sizeof(expected));
	number = get_be(data, 2);
	assert_true(number < ledger->sent);
	assert_int_equal(length, ledger->lengths[number]);
	fill(expected, length, sender, number);
	assert_memory_equal(data, expected, length);
	assert_false(ledger->delivered[number]);
	ledger->delivered[number] = true;
}

static bool lie_in_feedback(struct end *liar, struct in_transit *packet)
{
	const struct run *run = liar->pair->context;
	size_t deceived = liar == &liar->pair->client;
	const struct conn *conn = end_of(run, deceived)->app.conn;

	if (conn) {
		struct deceit deceit = { run->from[deceived].lie, &packet->tuple,
					 conn->first.window.gss, 2 * liar->delay };

		tell_lie(&deceit, packet->bytes, packet->length);
	}
	return true;
}

static bool take_path(struct end *end, struct in_transit *packet)
{
	const struct run *run = end->pair->context;
	const struct tuple *tuple = &packet->tuple;
	unsigned uplink = (end == &end->pair->client ? tuple->local : tuple->remote).bytes[15] / 10;

	packet->detour = uplink * end->delay;
	return !(run->silent_uplinks >> uplink & 1) && lie_in_feedback(end, packet);
}

static void set_uplinks(struct run *run, uint64_t silent, uint64_t down)
{
	run->silent_uplinks = silent;
	run->pair->client.app.uplinks_down = down;
	stack_review_uplinks(run->pair->client.app.stack);
}

static int64_t pick_ccids(struct run *run)
{
	static const int64_t firsts[] = { 2, 3, 4, DCCP_CCID_LIVE };
	int64_t first = firsts[pick(run, ARRAY_SIZE(firsts))];

	return pick(run, 2) ? DCCP_CCIDS(first, 2, 0) : 0;
}

/* Those that can change while open. Partial coverage comes with a CRC, or corruption would pass. */
static void pick_options(struct run *run, struct socket_options *options)
{
	options->tx_ccids = pick_ccids(run);
	options->rx_ccids = pick_ccids(run);
	options->data_checksum = (int64_t)pick(run, 2);
	options->send_coverage = options->data_checksum ? (int64_t)pick(run, 4) : 0;
	options->queue_policy = (int64_t)pick(run, 3);
	options->send_queue_length = (int64_t)pick(run, 30);
	options->server_timewait = (int64_t)pick(run, 2);
	options->slow_receiver = pick(run, 5) == 0;
}

static void set_up(struct run *run, size_t side)
{
	struct end *end = end_of(run, side);
	struct socket_options *options = &end->app.options;

	pick_options(run, options);
	options->ecn = (int64_t)pick(run, 3);
	options->min_coverage = (int64_t)pick(run, 3);
	options->short_seqnos = (int64_t)pick(run, 2);
	options->events = pick(run, 2) ? DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY) : 0;
	options->live_ccid = (int64_t)pick(run, 3);
	options->connect_timeout = 600000;
	end->app.next_iss = (pick(run, 4) ? SEQ_MASK : SEQ_SHORT_MASK) - pick(run, 100);
	end->app.stack->limits.cookies = pick(run, 3) ? COOKIES_NEVER : COOKIES_ALWAYS;

	end->delay = MICROSECOND << pick(run, 17);
	end->jitter = end->delay * pick(run, 3);
	end->loss = 0.05 * (double)pick(run, 5);
	end->duplication = 0.05 * (double)pick(run, 3);
	end->corruption = 0.05 * (double)pick(run, 3);
	/* An end that sends nonces finds a liar out, and resets the connection (RFC 4340 12.3). */
	if (options->ecn != DCCP_ECN_NONCE && pick(run, 3) == 0)
		run->from[side].lie = pick(run, LIE_COUNT);
	end->filter = take_path;
	if (run->has_paths) {
		options->multipath = side ? DCCP_MULTIPATH_ACCEPT + (int64_t)pick(run, 4)
					  : DCCP_MULTIPATH_BOND + (int64_t)pick(run, 3);
		app_add_uplinks(&end->app, side ? 1 + pick(run, 2) : UPLINKS);
	}
}

static void act(struct run *run, size_t side)
{
	struct app *app = &end_of(run, side)->app;
	struct ledger *ledger = &run->from[side];
	uint8_t data[1400];

	if (!app->conn || app->ended)
		return;
	app->delivery = pick(run, 10) ? DELIVERY_TAKEN : 1 + pick(run, 2);
	/* A datagram that waits for its turn has been acknowledged, so a reader must warn first. */
	if (run->has_paths && app->delivery == DELIVERY_NO_ROOM)
		app->delivery = DELIVERY_TAKEN_SLOWLY;
	if (run->has_paths && side == 0 && pick(run, 8) == 0)
		set_uplinks(run, pick(run, 1 << UPLINKS),
			    pick(run, 2) ? 0 : pick(run, 1 << UPLINKS));
	if (pick(run, 15) == 0) {
		pick_options(run, &app->options);
		app_update(app);
	}
	for (uint64_t n = pick(run, 12); n > 0 && ledger->sent < MAX_DATAGRAMS; n--) {
		size_t length = pick(run, 2) ? sizeof(data) : 2 + pick(run, 200);

		fill(data, length, side, ledger->sent);
		ledger->lengths[ledger->sent++] = (uint16_t)length;
		app_send(app, length, .data = data, .tag = ledger->sent,
			 .priority = (uint32_t)pick(run, 3),
			 .deadline = pick(run, 2) ? run->pair->now + SECOND : 0,
			 .flags = pick(run, 5) ? 0 : DCCP_MSG_JOINED);
	}
}

static void check_every_uplink_is_back(const struct app *client)
{
	struct dccp_path paths[DCCP_MAX_PATHS];
	unsigned uplinks = 0;

	for (size_t i = conn_paths(client->conn, paths); i-- > 0;)
		if (paths[i].state == DCCP_PATH_STATE_ACTIVE ||
		    paths[i].state == DCCP_PATH_STATE_STANDBY)
			uplinks |= 1U << paths[i].local_address[15] / 10;
	assert_int_equal(uplinks, (1U << UPLINKS) - 1);
}

static void check_agreement(const struct run *run)
{
	const struct app *client = &run->pair->client.app, *server = &run->pair->server.app;

	assert_int_equal(server->accepted, 1);
	assert_int_equal(client->conn->state, DCCP_STATE_OPEN);
	assert_int_equal(server->conn->state, DCCP_STATE_OPEN);
	if (run->has_paths) {
		check_every_uplink_is_back(client);
		return;
	}
	for (enum feature_id id = 0; id < FEATURE_COUNT; id++) {
		for (enum feature_side side = LOCAL; side <= REMOTE; side++) {
			assert_true(feature_is_stable(&client->conn->first.features, side, id));
			assert_true(feature_is_stable(&server->conn->first.features, side, id));
			if (app_feature(client, side, id) != app_feature(server, !side, id))
				fail_msg("the ends disagree on %s", feature_name(id));
		}
	}
}

/* Every datagram is accounted for, and only a liar makes a report of an arrival false. */
static void check_accounts(const struct run *run, size_t side)
{
	const struct app *app = &end_of(run, side)->app;
	const struct ledger *ledger = &run->from[side];
	struct dccp_info info = app_info(app);
	uint64_t reports = 0;

	assert_int_equal(info.datagrams_sent + info.dropped_expired + info.dropped_queue_full +
				 info.dropped_too_large + info.dropped_at_close,
			 ledger->sent);
	for (size_t outcome = 0; outcome < ARRAY_SIZE(app->outcome_count); outcome++)
		reports += app->outcome_count[outcome];
	assert_int_equal(reports, app->options.events ? ledger->sent : 0);
	for (size_t tag = 1; tag < APP_OUTCOMES && ledger->lie == LIE_NONE; tag++)
		if (app->outcomes[tag] == DCCP_OUTCOME_ARRIVED)
			assert_true(ledger->delivered[tag - 1]);
}

static void set_faults(struct run *run, const struct end saved[2], bool on)
{
	set_uplinks(run, 0, 0);
	for (size_t side = 0; side < 2; side++) {
		end_of(run, side)->loss = on ? saved[side].loss : 0;
		end_of(run, side)->corruption = on ? saved[side].corruption : 0;
		end_of(run, side)->filter = on ? saved[side].filter : NULL;
	}
}

static uint64_t run_seed(uint64_t seed)
{
	struct run run = { .pair = pair_new(seed, seed % 2),
			   .random = seed,
			   .has_paths = seed % 3 == 0 };
	struct pair *pair = run.pair;
	static struct end saved[2];
	uint64_t closers = 1 + pick(&run, 3), delivered;

	pair->context = &run;
	pair->on_datagram = check_datagram;
	for (size_t side = 0; side < 2; side++) {
		set_up(&run, side);
		saved[side] = *end_of(&run, side);
	}
	pair_start(pair);
	for (int i = 0; i < 60; i++) {
		act(&run, 0);
		act(&run, 1);
		pair_run(pair, MILLISECOND << pick(&run, 10));
	}
	set_faults(&run, saved, false);
	pair_run(pair, 200 * SECOND);
	check_agreement(&run);

	set_faults(&run, saved, true);
	for (size_t side = 0; side < 2; side++) {
		act(&run, side);
		if (closers & 1U << side)
			conn_close(end_of(&run, side)->app.conn);
	}
	/* A host that has no uplink left cannot say that it closes. */
	if (pair->client.app.uplinks_down == (1U << UPLINKS) - 1)
		set_uplinks(&run, run.silent_uplinks, 0);
	pair_run(pair, 60 * SECOND);
	set_faults(&run, saved, false);
	pair_run(pair, 4 * MSL);
	for (size_t side = 0; side < 2; side++) {
		struct app *app = &end_of(&run, side)->app;

		assert_int_equal(app->conn->state, DCCP_STATE_CLOSED);
		assert_int_equal(app->ended, 1);
		check_accounts(&run, side);
		conn_release(app->conn);
		stack_run(app->stack, pair->now);
		assert_null(stack_conn_after(app->stack, 0));
		assert_int_equal(stack_deadline(app->stack), NEVER);
	}
	delivered = pair->client.app.datagrams + pair->server.app.datagrams;
	pair_free(pair);
	return delivered;
}

static void invariants_hold_for_every_seed(void **state)
{
	const char *range = getenv("DCCP_SEEDS");
	uint64_t first = 1, count = DEFAULT_SEEDS, delivered = 0;
	char *rest;

	(void)state;
	if (range) {
		first = strtoull(range, &rest, 10);
		count = *rest == ':' ? strtoull(rest + 1, NULL, 10) : 1;
	}
	for (current_seed = first; current_seed < first + count; current_seed++)
		delivered += run_seed(current_seed);
	assert_true(delivered > 20 * count); /* the checks had something to check */
}

/* A lie may cost the liar its data while it lasts, but the sender must not believe it for ever. */
static void the_live_sender_recovers_from_every_lie(void **state)
{
	const uint64_t link = 4000000;

	(void)state;
	for (enum lie lie = LIE_NONE; lie < LIE_COUNT; lie++) {
		struct run run = { .pair = pair_new(lie, false), .from[0].lie = lie };
		struct end *sender = &run.pair->client, *receiver = &run.pair->server;
		uint64_t goodput, drops;

		run.pair->context = &run;
		pair_set_rtt(run.pair, 40 * MILLISECOND);
		sender->app.options.tx_ccids = DCCP_CCID_LIVE;
		sender->rate_bps = link;
		sender->queue = 40 * MILLISECOND;
		sender->datagram_size = 1400;
		pair_open(run.pair);
		pair_run(run.pair, 2 * SECOND);
		receiver->filter = lie_in_feedback;
		pair_run(run.pair, SECOND);
		receiver->filter = NULL;
		assert_int_equal(app_info(&sender->app).ecn_marked > 0, lie == LIE_ALL_MARKED);
		pair_run(run.pair, 25 * SECOND);

		drops = sender->link_drops;
		goodput = pair_goodput(run.pair, 5 * SECOND);
		drops = sender->link_drops - drops;
		if (goodput < link * 8 / 10 || drops * 1400 * 8 > goodput * 5 / 20)
			fail_msg("after lie %d: %" PRIu64 " bit/s and %" PRIu64 " drops", lie,
				 goodput, drops);
		pair_free(run.pair);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(invariants_hold_for_every_seed),
		cmocka_unit_test(the_live_sender_recovers_from_every_lie),
	};
	int failed = cmocka_run_group_tests(tests, NULL, NULL);

	if (failed)
		print_error("to repeat it: DCCP_SEEDS=%" PRIu64 "\n", current_seed);
	return failed;
}
