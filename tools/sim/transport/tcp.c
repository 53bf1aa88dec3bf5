/*
 * The sender of a bulk TCP flow, to compete with. It recovers as Linux does: it finds loss by time
 * and probes for a lost tail (RFC 8985), slows down by proportional rate reduction (RFC 6937), and
 * takes back a reduction that proves needless. It has no handshake, no pacing and no ECN.
 */
#include "common/macros.h"
#include "tools/sim/transport/tcp_receiver.h"
#include "tools/sim/transport/tcp_window.h"

#include <math.h>

#define FIRST_TIMEOUT SECOND
#define LEAST_TIMEOUT_MARGIN (200 * MILLISECOND) /* Linux's, where RFC 6298 has a floor of 1 s */
#define LONGEST_TIMEOUT (120 * SECOND)
#define DUPLICATE_THRESHOLD 3

enum packet_state {
	IN_FLIGHT,
	LOST,
	DELIVERED,
};

/* One transmission of a segment. */
struct tcp_packet {
	nanos sent;
	uint64_t segment;
	enum packet_state state;
	uint8_t stamp[STAMP_SIZE];
};

enum phase {
	OPEN,
	FAST_RECOVERY,
	AFTER_TIMEOUT,
};

/* From a congestion event until all that was sent before it has been acknowledged. */
struct recovery {
	uint64_t end_segment;
	uint64_t delivered, sent;
	uint64_t first_packet, losses; /* if all the losses turn up after all, it is undone */
	struct tcp_window window_before;
};

struct tcp {
	struct agenda *agenda;
	struct stream *stream;
	struct route *route;
	size_t segment_size;
	struct dccp_info counts;

	struct tcp_window window;
	enum phase phase;
	struct recovery recovery;
	uint64_t in_flight;
	bool may_probe; /* one packet may exceed the window */

	uint64_t first_unacknowledged, next_segment;
	/* Packets, in rising order. None before `unjudged` is in flight. */
	uint64_t unrepaired, unjudged, delivered_end, next_packet;
	uint64_t round_end;
	uint64_t arrivals_seen;

	nanos latest_rtt, least_rtt, smoothed_rtt, rtt_variation;
	uint64_t reordering_steps; /* 0 until a packet has been overtaken */
	unsigned silences;	   /* timers in a row that ran out: a probe, then timeouts */
	struct alarm reordering_alarm, silence_alarm;

	struct tcp_packet packets[TCP_RING];
	struct tcp_receiver receiver;
};

static struct tcp_packet *packet_at(struct tcp *tcp, uint64_t number)
{
	return &tcp->packets[number % TCP_RING];
}

/* ---- Sending ---- */

static void watch_for_silence(struct tcp *tcp)
{
	nanos wait = tcp->smoothed_rtt + max_u64(4 * tcp->rtt_variation, LEAST_TIMEOUT_MARGIN);

	if (tcp->smoothed_rtt == 0)
		wait = FIRST_TIMEOUT;
	else if (tcp->silences == 0 && tcp->phase == OPEN && tcp->in_flight > 1)
		wait = min_u64(wait, 2 * tcp->smoothed_rtt + 2 * MILLISECOND);
	if (tcp->silences > 1)
		wait = min_u64(wait << min_u64(tcp->silences - 1, 10), LONGEST_TIMEOUT);
	alarm_set(&tcp->silence_alarm, tcp->in_flight > 0 ? tcp->agenda->now + wait : NEVER);
}

static void transmit(struct tcp *tcp, uint64_t segment, const uint8_t *stamp)
{
	static uint8_t payload[UINT16_MAX];
	const struct tcp_header header = { .packet = tcp->next_packet, .segment = segment };
	struct tcp_packet *packet = packet_at(tcp, tcp->next_packet++);

	memcpy(payload, stamp, STAMP_SIZE);
	*packet = (struct tcp_packet){ .sent = tcp->agenda->now, .segment = segment };
	memcpy(packet->stamp, payload, STAMP_SIZE);
	tcp->may_probe = false;
	tcp->recovery.sent++;
	tcp->counts.datagrams_sent++;
	tcp->counts.bytes_sent += tcp->segment_size;
	if (tcp->in_flight++ == 0)
		watch_for_silence(tcp);
	link_send(tcp->route, &(struct outgoing){ .header = (const uint8_t *)&header,
						  .header_length = sizeof(header),
						  .payload = payload,
						  .payload_length = tcp->segment_size });
}

static bool window_is_open(const struct tcp *tcp)
{
	return tcp->may_probe || (double)tcp->in_flight + 1 <= tcp->window.size;
}

static bool has_room(const void *sender)
{
	const struct tcp *tcp = sender;

	return window_is_open(tcp) && tcp->next_packet - tcp->unrepaired < TCP_RING &&
	       tcp->next_segment - tcp->first_unacknowledged < TCP_RING;
}

