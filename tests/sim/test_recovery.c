/* Two stacks that have lost track of each other find their way back (RFC 4340 7.5). */
#include "tests/sim/pair.h"

/* 7.5.6, the last example. A client behind a NAT has to come back from the same port. */
static void client_that_crashed_connects_again_from_its_port(void **state)
{
	struct pair *pair = *state;

	pair_open(pair);
	conn_free(pair->client.app.conn);
	app_connect(&pair->client.app);
	pair_run(pair, 2 * SECOND);
	assert_int_equal(pair->server.app.ended, 1);
	assert_int_equal(pair->server.app.accepted, 2);
	assert_int_equal(pair->client.app.conn->state, DCCP_STATE_OPEN);
}

static void client_that_gave_up_connects_again_from_its_port(void **state)
{
	struct pair *pair = *state;

	pair->server.loss = 1;
	pair_start(pair);
	pair_run(pair, 2 * SECOND);
	pair->server.loss = 0;
	conn_release(pair->client.app.conn);
	pair_run(pair, SECOND);
	assert_int_equal(stack_stats(pair->server.app.stack)->half_open, 0);

	app_connect(&pair->client.app);
	pair_run(pair, SECOND);
	assert_int_equal(pair->server.app.accepted, 1);
}

/* Each end has sent more than a window of Syncs, so neither can acknowledge the other's. */
static void keepalives_alone_recover_from_a_long_partition(void **state)
{
	struct pair *pair = *state;

	pair->client.app.options.keepalive = 1000;
	pair->client.app.options.peer_timeout = 300000;
	pair->server.app.options = pair->client.app.options;
	pair_open(pair);
	pair->client.loss = pair->server.loss = 1;
	pair_run(pair, 200 * SECOND);
	pair->client.loss = pair->server.loss = 0;
	pair_run(pair, 200 * SECOND);
	assert_int_equal(pair->client.app.ended + pair->server.app.ended, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		PAIR_TEST(client_that_crashed_connects_again_from_its_port),
		PAIR_TEST(client_that_gave_up_connects_again_from_its_port),
		PAIR_TEST(keepalives_alone_recover_from_a_long_partition),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
