/* Ack Vectors and Data Dropped: written from one log, and read into the other (RFC 4340 11). */
#include "tests/unit/script.h"

static void add(struct received_log *log, seqno seq, enum ecn_codepoint ecn)
{
	assert_false(received_log_has(log, seq));
	received_log_add(log, seq, ecn, 0, 1000);
	assert_true(received_log_has(log, seq));
}

#define expect_written(write, log, ...)                                                            \
	do {                                                                                       \
		struct option_writer writer;                                                       \
		struct bytes expected = BYTES(__VA_ARGS__);                                        \
                                                                                                   \
		option_writer_init(&writer, sizeof(writer.bytes));                                 \
		write(log, &writer);                                                               \
		assert_int_equal(writer.length, expected.length);                                  \
		assert_memory_equal(writer.bytes, expected.at, expected.length);                   \
	} while (0)

static void examples_of_11_4_and_11_7_are_written_as_given(void **state)
{
	struct received_log log;

	(void)state;
	assert_true(received_log_init(&log, 88));
	for (seqno seq = 88; seq <= 100; seq++)
		if (seq != 99)
			add(&log, seq, seq == 94 ? ECN_CE : ECN_ECT0);
	expect_written(received_log_write_vector, &log, VECTOR, 7, 0, 192, 3, 64, 5);

	add(&log, 99, ECN_ECT1);
	expect_written(received_log_write_vector, &log, OPTION_ACK_VECTOR_1, 5, 5, 64, 5);
	received_log_drop(&log, 99, DROP_RECEIVE_BUFFER);
	for (seqno seq = 92; seq <= 94; seq++)
		received_log_drop(&log, seq, DROP_RECEIVE_BUFFER);
	expect_written(received_log_write_drops, &log, OPTION_DATA_DROPPED, 6, 0, 160, 3, 162);
	received_log_free(&log);
}

static void vector_grows_splits_and_is_trimmed(void **state)
{
	struct received_log log;

	(void)state;
	assert_true(received_log_init(&log, 1));
	add(&log, 1, ECN_ECT0);
	add(&log, 2, ECN_ECT0);
	add(&log, 3, ECN_CE);
	add(&log, 7, ECN_ECT0);
	add(&log, 79, ECN_ECT0);
	expect_written(received_log_write_vector, &log, VECTOR, 9, GOT(1), MISSED(64), MISSED(7),
		       GOT(1), MISSED(3), MARKED(1), GOT(2));
	received_log_acknowledged(&log, 900, 4);
	add(&log, 5, ECN_CE);
	add(&log, 13, ECN_ECT0);
	expect_written(received_log_write_vector, &log, VECTOR, 10, GOT(1), MISSED(64), MISSED(1),
		       GOT(1), MISSED(5), GOT(1), MISSED(1), MARKED(1));

	/* A.3: a vector sent before packets 5 and 13 came cannot have told of them. */
	received_log_acknowledged(&log, 1000, 79);
	assert_int_equal(log.tail, 5);
	received_log_acknowledged(&log, 1001, 79);
	expect_written(received_log_write_vector, &log, VECTOR, 3, GOT(1));
	received_log_free(&log);
}

/* Decodes what was written and compares it with a plain array. Returns the packets covered. */
static size_t check_against_model(const struct received_log *log, const uint8_t *model,
				  size_t newest)
{
	struct option_writer writer;
	struct option_reader reader;
	struct option option;
	size_t covered = 0;

	option_writer_init(&writer, sizeof(writer.bytes));
	received_log_write_vector(log, &writer);
	reader = (struct option_reader){ writer.bytes, writer.length, PACKET_ACK };
	while (option_next(&reader, &option)) {
		bool nonce = false;
		size_t end = covered + vector_span(option.data, option.length);

		for (size_t i = 0; i < option.length; i++) {
			for (uint64_t n = vector_run(option.data[i]); n > 0; n--) {
				uint8_t seen = model[newest - covered++];
				enum ack_state state =
					seen == 1 + ECN_CE ? ACK_MARKED : ACK_RECEIVED;

				assert_int_equal(vector_state(option.data[i]),
						 seen ? state : ACK_MISSING);
				nonce ^= seen == 1 + ECN_ECT1;
			}
		}
		assert_int_equal(option.type, VECTOR + nonce);
		assert_int_equal(covered, end);
	}
	return covered;
}

static void vectors_and_nonce_sums_match_a_plain_model_across_the_wrap(void **state)
{
	enum {
		COUNT = 20000
	};
	static uint8_t model[COUNT]; /* 0, or 1 + the codepoint */
	const seqno first = SEQ_MASK - COUNT / 2;
	struct received_log log;
	uint64_t random = 3;
	size_t newest = 0, longest = 0;

	(void)state;
	assert_true(received_log_init(&log, first));
	for (size_t next = 0; next < COUNT; next += random_chance(&random, 0.01) ? 70 : 1) {
		size_t index = next - (next > 100 && random_chance(&random, 0.03) ? 50 : 0);
		enum ecn_codepoint ecn =
			random_chance(&random, 0.02) ? ECN_CE : 1 + random_next(&random) % 2;

		if (model[index])
			continue;
		add(&log, seq_add(first, index), ecn);
		model[index] = (uint8_t)(1 + ecn);
		newest = max_u64(newest, index);
		if (random_chance(&random, 0.01))
			longest = max_u64(longest, check_against_model(&log, model, newest));
	}
	assert_true(longest > 5000); /* more than one option's worth */
	received_log_free(&log);
}

