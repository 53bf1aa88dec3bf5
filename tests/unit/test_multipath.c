/*
 * RFC 9897, packet by packet. The options' bytes are written out from its figures, and the HMACs
 * are made here from its formulas, so that nothing depends on the core's own writer or reader.
 */
#include "tests/unit/script.h"

#include "proto/multipath/internal.h"

#include "common/bytes.h"

#include <openssl/hmac.h>

#define PEER_CI 0xa1, 0xa2, 0xa3, 0xa4
#define PEER_KEY 0x11, 0x12, 0x13, 0x14, 0x15, 0x16, 0x17, 0x18
#define PEER_NONCE 0x21, 0x22, 0x23, 0x24
#define FOUR(at) (at)[0], (at)[1], (at)[2], (at)[3]
#define EIGHT(at) FOUR(at), FOUR((at) + 4)
#define TWENTY(at) EIGHT(at), EIGHT((at) + 8), FOUR((at) + 16)

#define ASKS CHANGE_R, 4, 10, 0x00	       /* figures 3 and 4 */
#define AGREES CONFIRM_L, 5, 10, 0x00, 0x00    /* the same */
#define KEY 46, 17, 3, 0, PEER_CI, 0, PEER_KEY /* figure 11 */
#define SEQ(n) 46, 9, 4, 0, 0, 0, 0, 0, n      /* figure 12 */
#define PROOF(hmac) 46, 23, 5, TWENTY(hmac)    /* figure 13 */
#define PRIO(n) 46, 4, 9, n		       /* figure 18 */
#define ACK_VECTORS CONFIRM_L, 5, SEND_ACK_VECTOR, 1, 1

/* What our end has said, and where each subflow of the script stands. */
static struct {
	uint8_t ci[4];
	uint8_t key[8];
	uint8_t nonce[4];
	struct place {
		struct tuple tuple;
		seqno peer_seq, our_seq;
	} places[DCCP_MAX_PATHS + 2];
	size_t place;
} us;

struct hmac {
	uint8_t bytes[EVP_MAX_MD_SIZE];
};

/* 3.2.4 and 3.2.6 */
static struct hmac sign(bool by_peer, struct bytes message)
{
	const struct bytes key =
		by_peer ? BYTES(PEER_KEY, EIGHT(us.key)) : BYTES(EIGHT(us.key), PEER_KEY);
	struct hmac hmac;

	assert_non_null(
		HMAC(EVP_sha256(), key.at, 16, message.at, message.length, hmac.bytes, NULL));
	return hmac;
}

/* The whole suboption of the packet expected last, from its Type on; or NULL. */
static const uint8_t *suboption(const struct script *s, uint8_t type)
{
	const uint8_t *at = s->last.packet.options, *end = at + s->last.packet.options_length;

	for (; at < end; at += at[0] < 32 ? 1 : at[1])
		if (at[0] == 46 && at[2] == type)
			return at;
	return NULL;
}

static const uint8_t *expect_suboption(const struct script *s, struct bytes head)
{
	const uint8_t *found = suboption(s, head.at[2]);

	assert_non_null(found);
	assert_memory_equal(found, head.at, head.length);
	return found;
}

static void read_our_key(const struct script *s)
{
	const uint8_t *key = expect_suboption(s, BYTES(46, 17, 3, 0));

	memcpy(us.ci, key + 4, 4);
	assert_int_equal(key[8], 0);
	memcpy(us.key, key + 9, 8);
	us.place = 0;
}

/* Goes on with another subflow. A new one comes from another port of the peer. */
static void turn_to(struct script *s, size_t place, bool is_new)
{
	us.places[us.place] = (struct place){ s->app.tuple, s->peer_seq, s->our_seq };
	us.place = place;
	if (is_new) {
		s->app.tuple.remote_port = (uint16_t)(41000 + place);
		s->peer_seq = 1000 * place;
		return;
	}
	s->app.tuple = us.places[place].tuple;
	s->peer_seq = us.places[place].peer_seq;
	s->our_seq = us.places[place].our_seq;
}

