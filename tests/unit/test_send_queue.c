/* Send-queue policies, deadlines, joined datagrams and delivery reports. */
#include "tests/unit/script.h"

#include "common/bytes.h"

/* The window is full, so what the test queues stays queued. */
static struct script *blocked(void **state, enum dccp_queue_policy policy, int64_t length)
{
	struct script *s = *state;

	s->app.options.events = DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY);
	open_connection(state);
	we_send(s, 3, 8, 0);
	s->app.options.queue_policy = policy;
	s->app.options.send_queue_length = length;
	app_update(&s->app);
	return s;
}

static void acknowledge_all(struct script *s)
{
	skip_packets(s);
	peer_sends(s, ACK,
		   .options = BYTES(VECTOR, 3, (uint8_t)GOT(s->app.conn->first.sent.count)));
}

/* The tags of all that is queued, in the order that it leaves. */
static void expect_order(struct script *s, struct bytes tags)
{
	for (size_t i = 0; i < tags.length; i++) {
		if (i == 0 || s->examined == s->sent)
			acknowledge_all(s);
		assert_int_equal(get_be(expect_packet(s, DATA)->payload, 8), tags.at[i]);
	}
	assert_int_equal(skip_packets(s) + app_info(&s->app).queued_datagrams, 0);
}

static void fifo_pushes_back_and_loses_nothing(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_FIFO, 2);

	we_send(s, 1, 8, 1);
	assert_true(conn_has_room(s->app.conn));
	we_send(s, 2, 8, 2);
	assert_false(conn_has_room(s->app.conn));
	assert_int_equal(s->app.writable, 0);
	expect_order(s, BYTES(1, 2, 3));
	assert_int_equal(s->app.writable, 1);
}

static void limit_in_bytes_also_bounds_empty_datagrams(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_DROP_OLDEST, 0);

	we_send(s, 10000, 0, 0);
	assert_int_equal(app_info(&s->app).queued_datagrams, 4096);
	assert_int_equal(app_info(&s->app).dropped_queue_full, 10000 - 4096);
}

static void drop_oldest_keeps_the_newest(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_DROP_OLDEST, 3);

	we_send(s, 5, 8, 1);
	assert_true(conn_has_room(s->app.conn));
	assert_int_equal(s->app.outcomes[2], DCCP_OUTCOME_UNSENT);
	expect_order(s, BYTES(3, 4, 5));
}

static void priority_sends_the_highest_and_drops_the_lowest(void **state)
{
	static const uint32_t priorities[] = { 5, 0, 9, 5, 1, UINT32_MAX, 1 };
	struct script *s = blocked(state, DCCP_QUEUE_PRIORITY, 5);

	for (size_t i = 0; i < ARRAY_SIZE(priorities); i++)
		app_send(&s->app, 8, .tag = i + 1, .priority = priorities[i]);
	expect_order(s, BYTES(6, 3, 1, 4, 7));
}

static void distinct_priorities_are_bounded(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_PRIORITY, 0);

	for (uint32_t priority = 1; priority <= 1000; priority++)
		app_send(&s->app, 8, .priority = priority);
	assert_int_equal(s->app.conn->queue.band_count, 64);
	assert_int_equal(app_info(&s->app).queued_datagrams, 1000);
}

static void late_datagrams_are_dropped_under_every_policy(void **state)
{
	for (int policy = DCCP_QUEUE_FIFO; policy <= DCCP_QUEUE_PRIORITY; policy++) {
		struct script *s;

		script_restart(state, false);
		s = blocked(state, policy, 0);
		app_send(&s->app, 8, .tag = 1, .deadline = s->now + MILLISECOND);
		app_send(&s->app, 8, .tag = 2);
		app_send(&s->app, 8, .tag = 3, .deadline = s->now + 10 * MILLISECOND - 1);
		app_send(&s->app, 8, .tag = 4, .deadline = s->now + 10 * MILLISECOND);
		advance(s, 10 * MILLISECOND);
		assert_int_equal(s->app.outcomes[1], DCCP_OUTCOME_EXPIRED); /* without any ack */
		expect_order(s, BYTES(2, 4));
		assert_int_equal(app_info(&s->app).dropped_expired, 2);
		assert_true(app_info(&s->app).queue_delay_us > 0);
	}
}

static void joined_datagrams_all_leave_or_none_does(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_FIFO, 0);
	nanos soon = s->now + MILLISECOND;

	for (uint64_t tag = 1; tag <= 9; tag++) /* groups 1 to 6, and 7 to 9 */
		app_send(&s->app, 8, .tag = tag, .deadline = soon,
			 .flags = tag == 1 || tag == 7 ? 0 : DCCP_MSG_JOINED);
	acknowledge_all(s);
	assert_int_equal(skip_packets(s), 4);
	advance(s, 10 * MILLISECOND);
	assert_int_equal(app_info(&s->app).dropped_expired, 3);
	app_send(&s->app, 8, .tag = 10, .flags = DCCP_MSG_JOINED);
	assert_int_equal(s->app.outcomes[10], DCCP_OUTCOME_EXPIRED);
	expect_order(s, BYTES(5, 6));

	app_send(&s->app, 8, .tag = 11);
	advance(s, 0);
	app_send(&s->app, 8, .tag = 12, .flags = DCCP_MSG_JOINED, .deadline = soon);
	advance(s, 0);
	assert_int_equal(skip_packets(s), 2);
}

