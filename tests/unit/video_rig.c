#include "tests/unit/video_rig.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "tests/unit/promise.h"

#include <string.h>

#define PACKET_SIZE 1436
#define RTP_BYTES 12

struct queued_packet {
	STAILQ_ENTRY(queued_packet) link;
	struct dccp_message message;
	nanos due;
	enum dccp_outcome outcome;
	uint8_t bytes[];
};

static struct queued_packet *take_first(struct packet_line *line)
{
	struct queued_packet *packet = STAILQ_FIRST(line);

	STAILQ_REMOVE_HEAD(line, link);
	return packet;
}

/* ---- The engines' driver ---- */

static size_t packet_size(void *owner)
{
	(void)owner;
	return PACKET_SIZE;
}

static size_t transmit(void *owner, const struct dccp_message *packets, size_t count)
{
	struct video_end *end = owner;

	for (size_t i = 0; i < count; i++) {
		struct queued_packet *packet = malloc(sizeof(*packet) + packets[i].length);

		PROMISE(packet && packets[i].length <= PACKET_SIZE);
		*packet = (struct queued_packet){ .message = packets[i] };
		memcpy(packet->bytes, packets[i].data, packets[i].length);
		STAILQ_INSERT_TAIL(&end->queues[packets[i].priority > 0], packet, link);
	}
	return count;
}

static bool set_option(void *owner, enum dccp_option option, int64_t value)
{
	((struct video_end *)owner)->wants_reports |= option == DCCP_OPT_EVENTS && value != 0;
	return true;
}

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct video_rig *rig = ((struct video_end *)owner)->rig;
	size_t header = rig->uses_rtp ? min_u64(RTP_BYTES, length) : 0;

	if (rig->output_count == VIDEO_RIG_MAX_DATAGRAMS ||
	    rig->output.length + length > sizeof(rig->output.bytes))
		return;
	rig->output_sizes[rig->output_count++] = (uint16_t)length;
	memcpy(rig->output.bytes + rig->output.length, bytes + header, length - header);
	rig->output.length += length - header;
}

static void delivered(void *owner, nanos now)
{
	PROMISE(now == ((struct video_end *)owner)->rig->now);
}

/* ---- The path ---- */

static bool is_lost(struct video_rig *rig, const struct queued_packet *packet)
{
	struct frame_reader reader;
	struct frame frame;

	if (rig->packets_to_lose > 0) {
		rig->packets_to_lose--;
		return true;
	}
	PROMISE(frame_reader_start(&reader, packet->bytes, packet->message.length));
	while (frame_read(&reader, &frame) == FRAME_READ)
		if (frame.type == FRAME_DATA && frame.fragment.sequence >= rig->doomed_from &&
		    frame.fragment.sequence < rig->doomed_to)
			return true;
	return false;
}

static void tell(struct video_end *end, enum dccp_event_type type, uint64_t value, uint64_t tag)
{
	engine_event(end->engine, &(struct dccp_event){ type, value, tag }, end->rig->now);
}

static struct packet_line *next_queue(struct video_end *end)
{
	return &end->queues[!STAILQ_EMPTY(&end->queues[1])];
}

static nanos departure_time(struct video_end *end)
{
	const struct queued_packet *packet = STAILQ_FIRST(next_queue(end));

	if (!packet)
		return NEVER;
	return min_u64(end->rig->rate ? end->next_departure : NEVER, packet->message.deadline + 1);
}

static void depart(struct video_end *end)
{
	struct video_rig *rig = end->rig;
	struct queued_packet *packet = take_first(next_queue(end));
	const struct dccp_message *message = &packet->message;

	if (message->flags & DCCP_MSG_NOTIFY && !rig->ignores_marks)
		tell(end, DCCP_EVENT_DEPARTURE, 2 * rig->delay / MICROSECOND, message->tag);
	if (message->deadline < rig->now) {
		if (end->wants_reports)
			tell(end, DCCP_EVENT_DELIVERY, DCCP_OUTCOME_EXPIRED, message->tag);
		free(packet);
		return;
	}
	end->next_departure = rig->now + message->length * 8 * SECOND / rig->rate;
	packet->outcome = is_lost(rig, packet) ? DCCP_OUTCOME_LOST : DCCP_OUTCOME_ARRIVED;
	packet->due = rig->now + rig->delay;
	STAILQ_INSERT_TAIL(&end->in_flight, packet, link);
}