static size_t path_count(const struct script *s)
{
	struct dccp_path paths[DCCP_MAX_PATHS];

	return conn_paths(s->app.conn, paths);
}

static struct dccp_path path(const struct script *s, size_t index)
{
	struct dccp_path paths[DCCP_MAX_PATHS];

	assert_true(index < conn_paths(s->app.conn, paths));
	return paths[index];
}

/* ---- We listen ---- */

static struct script *accept_first(void **state)
{
	struct script *s = start_listening(state);

	peer_sends(s, REQUEST, .options = BYTES(ASKS, KEY));
	expect_packet(s, RESPONSE, .options = BYTES(AGREES));
	read_our_key(s);
	advance(s, SCRIPT_RTT);
	peer_sends(s, ACK, .options = BYTES(ACK_VECTORS));
	expect_packet(s, ACK);
	expect_state(s, OPEN);
	return s;
}

/* Figure 21, up to the Response. Returns the HMAC that the Ack must have. */
static struct hmac peer_begins_join(struct script *s, size_t place)
{
	struct hmac ours;

	turn_to(s, place, true);
	peer_sends(s, REQUEST,
		   .options = BYTES(ASKS, 46, 12, 1, (uint8_t)place, FOUR(us.ci), PEER_NONCE));
	expect_packet(s, RESPONSE, .options = BYTES(AGREES));
	memcpy(us.nonce, expect_suboption(s, BYTES(46, 12, 1, 0, PEER_CI)) + 8, 4);
	ours = sign(false, BYTES(FOUR(us.nonce), PEER_NONCE));
	assert_memory_equal(suboption(s, 1) + 12, BYTES(PROOF(ours.bytes)).at, 23);
	return sign(true, BYTES(PEER_NONCE, FOUR(us.nonce)));
}

static void peer_joins(struct script *s, size_t place)
{
	struct hmac hmac = peer_begins_join(s, place);

	advance(s, SCRIPT_RTT);
	peer_sends(s, ACK, .options = BYTES(PROOF(hmac.bytes), ACK_VECTORS));
	expect_packet(s, ACK, .ack = s->peer_seq);
}

static struct script *accept_two(void **state)
{
	struct script *s = accept_first(state);

	peer_joins(s, 1);
	return s;
}

static void listener_agrees_and_numbers_its_datagrams(void **state)
{
	struct script *s = accept_first(state);
	uint64_t first;

	we_send(s, 2, 100, 0);
	expect_packet(s, DATA);
	first = get_be(expect_suboption(s, BYTES(46, 9, 4)) + 3, 6);
	expect_packet(s, DATA);
	assert_int_equal(get_be(expect_suboption(s, BYTES(46, 9, 4)) + 3, 6), first + 1);
	assert_int_equal(conn_max_packet_size(s->app.conn), 1500 - 20 - 24 - 20 - 12);

	/* 3.1: no second negotiation. */
	peer_sends(s, ACK, .options = BYTES(CHANGE_R, 4, 10, 0x10));
	expect_packet(s, ACK, .options = BYTES(CONFIRM_L, 3, 10));
	assert_int_equal(path_count(s), 1);
}

