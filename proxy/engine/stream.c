#include "proxy/engine/engine_internal.h"

#include "common/macros.h"

/* The most datagrams of a file that are under way: 2.7 MB, or 215 Mbit/s at 100 ms. */
#define FILE_WINDOW 2048
#define MARK_INTERVAL (200 * MILLISECOND)
/* How long a MARK waits for datagrams that it may have overtaken. */
#define REORDERING_WAIT (100 * MILLISECOND)

static uint32_t distance(uint32_t from, uint32_t to)
{
	return to - from > INT32_MAX ? 0 : to - from;
}

/* Small enough that memory_trim() leaves a file alone. */
static size_t window(const struct engine *engine)
{
	return min_u64(FILE_WINDOW, engine->group->config.max_memory / 6 / FILE_DATAGRAM_SIZE);
}

static bool is_agreed(const struct engine *engine)
{
	return engine->session.heard_settings ||
	       (engine->session.is_open && engine->group->config.is_plain);
}

/* ---- Sending ---- */

void stream_follow_agreement(struct engine *engine)
{
	if (!engine->stream.is_file)
		return;
	engine->latency = FILE_LATENCY;
	if (is_agreed(engine))
		agreement_repair_unless_refused(engine);
}

void engine_carry_file(struct engine *engine)
{
	engine->stream.is_file = true;
	stream_follow_agreement(engine);
}

void engine_queue_file(struct engine *engine, const uint8_t *bytes, uint16_t length, nanos now)
{
	engine->session.stream.queued++;
	engine_queue(engine, bytes, length, now);
}

void engine_end_stream(struct engine *engine, bool is_broken)
{
	engine->stream.is_ending = true;
	engine->stream.is_broken |= is_broken;
	engine->session.stream.next_mark = 0;
}

enum dccp_outcome stream_outcome(const struct engine *engine, enum dccp_outcome outcome)
{
	return engine->stream.is_file && outcome != DCCP_OUTCOME_ARRIVED ? DCCP_OUTCOME_LOST
									 : outcome;
}

static size_t room_to_send(const struct engine *engine)
{
	const struct stream_session *stream = &engine->session.stream;

	if (!engine->stream.is_file || !is_agreed(engine))
		return 0;
	if (stream->peer_confirms)
		return min_u64(distance(stream->queued, stream->limit), window(engine));
	return engine_status(engine).has_backlog ? 0 : window(engine) / 4;
}

static bool is_settled(const struct engine *engine)
{
	struct engine_status status = engine_status(engine);

	return !status.has_backlog && !status.may_repair;
}

static bool has_lost_some(const struct engine *engine)
{
	return engine->stream.is_broken || engine->session.dropped_waiting > 0;
}

static enum stream_fate fate_of_sent(const struct engine *engine)
{
	const struct stream_session *stream = &engine->session.stream;

	if (!engine->stream.is_ending || !is_agreed(engine))
		return STREAM_GOES_ON;
	if (stream->peer_confirms)
		return stream->confirmed_by_peer;
	if (!is_settled(engine))
		return STREAM_GOES_ON;
	return has_lost_some(engine) ? STREAM_BROKEN : STREAM_UNCONFIRMED;
}

static bool may_transmit(const struct engine *engine)
{
	const struct session *session = &engine->session;

	/* Anything between two fragments would be what the second is joined to. */
	return session->is_open && !session->is_blocked && engine->backlog.first_sent == 0;
}

static nanos mark_time(const struct engine *engine)
{
	const struct engine_config *config = &engine->group->config;
	const struct stream_session *stream = &engine->session.stream;
	bool waits = engine->stream.is_ending ? stream->confirmed_by_peer == STREAM_GOES_ON
					      : engine->stream.is_file && room_to_send(engine) == 0;
	bool may_ask = is_agreed(engine) ? stream->peer_confirms
					 : config->is_caller && engine->stream.is_ending;

	return waits && may_ask && may_transmit(engine) && is_settled(engine) ? stream->next_mark
									      : NEVER;
}

void stream_take_receipt(struct engine *engine, const struct receipt *receipt)
{
	struct stream_session *stream = &engine->session.stream;

	if (distance(stream->limit, receipt->limit) > 0) {
		stream->limit = receipt->limit;
		stream->next_mark = 0;
	}
	if (receipt->is_final && engine->stream.is_ending)
		stream->confirmed_by_peer = receipt->is_broken ? STREAM_BROKEN : STREAM_WHOLE;
}

/* ---- Receiving ---- */

void stream_take_mark(struct engine *engine, const struct mark *mark, nanos now)
{
	struct stream_session *stream = &engine->session.stream;

	stream->takes_file |= mark->is_file;
	stream->owes_receipt = true;
	if (stream->mark.is_end || distance(mark->count, stream->mark.count) > 0)
		return;
	if (stream->mark_due == 0 || mark->count != stream->mark.count)
		stream->mark_due = now + REORDERING_WAIT;
	stream->mark = *mark;
}

