#include "tests/unit/engine_rig.h"

#include "common/bytes.h"
#include "common/macros.h"
#include "tests/unit/promise.h"

#include <string.h>

#define NUMBER_SIZE 2

/* Datagram N is its number, and then a piece of this from byte N on. */
static uint8_t pattern[DATAGRAM_MAX + RIG_MAX_DATAGRAMS];

static uint64_t choose(struct engine_rig *rig, uint64_t limit)
{
	return limit > 1 ? rig->choose(rig->context, limit) : 0;
}

static bool strikes(struct engine_rig *rig, unsigned percent)
{
	return percent > 0 && 99 - choose(rig, 100) < percent;
}

/* ---- The link ---- */

static struct passage *add_passage(struct rig_end *to, nanos delay)
{
	struct engine_rig *rig = to->rig;
	struct passage *passage = &to->inbound[to->inbound_count];

	if (to->inbound_count == RIG_MAX_IN_FLIGHT)
		return NULL;
	to->inbound_count++;
	*passage = (struct passage){ .due = rig->now + delay + rig->jitter * choose(rig, 16) / 15 };
	return passage;
}

static bool forward(struct rig_end *from, const struct dccp_message *packet)
{
	struct passage *passage = add_passage(from->peer, from->rig->delay);

	if (!passage)
		return false;
	passage->bytes = malloc(packet->length); /* exactly, so that ASan sees a read past it */
	PROMISE(passage->bytes);
	memcpy(passage->bytes, packet->data, packet->length);
	passage->length = packet->length;
	return true;
}

static void carry(struct rig_end *from, const struct dccp_message *packet)
{
	struct engine_rig *rig = from->rig;
	bool arrives = !strikes(rig, rig->loss) && forward(from, packet);
	uint64_t outcome = arrives ? DCCP_OUTCOME_ARRIVED : DCCP_OUTCOME_LOST;
	struct passage *passage;

	if (strikes(rig, rig->repeats))
		(void)forward(from, packet);
	if (strikes(rig, rig->lies))
		outcome = choose(rig, DCCP_OUTCOME_UNKNOWN + 2);
	passage = from->wants_reports ? add_passage(from, 2 * rig->delay) : NULL;
	if (passage)
		passage->report = (struct dccp_event){ DCCP_EVENT_DELIVERY, outcome, packet->tag };
}

/* Calls `note` for each fragment of a packet from an engine, which must be well formed. */
static void read_fragments(struct rig_end *end, const void *packet, size_t length,
			   void (*note)(struct rig_end *end, const struct fragment *fragment))
{
	struct frame_reader reader;
	enum frame_result result;
	struct frame frame;

	PROMISE(frame_reader_start(&reader, packet, length));
	while ((result = frame_read(&reader, &frame)) == FRAME_READ)
		if (frame.type == FRAME_DATA)
			note(end, &frame.fragment);
	PROMISE(result == FRAME_END);
}

static void note_sent(struct rig_end *end, const struct fragment *fragment)
{
	if (fragment->sequence < end->next_to_finish ||
	    fragment->offset + fragment->length < fragment->size)
		return;
	end->next_to_finish = fragment->sequence + 1;
	end->wholly_sent++;
}

static void note_seen(struct rig_end *end, const struct fragment *fragment)
{
	end->next_unseen = (uint32_t)max_u64(end->next_unseen, fragment->sequence + 1);
}

/* ---- The engines' driver ---- */

static size_t packet_size(void *owner)
{
	return ((struct rig_end *)owner)->packet_size;
}

static size_t transmit(void *owner, const struct dccp_message *packets, size_t count)
{
	struct rig_end *end = owner;
	size_t taken = min_u64(count, end->room), bytes = 0;

	PROMISE(end->rig->is_open && count > 0 && count <= DCCP_BATCH);
	end->room -= taken;
	for (size_t i = 0; i < taken; i++) {
		bytes += packets[i].length;
		PROMISE(packets[i].length <= end->packet_size && bytes <= ENGINE_BATCH_BYTES);
		read_fragments(end, packets[i].data, packets[i].length, note_sent);
		carry(end, &packets[i]);
	}
	return taken;
}

