/* The daemon's keys, and that the sample and the manual are in step with them. */
#include "daemon/configuration.h"

#include "common/address.h"
#include "common/macros.h"

#include <ctype.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

static char text[32768];

static void load(const char *path)
{
	FILE *file = fopen(path, "r");

	if (!file) {
		fail_msg("cannot open %s", path);
		return;
	}
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	assert_true(feof(file));
	fclose(file);
}

static void read_into(struct configuration *configuration, const char *file)
{
	char error[SETTINGS_ERROR_SIZE];

	if (!settings_parse("f", file, strlen(file), configuration_table(), configuration, error))
		fail_msg("%s", error);
}

static void expect_key(const char *key, char before, char after)
{
	char wanted[64];

	snprintf(wanted, sizeof(wanted), "%c%s%c", before, key, after);
	if (!strstr(text, wanted))
		fail_msg("%s is missing", key);
}

static void expect_every_key(char before, char after)
{
	for (const struct setting *row = configuration_table(); row->name; row++) {
		if (row->type != SETTING_GROUP) {
			expect_key(row->name, before, after);
			continue;
		}
		for (const struct setting *member = row->members; member->name; member++)
			expect_key(member->name, before, after);
	}
}

static void fail_for_key(void *context, const char *key)
{
	(void)context;
	fail_msg("%s is not shown at its default", key);
}

static void the_sample_shows_every_key_at_its_default(void **state)
{
	struct configuration sample, defaults;

	(void)state;
	load("conf/dccpd.conf");
	expect_every_key('#', ' ');
	for (char *mark = text; (mark = strchr(mark, '#')); mark++)
		if (islower((unsigned char)mark[1]))
			*mark = ' ';

	memset(&sample, 0, sizeof(sample));
	read_into(&sample, text);
	assert_null(configuration_finish(&sample));
	configuration_init(&defaults);
	assert_null(configuration_finish(&defaults));
	settings_compare(configuration_table(), &sample, &defaults, fail_for_key, NULL);
	assert_memory_equal(&sample.defaults, &defaults.defaults, sizeof(sample.defaults));
}

static void the_manual_has_every_key(void **state)
{
	(void)state;
	load("man/dccpd.conf.5");
	expect_every_key(' ', ' ');
}

static void values_reach_their_fields(void **state)
{
	struct configuration configuration;

	(void)state;
	configuration_init(&configuration);
	read_into(&configuration,
		  "tun = { addresses = [ \"192.0.2.1\", \"2001:db8::1\", \"192.0.2.1\" ]; };"
		  "limits = { cookies = \"never\"; max_half_open = 7; max_clients = 9; };"
		  "defaults = { ccid = [ 2 ]; rx_ccid = \"any\"; keepalive = \"2s\"; ecn = false;"
		  "             service = 4294967294; };");
	assert_null(configuration_finish(&configuration));
	assert_int_equal(configuration.tun.addresses.count, 2);
	assert_int_equal(configuration.limits.stack.cookies, COOKIES_NEVER);
	assert_int_equal(configuration.limits.stack.max_half_open, 7);
	assert_int_equal(configuration.limits.ipc.max_clients, 9);
	assert_int_equal(configuration.defaults.tx_ccids, 2);
	assert_int_equal(configuration.defaults.rx_ccids, 0);
	assert_int_equal(configuration.defaults.keepalive, 2000);
	assert_int_equal(configuration.defaults.ecn, DCCP_ECN_OFF);
	assert_int_equal(configuration.defaults.service, 4294967294);

	read_into(&configuration, "defaults = { ccid = \"live,2\"; rx_ccid = [ 248, 3 ]; };");
	assert_int_equal(configuration.defaults.tx_ccids, DCCP_CCIDS(DCCP_CCID_LIVE, 2, 0));
	assert_int_equal(configuration.defaults.rx_ccids, DCCP_CCIDS(DCCP_CCID_LIVE, 3, 0));
}