static void rest_of_a_group_does_not_outlast_an_outage(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_FIFO, 0);

	for (uint64_t tag = 1; tag <= 6; tag++)
		app_send(&s->app, 8, .tag = tag, .deadline = s->now + MILLISECOND,
			 .flags = tag == 1 ? 0 : DCCP_MSG_JOINED);
	acknowledge_all(s);
	advance(s, 100 * MILLISECOND);
	assert_int_equal(app_info(&s->app).queued_datagrams, 2);
	advance(s, 10 * MILLISECOND);
	assert_int_equal(app_info(&s->app).dropped_expired, 2);
}

static void full_queue_drops_whole_groups(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_DROP_OLDEST, 4);

	for (uint64_t tag = 1; tag <= 6; tag++)
		app_send(&s->app, 8, .tag = tag, .flags = tag % 3 == 1 ? 0 : DCCP_MSG_JOINED);
	expect_order(s, BYTES(4, 5, 6));
}

static void reports_tell_each_fate_once(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_FIFO, 0);

	acknowledge_all(s);
	we_send(s, 4, 8, 1);
	assert_int_equal(app_send(&s->app, 2000, .tag = 5), EMSGSIZE);
	peer_sends(s, ACK,
		   .options = BYTES(VECTOR, 4, GOT(3), MISSED(1), OPTION_DATA_DROPPED, 4, 0, 0xa0));
	assert_int_equal(s->app.outcomes[1], DCCP_OUTCOME_LOST);
	assert_int_equal(s->app.outcomes[2], DCCP_OUTCOME_ARRIVED);
	assert_int_equal(s->app.outcomes[3], DCCP_OUTCOME_REJECTED);
	assert_int_equal(s->app.outcomes[5], DCCP_OUTCOME_UNSENT);

	we_send(s, 9, 8, 6);
	peer_sends(s, RESET);
	assert_int_equal(s->app.outcomes[6], DCCP_OUTCOME_UNKNOWN);
	assert_int_equal(s->app.outcomes[14], DCCP_OUTCOME_UNSENT);
}

static void loss_at_the_tail_is_found_by_a_sync_and_close_waits_for_it(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_FIFO, 0);

	advance(s, SCRIPT_RTT);
	acknowledge_all(s);
	we_send(s, 2, 8, 1);
	conn_close(s->app.conn);
	skip_packets(s);
	advance(s, 3 * SCRIPT_RTT / 2);
	expect_packet(s, SYNC);
	expect_silence(s);
	peer_sends(s, SYNCACK, .options = BYTES(VECTOR, 5, GOT(1), MISSED(1), GOT(1)));
	assert_int_equal(s->app.outcomes[1], DCCP_OUTCOME_ARRIVED);
	assert_int_equal(s->app.outcomes[2], DCCP_OUTCOME_LOST);
	expect_packet(s, ACK); /* with the Ack Ratio for the halved window */
	expect_packet(s, CLOSEREQ);
}

static void a_reported_loss_leaves_the_pipe_without_a_timeout(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_FIFO, 0);

	advance(s, SCRIPT_RTT);
	acknowledge_all(s);
	we_send(s, 2, 8, 1);
	skip_packets(s);
	advance(s, 3 * SCRIPT_RTT / 2);
	expect_packet(s, SYNC);
	peer_sends(s, SYNCACK, .options = BYTES(VECTOR, 5, GOT(1), MISSED(1), GOT(1)));
	assert_int_equal(s->app.outcomes[2], DCCP_OUTCOME_LOST);
	assert_int_equal(s->app.conn->first.sent.in_flight, 0);
	assert_int_equal(app_info(&s->app).timeouts, 0);
	assert_int_equal(s->app.conn->first.tail_probe.at, NEVER);
}

static void a_marked_datagram_tells_when_it_leaves_the_queue(void **state)
{
	struct script *s = blocked(state, DCCP_QUEUE_DROP_OLDEST, 2);
	const uint64_t *departures = &s->app.event_count[DCCP_EVENT_DEPARTURE];

	app_send(&s->app, 8, .tag = 1, .flags = DCCP_MSG_NOTIFY);
	app_send(&s->app, 8, .tag = 2);
	assert_int_equal(*departures, 0);
	app_send(&s->app, 8, .tag = 3, .flags = DCCP_MSG_NOTIFY);
	assert_int_equal(*departures, 1); /* pushed out */
	expect_order(s, BYTES(2, 3));
	assert_int_equal(*departures, 2);
	assert_int_equal(s->app.last_event[DCCP_EVENT_DEPARTURE],
			 s->app.conn->first.rtt.smoothed / MICROSECOND);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(fifo_pushes_back_and_loses_nothing),
		SCRIPT_TEST(limit_in_bytes_also_bounds_empty_datagrams),
		SCRIPT_TEST(drop_oldest_keeps_the_newest),
		SCRIPT_TEST(priority_sends_the_highest_and_drops_the_lowest),
		SCRIPT_TEST(distinct_priorities_are_bounded),
		SCRIPT_TEST(late_datagrams_are_dropped_under_every_policy),
		SCRIPT_TEST(joined_datagrams_all_leave_or_none_does),
		SCRIPT_TEST(rest_of_a_group_does_not_outlast_an_outage),
		SCRIPT_TEST(full_queue_drops_whole_groups),
		SCRIPT_TEST(reports_tell_each_fate_once),
		SCRIPT_TEST(a_marked_datagram_tells_when_it_leaves_the_queue),
		SCRIPT_TEST(a_reported_loss_leaves_the_pipe_without_a_timeout),
		SCRIPT_TEST(loss_at_the_tail_is_found_by_a_sync_and_close_waits_for_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
