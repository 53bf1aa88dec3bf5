/* RFC 9897, packet by packet: addresses that come and go. */
#include "tests/unit/multipath_peer.h"

#include "proto/multipath/internal.h"

#define SECOND_ADDRESS BYTES(203, 0, 113, 9)

static void removed_address_closes_its_subflow(void **state)
{
	struct script *s = accept_two(state);
	struct hmac theirs = sign(true, BYTES(1, PEER_NONCE)),
		    ours = sign(false, BYTES(1, PEER_NONCE));

	turn_to(s, 0, false);
	peer_sends(s, ACK, .options = BYTES(46, 8, 8, 1, PEER_NONCE, PROOF(ours.bytes), SEQ(32)));
	peer_sends(s, ACK, .options = BYTES(46, 8, 8, 1, PEER_NONCE, SEQ(32), PROOF(theirs.bytes)));
	expect_silence(s);
	/* Figures 17 and 23 */
	peer_sends(s, ACK, .options = BYTES(46, 8, 8, 1, PEER_NONCE, PROOF(theirs.bytes), SEQ(33)));
	assert_int_equal(expect_packet(s, CLOSE)->destination_port, 41001);
	assert_null(suboption(s, 10));
	expect_packet(
		s, ACK,
		.options = BYTES(PROOF(ours.bytes), 46, 20, 0, SEQ(33), 46, 8, 8, 1, PEER_NONCE));
	expect_state(s, OPEN);

	/* The address comes back, and a replay cannot take it away again. */
	advance(s, 6 * SECOND);
	skip_packets(s);
	us.places[0].our_seq = s->app.conn->first.window.gss;
	s->our_seq = us.places[0].our_seq;
	peer_joins(s, 1);
	peer_sends(s, ACK, .options = BYTES(46, 8, 8, 1, PEER_NONCE, PROOF(theirs.bytes), SEQ(40)));
	assert_int_equal(path(s, 1).state, DCCP_PATH_STATE_ACTIVE);
}

static void a_join_takes_the_place_of_a_lost_path_from_its_address(void **state)
{
	struct script *s = accept_two(state);
	struct hmac theirs = sign(true, BYTES(1, PEER_NONCE));

	peer_sends(s, ACK, .options = BYTES(46, 8, 8, 1, PEER_NONCE, PROOF(theirs.bytes), SEQ(1)));
	skip_packets(s);
	peer_joins(s, 2);
	assert_int_equal(path_count(s), 2);
	assert_int_equal(s->app.last_event[DCCP_EVENT_PATH], DCCP_PATH_BACK);
}

/* Figures 16 and 22 */
static void listener_advertises_its_uplinks_until_confirmed(void **state)
{
	struct script *s = *state;
	const uint8_t *added, *seq;
	struct hmac hmac;

	s->app.options.multipath = DCCP_MULTIPATH_BOND;
	app_add_uplinks(&s->app, 2);
	accept_first(state);
	expect_packet(s, ACK);
	assert_non_null(suboption(s, 7));
	advance(s, 100 * MILLISECOND);
	do
		expect_packet(s, ACK); /* a Change may be repeated too */
	while (!suboption(s, 7));
	added = expect_suboption(s, BYTES(46, 12, 7, 1));
	assert_memory_equal(added + 8, BYTES(192, 0, 2, 12).at, 4);
	hmac = sign(false, BYTES(1, FOUR(added + 4), 192, 0, 2, 12, 0, 0));
	assert_memory_equal(added + 12, BYTES(PROOF(hmac.bytes)).at, 23);
	seq = expect_suboption(s, BYTES(46, 9, 4));
	peer_sends(s, ACK,
		   .options = BYTES(46, 24, 0, EIGHT(seq), seq[8], EIGHT(added), FOUR(added + 8)));
	advance(s, 10 * SECOND);
	while (s->examined < s->sent) {
		expect_any_packet(s);
		assert_null(suboption(s, 7));
	}
}

static void our_own_signal_cannot_be_reflected_with_its_confirmation(void **state)
{
	struct script *s = *state;
	const uint8_t *added;
	struct hmac hmac;

	s->app.options.multipath = DCCP_MULTIPATH_BOND;
	app_add_uplinks(&s->app, 2);
	accept_first(state);
	expect_packet(s, ACK);
	added = expect_suboption(s, BYTES(46, 12, 7, 1));
	hmac = sign(true, BYTES(1, FOUR(added + 4), 192, 0, 2, 12, 0, 0));
	peer_sends(s, ACK,
		   .options = BYTES(EIGHT(added), FOUR(added + 8), PROOF(hmac.bytes), SEQ(9)));
	assert_null(peer_address_find(s->app.conn->multipath, 1));
}

