/* Scenarios that need faults from the router, or whose packets test_features.py examines. */
#include "tests/e2e/library/rig.h"

#include <arpa/inet.h>

#define BURST 10

static uint8_t data[1500];

static struct dccp_message receive(struct dccp_socket *socket, void *room, size_t capacity)
{
	struct dccp_message message = { .data = room, .capacity = capacity };

	assert_int_equal(dccp_recv_batch(socket, &message, 1), 1);
	return message;
}

static struct dccp_event next_report(struct dccp_socket *socket)
{
	struct dccp_event event;

	assert_int_equal(receive(socket, &event, sizeof(event)).flags, DCCP_MSG_EVENT);
	assert_int_equal(event.type, DCCP_EVENT_DELIVERY);
	return event;
}

static void carry(struct pair pair, int count, size_t length)
{
	for (int i = 0; i < count; i++)
		assert_int_equal(dccp_send(pair.client, data, length), length);
	for (int i = 0; i < count; i++)
		assert_int_equal(dccp_recv(pair.server, data, sizeof(data)), length);
}

/* ---- ECN ---- */

static void react_to_marks(const char *keys)
{
	struct pair pair = open_pair(keys, "");
	struct dccp_info info;

	carry(pair, 100, 1000);
	eventually(info_of(pair.client).congestion_events > 0);
	info = info_of(pair.client);
	assert_int_equal(info.lost, 0);
	assert_true(info.tx_ccid == 2 ? info.ecn_marked > 0 : info.loss_event_rate_ppm > 0);
	close_pair(pair);
}

SCENARIO(marks_are_congestion_and_no_loss)
{
	lab("mark some packets");
	react_to_marks("ccid=2");
	react_to_marks("ccid=3");
}

SCENARIO(nonces_pass_an_honest_path_and_expose_a_cheat)
{
	struct pair pair;

	react_to_marks("ecn=nonce");
	pair = open_pair("ecn=nonce", "");
	lab("erase nonces");
	eventually(dccp_send(pair.client, data, 100) < 0);
	assert_int_equal(dccp_reset_code(pair.client, NULL, 0), DCCP_RESET_AGGRESSION_PENALTY);
	close_pair(pair);
}

SCENARIO(a_peer_without_ecn_gets_none)
{
	struct pair pair = open_pair("", "ecn=off");

	carry(pair, BURST, 1000);
	close_pair(pair);
}

/* ---- A slow reader ---- */

SCENARIO(a_slow_reader_slows_its_sender_and_is_no_loss)
{
	struct pair pair = open_pair("ccid=2", "receive_queue=64k");
	struct dccp_info before, after;

	carry(pair, 100, 1000);
	before = info_of(pair.client);
	eventually(dccp_send(pair.client, data, 1400) > 0 &&
		   info_of(pair.client).peer_is_slow + info_of(pair.client).rejected_by_peer > 0);
	eventually(dccp_send(pair.client, data, 1400) > 0 &&
		   info_of(pair.client).congestion_window < before.congestion_window);
	eventually((after = info_of(pair.client)).queued_datagrams == 0 &&
		   after.rejected_by_peer == info_of(pair.server).dropped_receive_queue);
	assert_true(after.rejected_by_peer > 0);
	assert_int_equal(after.lost, 0);
	close_pair(pair);
}

/* ---- Damage: the router changes one byte, far into each large packet ---- */

static struct pair send_damaged(const char *client_keys, const char *server_keys)
{
	struct pair pair = open_pair(client_keys, server_keys);

	memset(data, 0, sizeof(data));
	assert_int_equal(dccp_send(pair.client, data, 1000), 1000);
	for (int i = 0; i < 3; i++) /* RFC 4341 5: three later packets prove a loss */
		send_text(pair.client, "sound");
	return pair;
}

static void expect_damaged(struct pair pair, uint32_t flags)
{
	struct dccp_message message = receive(pair.server, data, sizeof(data));

	assert_int_equal(message.length, 1000);
	assert_int_equal(message.flags, flags);
	assert_non_null(memchr(data, 0xff, message.length));
	expect_text(pair.server, "sound");
	close_pair(pair);
}

static void expect_dropped(struct pair pair, enum dccp_outcome outcome)
{
	int count = 0;

	expect_text(pair.server, "sound");
	for (int i = 0; i < 4; i++)
		count += next_report(pair.client).value == outcome;
	assert_int_equal(count, 1);
	assert_int_equal(info_of(pair.server).dropped_corrupt, outcome == DCCP_OUTCOME_REJECTED);
	close_pair(pair);
}

