/* The sent log alone: what it reads in Ack Vectors, when it finds loss, and what it holds. */
#include "tests/unit/script.h"

#define RTT (100 * MILLISECOND)
#define KEEP 1000000

#define LOG_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

struct rig {
	struct sent_log log;
	struct rtt rtt;
	struct queue_limits limits;
	struct accounts accounts;
	nanos now;
	seqno last; /* packets count from 1 */
	uint64_t outcomes[DCCP_OUTCOME_UNKNOWN + 1];
};

static void count_outcome(void *context, const struct sent_packet *packet,
			  enum dccp_outcome outcome)
{
	struct rig *rig = context;

	(void)packet;
	rig->outcomes[outcome]++;
}

static int set_up(void **state)
{
	static struct rig rig;

	rig = (struct rig){ .limits = { 1 << 30, 1 << 30 }, .now = SECOND };
	rig.accounts.limits = &rig.limits;
	rtt_update(&rig.rtt, RTT, rig.now);
	rig.log = (struct sent_log){ .rtt = &rig.rtt,
				     .account = account_open(&rig.accounts, 1),
				     .report = count_outcome,
				     .context = &rig };
	*state = &rig;
	return 0;
}

static int tear_down(void **state)
{
	struct rig *rig = *state;

	sent_log_free(&rig->log);
	account_release(rig->log.account);
	return rig->accounts.queued_bytes != 0;
}

static void send_packets(struct rig *rig, enum packet_type type, uint64_t count)
{
	const struct sent_packet packet = { .time = rig->now,
					    .type = type,
					    .in_flight = type == PACKET_DATA,
					    .unreported = type == PACKET_DATA };

	while (count-- > 0)
		sent_log_add(&rig->log, ++rig->last, &packet, KEEP);
}

static struct ack_news acknowledge(struct rig *rig, seqno ack, struct bytes vector)
{
	struct ack_report report = { ack, vector.at, vector.length, .expects_vector = true };
	struct ack_news news = { 0 };

	sent_log_acknowledge(&rig->log, &report, &news, rig->now);
	return news;
}

static struct ack_news wait_until(struct rig *rig, nanos time)
{
	struct ack_news news = { 0 };

	rig->now = time;
	sent_log_expire(&rig->log, &news, time);
	return news;
}

/* Five datagrams leave together, and the first is overtaken. Returns how long it is given. */
static nanos lose_one(struct rig *rig)
{
	nanos wait;

	send_packets(rig, PACKET_DATA, 5);
	rig->now += RTT;
	if (acknowledge(rig, rig->last, BYTES(GOT(4), MISSED(1))).lost == 1)
		return 0;
	wait = sent_log_deadline(&rig->log) - rig->now;
	assert_int_equal(wait_until(rig, rig->now + wait - 1).lost, 0);
	assert_int_equal(wait_until(rig, rig->now + 1).lost, 1);
	return wait;
}

/* RFC 4341 5: packets 1, 2, 3, 6, 8 and 10 hold data; the others are Acks. */
static void sender_counts_each_arrival_mark_and_loss_once(void **state)
{
	struct rig *rig = *state;
	struct ack_news news;

	for (const char *kind = "dddaadadadaaa"; *kind; kind++)
		send_packets(rig, *kind == 'd' ? PACKET_DATA : PACKET_ACK, 1);
	news = acknowledge(rig, 5, BYTES(GOT(2), MISSED(1), MARKED(1), MISSED(1)));
	assert_true(news.marked == 1 && news.lost == 1 && news.acked == 0 &&
		    news.newest_congested == 2);
	assert_int_equal(rig->log.in_flight, 4);

	/* Packet 3 was only late; packet 1 is too late to leave the pipe again. */
	news = acknowledge(rig, 9,
			   BYTES(GOT(1), MISSED(1), GOT(1), MISSED(1), GOT(3), MARKED(1), GOT(1)));
	assert_true(news.acked == 1 && news.arrived == 2 && !news.congested);
	news = acknowledge(rig, 5, BYTES(GOT(2), MISSED(3))); /* reordered (11.4.1) */
	assert_true(news.arrived == 0 && !news.congested && !news.named);

	acknowledge(rig, 13, BYTES(GOT(3), MISSED(1)));
	assert_int_equal(wait_until(rig, rig->now + RTT).lost, 3);
	assert_int_equal(rig->log.in_flight, 0);
	assert_int_equal(rig->outcomes[DCCP_OUTCOME_LOST], 4);
	assert_int_equal(rig->outcomes[DCCP_OUTCOME_ARRIVED], 2);
}

/* RFC 8985 6.2, step 5 */
static void one_later_packet_and_a_quarter_of_a_round_trip_prove_a_loss(void **state)
{
	struct rig *rig = *state;
	nanos sent = rig->now;

	send_packets(rig, PACKET_DATA, 1);
	rig->now += 10 * MILLISECOND;
	send_packets(rig, PACKET_DATA, 2);
	assert_int_equal(sent_log_deadline(&rig->log), NEVER);
	rig->now += RTT;
	assert_int_equal(acknowledge(rig, 2, BYTES(GOT(1), MISSED(1))).lost, 0);
	assert_int_equal(sent_log_deadline(&rig->log), sent + RTT + RTT / 4);
	assert_true(wait_until(rig, sent + RTT + RTT / 4).congested);
	assert_int_equal(rig->log.in_flight, 1);
	assert_int_equal(sent_log_deadline(&rig->log), NEVER);
}