static void listener_falls_back_unless_version_and_key_type_fit(void **state)
{
	const struct {
		struct bytes request;
		int64_t option;
		bool agrees;
	} rows[] = {
		{ BYTES(CHANGE_R, 5, 10, 0x10, 0x0f, KEY), DCCP_MULTIPATH_ACCEPT, true },
		{ BYTES(ASKS, 46, 82, 3, 0, PEER_CI, 255, [77] = 0, PEER_KEY),
		  DCCP_MULTIPATH_ACCEPT, true },
		{ BYTES(CHANGE_R, 4, 10, 0x10, KEY), DCCP_MULTIPATH_ACCEPT, false },
		{ BYTES(ASKS, 46, 17, 3, 0, PEER_CI, 7, PEER_KEY), DCCP_MULTIPATH_ACCEPT, false },
		{ BYTES(ASKS), DCCP_MULTIPATH_ACCEPT, false },
		{ BYTES(ASKS, KEY), DCCP_MULTIPATH_OFF, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct script *s = script_restart(state, false);

		s->app.options.multipath = rows[i].option;
		start_listening(state);
		peer_sends(s, REQUEST, .options = rows[i].request);
		expect_packet(s, RESPONSE,
			      .options = rows[i].agrees ? BYTES(AGREES) : BYTES(CONFIRM_L, 3, 10));
		assert_int_equal(suboption(s, 3) != NULL, rows[i].agrees);
		peer_sends(s, ACK);
		assert_int_equal(path_count(s), rows[i].agrees);
	}
}

static void malformed_or_wrong_key_closes_the_subflow(void **state)
{
	struct script *s = start_listening(state);

	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 3, 0, PEER_CI, 0, 1, 2, 3));
	expect_reset(s, OPTION_ERROR, 46, 3);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, KEY));
	expect_packet(s, RESPONSE);
	peer_sends(s, ACK, .options = BYTES(46, 17, 3, 0, PEER_CI, 0, 1, 2, 3, 4, 5, 6, 7, 8));
	expect_reset(s, OPTION_ERROR, 46, 3);
	assert_int_equal(s->app.accepted, 0);
}

static void keys_survive_an_init_cookie(void **state)
{
	struct script *s = start_listening(state);
	struct option_writer echo;
	struct option cookie;

	s->app.stack->limits.cookies = COOKIES_ALWAYS;
	peer_sends(s, REQUEST, .options = BYTES(ASKS, KEY));
	expect_packet(s, RESPONSE, .options = BYTES(AGREES));
	read_our_key(s);
	assert_true(has_option(s, OPTION_INIT_COOKIE, &cookie));
	option_writer_init(&echo, sizeof(echo.bytes));
	option_put(&echo, cookie.type, cookie.data, cookie.length);
	option_put_encoded(&echo, BYTES(ACK_VECTORS).at, 5);
	peer_sends(s, ACK, .options = { echo.bytes, echo.length });
	skip_packets(s);
	peer_joins(s, 1);
	assert_int_equal(path_count(s), 2);
}

static void join_needs_no_listener_and_its_last_ack_is_repeated(void **state)
{
	struct script *s = accept_first(state);
	struct hmac hmac;

	listener_close(s->app.listener, s->now);
	hmac = peer_begins_join(s, 1);
	for (int i = 0; i < 2; i++) {
		peer_sends(s, ACK, .options = BYTES(PROOF(hmac.bytes), ACK_VECTORS));
		expect_packet(s, ACK, .ack = s->peer_seq);
	}
	assert_int_equal(s->app.accepted, 1);
	assert_int_equal(path(s, 1).state, DCCP_PATH_STATE_ACTIVE);
}