/* Longer than one option holds, and then broken by each kind of news. */
static void long_clean_run_matches_the_model(void **state)
{
	enum {
		CLEAN = 20000,
		AFTER = 200
	};
	static const enum ecn_codepoint breaks[] = { ECN_NOT_ECT, ECN_CE, ECN_ECT1 };
	static uint8_t model[CLEAN + AFTER];

	(void)state;
	for (size_t kind = 0; kind < sizeof(breaks) / sizeof(*breaks); kind++) {
		struct received_log log;

		assert_true(received_log_init(&log, 0));
		for (size_t seq = 0; seq < CLEAN + AFTER; seq++) {
			enum ecn_codepoint ecn = seq == CLEAN ? breaks[kind] : ECN_ECT0;

			model[seq] = ecn == ECN_NOT_ECT ? 0 : 1 + ecn; /* which stands for a loss */
			if (!model[seq])
				continue;
			add(&log, seq, ecn);
			if (seq >= CLEAN - AFTER)
				assert_int_equal(check_against_model(&log, model, seq), seq + 1);
		}
		received_log_free(&log);
	}
}

static void history_is_bounded_however_far_the_peer_jumps(void **state)
{
	struct received_log log;

	(void)state;
	assert_true(received_log_init(&log, 0));
	add(&log, 0, ECN_ECT0);
	add(&log, UINT64_C(1) << 40, ECN_ECT0);
	assert_int_equal(log.capacity, 2048);
	assert_true(received_log_has(&log, 5)); /* too old to tell, so never delivered twice */
	assert_false(received_log_has(&log, (UINT64_C(1) << 40) - 64));
	received_log_free(&log);
}

/* Each vector is acknowledged ten vectors later, and by then more packets have come late. */
static void steady_reordering_lets_the_window_move_on(void **state)
{
	struct received_log log;

	(void)state;
	assert_true(received_log_init(&log, 0));
	for (seqno ours = 1; ours <= 1000; ours++) {
		received_log_add(&log, 2 * ours, ECN_ECT0, 25, ours - 1);
		received_log_add(&log, 2 * ours - 1, ECN_ECT0, 25, ours - 1);
		if (ours <= 10)
			continue;
		received_log_acknowledged(&log, ours - 10, 2 * (ours - 10));
		assert_in_range(seq_distance(log.tail, log.newest), 19, 60);
	}
	received_log_free(&log);
}

/* 11.1, 11.4.2 */
static void vector_repeats_until_its_ack_is_acknowledged(void **state)
{
	struct script *s = open_connection(state);
	seqno before = s->our_seq;

	peer_sends(s, DATA);
	s->peer_seq++;
	peer_sends(s, DATA);
	expect_packet(s, ACK, .options = BYTES(VECTOR, 5, GOT(1), MISSED(1), GOT(3)));
	peer_sends(s, DATAACK, .ack = before, .options = BYTES(VECTOR, 3, GOT(1)));
	expect_packet(s, ACK, .options = BYTES(VECTOR, 5, GOT(2), MISSED(1), GOT(1)));
	peer_sends(s, DATAACK, .options = BYTES(VECTOR, 3, GOT(2)));
	expect_packet(s, ACK, .options = BYTES(VECTOR, 3, GOT(1)));
}

/* 11.4, 11.7 */
static void report_on_packets_before_the_first_is_ignored(void **state)
{
	struct script *s = open_connection(state);

	we_send(s, 2, 10, 0);
	peer_sends(s, ACK, .options = BYTES(VECTOR, 3, GOT(5)));
	assert_int_equal(s->app.conn->first.sent.in_flight, 2);
	peer_sends(s, ACK,
		   .options = BYTES(VECTOR, 3, GOT(1), VECTOR, 3, GOT(3), OPTION_DATA_DROPPED, 3,
				    0xa4));
	assert_int_equal(s->app.conn->first.sent.in_flight, 0);
	assert_int_equal(app_info(&s->app).rejected_by_peer, 0);
}

/* 11.2 */
static void long_vector_goes_on_an_ack_of_its_own(void **state)
{
	struct script *s = open_connection(state);

	for (int i = 0; i < 20; i++, s->peer_seq++)
		peer_sends(s, ACK, .ack = s->our_seq - 1);
	we_send(s, 1, 100, 0);
	expect_packet(s, DATAACK);
	peer_sends(s, ACK, .ack = s->our_seq - 2);
	feature_announce(&s->app.conn->first.features, FEATURE_SEQUENCE_WINDOW, 200);
	we_send(s, 1, conn_max_packet_size(s->app.conn), 0);
	assert_true(expect_packet(s, ACK)->options_length > 40);
	assert_int_equal(expect_packet(s, DATA)->type, PACKET_DATA);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(examples_of_11_4_and_11_7_are_written_as_given),
		cmocka_unit_test(vector_grows_splits_and_is_trimmed),
		cmocka_unit_test(vectors_and_nonce_sums_match_a_plain_model_across_the_wrap),
		cmocka_unit_test(long_clean_run_matches_the_model),
		cmocka_unit_test(history_is_bounded_however_far_the_peer_jumps),
		cmocka_unit_test(steady_reordering_lets_the_window_move_on),
		SCRIPT_TEST(vector_repeats_until_its_ack_is_acknowledged),
		SCRIPT_TEST(report_on_packets_before_the_first_is_ignored),
		SCRIPT_TEST(long_vector_goes_on_an_ack_of_its_own),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