/* RFC 4341 5 */
static void ccid2_awaits_three_later_packets_unless_a_report_is_wanted(void **state)
{
	struct rig *rig = *state;
	const struct sent_packet packet = { .time = rig->now,
					    .type = PACKET_DATA,
					    .in_flight = true };

	rig->log.awaits_dupacks = true;
	while (rig->last < 4)
		sent_log_add(&rig->log, ++rig->last, &packet, KEEP);
	acknowledge(rig, 3, BYTES(GOT(2), MISSED(1)));
	assert_int_equal(sent_log_deadline(&rig->log), NEVER);
	assert_int_equal(acknowledge(rig, 4, BYTES(GOT(3), MISSED(1))).lost, 1);

	send_packets(rig, PACKET_DATA, 2);
	acknowledge(rig, 6, BYTES(GOT(1), MISSED(1)));
	assert_int_equal(wait_until(rig, rig->now + RTT / 4).lost, 1);
}

/* RFC 8985 6.2, step 4 */
static void reordering_window_grows_to_a_round_trip_and_falls_back(void **state)
{
	struct rig *rig = *state;

	for (uint64_t round = 0; round < 7; round++) {
		assert_int_equal(lose_one(rig), min_u64(round, 4) * RTT / 4);
		assert_true(sent_log_has_hole(&rig->log));
		assert_int_equal(acknowledge(rig, rig->last, BYTES(GOT(5))).arrived, 1);
		assert_false(sent_log_has_hole(&rig->log));
	}
	for (int round = 0; round < 20; round++)
		assert_int_equal(lose_one(rig), round <= 16 ? RTT : RTT / 4);
	assert_in_range(rig->log.count, 5, 10);
}

static void least_round_trip_follows_a_longer_route(void **state)
{
	struct rig *rig = *state;

	for (nanos time = SECOND; time <= 2 * RTT_LEAST_PERIOD; time += SECOND) {
		assert_int_equal(rtt_least(&rig->rtt), RTT);
		rtt_update(&rig->rtt, 3 * RTT, rig->now + time);
	}
	assert_int_equal(rtt_least(&rig->rtt), 3 * RTT);
}

static void datagram_that_no_vector_describes_slows_us_but_is_not_called_lost(void **state)
{
	struct rig *rig = *state;
	struct ack_news news;

	send_packets(rig, PACKET_DATA, 10);
	news = acknowledge(rig, 10, BYTES(GOT(5), MISSED(1)));
	assert_true(news.congested);
	assert_int_equal(news.lost, 1);
	assert_int_equal(rig->outcomes[DCCP_OUTCOME_LOST], 1);
	assert_int_equal(rig->outcomes[DCCP_OUTCOME_UNKNOWN], 4);
}

/* A peer can widen our Sequence Window at will, by acknowledging late or not at all. */
static void unacknowledged_acks_are_remembered_within_a_bound(void **state)
{
	struct rig *rig = *state;

	send_packets(rig, PACKET_DATA, 1);
	send_packets(rig, PACKET_ACK, 100000);
	assert_int_equal(rig->log.capacity, 32768);
}

static void peer_that_omits_its_vectors_is_waited_for_only_a_second(void **state)
{
	struct rig *rig = *state;

	for (int round = 0; round < 100; round++) {
		send_packets(rig, PACKET_DATA, 100);
		wait_until(rig, rig->now + RTT);
		assert_int_equal(acknowledge(rig, rig->last, (struct bytes){ 0 }).acked, 0);
		assert_int_equal(rig->log.count, round < 10 ? 100 * (round + 1) : 0);
	}
	assert_int_equal(rig->outcomes[DCCP_OUTCOME_UNKNOWN], 10000);
	assert_int_equal(rig->accounts.queued_bytes, 0);
}

static void large_log_is_charged_to_its_user_and_stops_at_the_limit(void **state)
{
	struct rig *rig = *state;

	rig->limits.per_user = 1024 * sizeof(struct sent_packet);
	while (sent_log_has_room(&rig->log))
		send_packets(rig, PACKET_DATA, 1);
	assert_int_equal(rig->log.in_flight, 1024);
	assert_int_equal(rig->log.account->queued_bytes, rig->limits.per_user);

	sent_log_empty_pipe(&rig->log);
	assert_true(sent_log_has_room(&rig->log));
	send_packets(rig, PACKET_DATA, 10);
	assert_int_equal(rig->log.capacity, 1024);
	assert_int_equal(rig->outcomes[DCCP_OUTCOME_UNKNOWN], 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		LOG_TEST(sender_counts_each_arrival_mark_and_loss_once),
		LOG_TEST(one_later_packet_and_a_quarter_of_a_round_trip_prove_a_loss),
		LOG_TEST(ccid2_awaits_three_later_packets_unless_a_report_is_wanted),
		LOG_TEST(reordering_window_grows_to_a_round_trip_and_falls_back),
		LOG_TEST(least_round_trip_follows_a_longer_route),
		LOG_TEST(datagram_that_no_vector_describes_slows_us_but_is_not_called_lost),
		LOG_TEST(unacknowledged_acks_are_remembered_within_a_bound),
		LOG_TEST(peer_that_omits_its_vectors_is_waited_for_only_a_second),
		LOG_TEST(large_log_is_charged_to_its_user_and_stops_at_the_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