static void join_with_a_wrong_missing_or_replayed_hmac_disturbs_nothing(void **state)
{
	struct script *s = accept_first(state);
	struct hmac old = peer_begins_join(s, 1), wrong = old;

	wrong.bytes[19] ^= 1;
	peer_sends(s, DATAACK, .options = BYTES(PROOF(wrong.bytes), SEQ(1)), .payload = TEXT("x"));
	expect_reset(s, OPTION_ERROR, 46, 5);
	peer_begins_join(s, 1);
	peer_sends(s, ACK, .options = BYTES(PROOF(old.bytes)));
	expect_reset(s, OPTION_ERROR, 46, 5);
	peer_begins_join(s, 1);
	peer_sends(s, CLOSE, .options = BYTES(46, 11, 10, EIGHT(us.key)));
	expect_reset(s, OPTION_ERROR, 46, 5);

	/* Those that are never finished take no path's place. */
	for (int i = 0; i < 20; i++)
		peer_sends(s, REQUEST, .from_port = (uint16_t)(100 + i),
			   .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	skip_packets(s);
	assert_int_equal(stack_stats(s->app.stack)->half_open, 8);
	assert_int_equal(stack_stats(s->app.stack)->joins_refused, 3);
	assert_int_equal(s->app.datagrams + s->app.ended, 0);
	assert_int_equal(path_count(s), 1);
	assert_int_equal(conn_ending(s->app.conn)->reset_code, -1);
	peer_joins(s, 2);
}

static void a_join_cannot_change_its_nonce(void **state)
{
	struct script *s = accept_first(state);

	peer_begins_join(s, 1);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	expect_packet(s, RESPONSE);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), 1, 2, 3, 4));
	expect_reset(s, OPTION_ERROR, 46, 1);
	expect_state(s, OPEN);
}

