/*
 * Cases from appendix A2 of the thesis on DCCP for ns-2 that no other test covers, with the results
 * that the final RFCs give. docs/conformance.md maps the whole appendix.
 */
#include "tests/sim/pair.h"

#include "ccid/ack_ratio.h"
#include "ccid/loss_detector.h"

static struct pair *restart(void **state)
{
	pair_teardown(state);
	pair_setup(state);
	return *state;
}

static void send_each(struct end *end, nanos interval)
{
	end->datagram_size = 100;
	end->interval = interval;
}

static bool note_codepoint(struct end *end, struct in_transit *packet)
{
	unsigned int *codepoints = end->pair->context;

	if (packet_is_datagram(packet->packet.type))
		*codepoints |= 1U << packet->ecn;
	return true;
}

/* A2.4.1. Ends that disagree about ECN now do without it, where the drafts had a Reset. */
static void every_mix_of_ecn_settings_connects(void **state)
{
	static const struct {
		enum dccp_ecn client, server;
		unsigned int codepoints;
	} rows[] = {
		{ DCCP_ECN_NONCE, DCCP_ECN_NONCE, 1U << ECN_ECT0 | 1U << ECN_ECT1 },
		{ DCCP_ECN_OFF, DCCP_ECN_OFF, 1U << ECN_NOT_ECT },
		{ DCCP_ECN_OFF, DCCP_ECN_NONCE, 1U << ECN_NOT_ECT },
		{ DCCP_ECN_NONCE, DCCP_ECN_OFF, 1U << ECN_NOT_ECT },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct pair *pair = restart(state);
		unsigned int codepoints = 0;

		pair->context = &codepoints;
		pair->client.app.options.ecn = rows[i].client;
		pair->server.app.options.ecn = rows[i].server;
		pair->client.filter = pair->server.filter = note_codepoint;
		pair->client.limit = pair->server.limit = 50;
		send_each(&pair->client, 10 * MILLISECOND);
		send_each(&pair->server, 10 * MILLISECOND);
		pair_open(pair);
		pair_run(pair, SECOND);
		assert_int_equal(pair->client.app.datagrams + pair->server.app.datagrams, 100);
		assert_int_equal(codepoints, rows[i].codepoints);
	}
}

static bool expect_no_data_after_close(struct end *end, struct in_transit *packet)
{
	assert_false(end->packets[PACKET_CLOSE] > 0 && packet_is_datagram(packet->packet.type));
	return true;
}

/* A2.4.2 */
static void either_end_closes_a_running_stream(void **state)
{
	for (int by_server = 0; by_server < 2; by_server++) {
		struct pair *pair = restart(state);
		struct app *client = &pair->client.app, *server = &pair->server.app;

		pair->client.filter = expect_no_data_after_close;
		send_each(&pair->client, MILLISECOND);
		pair_open(pair);
		pair_run(pair, 100 * MILLISECOND);
		assert_true(app_info(client).queued_datagrams > 0);
		conn_close(by_server ? server->conn : client->conn);
		pair_run(pair, SECOND);
		assert_int_equal(pair->server.packets[PACKET_CLOSEREQ], by_server);
		assert_int_equal(client->conn->state, DCCP_STATE_TIMEWAIT);
		assert_int_equal(server->conn->state, DCCP_STATE_CLOSED);
		assert_int_equal(conn_ending(client->conn)->error, 0);
		assert_int_equal(conn_ending(server->conn)->error, 0);
	}
}

#define FATES 4096

/* What the link did to each end's latest packets. */
struct fates {
	uint8_t states[2][FATES];
	uint64_t reported[ACK_MISSING + 1];
};

static void check_vector(struct fates *fates, const uint8_t *truth, const struct packet *packet)
{
	struct option_reader reader = option_reader_for(packet);
	struct option option;
	uint64_t covered = 0;

	while (option_next(&reader, &option)) {
		for (size_t i = 0; option.type == OPTION_ACK_VECTOR_0 && i < option.length; i++) {
			enum ack_state told = vector_state(option.data[i]);

			for (uint64_t run = vector_run(option.data[i]); run > 0; run--)
				assert_int_equal(told, truth[(packet->ack - covered++) % FATES]);
			fates->reported[told]++;
		}
	}
	assert_in_range(covered, 1, 300);
}

static bool lose_mark_and_check(struct end *end, struct in_transit *transit)
{
	struct pair *pair = end->pair;
	struct fates *fates = pair->context;
	const struct packet *packet = &transit->packet;
	bool is_client = end == &pair->client;
	enum ack_state fate = ACK_RECEIVED;

	if (packet->type == PACKET_ACK || packet->type == PACKET_DATAACK)
		check_vector(fates, fates->states[!is_client], packet);
	if (transit->ecn != ECN_NOT_ECT && random_chance(&pair->random, 0.01))
		fate = random_chance(&pair->random, 0.5) ? ACK_MARKED : ACK_MISSING;
	if (fate == ACK_MARKED)
		transit->ecn = ECN_CE;
	fates->states[is_client][packet->seq % FATES] = (uint8_t)fate;
	return fate != ACK_MISSING;
}

