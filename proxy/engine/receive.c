/* From packets to datagrams: frames, then reassembly, then order. */
#include "proxy/engine/engine_internal.h"

#include "common/macros.h"

void receive_deliver(void *owner, const uint8_t *bytes, size_t length)
{
	struct engine *engine = owner;

	engine->has_delivered = true;
	engine->driver->deliver(engine->owner, bytes, length);
}

void receive_end_run(struct engine *engine, nanos now)
{
	if (!engine->has_delivered)
		return;
	engine->has_delivered = false;
	engine->driver->delivered(engine->owner, now);
}

static void take_fragment(struct engine *engine, const struct fragment *fragment, nanos due,
			  nanos now)
{
	const uint8_t *datagram = reassembly_add(&engine->reassembly, fragment, now);

	if (!datagram)
		memory_trim(engine, MEMORY_PARTIALS, now);
	else if (engine->reassembly.awaits_repairs)
		order_add(&engine->order, fragment->sequence, datagram, fragment->size, due, now);
	else
		order_bypass(&engine->order, fragment->sequence, datagram, fragment->size);
}

/* Returns when the packet's datagrams have used up their latency. */
static nanos take_time(struct engine *engine, const struct origin *origin, nanos now)
{
	struct session *session = &engine->session;
	nanos lateness = transit_lateness(&session->transit, origin, now);
	nanos due = now + session->receive_latency - min_u64(lateness, session->receive_latency);

	engine->reassembly.awaits_repairs = true;
	if (session->peer_start_end == 0)
		session->peer_start_end = engine_start_end(session->receive_latency, now);
	/* A connection that is overloaded from its start may never show the path's own delay. */
	if (origin->is_expiring)
		return now;
	return origin->is_starting ? max_u64(due, session->peer_start_end) : due;
}

bool engine_receive(struct engine *engine, const uint8_t *packet, size_t length, nanos now)
{
	struct frame_reader reader;
	enum frame_result result;
	struct frame frame;
	nanos due = now;

	if (engine->group->config.is_plain) {
		receive_deliver(engine, packet, length);
		return true;
	}
	if (!frame_reader_start(&reader, packet, length))
		return false;
	engine->session.heard_peer = true;
	while ((result = frame_read(&reader, &frame)) == FRAME_READ) {
		if (frame.type == FRAME_DATA)
			take_fragment(engine, &frame.fragment, due, now);
		else if (frame.type == FRAME_TIME)
			due = take_time(engine, &frame.origin, now);
		else
			agreement_take(engine, &frame.settings);
	}
	return result == FRAME_END;
}