static nanos due_of(const struct packet_line *line)
{
	return STAILQ_EMPTY(line) ? NEVER : STAILQ_FIRST(line)->due;
}

static void run(struct video_end *end)
{
	engine_run(end->engine, end->rig->now);
	PROMISE(engine_deadline(end->engine) > end->rig->now);
}

static nanos next_work(struct video_end *end)
{
	return min_u64(min_u64(engine_deadline(end->engine), departure_time(end)),
		       min_u64(due_of(&end->peer->in_flight), due_of(&end->reports)));
}

static void work(struct video_end *end)
{
	struct video_rig *rig = end->rig;
	struct queued_packet *packet;

	if (next_work(end) > rig->now)
		return;
	if (departure_time(end) <= rig->now)
		depart(end);
	if (due_of(&end->peer->in_flight) <= rig->now) {
		packet = take_first(&end->peer->in_flight);
		if (packet->outcome == DCCP_OUTCOME_ARRIVED)
			PROMISE(engine_receive(end->engine, packet->bytes, packet->message.length,
					       rig->now));
		packet->due = rig->now + rig->delay;
		STAILQ_INSERT_TAIL(&end->peer->reports, packet, link);
	}
	if (due_of(&end->reports) <= rig->now) {
		packet = take_first(&end->reports);
		if (end->wants_reports)
			tell(end, DCCP_EVENT_DELIVERY, packet->outcome, packet->message.tag);
		free(packet);
	}
	run(end);
}

void video_rig_pass(struct video_rig *rig, nanos span)
{
	nanos end = rig->now + span, next;

	while ((next = min_u64(next_work(&rig->sender), next_work(&rig->receiver))) <= end) {
		rig->now = max_u64(rig->now, next);
		work(&rig->sender);
		work(&rig->receiver);
	}
	rig->now = end;
}

/* ---- Life ---- */

static void open_end(struct video_end *end)
{
	STAILQ_INIT(&end->queues[0]);
	STAILQ_INIT(&end->queues[1]);
	STAILQ_INIT(&end->in_flight);
	STAILQ_INIT(&end->reports);
	engine_open(end->engine, end->rig->now);
}

static void close_end(struct video_end *end, bool has_failed)
{
	struct packet_line *lines[] = { &end->queues[0], &end->queues[1], &end->in_flight,
					&end->reports };

	engine_close(end->engine, has_failed, end->rig->now);
	for (size_t i = 0; i < ARRAY_SIZE(lines); i++)
		while (!STAILQ_EMPTY(lines[i]))
			free(take_first(lines[i]));
}

static void start_end(struct video_rig *rig, struct video_end *end, struct video_end *peer,
		      const struct engine_config *config)
{
	static const struct engine_driver driver = { .packet_size = packet_size,
						     .transmit = transmit,
						     .set_option = set_option,
						     .deliver = deliver,
						     .delivered = delivered };

	*end = (struct video_end){ .rig = rig,
				   .peer = peer,
				   .wants_reports = config->repair == CHOICE_ON };
	end->group = engine_group_new(config, &end->counters);
	PROMISE(end->group);
	end->engine = engine_new(end->group, &driver, end, 0);
	PROMISE(end->engine);
	open_end(end);
}

void video_rig_start(struct video_rig *rig, struct engine_config sender,
		     struct engine_config receiver)
{
	memset(rig, 0, offsetof(struct video_rig, input.bytes));
	rig->input_sent = rig->datagrams_sent = rig->frames_written = 0;
	rig->output.length = rig->output_count = 0;
	rig->rate = 100000000;
	rig->delay = 10 * MILLISECOND;
	rig->datagram_size = 1316;
	rig->now = 1000 * SECOND;
	sender.is_caller = !receiver.is_caller;
	start_end(rig, &rig->sender, &rig->receiver, &sender);
	start_end(rig, &rig->receiver, &rig->sender, &receiver);
}

void video_rig_reconnect(struct video_rig *rig, bool has_failed)
{
	close_end(&rig->sender, has_failed);
	close_end(&rig->receiver, has_failed);
	open_end(&rig->sender);
	open_end(&rig->receiver);
}

void video_rig_finish(struct video_rig *rig)
{
	struct video_end *ends[] = { &rig->sender, &rig->receiver };

	for (size_t i = 0; i < ARRAY_SIZE(ends) && ends[i]->engine; i++) {
		close_end(ends[i], false);
		engine_free(ends[i]->engine);
		engine_group_free(ends[i]->group);
		ends[i]->engine = NULL;
	}
}

