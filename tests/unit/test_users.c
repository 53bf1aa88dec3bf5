/* Two users of one stack: whose a port is, and what each is charged for. */
#include "tests/unit/script.h"

#include "common/address.h"

#define ALICE 0 /* the script's own application */
#define BOB 1002

static int listen_as(struct script *s, uint32_t user, const char *address, bool ipv6_only)
{
	struct listen_request request = app_listen_request(&s->app);
	struct socket_options options = s->app.options;
	struct listener *listener;

	options.service = user + 1; /* so that only the users can clash */
	request.options = &options;
	request.user = user;
	request.ipv6_only = ipv6_only;
	assert_true(address_parse(address, &request.address));
	return stack_listen(s->app.stack, &request, &listener);
}

static struct account account_of(struct script *s, uint32_t user)
{
	struct account *account = account_open(stack_accounts(s->app.stack), user), copy;

	assert_non_null(account);
	copy = *account;
	account_release(account);
	return copy;
}

static void users_share_a_port_only_at_addresses_that_do_not_overlap(void **state)
{
	static const struct {
		const char *one, *other;
		bool one_is_ipv6_only;
		int error;
	} cases[] = {
		{ "::", "::", false, EADDRINUSE },
		{ "::", "0.0.0.0", false, EADDRINUSE },
		{ "::", "192.0.2.2", false, EADDRINUSE },
		{ "::", "2001:db8::2", true, EADDRINUSE },
		{ "::", "::", true, EADDRINUSE },
		{ "0.0.0.0", "192.0.2.2", false, EADDRINUSE },
		{ "192.0.2.2", "192.0.2.2", false, EADDRINUSE },
		{ "::", "0.0.0.0", true, 0 },
		{ "0.0.0.0", "2001:db8::2", false, 0 },
		{ "192.0.2.2", "192.0.2.3", false, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct script *s = script_restart(state, false);

		assert_int_equal(listen_as(s, ALICE, cases[i].one, cases[i].one_is_ipv6_only), 0);
		assert_int_equal(listen_as(s, BOB, cases[i].other, false), cases[i].error);
		s = script_restart(state, false);
		assert_int_equal(listen_as(s, BOB, cases[i].other, false), 0);
		assert_int_equal(listen_as(s, ALICE, cases[i].one, cases[i].one_is_ipv6_only),
				 cases[i].error);
	}
}

static void a_servers_port_is_kept_to_the_end_of_timewait(void **state)
{
	struct script *s = open_connection(state);

	listener_close(s->app.listener, s->now);
	assert_int_equal(listen_as(s, BOB, "::", false), EADDRINUSE);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	expect_state(s, TIMEWAIT);
	conn_release(s->app.conn);
	advance(s, 2 * MSL - SECOND);
	assert_int_equal(listen_as(s, BOB, "::", false), EADDRINUSE);
	app_listen(&s->app);
	listener_close(s->app.listener, s->now);
	advance(s, 2 * SECOND);
	assert_int_equal(listen_as(s, BOB, "::", false), 0);
}

static void timewait_keeps_a_source_port_only_if_it_was_chosen(void **state)
{
	for (int picked = 0; picked <= 1; picked++) {
		struct script *s;

		script_restart(state, false);
		s = open_as_client(state);
		s->app.conn->first.port_was_picked = picked;
		assert_int_equal(listen_as(s, BOB, "::", false), EADDRINUSE);
		peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
		expect_state(s, TIMEWAIT);
		assert_int_equal(listen_as(s, BOB, "::", false), picked ? 0 : EADDRINUSE);
	}
}

static void a_picked_port_is_never_another_users(void **state)
{
	struct script *s = *state;
	struct connect_request request = app_connect_request(&s->app);
	uint64_t random = s->app.random;
	struct conn *first, *second;

	request.tuple.local_port = 0;
	assert_int_equal(stack_connect(s->app.stack, &request, &first), 0);
	s->app.random = random; /* so the same port comes up first */
	request.user = BOB;
	request.tuple.remote_port++;
	assert_int_equal(stack_connect(s->app.stack, &request, &second), 0);
	assert_int_not_equal(conn_tuple(first)->local_port, conn_tuple(second)->local_port);
	assert_int_equal(conn_user(second), BOB);
}

/* The window is full, so what the test queues stays queued. */
static struct script *blocked(void **state, struct queue_limits queued_bytes)
{
	struct stack_limits limits = STACK_LIMIT_DEFAULTS;
	struct script *s = open_connection(state);

	limits.queued_bytes = queued_bytes;
	we_send(s, 3, 8, 0);
	stack_set_limits(s->app.stack, &limits);
	return s;
}

#define CHARGED 1000 /* for each datagram of this length: */
#define LENGTH (CHARGED - 64)

static void a_full_account_pushes_back_and_at_twice_that_drops(void **state)
{
	struct script *s = blocked(state, (struct queue_limits){ UINT32_MAX, 3UL * CHARGED });

	we_send(s, 2, LENGTH, 0);
	assert_true(conn_has_room(s->app.conn));
	we_send(s, 1, LENGTH, 0);
	assert_false(conn_has_room(s->app.conn));
	we_send(s, 3, LENGTH, 0);
	assert_int_equal(app_send(&s->app, LENGTH), ENOMEM);
	assert_int_equal(app_info(&s->app).dropped_queue_full, 1);
	assert_int_equal(account_of(s, ALICE).queued_bytes, 6 * CHARGED);

	while (app_info(&s->app).queued_datagrams > 0) {
		skip_packets(s);
		peer_sends(s, ACK,
			   .options =
				   BYTES(VECTOR, 3, (uint8_t)GOT(s->app.conn->first.sent.count)));
	}
	assert_int_equal(s->app.writable, 1);
	assert_int_equal(stack_accounts(s->app.stack)->queued_bytes, 0);
}

static void a_dropping_queue_stays_under_the_total_even_for_an_exempt_user(void **state)
{
	struct script *s = blocked(state, (struct queue_limits){ 5UL * CHARGED, CHARGED });

	s->app.conn->account->is_exempt = true;
	s->app.options.queue_policy = DCCP_QUEUE_DROP_OLDEST;
	app_update(&s->app);
	we_send(s, 10, LENGTH, 0);
	assert_int_equal(app_info(&s->app).queued_datagrams, 4);
	assert_int_equal(app_info(&s->app).dropped_queue_full, 6);
}

static void at_a_limit_only_queues_with_an_even_share_give_way(void **state)
{
	const struct queue_limits limits[] = { { UINT32_MAX, 10UL * CHARGED },
					       { 10UL * CHARGED, UINT32_MAX } };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(limits); i++) {
		struct script *s;
		struct account *account;

		script_restart(state, false);
		s = blocked(state, limits[i / 2]);
		account = s->app.conn->account;
		s->app.options.queue_policy = i % 2 ? DCCP_QUEUE_DROP_OLDEST : DCCP_QUEUE_FIFO;
		app_update(&s->app);
		account_charge(account, 0, 10UL * CHARGED); /* a stalled queue */
		we_send(s, 4, LENGTH, 0);
		assert_true(conn_has_room(s->app.conn));
		assert_int_equal(app_info(&s->app).queued_datagrams, 4);
		we_send(s, 1, LENGTH, 0);
		assert_int_equal(conn_has_room(s->app.conn), i % 2);
		assert_int_equal(app_info(&s->app).dropped_queue_full, i % 2);
		account_refund(account, 0, 10UL * CHARGED);
	}
}