static bool send_segment(void *sender, const struct dccp_message *message)
{
	struct tcp *tcp = sender;

	transmit(tcp, tcp->next_segment++, message->data);
	return true;
}

/* Repairs go first. */
static void send_what_may_go(struct tcp *tcp)
{
	for (; tcp->unrepaired < tcp->unjudged; tcp->unrepaired++) {
		const struct tcp_packet *packet = packet_at(tcp, tcp->unrepaired);

		if (packet->state != LOST || packet->segment < tcp->first_unacknowledged)
			continue;
		if (!window_is_open(tcp))
			return;
		transmit(tcp, packet->segment, packet->stamp);
	}
	stream_resume(tcp->stream);
}

/* ---- Loss ---- */

static void begin_recovery(struct tcp *tcp, enum phase phase)
{
	if (tcp->phase == OPEN) {
		tcp->recovery = (struct recovery){ .first_packet = tcp->unjudged,
						   .window_before = tcp->window };
		tcp_window_back_off(&tcp->window);
		tcp->counts.congestion_events++;
	}
	tcp->recovery.end_segment = tcp->next_segment;
	tcp->phase = phase;
}

static void declare_lost(struct tcp *tcp, struct tcp_packet *packet)
{
	if (tcp->phase == OPEN)
		begin_recovery(tcp, FAST_RECOVERY);
	packet->state = LOST;
	tcp->in_flight--;
	tcp->recovery.losses++;
}

/* RFC 8985 6.2, step 4 */
static nanos reordering_window(const struct tcp *tcp)
{
	if (tcp->reordering_steps == 0 &&
	    (tcp->phase != OPEN || tcp->delivered_end - tcp->unjudged > DUPLICATE_THRESHOLD))
		return 0;
	return min_u64(max_u64(tcp->reordering_steps, 1) * tcp->least_rtt / 4, tcp->smoothed_rtt);
}

/* Returns whether it found any. */
static bool detect_losses(struct tcp *tcp)
{
	bool found = false;

	for (; tcp->unjudged < tcp->delivered_end; tcp->unjudged++) {
		struct tcp_packet *packet = packet_at(tcp, tcp->unjudged);
		nanos due = packet->sent + tcp->latest_rtt + reordering_window(tcp);

		if (packet->state != IN_FLIGHT)
			continue;
		if (due > tcp->agenda->now) {
			alarm_set(&tcp->reordering_alarm, due);
			break;
		}
		declare_lost(tcp, packet);
		found = true;
	}
	return found;
}

/* RFC 6937 3. `is_safe` allows the faster of its two bounds. */
static void reduce_rate(struct tcp *tcp, uint64_t delivered, bool is_safe)
{
	struct recovery *recovery = &tcp->recovery;
	double room = tcp->window.threshold - (double)tcp->in_flight;
	double total = (double)(recovery->delivered += delivered), sent = (double)recovery->sent;
	double allowed;

	if (room < 0)
		allowed = ceil(total * tcp->window.threshold / recovery->window_before.size) - sent;
	else
		allowed = fmin(fmax(total - sent, (double)delivered) + is_safe, room);
	tcp->window.size = (double)tcp->in_flight + fmax(allowed, recovery->sent == 0);
}

static void on_reordering_alarm(void *subject)
{
	struct tcp *tcp = subject;

	if (detect_losses(tcp) && tcp->phase == FAST_RECOVERY)
		reduce_rate(tcp, 0, false);
	send_what_may_go(tcp);
}

static void time_out(struct tcp *tcp)
{
	begin_recovery(tcp, AFTER_TIMEOUT);
	tcp_window_restart(&tcp->window);
	tcp->counts.timeouts++;
	for (; tcp->unjudged < tcp->next_packet; tcp->unjudged++)
		if (packet_at(tcp, tcp->unjudged)->state == IN_FLIGHT)
			declare_lost(tcp, packet_at(tcp, tcp->unjudged));
}

static void on_silence(void *subject)
{
	struct tcp *tcp = subject;

	tcp->may_probe = tcp->silences == 0 && tcp->phase == OPEN;
	tcp->silences = tcp->may_probe ? 1 : (unsigned)max_u64(tcp->silences, 1) + 1;
	if (!tcp->may_probe)
		time_out(tcp);
	send_what_may_go(tcp);
	watch_for_silence(tcp);
}

/* ---- Acknowledgements ---- */

/* RFC 6298 2 */
static void take_rtt(struct tcp *tcp, nanos rtt)
{
	nanos error = max_u64(rtt, tcp->smoothed_rtt) - min_u64(rtt, tcp->smoothed_rtt);
	bool is_first = tcp->smoothed_rtt == 0;

	tcp->rtt_variation = is_first ? rtt / 2 : (3 * tcp->rtt_variation + error) / 4;
	tcp->smoothed_rtt = is_first ? rtt : (7 * tcp->smoothed_rtt + rtt) / 8;
	tcp->least_rtt = is_first ? rtt : min_u64(tcp->least_rtt, rtt);
	tcp->latest_rtt = rtt;
}