/* A2.4.5 */
static void every_ack_has_a_true_vector_that_stays_short(void **state)
{
	struct pair *pair = *state;
	struct fates fates = { 0 };

	pair->context = &fates;
	pair->client.filter = pair->server.filter = lose_mark_and_check;
	pair->client.datagram_size = pair->server.datagram_size = 100;
	pair_open(pair);
	pair_run(pair, 10 * SECOND);
	assert_true(fates.reported[ACK_MARKED] > 100 && fates.reported[ACK_MISSING] > 100);
}

/* A2.5.3. NDP Count is now the length of the run before a packet, not a running total. */
static void ndp_counts_tell_lost_acks_from_lost_data(void **state)
{
	struct features features;
	const struct rtt rtt = { 0 };
	const struct ccid_env env = { .features = &features, .rtt = &rtt };
	const struct packet ack = { .type = PACKET_ACK };

	(void)state;
	features_init(&features, false);
	features.table[FEATURE_SEND_NDP_COUNT][REMOTE].value = 1;
	for (uint64_t lost_acks = 0; lost_acks < 2; lost_acks++) {
		struct arrival arrival = { .packet = &ack, .gap = 1, .ndp_count = lost_acks };
		struct ack_ratio ratio;

		ack_ratio_init(&ratio);
		for (int i = 0; i < NUMDUPACK; i++, arrival.gap = 0, arrival.ndp_count++) {
			assert_int_equal(ratio.wanted, 2);
			ack_ratio_observe(&ratio, &env, &arrival, 0, 100, SECOND);
		}
		assert_int_equal(ratio.wanted, lost_acks ? 4 : 2);
	}
}

/* A2.5.5, A2.6.2 */
static void quiescence_is_seen_between_bursts(void **state)
{
	for (int run = 0; run < 2; run++) {
		struct pair *pair = restart(state);
		const struct conn *conn;

		pair->client.app.options.tx_ccids = pair->client.app.options.rx_ccids = 2 + run;
		send_each(&pair->client, 10 * MILLISECOND);
		pair_open(pair);
		conn = pair->client.app.conn;
		for (int phase = 0; phase < 6; phase++) {
			bool silent = phase % 2;

			send_each(&pair->server, 10 * MILLISECOND);
			pair->server.datagram_size = silent ? 0 : 100;
			pair_run(pair, SECOND);
			assert_int_equal(conn->first.rx_ccid->receiver->sender_is_quiescent(
						 conn->first.rx, pair->now),
					 silent);
		}
	}
}

/* A2.6.1. Datagram 6 is lost, then 8 and 9, then 16 to 19; 11 to 14 were Acks, and 21 is late. */
static void tfrc_finds_lost_datagrams_after_three_later_packets(void **state)
{
	static const struct {
		seqno seq;
		bool is_data;
		uint64_t ndp_count;
		uint64_t lost_so_far;
	} rows[] = {
		{ 3, false, 0, 0 },  { 5, true, 2, 0 },	  { 7, true, 0, 0 },
		{ 10, false, 0, 0 }, { 15, false, 5, 1 }, { 20, true, 0, 3 },
		{ 22, true, 1, 3 },  { 21, false, 0, 7 }, { 23, false, 0, 7 },
	};
	struct loss_detector detector = { .path_rtt = &(struct rtt){ 0 } };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		loss_detector_add(&detector, &(struct sighting){ .seq = rows[i].seq,
								 .is_data = rows[i].is_data,
								 .ndp_count = rows[i].ndp_count });
		assert_int_equal(detector.history.intervals[0].drops, rows[i].lost_so_far);
	}
}

/* A2.6.3. The logs are all that can grow. */
static void state_stays_small_in_a_two_way_tfrc_flow(void **state)
{
	struct pair *pair = *state;
	struct end *ends[] = { &pair->client, &pair->server };

	pair->client.app.options.tx_ccids = pair->client.app.options.rx_ccids = 3;
	pair_open(pair);
	for (int i = 0; i < 2; i++) {
		ends[i]->datagram_size = 100;
		ends[i]->loss = 0.01;
	}
	pair_run(pair, 60 * SECOND);
	for (int i = 0; i < 2; i++) {
		assert_true(ends[i]->app.datagrams > 20000);
		assert_in_range(ends[i]->app.conn->first.sent.capacity, 1, 1024);
		assert_in_range(ends[i]->app.conn->first.received.capacity * 64, 1, 1024);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		PAIR_TEST(every_mix_of_ecn_settings_connects),
		PAIR_TEST(either_end_closes_a_running_stream),
		PAIR_TEST(every_ack_has_a_true_vector_that_stays_short),
		cmocka_unit_test(ndp_counts_tell_lost_acks_from_lost_data),
		PAIR_TEST(quiescence_is_seen_between_bursts),
		cmocka_unit_test(tfrc_finds_lost_datagrams_after_three_later_packets),
		PAIR_TEST(state_stays_small_in_a_two_way_tfrc_flow),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
