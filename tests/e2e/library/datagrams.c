/* Sending and receiving: sizes, batches, deadlines, push-back and events. */
#include "tests/e2e/library/rig.h"

static char room[2 * DCCP_BATCH][1500];

static void prepare(struct dccp_message *messages, size_t count, size_t length)
{
	for (size_t i = 0; i < count; i++)
		messages[i] = (struct dccp_message){ .data = room[i],
						     .length = length,
						     .capacity = sizeof(room[i]) };
}

SCENARIO(datagrams_keep_their_bounds_from_empty_to_largest)
{
	struct pair pair = open_pair("", "");
	size_t largest = (size_t)dccp_max_packet_size(pair.client);
	struct dccp_message batch[3];

	memset(room[0], 'x', largest + 1);
	expect_failure(dccp_send(pair.client, room[0], largest + 1), EMSGSIZE, "maximum packet");
	assert_int_equal(dccp_send(pair.client, NULL, 0), 0);
	assert_int_equal(dccp_send(pair.client, room[0], largest), largest);
	assert_int_equal(dccp_recv(pair.server, room[1], sizeof(room[1])), 0);
	assert_int_equal(dccp_recv(pair.server, room[1], sizeof(room[1])), largest);
	assert_memory_equal(room[0], room[1], largest);

	/* A batch stops before one that is too large. */
	prepare(batch, 3, 10);
	batch[2].length = largest + 1;
	assert_int_equal(dccp_send_batch(pair.client, batch, 3), 2);
	assert_int_equal(dccp_recv(pair.server, room[1], 4), 4);
	batch[0].capacity = 4;
	assert_int_equal(dccp_recv_batch(pair.server, batch, 1), 1);
	assert_true(batch[0].length == 10 && batch[0].flags == DCCP_MSG_TRUNCATED);

	batch[0].reserved[1] = 1;
	expect_failure(dccp_send_batch(pair.client, batch, 1), EINVAL, "reserved");
	close_pair(pair);
}

SCENARIO(batches_of_any_size_keep_their_order)
{
	static const size_t sizes[] = { 1, 7, DCCP_BATCH, 3, 2 * DCCP_BATCH };
	struct pair pair = open_pair("", "");
	struct dccp_message batch[2 * DCCP_BATCH];
	uint32_t sent = 0, received = 0, number;

	for (size_t turn = 0; turn < 100; turn++) {
		size_t count = sizes[turn % 5];

		prepare(batch, count, 1400);
		for (size_t i = 0; i < count; i++, sent++)
			memcpy(room[i], &sent, sizeof(sent));
		assert_int_equal(dccp_send_batch(pair.client, batch, count), count);
		for (size_t take = turn / 5; received < sent; take++) {
			int got;

			prepare(batch, 2 * DCCP_BATCH, 0);
			got = dccp_recv_batch(pair.server, batch, sizes[take % 5]);
			assert_in_range(got, 1, sizes[take % 5]);
			for (int i = 0; i < got; i++, received++) {
				memcpy(&number, room[i], sizeof(number));
				assert_true(number == received && batch[i].length == 1400);
			}
		}
	}
	close_pair(pair);
}

SCENARIO(poll_is_true_while_a_message_is_partly_read)
{
	struct pair pair = open_pair("", "");
	struct dccp_message batch[3];

	/* The initial window holds three, and the far daemon wakes to find them together. */
	prepare(batch, 3, 10);
	lab("freeze far");
	assert_int_equal(dccp_send_batch(pair.client, batch, 3), 3);
	eventually(info_of(pair.client).datagrams_sent == 3);
	lab("thaw far");
	eventually(info_of(pair.server).datagrams_received == 3);
	assert_int_equal(dccp_set_nonblocking(pair.server, 1), 0);
	for (int i = 0; i < 3; i++) {
		assert_true(is_ready(pair.server, POLLIN, TIMEOUT_MS));
		assert_int_equal(dccp_recv(pair.server, room[0], 10), 10);
	}
	assert_false(is_ready(pair.server, POLLIN, 0));
	expect_failure(dccp_recv(pair.server, room[0], 10), EAGAIN, "");
	close_pair(pair);
}

SCENARIO(what_misses_its_deadline_is_dropped_and_counted)
{
	struct pair pair = open_pair("", "");
	struct dccp_message batch[DCCP_BATCH];
	struct dccp_info info;

	lab("partition");
	prepare(batch, DCCP_BATCH, 1000);
	batch[0].deadline = dccp_now() + 100 * MS;
	for (size_t i = 1; i < DCCP_BATCH; i++)
		batch[i].deadline = batch[0].deadline;
	assert_int_equal(dccp_send_batch(pair.client, batch, DCCP_BATCH), DCCP_BATCH);
	eventually(info_of(pair.client).dropped_expired >= DCCP_BATCH - 4);
	info = info_of(pair.client);
	assert_int_equal(info.dropped_expired + info.datagrams_sent, DCCP_BATCH);
	close_pair(pair);
}

