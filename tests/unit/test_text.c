/* Text and addresses: what common/ makes of words from peers and users. */
#include "common/address.h"
#include "common/log.h"
#include "common/text.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include <cmocka.h>

static void expect_escaped(const char *raw, const char *expected)
{
	char once[128], twice[128];

	assert_string_equal(text_escape(once, sizeof(once), raw, strlen(raw)), expected);
	assert_string_equal(text_escape(twice, sizeof(twice), once, strlen(once)), expected);
}

static void printable_text_is_kept(void **state)
{
	(void)state;
	expect_escaped("a \\ b", "a \\ b");
	expect_escaped("\xc3\xa9\xe2\x82\xac\xf0\x9f\x98\x80",
		       "\xc3\xa9\xe2\x82\xac\xf0\x9f\x98\x80");
}

static void controls_are_escaped(void **state)
{
	char out[16];

	(void)state;
	expect_escaped("\n\x1b[2J\x7f", "\\x0a\\x1b[2J\\x7f");
	expect_escaped("\xc2\x9b", "\\xc2\\x9b");
	expect_escaped("\xe2\x80\xa8", "\\xe2\\x80\\xa8");
	assert_string_equal(text_escape(out, sizeof(out), "x\0y", 3), "x\\x00y");
}

static void invalid_utf8_is_escaped(void **state)
{
	(void)state;
	expect_escaped("\x80", "\\x80");
	expect_escaped("\xc0\xaf", "\\xc0\\xaf");		    /* overlong */
	expect_escaped("\xed\xa0\x80", "\\xed\\xa0\\x80");	    /* a surrogate */
	expect_escaped("\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80"); /* past U+10FFFF */
	expect_escaped("\xe2\x82", "\\xe2\\x82");		    /* cut short */
}

static void text_is_cut_between_characters(void **state)
{
	char out[5];

	(void)state;
	assert_string_equal(text_escape(out, sizeof(out), "ab\xe2\x82\xac", 5), "ab");
	assert_string_equal(text_escape(out, sizeof(out), "a\n", 2), "a");
	assert_string_equal(text_escape(out, sizeof(out), "\n\n", 2), "\\x0a");
}

static void distance_counts_edits(void **state)
{
	(void)state;
	assert_int_equal(text_distance("MTU", "mtu"), 0);
	assert_int_equal(text_distance("kitten", "sitting"), 3);
	assert_int_equal(text_distance("", "name"), 4);
}

static void the_nearest_word_must_be_near(void **state)
{
	static const char *const words[] = { "ttl", "iface", "latency", "tos", NULL };

	(void)state;
	assert_string_equal(text_nearest("latnecy", NULL, words), "latency");
	assert_string_equal(text_nearest("tis", NULL, words), "tos");
	assert_string_equal(text_nearest("tts", NULL, words), "ttl");
	assert_string_equal(text_nearest("ifac", "ifacx", words), "ifacx");
	assert_null(text_nearest("streamid", NULL, words));
}

static void addresses_survive_a_round_trip(void **state)
{
	static const char *const cases[][2] = { { "192.0.2.1", "192.0.2.1:7000" },
						{ "2001:DB8:0::1", "[2001:db8::1]:7000" },
						{ "::ffff:192.0.2.1", "192.0.2.1:7000" } };

	(void)state;
	for (size_t i = 0; i < 3; i++) {
		struct sockaddr_storage storage;
		const struct sockaddr *generic = (const struct sockaddr *)&storage;
		struct ip_address address, back;
		char text[ENDPOINT_TEXT_SIZE];
		uint16_t port;
		size_t length;

		assert_true(address_parse(cases[i][0], &address));
		length = address_to_sockaddr(&address, 7000, &storage);
		assert_int_equal(address_from_sockaddr(generic, length - 1, &back, &port), EINVAL);
		assert_int_equal(address_from_sockaddr(generic, length, &back, &port), 0);
		assert_string_equal(endpoint_format(&back, port, text), cases[i][1]);
	}
}

static void the_log_is_escaped_filtered_and_limited(void **state)
{
	FILE *file = tmpfile();
	int saved = dup(STDERR_FILENO);
	char line[128];
	int lines = 0;

	(void)state;
	if (!file) {
		fail_msg("cannot make a temporary file");
		return;
	}
	assert_int_equal(dup2(fileno(file), STDERR_FILENO), STDERR_FILENO);
	log_init("test");
	log_debug("hidden");
	for (int i = 0; i < 1000; i++)
		log_limited(LOG_LEVEL_WARNING, "peer says %s", "hi\ntest: error: forged");
	assert_int_equal(dup2(saved, STDERR_FILENO), STDERR_FILENO);
	close(saved);

	assert_int_equal(fseek(file, 0, SEEK_SET), 0);
	for (; fgets(line, sizeof(line), file); lines++)
		if (lines < LOG_BURST)
			assert_string_equal(
				line, "test: warning: peer says hi\\x0atest: error: forged\n");
	assert_in_range(lines, LOG_BURST, 2 * LOG_BURST); /* one more for each second of delay */
	fclose(file);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(printable_text_is_kept),
		cmocka_unit_test(controls_are_escaped),
		cmocka_unit_test(invalid_utf8_is_escaped),
		cmocka_unit_test(text_is_cut_between_characters),
		cmocka_unit_test(distance_counts_edits),
		cmocka_unit_test(the_nearest_word_must_be_near),
		cmocka_unit_test(addresses_survive_a_round_trip),
		cmocka_unit_test(the_log_is_escaped_filtered_and_limited),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