static void peer_advertises(struct script *s, uint8_t id, struct bytes address, uint8_t nonce)
{
	struct hmac hmac = sign(true, BYTES(id, 0, 0, 0, nonce, FOUR(address.at), 0x1f, 0x90));

	peer_sends(s, ACK, .ack = s->app.conn->first.window.gss,
		   .options = BYTES(46, 14, 7, id, 0, 0, 0, nonce, FOUR(address.at), 0x1f, 0x90,
				    PROOF(hmac.bytes), SEQ(nonce)));
}

static void peer_removes(struct script *s, uint8_t id, uint8_t nonce)
{
	struct hmac hmac = sign(true, BYTES(id, 0, 0, 0, nonce));

	peer_sends(s, ACK, .ack = s->app.conn->first.window.gss,
		   .options = BYTES(46, 8, 8, id, 0, 0, 0, nonce, PROOF(hmac.bytes), SEQ(nonce)));
}

/* Returns how many packets went to an advertised port. None may be more than a Request. */
static unsigned count_strays(struct script *s)
{
	unsigned count = 0;

	for (; s->examined < s->sent; s->examined++) {
		const struct packet *packet = &s->pending[s->examined % SCRIPT_MAX_PENDING].packet;

		if (packet->destination_port == 8080 || packet->destination_port == 8081) {
			assert_int_equal(packet->type, PACKET_REQUEST);
			count++;
		}
	}
	return count;
}

static unsigned strays_within(struct script *s, unsigned seconds)
{
	unsigned count = 0;

	for (unsigned i = 0; i < seconds; i++) {
		advance(s, SECOND);
		count += count_strays(s);
	}
	return count;
}

/* Passes over other packets, up to a Request from that uplink to the advertised port. */
static void take_request(struct script *s, uint8_t uplink_id)
{
	do
		expect_any_packet(s);
	while (s->last.packet.type != PACKET_REQUEST || s->last.packet.destination_port != 8080 ||
	       suboption(s, 1)[3] != uplink_id);
	memcpy(us.nonce, suboption(s, 1) + 8, 4);
}

/* To the Request that was taken last. The script goes on with its subflow, as place 1. */
static void respond_to_join(struct script *s, size_t uplink, uint8_t id, struct bytes address)
{
	struct hmac hmac = sign(true, BYTES(PEER_NONCE, FOUR(us.nonce)));

	turn_to(s, 1, true);
	s->app.tuple.remote = ip_from_v4(address.at);
	s->app.tuple.remote_port = 8080;
	follow_request(s, uplink);
	peer_sends(s, RESPONSE,
		   .options = BYTES(AGREES, 46, 12, 1, id, FOUR(us.ci), PEER_NONCE,
				    PROOF(hmac.bytes), CCID_2));
}

static void answer_join(struct script *s, size_t uplink, uint8_t id, struct bytes address)
{
	respond_to_join(s, uplink, id, address);
	peer_sends(s, ACK);
	turn_to(s, 0, false);
}

static void advertised_address_gets_a_few_requests_and_no_data(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);
	unsigned strays = 0;

	finish_first(s);
	peer_advertises(s, 2, BYTES(224, 0, 0, 1), 1);
	peer_advertises(s, 2, BYTES(255, 255, 255, 255), 2);
	peer_advertises(s, 2, BYTES(127, 0, 0, 1), 3);
	peer_advertises(s, 0, BYTES(203, 0, 113, 9), 4); /* that ID has another address */
	expect_silence(s);
	peer_advertises(s, 2, BYTES(203, 0, 113, 9), 5);
	expect_packet(s, ACK,
		      .options = BYTES(46, 26, 0, SEQ(5), 46, 14, 7, 2, 0, 0, 0, 5, 203, 0, 113, 9,
				       0x1f, 0x90));
	we_send(s, 20, 100, 0);
	advance(s, 30 * SECOND);
	assert_int_equal(count_strays(s), 3);
	for (uint8_t nonce = 6; nonce < 60; nonce++) {
		peer_advertises(s, 2, BYTES(203, 0, 113, 9), nonce);
		advance(s, 6 * SECOND);
		strays += count_strays(s);
	}
	assert_int_equal(strays, 15 * 3);
	expect_state(s, OPEN);
}