/* ---- The source ---- */

void video_rig_send(struct video_rig *rig)
{
	static uint8_t datagram[RTP_BYTES + DATAGRAM_MAX] = { 0x80, 33 };
	size_t header = rig->uses_rtp ? RTP_BYTES : 0;

	while (rig->input_sent < rig->input.length) {
		size_t length = min_u64(rig->datagram_size, rig->input.length - rig->input_sent);

		memcpy(datagram + RTP_BYTES, rig->input.bytes + rig->input_sent, length);
		engine_queue(rig->sender.engine, datagram + RTP_BYTES - header,
			     (uint16_t)(header + length), rig->now);
		rig->input_sent += length;
		rig->datagrams_sent++;
	}
	run(&rig->sender);
}

void video_rig_write_frame(struct video_rig *rig, char kind, size_t size)
{
	static const uint8_t types[] = { H264, AAC };
	uint8_t head[] = { 0, 0, 1, kind == 'P' ? 0x41 : 0x01, 0x9a };
	uint64_t time = ++rig->frames_written * FRAME_TICKS;

	if (kind == 'I') {
		ts_put_pat(&rig->input, 1);
		ts_put_pmt(&rig->input, 0, 0, VIDEO, types, sizeof(types));
		put_be(head + 3, 2, 0x6588);
	}
	ts_put_pes(&rig->input, &(struct pes){ AUDIO, time, time, .filler = 100 });
	ts_put_pes(&rig->input, &(struct pes){ VIDEO, time, time, .has_clock = true, .head = head,
					       .head_length = sizeof(head), .filler = size });
}

void video_rig_play(struct video_rig *rig, const char *kinds, size_t size)
{
	for (; *kinds; kinds++) {
		video_rig_write_frame(rig, *kinds, size);
		video_rig_send(rig);
		video_rig_pass(rig, SECOND / 30);
	}
}

/* ---- The viewer ---- */

struct seen_frames {
	size_t packets[VIDEO_RIG_MAX_FRAMES + 1]; /* by number, from 1 */
	char kinds[VIDEO_RIG_MAX_FRAMES + 1];
};

static void count_frames(const struct ts_writer *stream, struct seen_frames *seen)
{
	size_t number = 0;

	*seen = (struct seen_frames){ 0 };
	for (size_t at = 0; at + TS_BYTES <= stream->length; at += TS_BYTES) {
		const uint8_t *packet = stream->bytes + at;

		PROMISE(packet[0] == 0x47);
		if (pid_of(packet) != VIDEO || !(packet[3] & 0x10))
			continue;
		if (packet[1] &
		    0x40) { /* its PCR is its time, and a slice follows the PES header */
			uint8_t unit = packet[5 + packet[4] + 19 + 3];

			number = (get_be(packet + 6, 6) >> 15) / FRAME_TICKS;
			PROMISE(number <= VIDEO_RIG_MAX_FRAMES);
			seen->kinds[number] = "b?PI"[unit >> 5 & 3];
		}
		seen->packets[number]++;
	}
}

void video_rig_judge(const struct video_rig *rig, struct video_verdict *verdict)
{
	static struct seen_frames sent, seen;
	uint8_t expected[TS_PIDS] = { 0 };

	*verdict = (struct video_verdict){ 0 };
	count_frames(&rig->input, &sent);
	count_frames(&rig->output, &seen);
	for (size_t number = 1; number <= rig->frames_written; number++) {
		char *mark = &verdict->frames[number - 1];

		*mark = seen.packets[number] ? 'x' : '.';
		if (seen.packets[number] == sent.packets[number])
			*mark = sent.kinds[number];
	}
	for (size_t at = 0; at + TS_BYTES <= rig->output.length; at += TS_BYTES) {
		const uint8_t *packet = rig->output.bytes + at;
		uint16_t pid = pid_of(packet);
		uint8_t counter = packet[3] & 0x10 ? packet[3] : packet[3] + 1;

		verdict->counter_errors += pid != NULL_PID && (counter - expected[pid]) & 0x0f;
		expected[pid] = packet[3] + 1;
		verdict->clocks += packet[3] & 0x20 && packet[4] > 0 && packet[5] & 0x10;
		verdict->audio_packets += pid == AUDIO;
		verdict->null_packets += pid == NULL_PID;
	}
}
