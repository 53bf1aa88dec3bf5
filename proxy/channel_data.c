/*
 * Datagrams wait in the daemon's queue, each packet with its deadline, since only the daemon knows
 * when congestion control lets one go. The backlog holds what the daemon cannot take yet.
 *
 * The caller's settings ride in every packet until they are answered. So whatever is lost, they
 * reach the listener no later than the first datagram, and need no timer.
 */
#include "proxy/channel_internal.h"

#include <errno.h>

/* Shared by all channels: none is in use between turns of the loop. */
static struct packet_batch outgoing;
static struct dccp_message incoming[DCCP_BATCH];
static uint8_t incoming_bytes[DCCP_BATCH][UINT16_MAX];

static struct settings own_settings(const struct channel *channel)
{
	return (struct settings){ .is_answer = !channel->is_caller,
				  .latency_ms = (uint32_t)(channel->latency / MILLISECOND) };
}

static void expire_backlog(struct channel *channel, nanos now)
{
	struct counters *counters = &channel->group->counters;
	size_t expired;

	if (now < channel->epoch + channel->latency)
		return;
	if (channel->state == CHANNEL_CONNECTING && now - channel->began < HANDSHAKE_ALLOWANCE)
		return;
	expired = backlog_expire(&channel->backlog, now - channel->latency);
	if (channel->state == CHANNEL_OPEN)
		counters->dropped.expired += expired;
	else
		counters->dropped.no_connection += expired;
}

static void handle_send_error(struct channel *channel, int error, ssize_t packet_size)
{
	if (error == EMSGSIZE) {
		/* The path has narrowed, and we pack again; or it holds no frame at all. */
		if (dccp_max_packet_size(channel->socket) == packet_size) {
			backlog_pop(&channel->backlog);
			channel->group->counters.dropped.too_large++;
		}
	} else if (error == EAGAIN && event_add(channel->writable, NULL) == 0) {
		channel->is_blocked = true;
	} else {
		channel_shut_down(channel); /* the reader reports why */
	}
}

static void send_batch(struct channel *channel)
{
	const struct settings settings = own_settings(channel);
	ssize_t packet_size = dccp_max_packet_size(channel->socket);
	const struct packing_rules rules = {
		.max_packet_size = packet_size > 0 ? (size_t)packet_size : 0,
		.latency = channel->latency,
		.epoch = channel->epoch,
		.settings = channel->is_caller && !channel->heard_settings ? &settings : NULL,
	};
	int sent;

	packer_fill(&channel->packer, &channel->backlog, &rules, &outgoing);
	sent = dccp_send_batch(channel->socket, outgoing.messages, outgoing.count);
	if (sent < 0) {
		handle_send_error(channel, errno, packet_size);
		return;
	}
	packer_commit(&channel->packer, &channel->backlog, &outgoing, (size_t)sent);
	channel->group->counters.packets_out += (uint64_t)sent;
}

void channel_queue(struct channel *channel, const uint8_t *bytes, uint16_t length, nanos arrival)
{
	channel->group->counters.dropped.backlog_full +=
		backlog_push(&channel->backlog, bytes, length, arrival);
}

void channel_flush(struct channel *channel, nanos now)
{
	expire_backlog(channel, now);
	while (channel->state == CHANNEL_OPEN && !channel->is_blocked && channel->backlog.first)
		send_batch(channel);
	if (channel->state == CHANNEL_OPEN && channel->is_finishing && !channel->backlog.first)
		channel_shut_down(channel);
}

/* If it cannot go now, the caller's next packet asks again. */
static void answer_settings(struct channel *channel, nanos now)
{
	const struct settings settings = own_settings(channel);
	uint8_t bytes[FRAMING_HEADER_SIZE + FRAME_SETTINGS_SIZE];
	struct dccp_message packet = { .data = bytes, .deadline = now + channel->latency };

	/* Between two fragments, it would be what the second is joined to. */
	if (channel->state != CHANNEL_OPEN || channel->backlog.first_sent > 0)
		return;
	packet.length = frame_write_header(bytes);
	packet.length += frame_write_settings(bytes + packet.length, &settings);
	if (dccp_send_batch(channel->socket, &packet, 1) == 1)
		channel->group->counters.packets_out++;
}

/* Returns whether they want an answer. */
static bool take_settings(struct channel *channel, const struct settings *settings)
{
	if (settings->is_answer != channel->is_caller)
		return false;
	if (!channel->is_caller && !channel->heard_settings)
		channel_follow(channel, settings);
	channel->heard_settings = true;
	return !channel->is_caller;
}

static void take_fragment(struct channel *channel, const struct fragment *fragment, nanos now)
{
	const uint8_t *datagram = reassembly_add(&channel->reassembly, fragment, now);

	if (datagram)
		channel->callbacks->deliver(channel->owner, datagram, fragment->size);
}

/* False if any of it could not be read. */
static bool take_packet(struct channel *channel, const struct dccp_message *packet, nanos now,
			bool *wants_answer)
{
	struct frame_reader reader;
	enum frame_result result;
	struct frame frame;

	if (packet->flags & (DCCP_MSG_TRUNCATED | DCCP_MSG_CORRUPT) ||
	    !frame_reader_start(&reader, packet->data, packet->length))
		return false;
	while ((result = frame_read(&reader, &frame)) == FRAME_READ) {
		if (frame.type == FRAME_DATA)
			take_fragment(channel, &frame.fragment, now);
		else if (take_settings(channel, &frame.settings))
			*wants_answer = true;
	}
	return result == FRAME_END;
}

static void count_malformed(struct channel_group *group)
{
	uint64_t count = ++group->counters.dropped_packets.malformed;

	if ((count & (count - 1)) == 0) /* ever more rarely */
		log_message_limited(&group->warnings, LOG_LEVEL_WARNING,
				    "%s: dropped a packet that is not in version %d of the relay's "
				    "framing; the peer must be a dccp-proxy",
				    group->config->dccp.name, FRAMING_VERSION);
}

int channel_receive(struct channel *channel, nanos now)
{
	bool wants_answer = false;
	int count;

	if (!incoming[0].data) {
		for (size_t i = 0; i < DCCP_BATCH; i++) {
			incoming[i].data = incoming_bytes[i];
			incoming[i].capacity = sizeof(incoming_bytes[i]);
		}
	}
	count = dccp_recv_batch(channel->socket, incoming, DCCP_BATCH);
	if (count < 0)
		return errno == EAGAIN || errno == EINTR ? 0 : errno;

	for (int i = 0; i < count; i++) {
		if (incoming[i].flags & DCCP_MSG_EVENT)
			continue;
		channel->group->counters.packets_in++;
		if (!take_packet(channel, &incoming[i], now, &wants_answer))
			count_malformed(channel->group);
	}
	channel->callbacks->delivered(channel->owner, now);
	if (wants_answer)
		answer_settings(channel, now);
	return 0;
}
