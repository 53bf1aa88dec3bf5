#include "tests/unit/multipath_peer.h"

struct our_end us;

struct hmac sign(bool by_peer, struct bytes message)
{
	const struct bytes key =
		by_peer ? BYTES(PEER_KEY, EIGHT(us.key)) : BYTES(EIGHT(us.key), PEER_KEY);
	struct hmac hmac;

	assert_non_null(
		HMAC(EVP_sha256(), key.at, 16, message.at, message.length, hmac.bytes, NULL));
	return hmac;
}

const uint8_t *suboption(const struct script *s, uint8_t type)
{
	const uint8_t *at = s->last.packet.options, *end = at + s->last.packet.options_length;

	for (; at < end; at += at[0] < 32 ? 1 : at[1])
		if (at[0] == 46 && at[2] == type)
			return at;
	return NULL;
}

const uint8_t *expect_suboption(const struct script *s, struct bytes head)
{
	const uint8_t *found = suboption(s, head.at[2]);

	assert_non_null(found);
	assert_memory_equal(found, head.at, head.length);
	return found;
}

void read_our_key(const struct script *s)
{
	const uint8_t *key = expect_suboption(s, BYTES(46, 17, 3, 0));

	memcpy(us.ci, key + 4, 4);
	assert_int_equal(key[8], 0);
	memcpy(us.key, key + 9, 8);
	us.place = 0;
}

void turn_to(struct script *s, size_t place, bool is_new)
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

size_t path_count(const struct script *s)
{
	struct dccp_path paths[DCCP_MAX_PATHS];

	return conn_paths(s->app.conn, paths);
}

struct dccp_path path(const struct script *s, size_t index)
{
	struct dccp_path paths[DCCP_MAX_PATHS];

	assert_true(index < conn_paths(s->app.conn, paths));
	return paths[index];
}

/* ---- We listen ---- */

struct script *accept_first(void **state)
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

struct hmac peer_begins_join(struct script *s, size_t place)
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

void peer_joins(struct script *s, size_t place)
{
	struct hmac hmac = peer_begins_join(s, place);

	advance(s, SCRIPT_RTT);
	peer_sends(s, ACK, .options = BYTES(PROOF(hmac.bytes), ACK_VECTORS));
	expect_packet(s, ACK, .ack = s->peer_seq);
}

struct script *accept_two(void **state)
{
	struct script *s = accept_first(state);

	peer_joins(s, 1);
	return s;
}

/* ---- We call ---- */

void follow_request(struct script *s, size_t uplink)
{
	s->app.tuple.local = s->app.uplinks[uplink].address;
	s->app.tuple.local_port = s->last.packet.source_port;
	s->our_seq = s->last.packet.seq;
}

struct script *call(void **state, enum dccp_multipath scheduler, size_t uplinks)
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

void finish_first(struct script *s)
{
	advance(s, SCRIPT_RTT);
	peer_sends(s, RESPONSE, .options = BYTES(AGREES, KEY, CCID_2));
	expect_packet(s, ACK);
	expect_silence(s); /* 3.3: joins wait for the fourth packet */
	peer_sends(s, ACK);
}

struct hmac expect_join(struct script *s, uint8_t address_id)
{
	expect_packet(s, REQUEST, .options = BYTES(ASKS));
	memcpy(us.nonce, expect_suboption(s, BYTES(46, 12, 1, address_id, PEER_CI)) + 8, 4);
	turn_to(s, 1, true);
	s->app.tuple.remote_port = s->last.packet.destination_port;
	follow_request(s, address_id);
	return sign(true, BYTES(PEER_NONCE, FOUR(us.nonce)));
}