static bool set_option(void *owner, enum dccp_option option, int64_t value)
{
	if (option == DCCP_OPT_EVENTS)
		((struct rig_end *)owner)->wants_reports = value != 0;
	return true;
}

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct rig_end *end = owner, *sender = end->peer;
	size_t number;

	end->delivered++;
	end->owes_end_of_run = true;
	if (length < NUMBER_SIZE)
		return;
	number = get_be(bytes, NUMBER_SIZE);
	PROMISE(number < sender->queued && length == sender->sizes[number]);
	PROMISE(memcmp(bytes + NUMBER_SIZE, pattern + number, length - NUMBER_SIZE) == 0);
	PROMISE(!sender->arrived[number]);
	PROMISE(!end->rig->is_ordered || number >= end->next_in_order);
	sender->arrived[number] = true;
	end->next_in_order = number + 1;
}

static void delivered(void *owner, nanos now)
{
	struct rig_end *end = owner;

	PROMISE(end->owes_end_of_run && now == end->rig->now);
	end->owes_end_of_run = false;
}

static void identified(void *owner, uint64_t flow_id)
{
	struct rig_end *end = owner;

	PROMISE(!end->owes_end_of_run);
	end->heard_flow_id = flow_id;
}

static void run(struct rig_end *end)
{
	engine_run(end->engine, end->rig->now);
	PROMISE(!end->owes_end_of_run);
	PROMISE(engine_deadline(end->engine) > end->rig->now);
}

/* ---- Steps ---- */

static void start_end(struct engine_rig *rig, struct rig_end *end, struct rig_end *peer,
		      const struct engine_config *config)
{
	static const struct engine_driver driver = {
		.packet_size = packet_size,
		.transmit = transmit,
		.set_option = set_option,
		.deliver = deliver,
		.delivered = delivered,
		.identified = identified,
	};

	end->rig = rig;
	end->peer = peer;
	end->packet_size = 1436;
	end->room = SIZE_MAX;
	end->group = engine_group_new(config, &end->counters);
	PROMISE(end->group);
	end->engine = engine_new(end->group, &driver, end, config->is_caller ? RIG_FLOW_ID : 0);
	PROMISE(end->engine);
}

void rig_start(struct engine_rig *rig, struct engine_config caller, struct engine_config listener)
{
	for (size_t i = 0; !pattern[sizeof(pattern) - 1]; i++)
		pattern[i] = (uint8_t)(1 + i % 251);
	caller.is_caller = true;
	rig->now = 1000 * SECOND;
	rig->is_ordered = caller.repair == CHOICE_ON;
	rig->caller.wants_reports = caller.repair == CHOICE_ON;
	rig->listener.wants_reports = listener.repair == CHOICE_ON;
	start_end(rig, &rig->caller, &rig->listener, &caller);
	start_end(rig, &rig->listener, &rig->caller, &listener);
}

void rig_connect(struct engine_rig *rig)
{
	rig->is_open = true;
	engine_open(rig->caller.engine, rig->now);
	engine_open(rig->listener.engine, rig->now);
	run(&rig->caller);
	run(&rig->listener);
}

static void close_end(struct rig_end *end, bool has_failed)
{
	engine_close(end->engine, has_failed, end->rig->now);
	while (end->inbound_count > 0)
		free(end->inbound[--end->inbound_count].bytes);
	end->numbered += end->next_unseen;
	end->next_unseen = end->next_to_finish = 0;
	run(end);
}

void rig_disconnect(struct engine_rig *rig, bool has_failed)
{
	rig->is_open = false;
	close_end(&rig->caller, has_failed);
	close_end(&rig->listener, has_failed);
}

