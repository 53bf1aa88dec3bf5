/* Streams that end, and files, between two engines on a path that loses what a test chooses. */
#include "proxy/engine/engine.h"

#include "common/bytes.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define STEP (10 * MILLISECOND)
#define MAX_UNDER_WAY 8192
#define NONE UINT32_MAX

struct packet {
	uint8_t bytes[1400];
	size_t length;
	uint64_t tag;
};

static struct end {
	struct counters counters;
	struct engine_group *group;
	struct engine *engine;
	struct packet sent[MAX_UNDER_WAY];
	size_t sent_count;
} sender, receiver;

static struct path {
	nanos now;
	unsigned lose_every, packets;
	enum dccp_outcome outcome; /* of a lost packet */
	uint32_t doomed;	   /* a datagram that never arrives */
	bool is_old;		   /* the receiver's SETTINGS lack the flag */
	uint32_t queued, delivered, misplaced;
	size_t room;
} path;

static size_t packet_size(void *owner)
{
	(void)owner;
	return sizeof(sender.sent[0].bytes);
}

static size_t transmit(void *owner, const struct dccp_message *packets, size_t count)
{
	struct end *end = owner;

	assert_true(end->sent_count + count <= MAX_UNDER_WAY);
	for (size_t i = 0; i < count; i++) {
		struct packet *packet = &end->sent[end->sent_count++];

		memcpy(packet->bytes, packets[i].data, packets[i].length);
		packet->length = packets[i].length;
		packet->tag = packets[i].tag;
	}
	return count;
}

static bool set_option(void *owner, enum dccp_option option, int64_t value)
{
	(void)owner, (void)option, (void)value;
	return true;
}

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	(void)owner, (void)length;
	assert_true(path.room-- > 0);
	path.misplaced += get_be(bytes, 4) != path.delivered++;
}

static void delivered(void *owner, nanos now)
{
	(void)owner, (void)now;
}

static size_t room(void *owner)
{
	(void)owner;
	return path.room;
}

static void open_end(struct end *end, struct engine_config config)
{
	static const struct engine_driver driver = { .packet_size = packet_size,
						     .transmit = transmit,
						     .set_option = set_option,
						     .deliver = deliver,
						     .delivered = delivered,
						     .room = room };

	engine_free(end->engine);
	engine_group_free(end->group);
	memset(end, 0, sizeof(*end));
	end->group = engine_group_new(&config, &end->counters);
	end->engine = engine_new(end->group, &driver, end, 0);
	engine_open(end->engine, path.now);
}

static void start(struct engine_config sending, struct engine_config receiving)
{
	path = (struct path){
		.now = SECOND, .outcome = DCCP_OUTCOME_LOST, .doomed = NONE, .room = SIZE_MAX
	};
	receiving.is_caller = !sending.is_caller;
	open_end(&sender, sending);
	open_end(&receiver, receiving);
}

static bool is_lost(const struct packet *packet)
{
	struct frame_reader reader;
	struct frame frame;

	assert_true(frame_reader_start(&reader, packet->bytes, packet->length));
	while (frame_read(&reader, &frame) == FRAME_READ)
		if (frame.type == FRAME_DATA && frame.fragment.sequence == path.doomed)
			return true;
	return path.lose_every && ++path.packets % path.lose_every == 0;
}

static void cross(struct end *from, struct end *to)
{
	for (size_t i = 0; i < from->sent_count; i++) {
		struct packet *packet = &from->sent[i];
		struct dccp_event report = { DCCP_EVENT_DELIVERY, path.outcome, packet->tag };

		if (path.is_old && packet->bytes[1] == FRAME_SETTINGS)
			packet->bytes[2] &= (uint8_t)~0x08;
		if (!is_lost(packet)) {
			assert_true(engine_receive(to->engine, packet->bytes, packet->length,
						   path.now));
			report.value = DCCP_OUTCOME_ARRIVED;
		}
		engine_event(from->engine, &report, path.now);
	}
	from->sent_count = 0;
}

static void step(void)
{
	enum stream_fate received = engine_stream(receiver.engine).received;

	path.now += STEP;
	if (received != STREAM_GOES_ON)
		engine_confirm(receiver.engine, received == STREAM_WHOLE);
	engine_run(sender.engine, path.now);
	cross(&sender, &receiver);
	engine_run(receiver.engine, path.now);
	cross(&receiver, &sender);
}

