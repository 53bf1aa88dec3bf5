/* What libdccp reads from text: URLs, option values and Service Codes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "common/macros.h"

#include <cmocka.h>
#include <dccp.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

static void expect_error(int error, const char *words)
{
	if (errno != error || !strstr(dccp_last_error(), words))
		fail_msg("wanted '%s', but got '%s'", words, dccp_last_error());
}

static void urls_are_taken_apart(void **state)
{
	static const struct {
		const char *text, *scheme, *host;
		uint16_t port;
	} cases[] = {
		{ "dccp://far.example:7000", "dccp", "far.example", 7000 },
		{ "dccp+UDP://far:7000", "dccp+udp", "far", 7000 },
		{ "DCCP://:1/", "dccp", "", 1 },
		{ "udp://192.0.2.1:65535?", "udp", "192.0.2.1", 65535 },
		{ "dccp://[2001:db8::1]:7000/?a=b&&", "dccp", "2001:db8::1", 7000 },
		{ "udp://[fe80::1%eth0]:5", "udp", "fe80::1%eth0", 5 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct dccp_url *url = dccp_url_parse(cases[i].text);

		assert_non_null(url);
		assert_string_equal(dccp_url_scheme(url), cases[i].scheme);
		assert_string_equal(dccp_url_host(url), cases[i].host);
		assert_int_equal(dccp_url_port(url), cases[i].port);
		dccp_url_free(url);
	}
}

static void a_bad_url_is_named(void **state)
{
	static const char *const cases[][2] = {
		{ "", "dccp://HOST:PORT" },
		{ "dccp:far:1", "dccp://HOST:PORT" },
		{ "srt://far:1", "'srt'" },
		{ "dccp://far", "no port" },
		{ "dccp://[::1]", "no port" },
		{ "dccp://far:", "port ''" },
		{ "dccp://far:0", "port '0'" },
		{ "dccp://far:65536", "port '65536'" },
		{ "dccp://far:18446744073709551617", "not a number" },
		{ "dccp://far:+1", "port '+1'" },
		{ "dccp://::1:7000", "needs brackets" },
		{ "dccp://[::1:7000", "IPv6" },
		{ "dccp://[far]:7000", "IPv6" },
		{ "dccp://me@far:1", "'me@far'" },
		{ "dccp://a\nb:1", "'a\\x0ab'" },
		{ "dccp://far:1/ccid=2", "path" },
		{ "dccp://far:1?ccid", "'ccid' has no value" },
		{ "dccp://far:1?=2", "no key" },
		{ "dccp://far:1?a=1&A=2", "twice" },
		{ "dccp://far:1?a=%4", "escape" },
		{ "dccp://far:1?a=%00", "escape" },
	};
	char text[5000] = "dccp://far:1?";

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_null(dccp_url_parse(cases[i][0]));
		expect_error(EINVAL, cases[i][1]);
	}
	for (int i = 0; i < 65; i++)
		(void)snprintf(text + strlen(text), 16, "k%d=1&", i);
	assert_null(dccp_url_parse(text));
	expect_error(EINVAL, "more than 64 keys");
	memset(text, 'x', sizeof(text) - 1);
	assert_null(dccp_url_parse(text));
	expect_error(EINVAL, "longer than 4096");
}

static void a_key_must_be_claimed_or_an_option(void **state)
{
	struct dccp_url *url = dccp_url_parse("dccp://far:1?file=/a%20b+c&dscp=high");
	struct dccp_url *udp = dccp_url_parse("udp://far:1?dscp=1");

	(void)state;
	assert_int_equal(dccp_url_check(url), -1);
	expect_error(EINVAL, "'file=/a b+c' in a dccp URL: unknown key");
	assert_string_equal(dccp_url_take(url, "file"), "/a b+c");
	assert_null(dccp_url_take(url, "absent"));
	assert_int_equal(dccp_url_check(url), -1);
	assert_string_equal(dccp_url_take(url, "dscp"), "high");
	assert_int_equal(dccp_url_check(url), 0);
	assert_int_equal(dccp_url_check(udp), -1);
	dccp_url_free(url);
	dccp_url_free(udp);
}

static void the_scheme_and_the_key_choose_the_udp_port(void **state)
{
	static const struct {
		const char *text;
		int64_t port; /* -1 if refused */
	} cases[] = {
		{ "dccp+udp://far:1", 6511 },	       { "dccp+udp://far:1?udp_port=443", 443 },
		{ "dccp://far:1?udp_port=443", 443 },  { "dccp://far:1?udp_port=0", 0 },
		{ "dccp+udp://far:1?udp_port=0", -1 }, { "dccp+udp://far:1?udp_port=65536", -1 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct dccp_url *url = dccp_url_parse(cases[i].text);
		struct dccp_socket *socket = dccp_open(0);
		int64_t port = -1;

		if (dccp_url_apply(url, socket) == 0)
			assert_int_equal(dccp_get_option(socket, DCCP_OPT_UDP_PORT, &port), 0);
		else
			expect_error(EINVAL, "udp_port");
		assert_int_equal(port, cases[i].port);
		dccp_close(socket);
		dccp_url_free(url);
	}
}