void rig_send(struct rig_end *end, uint16_t size)
{
	static uint8_t datagram[NUMBER_SIZE + DATAGRAM_MAX];

	if (end->queued == RIG_MAX_DATAGRAMS)
		return;
	put_be(datagram, NUMBER_SIZE, end->queued);
	memcpy(datagram + NUMBER_SIZE, pattern + end->queued, size);
	end->sizes[end->queued++] = size;
	engine_queue(end->engine, datagram, size, end->rig->now);
	run(end);
}

void rig_set_room(struct rig_end *end, size_t packets)
{
	end->room = packets;
	engine_resume(end->engine);
	run(end);
}

static nanos next_work(const struct rig_end *end)
{
	nanos next = engine_deadline(end->engine);

	for (size_t i = 0; i < end->inbound_count; i++)
		next = min_u64(next, end->inbound[i].due);
	return next;
}

static void work(struct rig_end *end)
{
	nanos now = end->rig->now;
	size_t kept = 0;

	if (next_work(end) > now)
		return;
	for (size_t i = 0; i < end->inbound_count; i++) {
		struct passage passage = end->inbound[i];

		if (passage.due > now) {
			end->inbound[kept++] = passage;
		} else if (passage.bytes) {
			read_fragments(end, passage.bytes, passage.length, note_seen);
			PROMISE(engine_receive(end->engine, passage.bytes, passage.length, now));
			free(passage.bytes);
		} else {
			engine_event(end->engine, &passage.report, now);
		}
	}
	end->inbound_count = kept;
	run(end);
}

void rig_pass(struct engine_rig *rig, nanos span)
{
	nanos end = rig->now + span, next;

	while ((next = min_u64(next_work(&rig->caller), next_work(&rig->listener))) <= end) {
		rig->now = max_u64(rig->now, next);
		work(&rig->caller);
		work(&rig->listener);
	}
	rig->now = end;
}

/* Below 2^bits, with each order of magnitude as likely as the next. */
static uint64_t choose_scaled(struct engine_rig *rig, unsigned bits)
{
	return choose(rig, UINT64_C(2) << choose(rig, bits));
}

static void reconnect(struct engine_rig *rig)
{
	if (rig->is_open)
		rig_disconnect(rig, choose(rig, 2));
	engine_opening(rig->caller.engine, rig->now);
	if (choose(rig, 4) < 3)
		rig_connect(rig);
}

void rig_step(struct engine_rig *rig)
{
	struct rig_end *end = choose(rig, 4) == 3 ? &rig->listener : &rig->caller;
	uint64_t step = choose(rig, 64);

	if (step < 36)
		rig_send(end, (uint16_t)choose_scaled(rig, 16));
	else if (step < 54)
		rig_pass(rig, choose_scaled(rig, 10) * MILLISECOND);
	else if (step < 60)
		rig_set_room(end, choose_scaled(rig, 10));
	else if (step < 63)
		end->packet_size =
			choose(rig, 16) == 15 ? choose(rig, 64) : 200 + choose_scaled(rig, 14);
	else
		reconnect(rig);
}

static void check_counts(const struct rig_end *end)
{
	const struct counters *counters = &end->counters;

	PROMISE(end->queued ==
		end->wholly_sent + counters->dropped.expired + counters->dropped.backlog_full +
			counters->dropped.no_connection + counters->dropped.too_large);
	PROMISE(end->numbered == end->delivered + counters->dropped.missing +
					 counters->dropped.incomplete + counters->dropped.late);
}

void rig_finish(struct engine_rig *rig, bool checks_counts)
{
	struct rig_end *ends[] = { &rig->caller, &rig->listener };

	rig_disconnect(rig, false);
	for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
		engine_free(ends[i]->engine);
		engine_group_free(ends[i]->group);
		if (checks_counts)
			check_counts(ends[i]);
	}
}