static struct script *join_second_address(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	peer_advertises(s, 2, SECOND_ADDRESS, 1);
	take_request(s, 0);
	answer_join(s, 0, 2, SECOND_ADDRESS);
	return s;
}

/* As it completes a join, the listener gives that join's ID to a third party's address. */
static void an_answer_proves_only_the_address_that_it_came_from(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);
	struct hmac removal, addition;

	finish_first(s);
	peer_advertises(s, 5, SECOND_ADDRESS, 1);
	take_request(s, 0);
	removal = sign(true, BYTES(5, 0, 0, 0, 2));
	addition = sign(true, BYTES(5, 0, 0, 0, 3, 203, 0, 113, 66, 0x1f, 0x90));
	respond_to_join(s, 0, 5, SECOND_ADDRESS);
	peer_sends(s, ACK,
		   .options =
			   BYTES(46, 8, 8, 5, 0, 0, 0, 2, PROOF(removal.bytes), 46, 14, 7, 5, 0, 0,
				 0, 3, 203, 0, 113, 66, 0x1f, 0x90, PROOF(addition.bytes), SEQ(2)));
	assert_int_equal(stack_stats(s->app.stack)->joins_opened, 1);
	skip_packets(s);
	assert_int_equal(strays_within(s, 40), 2); /* after the first Request */
}

/* The listener joins under the ID that it had just given to a third party. */
static void requests_to_a_third_party_are_not_refunded_when_its_id_is_used_again(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	peer_advertises(s, 5, BYTES(203, 0, 113, 66), 1);
	take_request(s, 0);
	peer_removes(s, 5, 2);
	skip_packets(s);
	s->app.tuple.remote = ip_from_v4(SECOND_ADDRESS.at);
	peer_joins(s, 5);
	assert_int_equal(s->app.conn->multipath->unproven_joins, 1);
	assert_int_equal(peer_address_find(s->app.conn->multipath, 5)->unproven_joins, 0);
}

static void a_proof_does_not_hold_for_another_port(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);
	struct hmac hmac = sign(true, BYTES(2, 0, 0, 0, 2, 203, 0, 113, 9, 0x1f, 0x91));

	finish_first(s);
	peer_advertises(s, 2, SECOND_ADDRESS, 1);
	take_request(s, 0);
	answer_join(s, 0, 2, SECOND_ADDRESS);
	peer_sends(s, ACK, .ack = s->app.conn->first.window.gss,
		   .options = BYTES(46, 14, 7, 2, 0, 0, 0, 2, 203, 0, 113, 9, 0x1f, 0x91,
				    PROOF(hmac.bytes), SEQ(2)));
	turn_to(s, 1, false);
	skip_packets(s);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_ABORTED);
	assert_int_equal(strays_within(s, 40), 3);
}

static void a_link_local_address_is_ignored(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);
	const uint8_t address[16] = { 0xfe, 0x80, [15] = 1 };
	struct hmac hmac =
		sign(true, BYTES(2, PEER_NONCE, EIGHT(address), EIGHT(address + 8), 0, 0));

	finish_first(s);
	peer_sends(s, ACK,
		   .options = BYTES(46, 24, 7, 2, PEER_NONCE, EIGHT(address), EIGHT(address + 8),
				    PROOF(hmac.bytes), SEQ(1)));
	expect_silence(s);
}

static void a_join_to_a_removed_address_is_given_up(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	peer_advertises(s, 2, SECOND_ADDRESS, 1);
	assert_int_equal(count_strays(s), 1);
	peer_removes(s, 2, 2);
	assert_int_equal(strays_within(s, 10), 0);
}

static void a_good_address_may_come_and_go_for_ever(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	for (uint8_t round = 1; round < 40; round++) {
		peer_advertises(s, 2, SECOND_ADDRESS, 2 * round);
		take_request(s, 0);
		answer_join(s, 0, 2, SECOND_ADDRESS);
		assert_int_equal(path(s, 1).state, DCCP_PATH_STATE_ACTIVE);
		peer_removes(s, 2, 2 * round + 1);
		advance(s, 6 * SECOND);
		skip_packets(s);
	}
}