static void a_connection_that_outlives_its_owner_is_still_charged(void **state)
{
	struct script *s = blocked(state, (struct queue_limits){ UINT32_MAX, UINT32_MAX });

	we_send(s, 2, LENGTH, 0);
	conn_release(s->app.conn);
	advance(s, 0);
	assert_int_equal(account_of(s, ALICE).sockets, 1);
	assert_int_equal(account_of(s, ALICE).queued_bytes, 2 * CHARGED);
	assert_int_equal(account_of(s, BOB).queued_bytes, 0);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_ABORTED);
	assert_int_equal(account_of(s, ALICE).sockets, 0);
	assert_int_equal(account_of(s, ALICE).queued_bytes, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(users_share_a_port_only_at_addresses_that_do_not_overlap),
		SCRIPT_TEST(a_servers_port_is_kept_to_the_end_of_timewait),
		SCRIPT_TEST(timewait_keeps_a_source_port_only_if_it_was_chosen),
		SCRIPT_TEST(a_picked_port_is_never_another_users),
		SCRIPT_TEST(a_full_account_pushes_back_and_at_twice_that_drops),
		SCRIPT_TEST(a_dropping_queue_stays_under_the_total_even_for_an_exempt_user),
		SCRIPT_TEST(at_a_limit_only_queues_with_an_even_share_give_way),
		SCRIPT_TEST(a_connection_that_outlives_its_owner_is_still_charged),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