void stream_count_ordered(struct engine *engine)
{
	struct stream_session *stream = &engine->session.stream;

	stream->in_order += engine->order.next == stream->in_order + 1;
}

static void pass_mark(struct engine *engine, nanos now)
{
	struct stream_session *stream = &engine->session.stream;
	uint32_t count = stream->mark.count;

	if (stream->mark_due == 0 ||
	    (now < stream->mark_due && distance(stream->in_order, count) > 0))
		return;
	stream->mark_due = 0;
	order_skip_to(&engine->order, count);
	if (stream->mark.is_end)
		withhold_finish(engine, engine->withholder.next_sequence != count);
	receive_run(engine, now);
	if (stream->mark.is_end) /* no later datagram will show that these are missing */
		engine->group->counters->dropped.missing +=
			distance((uint32_t)engine->reassembly.next, count);
}

static enum stream_fate fate_of_received(const struct engine *engine)
{
	const struct stream_session *stream = &engine->session.stream;

	if (!stream->mark.is_end || stream->mark_due != 0 || engine_status(engine).awaits_gap)
		return STREAM_GOES_ON;
	return stream->mark.is_broken || stream->in_order != stream->mark.count ? STREAM_BROKEN
										: STREAM_WHOLE;
}

void engine_confirm(struct engine *engine, bool is_whole)
{
	engine->session.stream.confirmed = is_whole ? STREAM_WHOLE : STREAM_BROKEN;
	engine->session.stream.owes_receipt = true;
}

/* A small step waits for the next MARK, unless the sender is about to run dry. */
static void grant_room(struct engine *engine)
{
	struct stream_session *stream = &engine->session.stream;
	size_t room = window(engine);
	uint32_t step;

	if (engine->driver->room)
		room = min_u64(room, engine->driver->room(engine->owner));
	step = distance(stream->granted, engine->order.next + (uint32_t)room);
	if (step == 0 || (step < room / 8 && !stream->owes_receipt))
		return;
	stream->granted += step;
	stream->owes_receipt = true;
}

/* ---- Both ---- */

/* One that is refused or lost is made up for by the next MARK. */
static void transmit(struct engine *engine, bool has_mark, nanos now)
{
	struct stream_session *stream = &engine->session.stream;
	const struct settings settings = agreement_own(engine);
	const struct mark mark = { .count = engine->session.packer.next_sequence,
				   .is_file = engine->stream.is_file,
				   .is_end = engine->stream.is_ending,
				   .is_broken = has_lost_some(engine) };
	const struct receipt receipt = { .limit = stream->granted,
					 .is_final = stream->confirmed != STREAM_GOES_ON,
					 .is_broken = stream->confirmed == STREAM_BROKEN };
	uint8_t *bytes = engine->group->batch.bytes;
	struct dccp_message packet = { .data = bytes,
				       .length = frame_write_header(bytes),
				       .deadline = now + SECOND };

	if (!is_agreed(engine) && engine->group->config.is_caller)
		packet.length += frame_write_settings(bytes + packet.length, &settings);
	if (has_mark) {
		packet.length += frame_write_mark(bytes + packet.length, &mark);
		stream->next_mark = now + MARK_INTERVAL;
	}
	if (stream->owes_receipt)
		packet.length += frame_write_receipt(bytes + packet.length, &receipt);
	stream->owes_receipt = false;
	engine_skip_packet(engine);
	engine->group->counters->packets_out += engine->driver->transmit(engine->owner, &packet, 1);
}

struct stream_status engine_stream(const struct engine *engine)
{
	return (struct stream_status){
		.is_agreed = is_agreed(engine),
		.room = room_to_send(engine),
		.sent = fate_of_sent(engine),
		.takes_file = engine->session.stream.takes_file,
		.received = fate_of_received(engine),
	};
}

static void tell_driver(struct engine *engine)
{
	struct stream_status *told = &engine->session.stream.told, is = engine_stream(engine);

	if (is.is_agreed == told->is_agreed && is.room == told->room && is.sent == told->sent &&
	    is.takes_file == told->takes_file && is.received == told->received)
		return;
	*told = is;
	if (engine->driver->stream_moved)
		engine->driver->stream_moved(engine->owner);
}

void stream_run(struct engine *engine, nanos now)
{
	struct stream_session *stream = &engine->session.stream;
	bool has_mark = mark_time(engine) <= now;

	pass_mark(engine, now);
	if (stream->takes_file)
		grant_room(engine);
	if (has_mark || (stream->owes_receipt && may_transmit(engine)))
		transmit(engine, has_mark, now);
	tell_driver(engine);
}

nanos stream_deadline(const struct engine *engine)
{
	nanos mark_due = engine->session.stream.mark_due;

	return min_u64(mark_time(engine), mark_due ? mark_due : NEVER);
}
