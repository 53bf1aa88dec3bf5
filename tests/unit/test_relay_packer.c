#include "proxy/engine/packer.h"
#include "proxy/engine/reassembly.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define MPS 1436
#define WORST_MPS 1388
#define ROOM (MPS - FRAMING_HEADER_SIZE - FRAME_DATA_OVERHEAD)
#define LATENCY (120 * MILLISECOND)

static struct backlog_pool pool;
static struct backlog backlog;
static struct packer packer;
static struct packing_rules rules;
static struct packet_batch batch;
static uint8_t noise[2 * DATAGRAM_MAX];
static uint64_t random_state;

static uint32_t random_below(uint32_t limit)
{
	random_state = random_state * UINT64_C(6364136223846793005) + 1;
	return (uint32_t)(random_state >> 33) % limit;
}

static int set_up(void **state)
{
	(void)state;
	backlog = (struct backlog){ .pool = &pool };
	packer = (struct packer){ 0 };
	rules = (struct packing_rules){ .max_packet_size = MPS, .latency = LATENCY };
	random_state = 1;
	for (size_t i = 0; i < sizeof(noise); i++)
		noise[i] = (uint8_t)random_below(256);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	backlog_expire(&backlog, NEVER);
	backlog_pool_release(&pool);
	return 0;
}

static void arrive(size_t count, uint16_t length, nanos arrival)
{
	while (count-- > 0)
		assert_int_equal(backlog_push(&backlog, noise, length, arrival), 0);
}

static size_t pack_and_send(void)
{
	packer_fill(&packer, &backlog, &rules, &batch);
	packer_commit(&packer, &backlog, &batch, batch.count);
	return batch.count;
}

static bool is_joined(size_t packet)
{
	return batch.messages[packet].flags & DCCP_MSG_JOINED;
}

static void seven_transport_packets_are_never_split(void **state)
{
	(void)state;
	rules.max_packet_size = WORST_MPS;
	rules.settings = &(struct settings){ .latency_ms = 120 };
	arrive(1, 1472, 0);
	arrive(20, 1316, 0);
	assert_int_equal(pack_and_send(), 2 + 20);
	for (size_t i = 2; i < batch.count; i++)
		assert_false(is_joined(i));
}

static void one_byte_too_many_makes_a_joined_packet(void **state)
{
	(void)state;
	arrive(1, ROOM, 0);
	assert_int_equal(pack_and_send(), 1);
	assert_int_equal(batch.messages[0].length, MPS);
	arrive(1, ROOM + 1, 0);
	assert_int_equal(pack_and_send(), 2);
	assert_false(is_joined(0));
	assert_true(is_joined(1));
}

static void a_burst_from_ffmpeg_shares_packets_in_short_chains(void **state)
{
	(void)state;
	arrive(4 * (PACKER_MAX_CHAIN - 1), 1472, 0);
	assert_int_equal(pack_and_send(), 4 * PACKER_MAX_CHAIN);
	for (size_t i = 0; i < batch.count; i++)
		assert_int_equal(is_joined(i), i % PACKER_MAX_CHAIN != 0);
}

static void only_datagrams_of_one_age_share(void **state)
{
	(void)state;
	arrive(5, 100, SECOND);
	arrive(5, 0, SECOND + 50 * MILLISECOND);
	assert_int_equal(pack_and_send(), 2);
	assert_int_equal(batch.messages[0].deadline, SECOND + LATENCY);
	assert_int_equal(batch.messages[1].deadline, SECOND + 50 * MILLISECOND + LATENCY);
}

static void age_counts_from_the_epoch_at_the_earliest(void **state)
{
	(void)state;
	rules.epoch = 2 * SECOND;
	arrive(1, 1316, SECOND);
	arrive(1, 1316, 3 * SECOND);
	assert_int_equal(pack_and_send(), 2);
	assert_int_equal(batch.messages[0].deadline, 2 * SECOND + LATENCY);
	assert_int_equal(batch.messages[1].deadline, 3 * SECOND + LATENCY);
}