static void faulty_join_requests_are_reset(void **state)
{
	struct script *s = accept_first(state);

	turn_to(s, 1, true);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 1, PEER_CI, PEER_NONCE));
	expect_reset(s, NO_CONNECTION, 0);
	peer_sends(s, REQUEST, .options = BYTES(46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	expect_reset(s, OPTION_ERROR, 0);
	peer_sends(s, REQUEST,
		   .options = BYTES(CHANGE_R, 4, 10, 0x10, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
	expect_reset(s, OPTION_ERROR, 0);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 8, 1, 1, FOUR(us.ci)));
	expect_reset(s, OPTION_ERROR, 0);
	expect_state(s, OPEN);
}

static void subflows_are_limited_and_count_for_their_user(void **state)
{
	struct script *s = accept_first(state);

	for (size_t place = 1; place <= DCCP_MAX_PATHS; place++) {
		s->app.most_sockets = place < DCCP_MAX_PATHS ? place - 1 : 100;
		turn_to(s, place, true);
		peer_sends(s, REQUEST,
			   .options = BYTES(ASKS, 46, 12, 1, 1, FOUR(us.ci), PEER_NONCE));
		expect_reset(s, TOO_BUSY, 0);
		s->app.most_sockets = 100;
		if (place < DCCP_MAX_PATHS)
			peer_joins(s, place);
	}
	assert_int_equal(s->app.conn->account->sockets, DCCP_MAX_PATHS - 1);
	conn_abort(s->app.conn, NULL);
	advance(s, 0);
	assert_int_equal(s->app.conn->account->sockets, 0);
}

static void datagrams_come_in_order_and_once(void **state)
{
	struct script *s = accept_two(state);

	/* Figure 14: 10 ms on this path, and 70 ms on the other. */
	peer_sends(s, DATA, .options = BYTES(SEQ(1), 46, 12, 6, 3, 0, 0, 0, 10, 0, 0, 0, 0),
		   .payload = TEXT("1"));
	peer_sends(s, DATA, .options = BYTES(SEQ(3)), .payload = TEXT("3"));
	assert_int_equal(s->app.datagrams, 1);
	turn_to(s, 0, false);
	peer_sends(s, DATA, .options = BYTES(SEQ(2), 46, 12, 6, 3, 0, 0, 0, 70, 0, 0, 0, 0),
		   .payload = TEXT("2"));
	peer_sends(s, DATA, .options = BYTES(SEQ(3)), .payload = TEXT("3"));
	assert_int_equal(s->app.datagrams, 3);
	assert_int_equal(s->app.last_datagram[0], '3');
	assert_int_equal(app_info(&s->app).dropped_duplicate, 1);

	/* A gap is waited for as long as the paths differ, and what fills it later still counts. */
	peer_sends(s, DATA, .options = BYTES(SEQ(5)), .payload = TEXT("5"));
	advance(s, 69 * MILLISECOND);
	assert_int_equal(s->app.datagrams, 3);
	advance(s, MILLISECOND);
	assert_int_equal(s->app.datagrams, 4);
	peer_sends(s, DATA, .options = BYTES(SEQ(4)), .payload = TEXT("4"));
	assert_int_equal(s->app.datagrams, 5);

	/* Nobody waits for what both paths have passed. */
	peer_sends(s, DATA, .options = BYTES(SEQ(7)), .payload = TEXT("7"));
	turn_to(s, 1, false);
	peer_sends(s, DATA, .options = BYTES(SEQ(8)), .payload = TEXT("8"));
	assert_int_equal(s->app.datagrams, 7);
}

static void narrow_path_lowers_the_packet_size_only_so_far(void **state)
{
	struct script *s = accept_first(state);

	s->app.link_mtu = 1400;
	peer_joins(s, 1);
	assert_int_equal(s->app.last_event[DCCP_EVENT_MPS], 1400 - 76);
	s->app.link_mtu = 600;
	peer_joins(s, 2);
	assert_int_equal(conn_max_packet_size(s->app.conn), 1400 - 76);
	we_send(s, 20, 1000, 0);
	advance(s, 10 * MILLISECOND);
	assert_int_equal(path(s, 2).datagrams_sent, 0);
}

/* Figure 8 */
static void priority_is_confirmed_obeyed_and_never_outdated(void **state)
{
	struct script *s = accept_two(state);

	peer_sends(s, ACK, .options = BYTES(PRIO(0xf0), SEQ(2)));
	expect_packet(s, ACK, .options = BYTES(46, 16, 0, SEQ(2), PRIO(0xf0)));
	peer_sends(s, ACK, .options = BYTES(PRIO(4), SEQ(1)));
	peer_sends(s, ACK, .options = BYTES(PRIO(4)));
	skip_packets(s);
	assert_int_equal(path(s, 1).priority, 0);
	we_send(s, 10, 100, 0);
	assert_int_not_equal(path(s, 0).datagrams_sent, 0);
	assert_int_equal(path(s, 1).datagrams_sent, 0);
}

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
		script_expect(s, (struct step){ .type = s->pending[s->examined].packet.type },
			      HERE);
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

static void listener_waits_a_while_for_a_caller_that_has_forgotten_its_subflow(void **state)
{
	struct script *s = accept_first(state);

	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	advance(s, 4 * SECOND);
	peer_joins(s, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	advance(s, 4 * SECOND);
	assert_int_equal(s->app.ended, 0);
	advance(s, SECOND);
	expect_end(s, ECONNRESET);
}

static void close_of_one_subflow_leaves_the_others(void **state)
{
	struct script *s = accept_two(state);

	peer_sends(s, CLOSE, .options = BYTES(46, 11, 10, PEER_KEY)); /* not our key */
	expect_reset(s, CLOSED, 0);
	expect_state(s, OPEN);
	turn_to(s, 0, false);
	peer_sends(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, PEER_KEY));
	expect_silence(s);
	expect_end(s, ECONNRESET); /* since it was the last */
}

/* Figure 19 */
static void mp_close_ends_all_and_each_close_is_answered(void **state)
{
	struct script *s = accept_two(state);

	for (size_t place = 2; place-- > 0;) {
		turn_to(s, place, false);
		peer_sends(s, CLOSE, .options = BYTES(46, 11, 10, EIGHT(us.key)));
		expect_reset(s, CLOSED, 0);
		expect_silence(s);
		expect_end(s, 0);
	}
	expect_state(s, CLOSED);
}

static void server_closes_with_closereq_on_all_and_ignores_joins(void **state)
{
	struct script *s = accept_two(state);

	conn_close(s->app.conn);
	advance(s, 0);
	for (int i = 0; i < 2; i++)
		expect_packet(s, CLOSEREQ, .options = BYTES(46, 11, 10, PEER_KEY));
	turn_to(s, 2, true);
	peer_sends(s, REQUEST, .options = BYTES(ASKS, 46, 12, 1, 2, FOUR(us.ci), PEER_NONCE));
	expect_silence(s);
	expect_state(s, CLOSEREQ);
}

/* Figure 10 */
static void fast_close_resets_every_subflow_both_ways(void **state)
{
	struct script *s = accept_two(state);

	peer_sends(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, EIGHT(us.key)));
	for (int i = 0; i < 2; i++)
		expect_packet(s, RESET, .reset.code = 13);
	expect_end(s, ECONNRESET);
	expect_state(s, CLOSED);

	script_restart(state, false);
	s = accept_two(state);
	conn_abort(s->app.conn, "why");
	advance(s, 0);
	for (int i = 0; i < 2; i++)
		expect_packet(s, RESET, .reset.code = 13, .options = BYTES(46, 11, 2, PEER_KEY),
			      .payload = TEXT("why"));
	expect_end(s, ECONNABORTED);
}