/* The value that one key gives an option, or -1 if it is refused. */
static int64_t value_from(const char *key, enum dccp_option option)
{
	struct dccp_socket *socket = dccp_open(0);
	struct dccp_url *url;
	int64_t value = -1;
	char text[128];

	(void)snprintf(text, sizeof(text), "dccp://:1?%s", key);
	url = dccp_url_parse(text);
	if (dccp_url_apply(url, socket) == 0)
		assert_int_equal(dccp_get_option(socket, option, &value), 0);
	dccp_url_free(url);
	dccp_close(socket);
	return value;
}

static void values_are_read_in_every_form(void **state)
{
	static const struct {
		const char *key;
		enum dccp_option option;
		int64_t value;
	} cases[] = {
		{ "ccid=3,2", DCCP_OPT_TX_CCIDS, DCCP_CCIDS(3, 2, 0) },
		{ "ccid=3,2", DCCP_OPT_RX_CCIDS, DCCP_CCIDS(3, 2, 0) },
		{ "ccid=2&rx_ccid=4,3,2", DCCP_OPT_TX_CCIDS, 2 },
		{ "ccid=2&rx_ccid=4,3,2", DCCP_OPT_RX_CCIDS, DCCP_CCIDS(4, 3, 2) },
		{ "ccid=any", DCCP_OPT_TX_CCIDS, 0 },
		{ "ccid=248", DCCP_OPT_TX_CCIDS, DCCP_CCID_LIVE },
		{ "ccid=live,2", DCCP_OPT_RX_CCIDS, DCCP_CCIDS(248, 2, 0) },
		{ "tx_ccid=3,Live", DCCP_OPT_TX_CCIDS, DCCP_CCIDS(3, 248, 0) },
		{ "live_ccid=prefer", DCCP_OPT_LIVE_CCID, DCCP_LIVE_PREFER },
		{ "service=SC:fdpz", DCCP_OPT_SERVICE, 1717858426 },
		{ "linger=250", DCCP_OPT_LINGER, 250 },
		{ "linger=250ms", DCCP_OPT_LINGER, 250 },
		{ "LINGER=2s", DCCP_OPT_LINGER, 2000 },
		{ "send_queue=64k", DCCP_OPT_SEND_QUEUE, 65536 },
		{ "receive_queue=64M", DCCP_OPT_RECEIVE_QUEUE, 64 << 20 },
		{ "queue_policy=priority", DCCP_OPT_QUEUE_POLICY, DCCP_QUEUE_PRIORITY },
		{ "ecn=nonce", DCCP_OPT_ECN, DCCP_ECN_NONCE },
		{ "ecn=false", DCCP_OPT_ECN, DCCP_ECN_OFF },
		{ "events=rate,delivery", DCCP_OPT_EVENTS,
		  DCCP_EVENT_BIT(DCCP_EVENT_RATE) | DCCP_EVENT_BIT(DCCP_EVENT_DELIVERY) },
		{ "data_checksum=Yes", DCCP_OPT_DATA_CHECKSUM, 1 },
		{ "mtu_probing=0", DCCP_OPT_MTU_PROBING, 0 },
	};
	static const char *const refused[] = {
		"ccid=",	   "ccid=0",	      "ccid=1",	     "ccid=2,",
		"ccid=2,2",	   "ccid=2,3,4,5",    "ccid=256",    "ccid=lively",
		"ccid=live,248",   "linger=-1",	      "linger=1.5s", "linger=86401s",
		"linger=1k",	   "send_queue=0",    "dscp=64",     "receive_queue=65M",
		"ecn=3",	   "queue_policy=on", "events=mps,", "events=16",
		"data_checksum=2",
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(value_from(cases[i].key, cases[i].option), cases[i].value);
	for (size_t i = 0; i < ARRAY_SIZE(refused); i++) {
		assert_int_equal(value_from(refused[i], DCCP_OPT_SERVICE), -1);
		expect_error(EINVAL, refused[i]);
	}
}

/* RFC 4340 8.1.2 */
static void service_codes_have_three_forms(void **state)
{
	static const char *const same[] = { "SC:fdpz", "SC=1717858426", "SC=x6664707A",
					    "SC=X00000000000000006664707a", "1717858426" };
	static const char *const bad[] = { "",
					   "SC:",
					   "SC:abcde",
					   "SC:a b",
					   "SC=",
					   "SC=x",
					   "SC=4294967295",
					   "SC=xFFFFFFFF",
					   "SC=x0x1",
					   "-1",
					   "SC=x10000000000000001" };
	char text[DCCP_SERVICE_TEXT_SIZE];
	uint32_t code;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(same); i++) {
		assert_int_equal(dccp_service_parse(same[i], &code), 0);
		assert_int_equal(code, 1717858426);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(dccp_service_parse(bad[i], &code), -1);
	assert_int_equal(dccp_service_parse("SC:?a", &code), 0);
	assert_int_equal(code, 0x3f612020);
	assert_string_equal(dccp_service_format(code, text), "SC:?a");
	assert_string_equal(dccp_service_format(0x61206220, text), "SC=1629512224");
	assert_string_equal(dccp_service_format(0x61000000, text), "SC=1627389952");
	assert_string_equal(dccp_service_format(0, text), "SC=0");
}

static void a_fresh_socket_refuses_what_needs_a_connection(void **state)
{
	struct dccp_socket *socket = dccp_open(0);

	(void)state;
	assert_int_equal(dccp_send(socket, "x", 1), -1);
	expect_error(ENOTCONN, "not connected");
	assert_int_equal(dccp_recv(socket, NULL, 0), -1);
	expect_error(ENOTCONN, "not connected");
	assert_null(dccp_accept(socket, 0));
	expect_error(EINVAL, "not listening");
	assert_int_equal(dccp_set_option(socket, DCCP_OPT_TX_CCIDS, DCCP_CCIDS(2, 0, 3)), -1);
	expect_error(EINVAL, "tx_ccid");
	assert_int_equal(dccp_set_option(socket, (enum dccp_option)63, 0), -1);
	expect_error(ENOPROTOOPT, "no option 63");
	assert_null(dccp_open(1 << 30));
	expect_error(EINVAL, "flags");
	dccp_close(socket);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(urls_are_taken_apart),
		cmocka_unit_test(a_bad_url_is_named),
		cmocka_unit_test(the_scheme_and_the_key_choose_the_udp_port),
		cmocka_unit_test(a_key_must_be_claimed_or_an_option),
		cmocka_unit_test(values_are_read_in_every_form),
		cmocka_unit_test(service_codes_have_three_forms),
		cmocka_unit_test(a_fresh_socket_refuses_what_needs_a_connection),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