static void the_unsent_rest_is_cut_to_the_new_size(void **state)
{
	(void)state;
	arrive(1, 2 * ROOM, 0);
	packer_fill(&packer, &backlog, &rules, &batch);
	packer_commit(&packer, &backlog, &batch, 1);
	rules.max_packet_size = 1000;
	assert_int_equal(pack_and_send(), 2);
	assert_true(is_joined(0));
	assert_int_equal(batch.messages[0].length, 1000);
	assert_null(backlog.first);
}

/* ---- The sender and the receiver together. Datagram N is the noise from byte N on. ---- */

#define DATAGRAMS 5000

struct far_end {
	struct counters counters;
	struct reassembly_pool pool;
	struct reassembly reassembly;
	uint16_t sizes[DATAGRAMS];
	size_t delivered;
};

static void receive_packet(struct far_end *far, const struct dccp_message *packet)
{
	struct frame_reader reader;
	enum frame_result result;
	struct frame frame;

	assert_true(packet->length <= rules.max_packet_size);
	assert_true(frame_reader_start(&reader, packet->data, packet->length));
	while ((result = frame_read(&reader, &frame)) == FRAME_READ) {
		const struct fragment *fragment = &frame.fragment;
		const uint8_t *datagram = reassembly_add(&far->reassembly, fragment, 0);

		if (!datagram)
			continue;
		assert_int_equal(fragment->size, far->sizes[fragment->sequence]);
		assert_true(memcmp(datagram, noise + fragment->sequence, fragment->size) == 0);
		far->delivered++;
	}
	assert_int_equal(result, FRAME_END);
}

/* The packet size changes, the socket takes only some, and the path swaps and loses packets. */
static void cross_once(struct far_end *far, uint32_t loss_percent)
{
	size_t sent;

	rules.max_packet_size = random_below(20) ? 500 + random_below(1000) : UINT16_MAX;
	packer_fill(&packer, &backlog, &rules, &batch);
	sent = random_below((uint32_t)batch.count + 1);
	packer_commit(&packer, &backlog, &batch, sent);
	for (size_t i = 0; i < sent; i++) {
		size_t swapped = (i ^ 3) < sent ? i ^ 3 : i;

		if (random_below(100) >= loss_percent)
			receive_packet(far, &batch.messages[swapped]);
	}
}

static size_t cross_all(uint32_t loss_percent)
{
	static const uint32_t limits[] = { 1, 200, 1500, 3000, DATAGRAM_MAX + 1 };
	static struct far_end far;

	far = (struct far_end){ 0 };
	reassembly_pool_init(&far.pool, &far.counters);
	reassembly_init(&far.reassembly, &far.pool);
	for (size_t n = 0; n < DATAGRAMS; n++) {
		far.sizes[n] = (uint16_t)random_below(limits[random_below(5)]);
		assert_int_equal(backlog_push(&backlog, noise + n, far.sizes[n], 0), 0);
		while (n % 10 == 9 && backlog.first)
			cross_once(&far, n == DATAGRAMS - 1 ? 0 : loss_percent);
	}
	reassembly_reset(&far.reassembly);
	reassembly_pool_release(&far.pool);
	assert_int_equal(far.delivered + far.counters.dropped.missing +
				 far.counters.dropped.incomplete,
			 DATAGRAMS);
	return far.delivered;
}

static void without_loss_everything_arrives(void **state)
{
	(void)state;
	assert_int_equal(cross_all(0), DATAGRAMS);
}

static void under_loss_each_arrives_whole_or_is_counted(void **state)
{
	(void)state;
	assert_in_range(cross_all(5), DATAGRAMS / 2, DATAGRAMS - 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(seven_transport_packets_are_never_split),
		TEST(one_byte_too_many_makes_a_joined_packet),
		TEST(a_burst_from_ffmpeg_shares_packets_in_short_chains),
		TEST(only_datagrams_of_one_age_share),
		TEST(age_counts_from_the_epoch_at_the_earliest),
		TEST(the_unsent_rest_is_cut_to_the_new_size),
		TEST(without_loss_everything_arrives),
		TEST(under_loss_each_arrives_whole_or_is_counted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
