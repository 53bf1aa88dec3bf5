/*
 * Datagrams wait in the daemon's queue, each packet with its deadline, since only the daemon knows
 * when congestion control lets one go. The backlog holds what the daemon cannot take yet. Repairs
 * go through the same queue and the same congestion control, but at its front.
 */
#include "proxy/channel_internal.h"

#include <errno.h>

#define REPAIR_PRIORITY 1

/* How long after an expiry the flags of struct origin stay set. */
#define BACKLOGGED_SPELL (2 * SECOND)
#define EXPIRING_SPELL (50 * MILLISECOND)

/* Shared by all channels: it is not in use between turns of the loop. */
static struct packet_batch outgoing;

static void expire_backlog(struct channel *channel, nanos now)
{
	struct counters *counters = &channel->group->counters;
	bool is_opening =
		channel->state == CHANNEL_CONNECTING || channel->state == CHANNEL_SECURING;
	size_t expired;

	if (now < channel->epoch + channel->latency || (is_opening && now < channel->allowance_end))
		return;
	expired = backlog_expire(&channel->backlog, now - channel->latency);
	if (channel->state == CHANNEL_OPEN) {
		counters->dropped.expired += expired;
		channel->session.dropped_waiting += expired;
	} else {
		counters->dropped.no_connection += expired;
	}
}

/* Sends `outgoing`, and returns how many went. `*is_too_large` if its first never can. */
static size_t send_outgoing(struct channel *channel, size_t packet_size, bool *is_too_large)
{
	struct session *session = &channel->session;
	int sent;

	if (session->is_repairing)
		repair_tag(&channel->repair, &outgoing);
	sent = channel_transmit(channel, outgoing.messages, outgoing.count);
	*is_too_large = false;
	if (sent >= 0) {
		if (session->is_repairing)
			repair_keep(&channel->repair, &outgoing, (size_t)sent);
		return (size_t)sent;
	}
	if (errno == EMSGSIZE) /* if the path has just narrowed, we pack again */
		*is_too_large = channel_packet_size(channel) == packet_size;
	else if (errno == EAGAIN && event_add(session->writable, NULL) == 0)
		session->is_blocked = true;
	else
		channel_shut_down(channel); /* the reader reports why */
	return 0;
}

/*
 * A record that too many newer ones overtake is discarded as a replay, though DCCP reports that it
 * arrived. So under DTLS, repairs take their turn behind a long queue.
 */
static bool may_overtake(const struct channel *channel, size_t count)
{
	const struct repair *repair = &channel->repair;

	return !channel->session.dtls ||
	       (repair->first_tag >= channel->session.first_passable_tag &&
		repair->next_tag - repair->first_tag + count < DTLS_REPLAY_WINDOW);
}

static void send_repairs(struct channel *channel, size_t packet_size, nanos now)
{
	bool is_too_large;
	size_t sent;

	repair_fill(&channel->repair, &outgoing, now);
	if (outgoing.count == 0)
		return;
	if (may_overtake(channel, outgoing.count))
		for (size_t i = 0; i < outgoing.count; i++)
			outgoing.messages[i].priority = REPAIR_PRIORITY;
	sent = send_outgoing(channel, packet_size, &is_too_large);
	repair_commit(&channel->repair, is_too_large ? 1 : sent);
	channel->group->counters.repairs += sent;
}

static void advise_size(struct channel_group *group, size_t length, size_t packet_size)
{
	if (group->advised_size != 0 && group->advised_size <= packet_size)
		return;
	group->advised_size = packet_size;
	group_warn(group,
		   "a datagram of %zu bytes does not fit a DCCP packet, and framing=plain drops "
		   "such; set the source to at most %zu bytes (in ffmpeg, pkt_size)",
		   length, packet_size);
}

/* Returns whether the first datagram could not go as it is. */
static bool drop_if_unfit(struct channel *channel, size_t packet_size)
{
	struct channel_group *group = channel->group;
	size_t length = channel->backlog.first->length;

	if (length > packet_size) {
		group->counters.dropped.too_large++;
		advise_size(group, length, packet_size);
	} else if (length == 0 && channel->session.dtls) {
		group->counters.dropped.empty++;
	} else {
		return false;
	}
	backlog_pop(&channel->backlog);
	return true;
}

static void send_datagrams(struct channel *channel, size_t packet_size, nanos now)
{
	struct session *session = &channel->session;
	const struct settings settings = channel_own_settings(channel);
	const struct packing_rules rules = {
		.max_packet_size = packet_size,
		.latency = channel->latency,
		.epoch = channel->epoch,
		.settings =
			channel_is_caller(channel) && !session->heard_settings ? &settings : NULL,
		.is_timed = session->is_repairing,
		.is_backlogged =
			session->last_expiry && now < session->last_expiry + BACKLOGGED_SPELL,
		.is_expiring = session->last_expiry && now < session->last_expiry + EXPIRING_SPELL,
	};
	bool is_too_large;
	size_t sent;

	if (!channel->group->config->is_plain)
		packer_fill(&session->packer, &channel->backlog, &rules, &outgoing);
	else if (drop_if_unfit(channel, packet_size))
		return;
	else
		packer_fill_plain(&channel->backlog, &rules, &outgoing);
	sent = send_outgoing(channel, packet_size, &is_too_large);
	packer_commit(&session->packer, &channel->backlog, &outgoing, sent);
	if (is_too_large) {
		backlog_pop(&channel->backlog);
		channel->group->counters.dropped.too_large++;
	}
}

void channel_queue(struct channel *channel, const uint8_t *bytes, uint16_t length, nanos arrival)
{
	size_t dropped = backlog_push(&channel->backlog, bytes, length, arrival);

	channel->group->counters.dropped.backlog_full += dropped;
	channel->session.dropped_waiting += dropped;
	channel->session.offered_bytes += length;
}

/* A listener waits to hear what its caller asks for. */
static bool may_send(const struct channel *channel)
{
	return channel->state == CHANNEL_OPEN && !channel->session.is_blocked &&
	       (channel->session.heard_peer || channel_is_caller(channel) ||
		channel->group->config->is_plain);
}

void channel_flush(struct channel *channel, nanos now)
{
	struct repair *repair = &channel->repair;

	expire_backlog(channel, now);
	repair_expire(repair, now);
	while (may_send(channel) && (channel->backlog.first || repair->lost.first)) {
		size_t packet_size = channel_packet_size(channel);

		repair_set_packet_size(repair, packet_size);
		/* A repair between two fragments would be what the second is joined to. */
		if (repair->lost.first && channel->backlog.first_sent == 0)
			send_repairs(channel, packet_size, now);
		else
			send_datagrams(channel, packet_size, now);
	}
	if (channel->state == CHANNEL_OPEN && channel->is_finishing && !channel->backlog.first &&
	    repair_is_idle(repair))
		channel_shut_down(channel);
}