static void unknown_and_experimental_suboptions_are_ignored(void **state)
{
	struct script *s = accept_first(state);

	peer_sends(s, DATA, .options = BYTES(46, 5, 11, 1, 2, 46, 3, 200, 46, 4, 4, 0, SEQ(1)),
		   .payload = TEXT("x"));
	assert_int_equal(s->app.datagrams, 1);
	peer_sends(s, ACK, .options = BYTES(MANDATORY, 46, 4, 11, 1));
	expect_reset(s, MANDATORY_ERROR, 46, 11, 1);
}

/* ---- We call ---- */

/* Has the script follow the subflow whose Request was expected last. */
static void follow_request(struct script *s, size_t uplink)
{
	s->app.tuple.local = s->app.uplinks[uplink].address;
	s->app.tuple.local_port = s->last.packet.source_port;
	s->our_seq = s->last.packet.seq;
}

static struct script *call(void **state, enum dccp_multipath scheduler, size_t uplinks)
{
	struct script *s = *state;

	s->app.options.multipath = scheduler;
	app_add_uplinks(&s->app, uplinks);
	start_connecting(state);
	expect_suboption(s, BYTES(46, 17, 3, 0));
	assert_non_null(
		memmem(s->last.packet.options, s->last.packet.options_length, BYTES(ASKS).at, 4));
	read_our_key(s);
	follow_request(s, 0);
	return s;
}

#define CCID_2                                                                                     \
	CONFIRM_L, 5, CCID, 2, 2, CONFIRM_R, 5, CCID, 2, 2, ACK_VECTORS, CONFIRM_R, 5,             \
		SEND_ACK_VECTOR, 1, 1

static void finish_first(struct script *s)
{
	advance(s, SCRIPT_RTT);
	peer_sends(s, RESPONSE, .options = BYTES(AGREES, KEY, CCID_2));
	expect_packet(s, ACK);
	expect_silence(s); /* 3.3: joins wait for the fourth packet */
	peer_sends(s, ACK);
}

/* Returns the HMAC that the Response must have. */
static struct hmac expect_join(struct script *s, uint8_t address_id)
{
	expect_packet(s, REQUEST, .options = BYTES(ASKS));
	memcpy(us.nonce, expect_suboption(s, BYTES(46, 12, 1, address_id, PEER_CI)) + 8, 4);
	turn_to(s, 1, true);
	s->app.tuple.remote_port = s->last.packet.destination_port;
	follow_request(s, address_id);
	return sign(true, BYTES(PEER_NONCE, FOUR(us.nonce)));
}

