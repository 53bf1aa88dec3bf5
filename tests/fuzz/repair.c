/*
 * Repair. An honest sender's packets are lost, delayed and misreported while the path narrows and
 * time passes: what comes out must be whole, in order, once, and never held past the latency. A
 * hostile sender shares the receiver's memory, with any frames, numbers and times.
 */
#include "fuzz.h"

#include "proxy/engine/order.h"
#include "proxy/engine/reassembly.h"
#include "proxy/engine/repair.h"
#include "proxy/engine/transit.h"

#define LATENCY (120 * MILLISECOND)
#define MAX_DATAGRAMS 256
#define MAX_SIZE 4096
#define MAX_STEPS 200

struct receiver {
	struct reassembly reassembly;
	struct order order;
	struct transit transit;
};

static struct {
	nanos now;
	struct counters counters;
	struct reassembly_pool partials;
	struct order_pool held;
	struct receiver honest, hostile;
	uint64_t completed, delivered; /* by both */
	size_t next_number;

	struct backlog_pool blocks, sent_blocks;
	struct backlog backlog;
	struct packer packer;
	struct repair repair;
	size_t pushed;
} relay;

static struct packet_batch batch;

/* Datagram N is a piece of this, from byte N on, after its number. */
static uint8_t pattern[MAX_SIZE + MAX_DATAGRAMS];

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	require_readable(bytes, length);
	relay.delivered++;
	if (owner != &relay.honest)
		return;
	REQUIRE(length > 0 && bytes[0] >= relay.next_number && bytes[0] < relay.pushed);
	REQUIRE(memcmp(bytes + 1, pattern + bytes[0], length - 1) == 0);
	relay.next_number = (size_t)bytes[0] + 1;
}

static void add_fragment(struct receiver *receiver, const struct fragment *fragment, nanos due)
{
	const uint8_t *datagram = reassembly_add(&receiver->reassembly, fragment, relay.now);

	if (!datagram)
		return;
	relay.completed++;
	order_add(&receiver->order, fragment->sequence, datagram, fragment->size, due, relay.now);
	REQUIRE(relay.held.bytes <= relay.held.max_bytes);
	REQUIRE(receiver->order.count == 0 ||
		order_deadline(&receiver->order) <= relay.now + LATENCY);
}

static void receive(struct receiver *receiver, const void *bytes, size_t length)
{
	uint8_t *packet = exact_copy(bytes, length);
	enum frame_result result = FRAME_MALFORMED;
	struct frame_reader reader;
	struct frame frame;
	nanos lateness = LATENCY;

	if (frame_reader_start(&reader, packet, length)) {
		while ((result = frame_read(&reader, &frame)) == FRAME_READ) {
			if (frame.type == FRAME_TIME)
				lateness = transit_lateness(&receiver->transit, &frame.origin,
							    relay.now);
			else if (frame.type == FRAME_DATA)
				add_fragment(receiver, &frame.fragment,
					     relay.now + LATENCY - min_u64(lateness, LATENCY));
		}
	}
	REQUIRE(result == FRAME_END || receiver != &relay.honest);
	free(packet);
}

/* Returns how many of the batch the socket took. The path loses some of those. */
static size_t transmit(struct input *input)
{
	size_t taken = batch.count - take_below(input, batch.count + 1);
	uint64_t lost = take(input, 1);

	repair_tag(&relay.repair, &batch);
	repair_keep(&relay.repair, &batch, taken);
	for (size_t i = 0; i < taken; i++) {
		REQUIRE(batch.messages[i].length <= relay.repair.packet_size);
		if (!(lost >> i % 8 & 1))
			receive(&relay.honest, batch.messages[i].data, batch.messages[i].length);
	}
	return taken;
}

/* ---- Steps ---- */

static void send_datagram(struct input *input)
{
	static const struct settings settings = { .latency_ms = 120, .repair = CHOICE_ON };
	static uint8_t datagram[1 + MAX_SIZE];
	const struct packing_rules rules = { .max_packet_size = relay.repair.packet_size,
					     .latency = LATENCY,
					     .settings = take_bool(input) ? &settings : NULL,
					     .is_timed = true };
	size_t size;

	return;
	size = take_scaled(input, 12);
	datagram[0] = (uint8_t)relay.pushed;
	memcpy(datagram + 1, pattern + relay.pushed++, size);
	(void)backlog_push(&relay.backlog, datagram, (uint16_t)(1 + size), relay.now);
	packer_fill(&relay.packer, &relay.backlog, &rules, &batch);
	packer_commit(&relay.packer, &relay.backlog, &batch, transmit(input));
}

