/* Congestion control as a program sees it: the choice, the figures and the rate event. */
#include "tests/e2e/library/rig.h"

#include <stdio.h>

static char datagram[1000];

/* The last rate that has been announced, or `known` if there is no news. */
static uint64_t latest_rate(struct dccp_socket *socket, uint64_t known)
{
	struct dccp_event event;
	struct dccp_message message = { .data = &event, .capacity = sizeof(event) };

	while (is_ready(socket, POLLIN, 0) && dccp_recv_batch(socket, &message, 1) == 1) {
		assert_true(message.flags == DCCP_MSG_EVENT && event.type == DCCP_EVENT_RATE);
		known = event.value;
	}
	return known;
}

static uint64_t stream_and_listen(struct pair pair, uint64_t known)
{
	assert_true(dccp_send(pair.client, datagram, sizeof(datagram)) > 0 || errno == EAGAIN);
	while (dccp_recv(pair.server, datagram, sizeof(datagram)) > 0)
		continue;
	return latest_rate(pair.client, known);
}

static void follow_a_partition(int ccid)
{
	const uint64_t trickle = 50000;
	uint64_t rate = 0;
	struct pair pair;
	char keys[64];

	(void)snprintf(keys, sizeof(keys), "ccid=%d&events=rate&linger=0", ccid);
	pair = open_pair(keys, "");
	assert_int_equal(dccp_set_nonblocking(pair.client, 1), 0);
	assert_int_equal(dccp_set_nonblocking(pair.server, 1), 0);
	eventually((rate = stream_and_listen(pair, rate)) > trickle);
	eventually(stream_and_listen(pair, rate) && info_of(pair.server).datagrams_received > 20);
	lab("partition");
	eventually((rate = stream_and_listen(pair, rate)) < trickle);
	lab("heal");
	eventually((rate = stream_and_listen(pair, rate)) > trickle);
	close_pair(pair);
}

SCENARIO(the_rate_event_follows_ccid_3_down_and_up)
{
	follow_a_partition(3);
}

SCENARIO(the_rate_event_follows_ccid_4_down_and_up)
{
	follow_a_partition(4);
}

SCENARIO(the_rate_is_told_at_once_to_whoever_asks)
{
	struct pair pair = open_pair("", "");

	assert_int_equal(info_of(pair.client).tx_ccid, 2);
	assert_int_equal(
		dccp_set_option(pair.client, DCCP_OPT_EVENTS, DCCP_EVENT_BIT(DCCP_EVENT_RATE)), 0);
	eventually(latest_rate(pair.client, 0) > 0);
	close_pair(pair);
}

SCENARIO(each_direction_has_its_ccid_and_can_change_it)
{
	struct pair pair = open_pair("tx_ccid=3&rx_ccid=4", "");
	struct dccp_info info = info_of(pair.server);

	assert_true(info.rx_ccid == 3 && info.tx_ccid == 4);
	send_text(pair.client, "under 3");
	expect_text(pair.server, "under 3");
	send_text(pair.server, "under 4");
	expect_text(pair.client, "under 4");
	info = info_of(pair.client);
	assert_true(info.allowed_rate_bps > 0 && info.rtt_us > 0 && info.congestion_window == 0);

	assert_int_equal(dccp_set_option(pair.client, DCCP_OPT_TX_CCIDS, 2), 0);
	eventually(info_of(pair.client).tx_ccid == 2 && info_of(pair.server).rx_ccid == 2);
	send_text(pair.client, "under 2");
	expect_text(pair.server, "under 2");
	close_pair(pair);
}
