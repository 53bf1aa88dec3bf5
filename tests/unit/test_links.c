/* The set of links, with one link that only counts: routing, and the loopback queue. */
#include "common/address.h"
#include "common/macros.h"
#include "link/link.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static struct links *links;
static struct link counting;
static struct tuple own_tuple;
static size_t delivered;
static bool echo;

static struct ip_address ip(const char *text)
{
	struct ip_address address;

	assert_true(address_parse(text, &address));
	return address;
}

static int route(const struct link *link, struct tuple *tuple, uint32_t *mtu)
{
	if (ip_is_wildcard(&tuple->local))
		tuple->local = link->addresses.items[0];
	*mtu = link->mtu;
	return ip_is_v4(&tuple->remote) ? 0 : ENETUNREACH;
}

static void count_output(struct link *link, const struct outgoing *packet)
{
	(void)packet;
	link->counters.packets_sent++;
}

static void do_nothing(struct link *link)
{
	(void)link;
}

static void send_on(const struct tuple *tuple)
{
	links_output(links, &(struct outgoing){ tuple, (const uint8_t *)"head", 4,
						(const uint8_t *)"body", 4, ECN_ECT0, false, 0 });
}

static void on_packet(void *context, const struct incoming *packet, nanos now)
{
	(void)context;
	(void)now;
	if (echo)
		send_on(&own_tuple);
	assert_int_equal(packet->length, 8);
	assert_memory_equal(packet->bytes, "headbody", 8);
	assert_int_equal(packet->ecn, ECN_ECT0);
	assert_true(ip_equal(&packet->tuple.local, &own_tuple.remote));
	assert_true(ip_equal(&packet->tuple.remote, &own_tuple.local));
	delivered++;
}

static uint32_t user_by_port(void *context, const struct tuple *tuple)
{
	(void)context;
	return tuple->local_port;
}

static int setup(void **state)
{
	static const struct link_kind kind = { .name = "counting",
					       .route = route,
					       .output = count_output,
					       .flush = do_nothing,
					       .close = do_nothing };

	(void)state;
	own_tuple = (struct tuple){ .local = ip("192.0.2.1"), .remote = ip("192.0.2.2") };
	counting = (struct link){ .kind = &kind,
				  .mtu = 1400,
				  .addresses = { { own_tuple.local, own_tuple.remote }, 2 } };
	delivered = 0;
	echo = false;
	links = links_new(
		&(struct link_receiver){ .packet = on_packet, .find_user = user_by_port });
	return links && links_add(links, &counting) ? 0 : -1;
}

static int teardown(void **state)
{
	(void)state;
	links_free(links);
	return 0;
}

static void tuples_are_completed_or_refused(void **state)
{
	static const struct {
		const char *bound, *asked;
		int error;
		const char *local, *remote;
	} cases[] = {
		{ "::", "198.51.100.7", 0, "192.0.2.1", "198.51.100.7" },
		{ "192.0.2.2", "198.51.100.7", 0, "192.0.2.2", "198.51.100.7" },
		{ "0.0.0.0", "127.0.0.1", 0, "192.0.2.1", "192.0.2.1" },
		{ "192.0.2.3", "198.51.100.7", .error = EADDRNOTAVAIL },
		{ "192.0.2.1", "2001:db8::7", .error = EAFNOSUPPORT },
		{ "::", "2001:db8::7", .error = ENETUNREACH },
		{ "::", "224.0.0.1", .error = EINVAL },
		{ "::", "fe80::1", .error = EINVAL },
		{ "::", "::", .error = EINVAL },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct tuple tuple = { .local = ip(cases[i].bound), .remote = ip(cases[i].asked) };
		char text[ADDRESS_TEXT_SIZE];
		uint32_t mtu = 0;

		assert_int_equal(links_route(links, &tuple, &mtu), cases[i].error);
		if (cases[i].error)
			continue;
		assert_string_equal(address_format(&tuple.local, text), cases[i].local);
		assert_string_equal(address_format(&tuple.remote, text), cases[i].remote);
		assert_int_equal(mtu, 1400);
	}
}

static void own_packets_wait_for_the_next_pass(void **state)
{
	(void)state;
	echo = true;
	send_on(&own_tuple);
	send_on(&(struct tuple){ .local = own_tuple.local, .remote = ip("198.51.100.7") });
	links_flush(links);
	for (size_t pass = 0; pass < 3; pass++) {
		assert_int_equal(delivered, pass);
		assert_true(links_have_looped(links));
		links_deliver_looped(links, 0);
	}
	assert_int_equal(counting.counters.packets_sent, 1);
}

static void send_as(uint16_t user, int count)
{
	struct tuple tuple = own_tuple;

	tuple.local_port = user;
	for (int i = 0; i < count; i++)
		send_on(&tuple);
}

static void one_user_cannot_fill_the_loopback_queue(void **state)
{
	const uint64_t *dropped = &counting.counters.dropped[DROP_LOOPBACK_FULL];

	(void)state;
	for (uint64_t pass = 1; pass <= 2; pass++) {
		send_as(1000, 10000);
		assert_int_equal(*dropped, pass * (10000 - 4096 - 512));
		send_as(1001, 512);
		links_deliver_looped(links, 0);
		assert_int_equal(delivered, pass * (4096 + 512 + 512));
	}
}

static void the_loopback_queue_is_bounded(void **state)
{
	(void)state;
	for (uint16_t user = 0; user < 100; user++)
		send_as(user, 100);
	links_deliver_looped(links, 0);
	assert_false(links_have_looped(links));
	assert_int_equal(delivered, 8192);
	assert_int_equal(counting.counters.dropped[DROP_LOOPBACK_FULL], 10000 - 8192);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(tuples_are_completed_or_refused, setup, teardown),
		cmocka_unit_test_setup_teardown(own_packets_wait_for_the_next_pass, setup,
						teardown),
		cmocka_unit_test_setup_teardown(one_user_cannot_fill_the_loopback_queue, setup,
						teardown),
		cmocka_unit_test_setup_teardown(the_loopback_queue_is_bounded, setup, teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