static void take_back_loss(struct tcp *tcp, uint64_t number)
{
	if (number < tcp->recovery.first_packet || --tcp->recovery.losses > 0)
		return;
	tcp->reordering_steps += tcp->phase != AFTER_TIMEOUT;
	tcp->window = tcp->recovery.window_before;
	tcp->phase = OPEN;
}

static void take_arrival(struct tcp *tcp, uint64_t number)
{
	struct tcp_packet *packet = packet_at(tcp, number);

	if (tcp->next_packet - number > TCP_RING) /* given up long ago */
		return;
	if (number >= tcp->delivered_end) {
		tcp->delivered_end = number + 1;
		take_rtt(tcp, tcp->agenda->now - packet->sent);
	} else if (tcp->reordering_steps == 0) {
		tcp->reordering_steps = 1;
	}
	if (packet->state == LOST)
		take_back_loss(tcp, number);
	else
		tcp->in_flight--;
	packet->state = DELIVERED;
}

static void grow_window(struct tcp *tcp, uint64_t delivered)
{
	const struct tcp_ack ack = { .now = tcp->agenda->now,
				     .rtt = tcp->latest_rtt,
				     .least_rtt = tcp->least_rtt,
				     .delivered = delivered,
				     .begins_round = tcp->delivered_end > tcp->round_end };

	if (ack.begins_round)
		tcp->round_end = tcp->next_packet;
	tcp_window_grow(&tcp->window, &ack);
	tcp->window.size = fmin(tcp->window.size, TCP_RING);
}

static void receive_ack(void *subject, const struct parcel *parcel)
{
	struct tcp *tcp = subject;
	struct tcp_header header;
	uint64_t delivered;
	bool advances, has_losses;

	memcpy(&header, parcel->bytes, sizeof(header));
	if (header.packet <= tcp->arrivals_seen)
		return;
	delivered = header.packet - tcp->arrivals_seen;
	advances = header.segment > tcp->first_unacknowledged;
	tcp->first_unacknowledged = header.segment;
	while (tcp->arrivals_seen < header.packet)
		take_arrival(tcp, tcp->receiver.log[tcp->arrivals_seen++ % TCP_RING]);

	if (tcp->phase != OPEN && header.segment >= tcp->recovery.end_segment) {
		if (tcp->phase == FAST_RECOVERY)
			tcp->window.size = tcp->window.threshold;
		tcp->phase = OPEN;
	}
	has_losses = detect_losses(tcp);
	if (tcp->phase == FAST_RECOVERY)
		reduce_rate(tcp, delivered, advances && !has_losses);
	else
		grow_window(tcp, delivered);
	tcp->silences = 0;
	send_what_may_go(tcp);
	watch_for_silence(tcp);
}

/* ---- The transport ---- */

static void describe(const void *sender, struct dccp_info *info)
{
	const struct tcp *tcp = sender;

	*info = tcp->counts;
	info->congestion_window = (uint64_t)tcp->window.size;
	info->rtt_us = tcp->smoothed_rtt / MICROSECOND;
	info->queued_datagrams = tcp->next_segment - tcp->first_unacknowledged;
	if (tcp->smoothed_rtt > 0)
		info->allowed_rate_bps = (uint64_t)(tcp->window.size * (double)tcp->segment_size *
						    8 * SECOND / (double)tcp->smoothed_rtt);
}

static const struct sender_calls sender_calls = { has_room, send_segment, describe };

static bool prepare(struct flow *flow)
{
	struct tcp *tcp = flow->state;

	tcp->agenda = flow->network->agenda;
	tcp->stream = flow->streams[flow->out];
	tcp->route = &flow->routes[flow->out];
	tcp->segment_size = flow->settings->size;
	tcp->window = tcp_window_new(flow->settings->protocol == PROTOCOL_CUBIC);
	tcp->reordering_alarm = alarm_new(tcp->agenda, on_reordering_alarm, tcp);
	tcp->silence_alarm = alarm_new(tcp->agenda, on_silence, tcp);
	flow->routes[flow->back].receive = receive_ack;
	flow->routes[flow->back].receiver = tcp;
	tcp_receiver_prepare(&tcp->receiver, flow);
	return true;
}

static void begin(struct flow *flow)
{
	if (flow_check_size(flow, flow->network->run->mtu - TCP_OVERHEAD))
		stream_begin(flow->streams[flow->out], &sender_calls, flow->state);
}

static void finish(struct flow *flow)
{
	flow->is_over = true;
}

const struct transport tcp_transport = {
	.state_size = sizeof(struct tcp),
	.prepare = prepare,
	.open = begin,
	.close = finish,
};
