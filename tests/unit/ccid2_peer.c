#include "tests/unit/ccid2_peer.h"

void peer_answers(struct peer *peer, enum packet_type type)
{
	struct option_writer *options = &peer->confirms;

	option_put_encoded(options, peer->extra.at, peer->extra.length);
	received_log_write_drops(&peer->log, options);
	received_log_write_vector(&peer->log, options);
	if (peer->lose_acks > 0 && type == PACKET_ACK) {
		peer->lose_acks--;
		peer->s->peer_seq++;
	} else {
		script_send(peer->s,
			    (struct step){ type, .ack = peer->log.newest,
					   .options = { options->bytes, options->length } });
	}
	option_writer_init(options, 900);
	peer->extra = (struct bytes){ 0 };
	peer->unacked = 0;
}

static void peer_receives(struct peer *peer, const struct packet *packet)
{
	struct option_reader reader = option_reader_for(packet);
	bool is_datagram = packet_is_datagram(packet->type);
	bool marked = is_datagram && peer->mark > 0;
	struct option option;

	if (is_datagram && peer->lose > 0) {
		peer->lose--;
		return;
	}
	peer->mark -= marked;
	received_log_add(&peer->log, packet->seq, marked ? ECN_CE : ECN_ECT0, 0, 0);
	while (option_next(&reader, &option)) {
		if (option.type != CHANGE_L)
			continue;
		option_put(&peer->confirms, CONFIRM_R, option.data, option.length);
		if (option.data[0] == ACK_RATIO)
			peer->ratio = option.data[2];
	}
	if (is_datagram && ++peer->unacked >= peer->ratio)
		peer_answers(peer, PACKET_ACK);
	if (packet->type == PACKET_SYNC)
		peer_answers(peer, PACKET_SYNCACK);
}

unsigned int peer_round_trip(struct peer *peer)
{
	struct script *s = peer->s;
	unsigned int datagrams = 0;
	size_t end = s->sent;

	advance(s, SCRIPT_RTT);
	while (s->examined < end) {
		const struct packet *packet =
			&s->pending[s->examined++ % SCRIPT_MAX_PENDING].packet;

		datagrams += packet_is_datagram(packet->type);
		peer_receives(peer, packet);
	}
	return datagrams;
}

void peer_begin(struct peer *peer, void **state, uint64_t window, unsigned int datagrams)
{
	struct script *s = *state;

	s->app.options.send_queue = 16 << 20;
	*peer = (struct peer){ .s = open_connection(state), .ratio = 2 };
	assert_true(received_log_init(&peer->log, s->our_seq));
	received_log_add(&peer->log, s->our_seq, ECN_ECT0, 0, 0);
	option_writer_init(&peer->confirms, 900);
	we_send(s, datagrams, SIZE, 0);
	while (cwnd(s) < window)
		peer_round_trip(peer);
}

void peer_finish(struct peer *peer)
{
	received_log_free(&peer->log);
}