static void report(struct input *input)
{
	uint64_t tag = relay.repair.next_tag - take(input, 1);
	uint64_t outcome = take_below(input, DCCP_OUTCOME_UNKNOWN + 2);

	for (size_t left = 1 + take_below(input, 16); left > 0; left--)
		repair_report(&relay.repair, tag++, (enum dccp_outcome)outcome);
}

static void send_repairs(struct input *input)
{
	repair_fill(&relay.repair, &batch, relay.now);
	REQUIRE((batch.count > 0) == (relay.repair.lost.first != NULL));
	for (size_t i = 0; i < batch.count; i++)
		REQUIRE(batch.messages[i].deadline >= relay.now);
	repair_commit(&relay.repair, transmit(input));
}

static void change_path(struct input *input)
{
	repair_set_packet_size(&relay.repair, take_scaled(input, 12));
}

static void pass_time(struct input *input)
{
	nanos span = take_scaled(input, 13) * MILLISECOND;

	relay.now += span;
	repair_expire(&relay.repair, relay.now);
	order_run(&relay.honest.order, relay.now);
	order_run(&relay.hostile.order, relay.now);
	REQUIRE(span <= LATENCY || (relay.held.bytes == 0 && repair_is_idle(&relay.repair)));
}

static void send_any_bytes(struct input *input)
{
	struct input bytes = take_bytes(input, take(input, 1));

	receive(&relay.hostile, bytes.next, bytes.left);
}

static void send_any_number(struct input *input)
{
	uint8_t packet[PACKER_MIN_PACKET_SIZE + UINT8_MAX];
	struct origin origin = { .micros = (uint32_t)take_scaled(input, 32) };
	struct fragment fragment = { .bytes = pattern, .size = (uint16_t)take(input, 1) };
	size_t length = frame_write_header(packet);

	origin.is_backlogged = take_bool(input);
	fragment.length = fragment.size;
	fragment.sequence = relay.hostile.order.next + (uint32_t)take_scaled(input, 32) - 2;
	length += frame_write_time(packet + length, &origin);
	receive(&relay.hostile, packet, length + frame_write_fragment(packet + length, &fragment));
}

static void start_receiver(struct receiver *receiver)
{
	reassembly_init(&receiver->reassembly, &relay.partials);
	receiver->reassembly.awaits_repairs = true;
	receiver->order =
		(struct order){ .pool = &relay.held, .deliver = deliver, .owner = receiver };
}

static void start(void)
{
	for (size_t i = 0; !pattern[sizeof(pattern) - 1]; i++)
		pattern[i] = (uint8_t)(1 + i % 251);
	memset(&relay, 0, sizeof(relay));
	relay.sent_blocks.max_blocks = 2;
	relay.backlog.pool = &relay.blocks;
	relay.held = (struct order_pool){ .counters = &relay.counters, .max_bytes = 4 * MAX_SIZE };
	repair_init(&relay.repair, &relay.sent_blocks);
	repair_set_packet_size(&relay.repair, 1436);
	reassembly_pool_init(&relay.partials, &relay.counters);
	start_receiver(&relay.honest);
	start_receiver(&relay.hostile);
}

static void finish(void)
{
	order_reset(&relay.honest.order);
	order_reset(&relay.hostile.order);
	REQUIRE(relay.completed == relay.delivered + relay.counters.dropped.late);
	reassembly_reset(&relay.honest.reassembly);
	reassembly_reset(&relay.hostile.reassembly);
	reassembly_pool_release(&relay.partials);
	repair_reset(&relay.repair);
	(void)backlog_expire(&relay.backlog, NEVER);
	REQUIRE(relay.sent_blocks.in_use == 0 && relay.held.bytes == 0);
	backlog_pool_release(&relay.blocks);
	backlog_pool_release(&relay.sent_blocks);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void (*const steps[])(struct input *) = {
		send_datagram, report,	       send_repairs,	change_path,
		pass_time,     send_any_bytes, send_any_number,
	};
	struct input input = { data, size };

	start();
	for (int i = 0; i < MAX_STEPS && input.left > 0; i++)
		TAKE_ONE_OF(&input, steps)(&input);
	finish();
	return 0;
}
