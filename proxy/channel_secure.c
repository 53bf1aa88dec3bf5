/*
 * DTLS between the framing and DCCP (RFC 5238). Its handshake begins once DCCP's is over (3.2), and
 * with credentials nothing is ever sent or believed in the clear (3.4).
 */
#include "proxy/channel_internal.h"

#include <errno.h>

#define HANDSHAKE_LIMIT (10 * SECOND)

/* RFC 6347 4.1: a record begins with its type, and these are all that there can be. */
#define FIRST_RECORD_TYPE 20
#define LAST_RECORD_TYPE 63

/* Shared by all channels: none is in use between calls. */
static struct dccp_message sealed[DCCP_BATCH];
static uint8_t sealed_bytes[PACKET_BATCH_BYTES + DCCP_BATCH * DTLS_MAX_OVERHEAD];

static size_t max_packet_size(struct channel *channel)
{
	ssize_t size = dccp_max_packet_size(channel->session.socket);

	return size > 0 ? (size_t)size : 0;
}

size_t channel_packet_size(struct channel *channel)
{
	size_t size = max_packet_size(channel);

	return channel->session.dtls ? dtls_capacity(channel->session.dtls, size) : size;
}

static void send_handshake(void *owner, const void *bytes, size_t length)
{
	struct channel *channel = owner;
	struct dccp_message packet = { .data = (void *)bytes, .length = length };

	/* RFC 5238 3.3: repeats must not pile up behind congestion control. */
	if (channel->state == CHANNEL_SECURING)
		packet.deadline = dccp_now() + 2 * DTLS_MAX_RESEND;
	channel->session.first_passable_tag = channel->repair.next_tag;
	(void)dccp_send_batch(channel->session.socket, &packet, 1); /* DTLS survives loss */
}

const char *channel_start_handshake(struct channel *channel, nanos now)
{
	struct session *session = &channel->session;

	session->dtls = dtls_new(channel->group->config->credentials, channel_is_caller(channel),
				 send_handshake, channel);
	if (!session->dtls)
		return "out of memory";
	session->handshake_limit = now + HANDSHAKE_LIMIT;
	channel->state = CHANNEL_SECURING;
	return channel_continue_handshake(channel, NULL, now);
}

const char *channel_continue_handshake(struct channel *channel, const struct dccp_message *packet,
				       nanos now)
{
	struct dtls *dtls = channel->session.dtls;

	if (now >= channel->session.handshake_limit)
		return "DTLS: the handshake took too long; the peer may have no key, or another";
	if (packet && packet->length > 0) {
		const uint8_t *bytes = packet->data;

		if (bytes[0] < FIRST_RECORD_TYPE || bytes[0] > LAST_RECORD_TYPE)
			return "the peer sent clear text, and this end requires DTLS";
		dtls_feed(dtls, bytes, packet->length);
	}
	switch (dtls_handshake(dtls, max_packet_size(channel))) {
	case DTLS_DONE:
		return channel_become_open(channel, now);
	case DTLS_WAITING:
		return NULL;
	default:
		return dtls_failure(dtls);
	}
}

static int send_sealed(struct channel *channel, const struct dccp_message *packets, size_t count)
{
	struct session *session = &channel->session;
	uint8_t *out = sealed_bytes;
	int sent;

	for (size_t i = 0; i < count; i++) {
		sealed[i] = packets[i];
		sealed[i].data = out;
		sealed[i].length =
			dtls_seal(session->dtls, packets[i].data, packets[i].length, out);
		if (sealed[i].length == 0) {
			errno = EPROTO;
			return -1;
		}
		out += sealed[i].length;
	}
	sent = dccp_send_batch(session->socket, sealed, count);
	/* Records that have no tag, or were not taken, use up numbers that the tags do not show. */
	if (sent < (int)count || packets[0].tag == 0)
		session->first_passable_tag =
			channel->repair.next_tag + (sent > 0 && packets[0].tag ? (size_t)sent : 0);
	return sent;
}

int channel_transmit(struct channel *channel, const struct dccp_message *packets, size_t count)
{
	int sent = channel->session.dtls ? send_sealed(channel, packets, count)
					 : dccp_send_batch(channel->session.socket, packets, count);

	if (sent > 0)
		channel->group->counters.packets_out += (uint64_t)sent;
	return sent;
}