SCENARIO(a_full_queue_pushes_back_and_loses_nothing)
{
	struct pair pair = open_pair("linger=20s", "");
	struct dccp_info info;
	uint32_t count;

	lab("freeze far");
	count = fill(pair.client);
	assert_in_range(count, 128, 1000);

	/* Control does not wait behind the data. */
	assert_int_equal(dccp_set_option(pair.client, DCCP_OPT_SEND_TIMEOUT, 20), 0);
	while (dccp_send(pair.client, &count, sizeof(count)) > 0)
		count++;
	assert_int_equal(errno, EAGAIN);
	info = info_of(pair.client);
	assert_true(info.dropped_queue_full == 0 && info.dropped_expired == 0);
	dccp_close(pair.client);
	lab("thaw far");
	expect_numbers(pair.server, count);
	dccp_close(pair.server);
}

SCENARIO(a_hang_up_is_noticed_while_pushed_back_with_input_unread)
{
	struct pair pair = open_pair("linger=100", "");

	send_text(pair.server, "never read");
	assert_true(is_ready(pair.client, POLLIN, TIMEOUT_MS));
	lab("partition");
	(void)fill(pair.client);
	dccp_close(pair.client);
	lab("await closing");
	lab("check that near sleeps");
	dccp_close(pair.server);
}

SCENARIO(a_reader_that_stops_harms_no_other)
{
	struct pair stalled = open_pair("", "receive_queue=16k"), other = open_pair("", "");
	struct dccp_info info;
	uint64_t read = 0;

	assert_int_equal(dccp_set_nonblocking(stalled.client, 1), 0);
	eventually(dccp_send(stalled.client, room[0], 1400) != 0 &&
		   info_of(stalled.server).dropped_receive_queue > 0);
	send_text(other.client, "unharmed");
	expect_text(other.server, "unharmed");

	/* Its last record is not lost to the full queue. */
	assert_int_equal(dccp_abort(stalled.client, "enough"), 0);
	eventually(dccp_reset_code(stalled.server, NULL, 0) == DCCP_RESET_ABORTED);
	while (dccp_recv(stalled.server, room[0], 1400) == 1400)
		read++;
	expect_failure(dccp_recv(stalled.server, room[0], 1400), ECONNRESET, "enough");
	info = info_of(stalled.server);
	assert_int_equal(read, info.datagrams_received);
	assert_true(read * 1400 < 400 * 1024);
	close_pair(stalled);
	close_pair(other);
}

SCENARIO(delivery_reports_carry_their_tags)
{
	struct pair pair = open_pair("events=delivery", "");
	struct dccp_message batch[2];
	uint64_t outcomes[2] = { 99, 99 };
	struct dccp_event event;

	prepare(batch, 2, 10);
	batch[1].tag = 1;
	batch[1].deadline = 1;
	assert_int_equal(dccp_send_batch(pair.client, batch, 2), 2);
	for (int i = 0; i < 2; i++) {
		struct dccp_message message = { .data = &event, .capacity = sizeof(event) };

		assert_int_equal(dccp_recv_batch(pair.client, &message, 1), 1);
		assert_true(message.flags == DCCP_MSG_EVENT && event.type == DCCP_EVENT_DELIVERY);
		outcomes[event.tag == 1] = event.value;
	}
	assert_true(outcomes[0] == DCCP_OUTCOME_ARRIVED && outcomes[1] == DCCP_OUTCOME_EXPIRED);

	/* dccp_recv() passes over them. */
	assert_int_equal(dccp_send_batch(pair.client, &batch[1], 1), 1);
	assert_true(is_ready(pair.client, POLLIN, TIMEOUT_MS));
	send_text(pair.server, "data");
	expect_text(pair.client, "data");
	close_pair(pair);
}

SCENARIO(unread_events_are_bounded)
{
	struct pair pair = open_pair("events=delivery&receive_queue=1k", "");
	struct dccp_message batch[DCCP_BATCH];

	prepare(batch, DCCP_BATCH, 1);
	for (size_t i = 0; i < DCCP_BATCH; i++)
		batch[i].deadline = 1;
	for (int i = 0; i < 500; i++)
		assert_int_equal(dccp_send_batch(pair.client, batch, DCCP_BATCH), DCCP_BATCH);
	lab("await dropped events");
	close_pair(pair);
}

static void shrink_path_under(struct dccp_socket *sender)
{
	lab("shrink the path");
	eventually(dccp_send(sender, room[0], 1400) < 0);
	expect_failure(dccp_send(sender, room[0], 1400), EMSGSIZE, "");
	assert_in_range(dccp_max_packet_size(sender), 1200, 1300 - 20 - 16);
}

SCENARIO(a_sender_learns_of_a_smaller_path)
{
	struct pair pair = open_pair("", "");

	shrink_path_under(pair.client);
	close_pair(pair);
}

SCENARIO(a_sender_learns_of_it_past_datagrams_that_it_never_reads)
{
	struct pair pair = open_pair("", "");

	send_text(pair.server, "in the way");
	assert_true(is_ready(pair.client, POLLIN, TIMEOUT_MS));
	shrink_path_under(pair.client);
	expect_text(pair.client, "in the way");
	close_pair(pair);
}