SCENARIO(damage_is_dropped_or_delivered_as_agreed)
{
	lab("damage large packets");
	/* The receiver has not agreed to partial coverage, so the whole packet is checked. */
	expect_dropped(send_damaged("send_coverage=2&events=delivery", ""), DCCP_OUTCOME_LOST);
	expect_damaged(send_damaged("send_coverage=2", "min_coverage=2"), 0);
	expect_dropped(
		send_damaged("send_coverage=2&data_checksum=1&events=delivery", "min_coverage=2"),
		DCCP_OUTCOME_REJECTED);
	expect_damaged(
		send_damaged("send_coverage=2&data_checksum=1", "min_coverage=2&deliver_corrupt=1"),
		DCCP_MSG_CORRUPT);
}

/* ---- The path ---- */

SCENARIO(probes_find_the_path_mtu_without_icmp)
{
	struct pair pair = open_pair("events=mps", "");
	size_t overhead = info_of(pair.client).path_mtu - info_of(pair.client).max_packet_size;

	lab("shrink the path in silence");
	assert_int_equal(dccp_send(pair.client, data, 1400), 1400);
	eventually(info_of(pair.client).path_mtu == 1300);
	eventually(dccp_max_packet_size(pair.client) == (ssize_t)(1300 - overhead));
	/* The sizes on the way here are still unread, and must not replace what the query told. */
	carry(pair, 1, 1300 - overhead);
	close_pair(pair);
}

SCENARIO(an_invitation_opens_a_stateful_firewall)
{
	struct pair probe = open_pair("", ""), pair = { new_client("", DCCP_NONBLOCK), NULL };
	struct dccp_socket *listener;
	struct sockaddr_storage near;

	assert_int_equal(dccp_local_address(probe.client, &near), 0);
	close_pair(probe);
	((struct sockaddr_in *)&near)->sin_port = htons(5000);
	assert_int_equal(dccp_bind(pair.client, (struct sockaddr *)&near, sizeof(near)), 0);
	lab("guard far");
	expect_failure(connect_far(pair.client, PORT + 1), EINPROGRESS, "");
	lab("await a blocked request");

	listener = new_server("");
	assert_int_equal(bind_far(listener, PORT + 1), 0);
	assert_int_equal(dccp_invite(listener, (struct sockaddr *)&near, sizeof(near)), 0);
	assert_int_equal(dccp_listen(listener, 0), 0);
	pair.server = dccp_accept(listener, 0);
	assert_non_null(pair.server);
	assert_int_equal(dccp_connect_result(pair.client), 0);
	carry(pair, 1, 100);
	close_pair(pair);
	dccp_close(listener);
}

/* ---- The send queue ---- */

/* One batch meets the queue whole. `arrivals` are the datagrams that survive, in their order. */
static void overfill(const char *keys, const char *arrivals)
{
	static const char names[BURST + 1] = "0123456789";
	static const uint32_t priorities[BURST] = { 0, 5, 0, 9, 0, 5, 7, 0, 0, 0 };
	struct pair pair = open_pair(keys, "");
	struct dccp_message batch[BURST];

	for (size_t i = 0; i < BURST; i++)
		batch[i] = (struct dccp_message){
			.data = (void *)&names[i], .length = 1, .tag = i, .priority = priorities[i]
		};
	assert_int_equal(dccp_send_batch(pair.client, batch, BURST), BURST);
	for (const char *name = arrivals; *name; name++)
		expect_text(pair.server, (char[]){ *name, '\0' });
	for (size_t i = 0; i < BURST; i++) {
		struct dccp_event report = next_report(pair.client);
		bool survived = strchr(arrivals, names[report.tag % BURST]);

		assert_int_equal(report.value,
				 survived ? DCCP_OUTCOME_ARRIVED : DCCP_OUTCOME_UNSENT);
	}
	close_pair(pair);
}

SCENARIO(each_queue_policy_keeps_what_it_should)
{
	overfill("events=delivery&send_queue_length=4&queue_policy=fifo", "0123456789");
	overfill("events=delivery&send_queue_length=4&queue_policy=drop_oldest", "6789");
	overfill("events=delivery&send_queue_length=4&queue_policy=priority", "3615");
}

SCENARIO(linger_ends_the_wait_for_a_queue_that_cannot_leave)
{
	struct pair pair = open_pair("linger=100", "");
	struct dccp_info info;

	lab("partition");
	for (int i = 0; i < 100; i++)
		assert_int_equal(dccp_send(pair.client, data, 1000), 1000);
	assert_int_equal(dccp_shutdown(pair.client), 0);
	expect_failure(dccp_recv(pair.client, data, sizeof(data)), ETIMEDOUT, "");
	info = info_of(pair.client);
	assert_true(info.dropped_at_close > 0);
	assert_int_equal(info.dropped_at_close + info.datagrams_sent, 100);
	close_pair(pair);
}