static void a_file_from_another_editor_reads_alike(void **state)
{
	struct configuration configuration;

	(void)state;
	configuration_init(&configuration);
	read_into(&configuration, "\xef\xbb\xbfLOG_LEVEL = \"DEBUG\";\r\nSocket_Mode = 0666;\r\n"
				  "HOST = { ENABLED = TRUE; };\r\n"
				  "LIMITS = { MAX_QUEUED_BYTES = \"8g\"; "
				  "MAX_QUEUED_BYTES_PER_USER = 5000000000 }");
	assert_int_equal(configuration.limits.stack.queued_bytes.per_user, 5000000000);
	assert_int_equal(configuration.log_level, LOG_LEVEL_DEBUG);
	assert_int_equal(configuration.socket_mode, 0666);
	assert_true(configuration.host.enabled);
	assert_int_equal(configuration.limits.stack.queued_bytes.total, UINT64_C(8) << 30);
}

static void bad_owners_modes_and_sizes_are_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "user = \"no such\";", "f:1: user: 'no such': there is no such user" },
		{ "user = \"4294967295\";", "no such user" },
		{ "socket_group = \"no such\";", "no such group" },
		{ "socket_mode = 680;", "octal" },
		{ "socket_mode = \"\";", "octal" },
		{ "socket_mode = \"4660\";", "octal" },
		{ "limits = { max_queued_bytes = \"17179869185G\"; };", "expected bytes" },
		{ "limits = { max_queued_bytes = 0; };", "expected bytes" },
		{ "limits = { max_queued_bytes_per_user = \"1000001M\"; };", "expected bytes" },
	};
	struct configuration configuration;
	char error[SETTINGS_ERROR_SIZE];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		configuration_init(&configuration);
		assert_false(settings_parse("f", cases[i][0], strlen(cases[i][0]),
					    configuration_table(), &configuration, error));
		assert_non_null(strstr(error, cases[i][1]));
	}
}

static void udp_ports_that_cannot_both_be_bound_are_refused(void **state)
{
	static const struct {
		const char *text;
		bool clash;
	} cases[] = {
		{ "udp = { listen = [ 6511, 1, 6511 ]; };", true },
		{ "udp = { listen = [ \"192.0.2.1:7\", 7 ]; };", true },
		{ "udp = { listen = [ \"0.0.0.0:7\", \"192.0.2.1:7\" ]; };", true },
		{ "udp = { listen = [ \"0.0.0.0:7\", \"[::1]:7\" ]; };", false },
		{ "udp = { listen = [ 0, 0 ]; };", false },
	};
	struct configuration configuration;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		configuration_init(&configuration);
		read_into(&configuration, cases[i].text);
		assert_int_equal(configuration_finish(&configuration) != NULL, cases[i].clash);
	}
}

static void udp_endpoints_are_read_or_refused(void **state)
{
	static const char *const good[][2] = {
		{ "6511", "[::]:6511" },
		{ ":0", "[::]:0" },
		{ "0.0.0.0:1", "0.0.0.0:1" },
		{ "[2001:db8::1]:65535", "[2001:db8::1]:65535" },
	};
	static const char *const bad[] = { "",		"65536",       "-1",
					   "192.0.2.1", "192.0.2.1:",  "::1:6511",
					   "[::1]",	"[]:1",	       "[192.0.2.1]:1",
					   "far:1",	"224.0.0.1:1", "[fe80::1]:1" };
	char shown[ENDPOINT_TEXT_SIZE];
	struct udp_endpoint endpoint;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_null(configuration_parse_udp(good[i][0], &endpoint));
		assert_string_equal(endpoint_format(&endpoint.address, endpoint.port, shown),
				    good[i][1]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_non_null(configuration_parse_udp(bad[i], &endpoint));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_sample_shows_every_key_at_its_default),
		cmocka_unit_test(the_manual_has_every_key),
		cmocka_unit_test(values_reach_their_fields),
		cmocka_unit_test(a_file_from_another_editor_reads_alike),
		cmocka_unit_test(bad_owners_modes_and_sizes_are_refused),
		cmocka_unit_test(udp_ports_that_cannot_both_be_bound_are_refused),
		cmocka_unit_test(udp_endpoints_are_read_or_refused),
	};
	const char *source = getenv("srcdir"); /* from make check */

	if (source && chdir(source) < 0)
		return 1;
	return cmocka_run_group_tests(tests, NULL, NULL);
}