static void queue(void (*how)(struct engine *, const uint8_t *, uint16_t, nanos))
{
	uint8_t bytes[FILE_DATAGRAM_SIZE] = { 0 };

	put_be(bytes, 4, path.queued++);
	how(sender.engine, bytes, sizeof(bytes), path.now);
}

static void send_file(uint32_t count, nanos span)
{
	engine_carry_file(sender.engine);
	for (nanos end = path.now + span; path.queued < count && path.now < end; step())
		while (path.queued < count && engine_stream(sender.engine).room > 0)
			queue(engine_queue_file);
}

static enum stream_fate finish(void)
{
	engine_end_stream(sender.engine, false);
	for (int i = 0; i < 1000 && engine_stream(sender.engine).sent == STREAM_GOES_ON; i++)
		step();
	return engine_stream(sender.engine).sent;
}

static void a_file_survives_every_kind_of_loss(void **state)
{
	(void)state;
	for (int outcome = DCCP_OUTCOME_LOST; outcome <= DCCP_OUTCOME_UNKNOWN; outcome++) {
		start((struct engine_config){ .is_caller = outcome % 2, .latency_ms = 1 },
		      (struct engine_config){ .latency_ms = 1, .plays_out = outcome > 3 });
		path.lose_every = 3;
		path.outcome = outcome;
		send_file(5000, 60 * SECOND);
		assert_int_equal(finish(), STREAM_WHOLE);
		assert_int_equal(path.delivered, 5000);
		assert_int_equal(path.misplaced, 0);
	}
}

static void a_full_output_holds_a_file_back_for_any_time(void **state)
{
	(void)state;
	start((struct engine_config){ .is_caller = true }, (struct engine_config){ 0 });
	path.room = 100;
	send_file(300, 100 * SECOND);
	assert_int_equal(path.queued, 100);
	path.room = 200;
	send_file(300, SECOND);
	assert_int_equal(finish(), STREAM_WHOLE);
	assert_int_equal(path.delivered, 300);
}

static void without_repair_a_file_ends_broken_and_does_not_hang(void **state)
{
	(void)state;
	start((struct engine_config){ .is_caller = true, .repair = CHOICE_OFF },
	      (struct engine_config){ 0 });
	path.lose_every = 3;
	send_file(5000, 60 * SECOND);
	assert_int_equal(path.queued, 5000);
	assert_int_equal(finish(), STREAM_BROKEN);
}

static void both_ends_learn_that_the_last_datagram_was_lost(void **state)
{
	(void)state;
	for (enum choice repair = CHOICE_OFF; repair <= CHOICE_ON; repair++) {
		start((struct engine_config){ .is_caller = true, .repair = repair },
		      (struct engine_config){ 0 });
		path.doomed = 2;
		for (int i = 0; i < 3; i++)
			queue(engine_queue);
		assert_int_equal(finish(), STREAM_BROKEN);
		assert_int_equal(engine_stream(receiver.engine).received, STREAM_BROKEN);
		assert_int_equal(receiver.counters.dropped.missing, 1);
	}
}

static void an_empty_stream_is_whole(void **state)
{
	(void)state;
	start((struct engine_config){ .is_caller = true }, (struct engine_config){ 0 });
	assert_int_equal(finish(), STREAM_WHOLE);
}

static void an_older_peer_gets_the_file_and_confirms_nothing(void **state)
{
	(void)state;
	start((struct engine_config){ .is_caller = true }, (struct engine_config){ 0 });
	path.is_old = true;
	path.lose_every = 7;
	send_file(3000, 60 * SECOND);
	assert_int_equal(finish(), STREAM_UNCONFIRMED);
	assert_int_equal(path.delivered, 3000);
	assert_int_equal(path.misplaced, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_file_survives_every_kind_of_loss),
		cmocka_unit_test(a_full_output_holds_a_file_back_for_any_time),
		cmocka_unit_test(without_repair_a_file_ends_broken_and_does_not_hang),
		cmocka_unit_test(both_ends_learn_that_the_last_datagram_was_lost),
		cmocka_unit_test(an_empty_stream_is_whole),
		cmocka_unit_test(an_older_peer_gets_the_file_and_confirms_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
