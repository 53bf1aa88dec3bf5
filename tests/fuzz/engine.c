/*
 * The whole relay engine. Two honest engines talk over a hostile link, and the rig checks what they
 * promise. A stranger shares the listener's memory, and sends any bytes, frames and reports.
 */
#include "fuzz.h"

#include "tests/unit/engine_rig.h"

#define MAX_STEPS 200

static struct engine_rig rig;
static struct engine *stranger;
static bool has_stranger_spoken; /* its drops would be in the listener's counters */

static uint64_t choose(void *input, uint64_t limit)
{
	return take_below(input, limit);
}

static size_t packet_size(void *owner)
{
	(void)owner;
	return 1436;
}

static size_t transmit(void *owner, const struct dccp_message *packets, size_t count)
{
	(void)owner;
	for (size_t i = 0; i < count; i++)
		require_readable(packets[i].data, packets[i].length);
	return count;
}

static bool set_option(void *owner, enum dccp_option option, int64_t value)
{
	(void)owner;
	REQUIRE(option_accepts(option, value));
	return true;
}

static void deliver(void *owner, const uint8_t *bytes, size_t length)
{
	(void)owner;
	require_readable(bytes, length);
}

static void delivered(void *owner, nanos now)
{
	(void)owner, (void)now;
}

static void receive(const void *bytes, size_t length)
{
	uint8_t *packet = exact_copy(bytes, length);

	(void)engine_receive(stranger, packet, length, rig.now);
	free(packet);
}

static void send_any_bytes(struct input *input)
{
	struct input bytes = take_bytes(input, take(input, 1));

	receive(bytes.next, bytes.left);
}

static void send_any_settings(struct input *input)
{
	uint8_t packet[FRAMING_HEADER_SIZE + FRAME_SETTINGS_MAX_SIZE];
	struct settings settings = { .latency_ms = (uint32_t)take_scaled(input, 32) };
	size_t length = frame_write_header(packet);

	settings.repair = (enum choice)take_below(input, 3);
	settings.idle_timeout_ms = (uint32_t)take_scaled(input, 32);
	receive(packet, length + frame_write_settings(packet + length, &settings));
	REQUIRE(engine_status(stranger).latency <= LATENCY_MAX_MS * MILLISECOND);
	REQUIRE(engine_status(stranger).idle_timeout <= IDLE_TIMEOUT_MAX_ADOPTED_MS * MILLISECOND);
}

static void send_any_fragments(struct input *input)
{
	static const uint8_t zeroes[2048];
	uint8_t packet[sizeof(zeroes) + 64];
	struct origin origin = { .micros = (uint32_t)take_scaled(input, 32) };
	struct fragment fragment = { .bytes = zeroes, .size = (uint16_t)take_scaled(input, 12) };
	uint32_t step = (uint32_t)take_scaled(input, 32);

	origin.latency_ms = (uint16_t)take_scaled(input, 16);
	origin.waited_micros = (uint32_t)take_scaled(input, 32);
	origin.is_only_for_playout = take_bool(input);
	origin.is_backlogged = take_bool(input);
	fragment.length = (uint16_t)min_u64(fragment.size, sizeof(zeroes));
	fragment.sequence = (uint32_t)take_scaled(input, 32);
	for (size_t left = 1 + take(input, 1); left > 0; left--, fragment.sequence += step) {
		size_t length = frame_write_header(packet);

		length += frame_write_time(packet + length, &origin);
		receive(packet, length + frame_write_fragment(packet + length, &fragment));
	}
}

static void make_it_hold(struct input *input)
{
	static const uint8_t zeroes[UINT16_MAX];

	engine_queue(stranger, zeroes, (uint16_t)take(input, 2), rig.now);
}

static void report_anything(struct input *input)
{
	struct dccp_event event = { .tag = take_scaled(input, 12) };

	event.value = take_below(input, DCCP_OUTCOME_UNKNOWN + 2);
	engine_event(stranger, &event, rig.now);
}

static struct engine_config take_config(struct input *input)
{
	struct engine_config config = { .repair = (enum choice)(2 - take_below(input, 3)) };

	config.latency_ms = (uint32_t)take_scaled(input, 12);
	config.max_memory = take_scaled(input, 20);
	config.plays_out = take_bool(input);
	config.replay_window = take_bool(input) ? 64 : 0;
	return config;
}

static void start(struct input *input)
{
	static const struct engine_driver driver = {
		.packet_size = packet_size,
		.transmit = transmit,
		.set_option = set_option,
		.deliver = deliver,
		.delivered = delivered,
	};
	struct engine_config caller = take_config(input);

	memset(&rig, 0, sizeof(rig));
	rig.choose = choose;
	rig.context = input;
	rig.delay = MILLISECOND + take(input, 1) * MILLISECOND;
	rig.jitter = take(input, 1) * MILLISECOND;
	rig.loss = rig.repeats = rig.lies = (unsigned)take_below(input, 50);
	rig_start(&rig, caller, take_config(input));
	rig_connect(&rig);
	stranger = engine_new(rig.listener.group, &driver, NULL, 0);
	REQUIRE(stranger);
	engine_open(stranger, rig.now);
	has_stranger_spoken = false;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void (*const mischief[])(struct input *) = {
		send_any_bytes, send_any_settings, send_any_fragments,
		make_it_hold,	report_anything,
	};
	struct input input = { data, size };
	bool has_stranger = take_bool(&input);

	start(&input);
	for (int i = 0; i < MAX_STEPS && input.left > 0; i++) {
		if (has_stranger && take_bool(&input)) {
			TAKE_ONE_OF(&input, mischief)(&input);
			engine_run(stranger, rig.now);
			has_stranger_spoken = true;
		} else {
			rig_step(&rig);
		}
	}
	engine_free(stranger);
	rig_finish(&rig, !has_stranger_spoken);
	return 0;
}
