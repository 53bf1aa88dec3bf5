/* Packets and events on their way between a channel's connection and its engine. */
#include "proxy/channel_internal.h"

#include <string.h>

static void count_malformed(struct channel_group *group)
{
	uint64_t count = ++group->counters.dropped_packets.malformed;

	if (!group->config->engine.is_plain && (count & (count - 1)) == 0) /* ever more rarely */
		group_warn(group,
			   "%s: dropped a packet that is not in version %d of the relay's framing; "
			   "the peer must be a dccp-proxy, or this end needs framing=plain",
			   group->config->dccp.name, FRAMING_VERSION);
}

void channel_take_clear_text(struct channel *channel, const uint8_t *bytes, size_t length,
			     nanos now)
{
	if (!engine_receive(channel->engine, bytes, length, now))
		count_malformed(channel->group);
}

static void take_event(struct channel *channel, const struct dccp_message *message, nanos now)
{
	struct dccp_event event;

	if (message->length < sizeof(event))
		return;
	memcpy(&event, message->data, sizeof(event));
	engine_event(channel->engine, &event, now);
}

const char *channel_take_message(struct channel *channel, const struct dccp_message *message,
				 nanos now)
{
	struct channel_group *group = channel->group;

	if (message->flags & DCCP_MSG_EVENT) {
		take_event(channel, message, now);
		return NULL;
	}
	group->counters.packets_in++;
	group->counters.dccp_in_bytes += message->length;
	if (message->flags & (DCCP_MSG_TRUNCATED | DCCP_MSG_CORRUPT))
		count_malformed(group);
	else if (channel->dtls)
		return channel_take_sealed(channel, message, now);
	else
		channel_take_clear_text(channel, message->data, message->length, now);
	return NULL;
}

static size_t packet_size(void *owner)
{
	struct channel *channel = owner;
	size_t size = channel_carrier(channel)->packet_size(channel->connection);

	return channel->dtls ? dtls_capacity(channel->dtls, size) : size;
}

static size_t transmit(void *owner, const struct dccp_message *packets, size_t count)
{
	struct channel *channel = owner;

	if (channel->state != CHANNEL_OPEN)
		return 0;
	if (channel->dtls)
		return channel_send_sealed(channel, packets, count);
	return channel_carrier(channel)->send(channel->connection, packets, count);
}

static bool set_option(void *owner, enum dccp_option option, int64_t value)
{
	struct channel *channel = owner;

	return channel_carrier(channel)->set_option(channel->connection, option, value);
}

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct channel *channel = owner;

	channel->callbacks->deliver(channel->owner, bytes, length);
}

static void delivered(void *owner, nanos now)
{
	struct channel *channel = owner;

	channel->callbacks->delivered(channel->owner, now);
}

static void identified(void *owner, uint64_t flow_id)
{
	struct channel *channel = owner;

	channel->callbacks->identified(channel->owner, flow_id);
}

static size_t room(void *owner)
{
	struct channel *channel = owner;

	return channel->callbacks->room(channel->owner);
}

static void stream_moved(void *owner)
{
	struct channel *channel = owner;

	channel->callbacks->stream_moved(channel->owner);
}

static void advise_size(void *owner, size_t length, size_t size)
{
	struct channel_group *group = ((struct channel *)owner)->group;

	if (group->advised_size != 0 && group->advised_size <= size)
		return;
	group->advised_size = size;
	group_warn(group,
		   "a datagram of %zu bytes does not fit a DCCP packet, and framing=plain drops "
		   "such; set the source to at most %zu bytes (in ffmpeg, pkt_size)",
		   length, size);
}

static void advise_times(void *owner)
{
	struct channel_group *group = ((struct channel *)owner)->group;

	group_warn(group,
		   "%s: playout is impossible, so datagrams leave as they come: the sender is an "
		   "older dccp-proxy that gives times only when it repairs; upgrade it, or use "
		   "repair=1",
		   group->config->dccp.name);
}

const struct engine_driver channel_engine_driver = {
	.packet_size = packet_size,
	.transmit = transmit,
	.set_option = set_option,
	.deliver = deliver,
	.delivered = delivered,
	.identified = identified,
	.room = room,
	.stream_moved = stream_moved,
	.too_large = advise_size,
	.untimed = advise_times,
};
