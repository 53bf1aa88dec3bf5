/* From packets to datagrams: DTLS, then frames, then reassembly, then order. Reports, too. */
#include "proxy/channel_internal.h"

#include "common/macros.h"

#include <errno.h>

/* Full batches that one turn may read, before other flows have theirs. */
#define BATCHES_IN_A_TURN 4

/* Shared by all channels: none is in use between turns of the loop. */
static struct dccp_message incoming[DCCP_BATCH];
static uint8_t incoming_bytes[DCCP_BATCH][UINT16_MAX];
static uint8_t deciphered[DTLS_MAX_PLAINTEXT];

/* One batch. */
struct intake {
	struct channel *channel;
	nanos now;
	bool has_data;
	bool wants_answer;
};

static void take_fragment(struct intake *intake, const struct fragment *fragment, nanos due)
{
	struct channel *channel = intake->channel;
	const uint8_t *datagram = reassembly_add(&channel->reassembly, fragment, intake->now);

	if (!datagram)
		return;
	if (channel->reassembly.awaits_repairs)
		order_add(&channel->order, fragment->sequence, datagram, fragment->size, due,
			  intake->now);
	else
		order_bypass(&channel->order, fragment->sequence, datagram, fragment->size);
}

/* Returns when the packet's datagrams have used up their latency. */
static nanos take_time(struct channel *channel, const struct origin *origin, nanos now)
{
	struct session *session = &channel->session;
	nanos lateness = transit_lateness(&session->transit, origin, now);

	channel->reassembly.awaits_repairs = true;
	/* A connection that is overloaded from its start may never show the path's own delay. */
	if (origin->is_expiring)
		return now;
	return now + session->receive_latency - min_u64(lateness, session->receive_latency);
}

/* False if any of it could not be read. */
static bool take_frames(struct intake *intake, const uint8_t *bytes, size_t length)
{
	struct channel *channel = intake->channel;
	nanos due = intake->now;
	struct frame_reader reader;
	enum frame_result result;
	struct frame frame;

	if (!frame_reader_start(&reader, bytes, length))
		return false;
	channel->session.heard_peer = true;
	while ((result = frame_read(&reader, &frame)) == FRAME_READ) {
		if (frame.type == FRAME_DATA)
			take_fragment(intake, &frame.fragment, due);
		else if (frame.type == FRAME_TIME)
			due = take_time(channel, &frame.origin, intake->now);
		else if (channel_take_settings(channel, &frame.settings))
			intake->wants_answer = true;
	}
	return result == FRAME_END;
}

static void count_malformed(struct channel_group *group)
{
	uint64_t count = ++group->counters.dropped_packets.malformed;

	if (!group->config->is_plain && (count & (count - 1)) == 0) /* ever more rarely */
		group_warn(group,
			   "%s: dropped a packet that is not in version %d of the relay's framing; "
			   "the peer must be a dccp-proxy, or this end needs framing=plain",
			   group->config->dccp.name, FRAMING_VERSION);
}

static void take_clear_text(struct intake *intake, const uint8_t *bytes, size_t length)
{
	struct channel *channel = intake->channel;

	intake->has_data = true;
	if (channel->group->config->is_plain)
		channel->callbacks->deliver(channel->owner, bytes, length);
	else if (!take_frames(intake, bytes, length))
		count_malformed(channel->group);
}

/* Takes each record that DTLS has ready. `packet` is NULL if none has been fed since. */
static const char *take_records(struct intake *intake, const struct dccp_message *packet)
{
	struct channel *channel = intake->channel;
	struct dtls *dtls = channel->session.dtls;
	bool is_unread = packet && packet->length > 0 &&
			 *(const uint8_t *)packet->data == SSL3_RT_APPLICATION_DATA;
	enum dtls_result result;
	size_t length;

	if (packet)
		dtls_feed(dtls, packet->data, packet->length);
	while ((result = dtls_read(dtls, deciphered, &length)) == DTLS_DONE) {
		take_clear_text(intake, deciphered, length);
		is_unread = false;
	}
	channel->group->counters.dropped_packets.undecipherable += is_unread;
	if (result == DTLS_WAITING)
		return NULL;
	return result == DTLS_CLOSED ? channel_closed_normally : dtls_failure(dtls);
}

static const char *take_packet(struct intake *intake, const struct dccp_message *packet)
{
	struct channel *channel = intake->channel;
	const char *why;

	channel->group->counters.packets_in++;
	channel->group->counters.dccp_in_bytes += packet->length;
	if (packet->flags & (DCCP_MSG_TRUNCATED | DCCP_MSG_CORRUPT)) {
		count_malformed(channel->group);
		return NULL;
	}
	if (!channel->session.dtls) {
		take_clear_text(intake, packet->data, packet->length);
		return NULL;
	}
	if (channel->state != CHANNEL_SECURING)
		return take_records(intake, packet);
	why = channel_continue_handshake(channel, packet, intake->now);
	/* Data that overtook the end of the handshake was kept for now. */
	return why || channel->state == CHANNEL_SECURING ? why : take_records(intake, NULL);
}

static void take_event(struct channel *channel, const struct dccp_message *message, nanos now)
{
	struct dccp_event event;

	if (message->length < sizeof(event) || !channel->session.is_repairing)
		return;
	memcpy(&event, message->data, sizeof(event));
	if (event.type != DCCP_EVENT_DELIVERY)
		return;
	if (event.value == DCCP_OUTCOME_EXPIRED)
		channel->session.last_expiry = now;
	repair_set_packet_size(&channel->repair, channel_packet_size(channel));
	repair_report(&channel->repair, event.tag, (enum dccp_outcome)event.value);
}

static const char *explain_error(const struct channel *channel)
{
	if (errno == EAGAIN || errno == EINTR)
		return NULL;
	if (errno != EPIPE)
		return channel_last_error(channel);
	return channel->state == CHANNEL_SECURING ? "DTLS: the peer closed during the handshake"
						  : channel_closed_normally;
}

static const char *receive_batch(struct channel *channel, nanos now, bool *was_full)
{
	struct intake intake = { .channel = channel, .now = now };
	const char *why = NULL;
	int count;

	if (!incoming[0].data) {
		for (size_t i = 0; i < DCCP_BATCH; i++) {
			incoming[i].data = incoming_bytes[i];
			incoming[i].capacity = sizeof(incoming_bytes[i]);
		}
	}
	count = dccp_recv_batch(channel->session.socket, incoming, DCCP_BATCH);
	*was_full = count == DCCP_BATCH;
	if (count < 0)
		return explain_error(channel);

	for (int i = 0; i < count && !why; i++) {
		if (incoming[i].flags & DCCP_MSG_EVENT)
			take_event(channel, &incoming[i], now);
		else
			why = take_packet(&intake, &incoming[i]);
	}
	if (intake.has_data)
		channel->callbacks->delivered(channel->owner, now);
	if (why)
		return why;
	if (intake.wants_answer)
		channel_send_settings(channel, now);
	channel_flush(channel, now);
	return NULL;
}

const char *channel_receive(struct channel *channel, nanos now)
{
	const char *why = NULL;
	bool was_full = true;

	for (int i = 0; i < BATCHES_IN_A_TURN && was_full && !why; i++)
		why = receive_batch(channel, now, &was_full);
	return why;
}