static void caller_joins_and_marks_its_backup(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BACKUP, 2);
	struct hmac theirs, ours;

	finish_first(s);
	theirs = expect_join(s, 1);
	ours = sign(false, BYTES(FOUR(us.nonce), PEER_NONCE));
	peer_sends(s, RESPONSE,
		   .options = BYTES(AGREES, 46, 12, 1, 0, FOUR(us.ci), PEER_NONCE,
				    PROOF(theirs.bytes), CCID_2));
	expect_packet(s, ACK, .options = BYTES(PROOF(ours.bytes)));
	advance(s, 200 * MILLISECOND);
	expect_packet(s, ACK, .options = BYTES(PROOF(ours.bytes)));
	peer_sends(s, ACK);
	expect_packet(s, ACK, .options = BYTES(PRIO(1)));
	assert_non_null(suboption(s, 4));
	assert_int_equal(s->app.opened, 1);
	assert_int_equal(path(s, 1).state, DCCP_PATH_STATE_STANDBY);
}

static void caller_refuses_a_response_that_proves_nothing(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	struct hmac theirs;

	finish_first(s);
	theirs = expect_join(s, 1);
	theirs.bytes[0] ^= 1;
	peer_sends(s, RESPONSE,
		   .options = BYTES(AGREES, 46, 12, 1, 0, FOUR(us.ci), PEER_NONCE,
				    PROOF(theirs.bytes), CCID_2));
	expect_reset(s, OPTION_ERROR, 46, 5);
	expect_join(s, 1);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_TOO_BUSY); /* 3.5 */
	expect_state(s, OPEN);
	assert_int_equal(path(s, 0).state, DCCP_PATH_STATE_ACTIVE);
}

static void a_reset_of_an_unproven_join_has_no_say_in_the_order(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);
	const struct resequencer *order = &s->app.conn->multipath->resequencer;
	struct resequencer before;

	finish_first(s);
	expect_join(s, 1);
	memcpy(&before, order, sizeof(before));
	peer_sends(s, RESET, .reset.code = DCCP_RESET_TOO_BUSY,
		   .options = BYTES(46, 9, 4, 0, 0, 1, 0, 0, 0));
	assert_memory_equal(&before, order, sizeof(before));
}

static void caller_falls_back_and_says_so(void **state)
{
	const struct bytes responses[] = {
		BYTES(CONFIRM_L, 3, 10, CCID_2),
		BYTES(CCID_2),
		BYTES(AGREES, CCID_2),
		BYTES(CONFIRM_L, 5, 10, 0x10, 0x10, KEY, CCID_2),
	};

	for (size_t i = 0; i < ARRAY_SIZE(responses); i++) {
		struct script *s;

		script_restart(state, false);
		s = call(state, DCCP_MULTIPATH_BOND, 2);
		peer_sends(s, RESPONSE, .options = responses[i]);
		peer_sends(s, ACK);
		skip_packets(s);
		we_send(s, 1, 1500 - 20 - 24 - 20, 0);
		expect_packet(s, DATA);
		assert_false(has_option(s, 46, NULL));
		assert_int_equal(s->app.event_count[DCCP_EVENT_PATH], 1);
		assert_int_equal(s->app.last_event[DCCP_EVENT_PATH], DCCP_PATH_DECLINED);
	}
}

static void first_request_moves_on_from_a_dead_uplink(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 2);

	advance(s, SECOND);
	expect_packet(s, REQUEST);
	follow_request(s, 1);
	finish_first(s);
	assert_int_equal(path(s, 0).local_address[15], 12);
	expect_packet(s, REQUEST); /* a join, from the first */
}

static void peer_advertises(struct script *s, uint8_t id, struct bytes address, uint8_t nonce)
{
	struct hmac hmac = sign(true, BYTES(id, 0, 0, 0, nonce, FOUR(address.at), 0x1f, 0x90));

	peer_sends(s, ACK, .ack = s->app.conn->first.window.gss,
		   .options = BYTES(46, 14, 7, id, 0, 0, 0, nonce, FOUR(address.at), 0x1f, 0x90,
				    PROOF(hmac.bytes), SEQ(nonce)));
}