static void an_address_that_one_uplink_proves_is_tried_by_all(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);

	finish_first(s);
	peer_advertises(s, 2, SECOND_ADDRESS, 1);
	take_request(s, 1);
	turn_to(s, 2, true);
	s->app.tuple.remote = ip_from_v4(SECOND_ADDRESS.at);
	s->app.tuple.remote_port = 8080;
	follow_request(s, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	turn_to(s, 0, false);
	advance(s, SECOND);
	take_request(s, 0);
	answer_join(s, 0, 2, SECOND_ADDRESS);
	take_request(s, 1);
}

static void an_address_that_returns_before_its_subflow_has_closed_is_joined_again(void **state)
{
	struct script *s = join_second_address(state);

	peer_removes(s, 2, 2);
	peer_advertises(s, 2, SECOND_ADDRESS, 3);
	turn_to(s, 1, false);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	turn_to(s, 0, false);
	take_request(s, 0);
	answer_join(s, 0, 2, SECOND_ADDRESS);
	assert_int_equal(s->app.last_event[DCCP_EVENT_PATH], DCCP_PATH_BACK);
}

static void an_id_that_names_a_new_address_is_joined_at_once(void **state)
{
	struct script *s = join_second_address(state);

	peer_removes(s, 2, 2);
	peer_advertises(s, 2, BYTES(203, 0, 113, 10), 3);
	take_request(s, 0);
	answer_join(s, 0, 2, BYTES(203, 0, 113, 10));
	assert_int_equal(path(s, 2).state, DCCP_PATH_STATE_ACTIVE);
}

static void a_failed_look_up_keeps_the_paths_and_is_repeated(void **state)
{
	struct script *s = *state;

	s->app.uplinks_down = 2;
	call(state, DCCP_MULTIPATH_BOND, 2);
	finish_first(s);
	s->app.uplinks_are_unknown = true;
	multipath_review_uplinks(s->app.conn);
	advance(s, 3 * SECOND);
	assert_int_equal(path(s, 0).state, DCCP_PATH_STATE_ACTIVE);
	expect_silence(s);
	s->app.uplinks_are_unknown = false;
	s->app.uplinks_down = 0;
	advance(s, SECOND);
	expect_join(s, 1);
}

/* The table of our addresses fills with those whose removal the peer has not confirmed. */
static void an_uplink_gets_its_path_once_the_table_has_room(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	const struct multipath *mp = s->app.conn->multipath;
	const struct ip_address *address = &s->app.uplinks[1].address;
	bool is_known = false;

	finish_first(s);
	for (size_t i = 1; i < MAX_ADDRESSES; i++) {
		s->app.uplinks[1].address.bytes[15]++;
		multipath_review_uplinks(s->app.conn);
		advance(s, 0);
	}
	for (int i = 0; i < 30; i++) {
		skip_packets(s);
		peer_sends(s, ACK, .ack = s->app.conn->first.window.gss);
		advance(s, SECOND);
	}
	for (size_t i = 0; i < mp->path_count; i++)
		is_known |= memcmp(path(s, i).local_address, address->bytes, 16) == 0;
	assert_true(is_known);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(removed_address_closes_its_subflow),
		SCRIPT_TEST(a_join_takes_the_place_of_a_lost_path_from_its_address),
		SCRIPT_TEST(listener_advertises_its_uplinks_until_confirmed),
		SCRIPT_TEST(our_own_signal_cannot_be_reflected_with_its_confirmation),
		SCRIPT_TEST(advertised_address_gets_a_few_requests_and_no_data),
		SCRIPT_TEST(an_answer_proves_only_the_address_that_it_came_from),
		SCRIPT_TEST(requests_to_a_third_party_are_not_refunded_when_its_id_is_used_again),
		SCRIPT_TEST(a_proof_does_not_hold_for_another_port),
		SCRIPT_TEST(a_link_local_address_is_ignored),
		SCRIPT_TEST(a_join_to_a_removed_address_is_given_up),
		SCRIPT_TEST(a_good_address_may_come_and_go_for_ever),
		SCRIPT_TEST(an_address_that_one_uplink_proves_is_tried_by_all),
		SCRIPT_TEST(an_address_that_returns_before_its_subflow_has_closed_is_joined_again),
		SCRIPT_TEST(an_id_that_names_a_new_address_is_joined_at_once),
		SCRIPT_TEST(a_failed_look_up_keeps_the_paths_and_is_repeated),
		SCRIPT_TEST(an_uplink_gets_its_path_once_the_table_has_room),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