/* Returns how many packets went to the advertised port. None of them may be more than a Request. */
static unsigned count_strays(struct script *s)
{
	unsigned count = 0;

	for (; s->examined < s->sent; s->examined++) {
		const struct packet *packet = &s->pending[s->examined % SCRIPT_MAX_PENDING].packet;

		if (packet->destination_port == 8080) {
			assert_int_equal(packet->type, PACKET_REQUEST);
			count++;
		}
	}
	return count;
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

static void caller_joins_again_when_the_peer_forgets_its_last_subflow(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	advance(s, 10 * SECOND);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	assert_int_equal(s->app.last_event[DCCP_EVENT_PATH], DCCP_PATH_LOST);
	expect_join(s, 0);
	assert_int_equal(s->app.ended, 0);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_NO_CONNECTION);
	expect_end(s, ECONNRESET);
}

static void closereq_is_answered_by_close_with_the_other_key(void **state)
{
	struct script *s = call(state, DCCP_MULTIPATH_BOND, 1);

	finish_first(s);
	peer_sends(s, CLOSEREQ, .options = BYTES(46, 11, 10, EIGHT(us.key)));
	expect_packet(s, CLOSE, .options = BYTES(46, 11, 10, PEER_KEY));
	expect_silence(s);
	peer_sends(s, RESET, .reset.code = DCCP_RESET_CLOSED);
	expect_end(s, 0);
	expect_state(s, TIMEWAIT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SCRIPT_TEST(listener_agrees_and_numbers_its_datagrams),
		SCRIPT_TEST(listener_falls_back_unless_version_and_key_type_fit),
		SCRIPT_TEST(malformed_or_wrong_key_closes_the_subflow),
		SCRIPT_TEST(keys_survive_an_init_cookie),
		SCRIPT_TEST(join_needs_no_listener_and_its_last_ack_is_repeated),
		SCRIPT_TEST(join_with_a_wrong_missing_or_replayed_hmac_disturbs_nothing),
		SCRIPT_TEST(a_join_cannot_change_its_nonce),
		SCRIPT_TEST(faulty_join_requests_are_reset),
		SCRIPT_TEST(subflows_are_limited_and_count_for_their_user),
		SCRIPT_TEST(datagrams_come_in_order_and_once),
		SCRIPT_TEST(narrow_path_lowers_the_packet_size_only_so_far),
		SCRIPT_TEST(priority_is_confirmed_obeyed_and_never_outdated),
		SCRIPT_TEST(removed_address_closes_its_subflow),
		SCRIPT_TEST(listener_advertises_its_uplinks_until_confirmed),
		SCRIPT_TEST(our_own_signal_cannot_be_reflected_with_its_confirmation),
		SCRIPT_TEST(listener_waits_a_while_for_a_caller_that_has_forgotten_its_subflow),
		SCRIPT_TEST(close_of_one_subflow_leaves_the_others),
		SCRIPT_TEST(mp_close_ends_all_and_each_close_is_answered),
		SCRIPT_TEST(server_closes_with_closereq_on_all_and_ignores_joins),
		SCRIPT_TEST(fast_close_resets_every_subflow_both_ways),
		SCRIPT_TEST(unknown_and_experimental_suboptions_are_ignored),
		SCRIPT_TEST(caller_joins_and_marks_its_backup),
		SCRIPT_TEST(caller_refuses_a_response_that_proves_nothing),
		SCRIPT_TEST(a_reset_of_an_unproven_join_has_no_say_in_the_order),
		SCRIPT_TEST(caller_falls_back_and_says_so),
		SCRIPT_TEST(first_request_moves_on_from_a_dead_uplink),
		SCRIPT_TEST(advertised_address_gets_a_few_requests_and_no_data),
		SCRIPT_TEST(caller_joins_again_when_the_peer_forgets_its_last_subflow),
		SCRIPT_TEST(closereq_is_answered_by_close_with_the_other_key),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
