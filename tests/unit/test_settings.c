/* The reader of configuration files, on a table with a row of every type. */
#include "common/macros.h"
#include "common/settings.h"
#include "common/settings_text.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

struct path {
	double loss;
	int64_t rate;
};

struct example {
	bool on;
	uint32_t count;
	char name[8];
	enum {
		RED,
		GREEN,
		BLUE
	} colour;
	char raw[32];
	struct path path;
	struct path hops[2];
	size_t hop_count;
};

static bool keep_text(const struct setting *setting, const char *text, void *field,
		      char problem[SETTING_PROBLEM_SIZE])
{
	snprintf(problem, SETTING_PROBLEM_SIZE, "too long");
	return (size_t)snprintf(field, setting->size, "%s", text) < setting->size;
}

static const char *const colours[] = { "red", "green", "blue", NULL };

static const struct setting path_keys[] = {
	{ SETTING("loss", SETTING_DECIMAL, struct path, loss), .most = 100 },
	{ SETTING("rate", SETTING_INTEGER, struct path, rate), .least = -1, .most = INT64_MAX },
	{ 0 },
};

static const struct setting hop = { .type = SETTING_GROUP,
				    .size = sizeof(struct path),
				    .members = path_keys };

static const struct setting keys[] = {
	{ SETTING("on", SETTING_BOOL, struct example, on) },
	{ SETTING("count", SETTING_INTEGER, struct example, count), .least = 1, .most = 100 },
	{ SETTING("name", SETTING_TEXT, struct example, name) },
	{ SETTING("colour", SETTING_WORD, struct example, colour), .words = colours },
	{ SETTING("raw", SETTING_PARSED, struct example, raw), .parse = keep_text },
	{ SETTING("path", SETTING_GROUP, struct example, path), .members = path_keys },
	{ SETTING("hops", SETTING_LIST, struct example, hops), .element = &hop,
	  .count_offset = offsetof(struct example, hop_count) },
	{ 0 },
};

static struct example read_good(const char *text)
{
	char error[SETTINGS_ERROR_SIZE];
	struct example example = { .count = 42 };

	if (!settings_parse("f", text, strlen(text), keys, &example, error))
		fail_msg("%s", error);
	return example;
}

static void expect_error(const char *bytes, size_t length, const char *expected)
{
	char error[SETTINGS_ERROR_SIZE];
	struct example example = { 0 };

	assert_false(settings_parse("f", bytes, length, keys, &example, error));
	if (strncmp(error, expected, strlen(expected)) != 0)
		fail_msg("got \"%s\", not \"%s\"", error, expected);
}

static void every_type_is_read(void **state)
{
	struct example example = read_good("on = true; name = \"a#\\\"1\"; colour = \"blue\";\n"
					   "raw = [ 3, 2.5, \"x\", false ];\n"
					   "path = { loss = 0.5; rate = -1; };\n"
					   "hops = ( { rate = 1; }, { rate = 0x10; } );\n");

	(void)state;
	assert_true(example.on);
	assert_int_equal(example.count, 42);
	assert_string_equal(example.name, "a#\"1");
	assert_int_equal(example.colour, BLUE);
	assert_string_equal(example.raw, "3,2.5,x,false");
	assert_true(example.path.loss == 0.5 && example.path.rate == -1);
	assert_int_equal(example.hop_count, 2);
	assert_int_equal(example.hops[1].rate, 16);
	assert_int_equal(read_good("hops = { rate = 1; };").hop_count, 1);
	assert_int_equal(read_good("").count, 42);
}

static void files_read_alike_however_they_were_saved(void **state)
{
	static const char *const forms[] = {
		"on = true;\ncolour = \"green\";\npath = { loss = 10.0; };\n",
		"\xef\xbb\xbfon = true;\ncolour = \"green\";\npath = { loss = 10.0; };\n",
		"on = true; # why\r\ncolour = \"green\";\r\npath = { loss = 10.0; };\r\n",
		"on = true; # why\rcolour = \"green\";\rpath = { loss = 10.0; };\r",
		"on = true; colour = \"green\"; path = { loss = 10.0; }; # no newline",
		"ON = TRUE; Colour = \"GREEN\"; PATH = { LOSS = 1E1; };",
		"on = true; colour = \"green\"; path = { loss = 10; };",
		"on = true; colour = \"green\"; path = { loss = 010; };",
		"on\xc2\xa0= true /* caf\xe9 \" */ colour: \"green\" // \"\npath = { loss = 10L }",
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		struct example example = read_good(forms[i]);

		assert_true(example.on);
		assert_int_equal(example.colour, GREEN);
		assert_true(example.path.loss == 10);
	}
}

static void large_integers_do_not_wrap(void **state)
{
	(void)state;
	assert_int_equal(read_good("path = { rate = 4294967297; };").path.rate, 4294967297);
	assert_int_equal(read_good("path = { rate = 0xFFFFFFFF; };").path.rate, 4294967295);
}

static void faults_name_their_line(void **state)
{
	static const char *const cases[][2] = {
		{ "\ncuont = 1;", "f:2: cuont: unknown key; did you mean 'count'?" },
		{ "path = {\nlos = 1; };",
		  "f:2: path.los: unknown key; did you mean 'path.loss'?" },
		{ "loss = 1;", "f:1: loss: unknown key; did you mean 'path.loss'?" },
		{ "path = { count = 1; };", "f:1: path.count: unknown key; did you mean 'count'?" },
		{ "/*\r\n*/\rcount = 0;", "f:3: count: expected a whole number from 1 to 100" },
		{ "count = 101;", "f:1: count: expected a whole number" },
		{ "count = 4294967297;", "f:1: count: expected a whole number" },
		{ "count = 1.5;", "f:1: count: expected a whole number" },
		{ "count = \"1\";",
		  "f:1: count: expected a whole number from 1 to 100, without quotes" },
		{ "count =\non = true;", "f:2: the key before this one has no value" },
		{ "count = 18446744073709551617;", "f:1: this number is too large" },
		{ "group.count = 1;", "f:1: a key of a group is written as" },
		{ "# INI\n[group]\ncount = 1", "f:2: a key of a group is written as" },
		{ "count = 10s;", "f:1: this is not a number" },
		{ "name = 192.0.2.1;", "f:1: this is not a number" },
		{ "count = 1;\nCOUNT = 2;", "f:2: count: set twice" },
		{ "count = 1;\ncount = 2;", "f:2: duplicate setting name" },
		{ "on = 1;", "f:1: on: expected true or false" },
		{ "path = { loss = 1e999; };", "f:1: path.loss: expected a number from 0 to 100" },
		{ "path = { loss = true; };", "f:1: path.loss: expected a number" },
		{ "name = \"12345678\";", "f:1: name: expected text of 1 to 7 bytes" },
		{ "name = \"\";", "f:1: name: expected text" },
		{ "colour = \"grey\";", "f:1: colour: expected \"red\", \"green\" or \"blue\"" },
		{ "colour = red;", "f:1: text needs double quotes" },
		{ "colour = 'red';", "f:1: unexpected character; text needs plain double quotes" },
		{ "raw = { a = 1; };", "f:1: raw: expected a plain value" },
		{ "raw = \"0123456789012345678901234567890123\";", "f:1: raw: too long" },
		{ "hops = [\n{},\n\"x\"\n];", "f:3: hops: expected a group" },
		{ "path = 1;", "f:1: path: expected a group" },
		{ "hops = ( {}, {}, {} );", "f:1: hops: expected at most 2 values" },
		{ "on = true;\n/* count = 1;\n", "f:2: this comment is never closed" },
		{ "on = true;\nname = \"x;\n", "f:2: this text has no closing double quote" },
		{ "name = \"x\\", "f:1: this text has no closing double quote" },
		{ "\n@include \"other\"", "f:2: @include is not supported" },
		{ "\npath = {\nloss = 1;\n", "f:2: this bracket is never closed" },
		{ "name \"x\";", "f:1: expected a key and '=' before this text" },
		{ "on = true, \"x\"", "f:1: expected a key and '=' before this text" },
		{ "on = true;\ncount = ;", "f:2: syntax error" },
		{ "hops = (((((((((((((((((", "f:1: brackets are nested too deeply" },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		expect_error(cases[i][0], strlen(cases[i][0]), cases[i][1]);
}

static void what_is_not_a_text_file_is_named(void **state)
{
	char error[SETTINGS_ERROR_SIZE], *huge = calloc(SETTINGS_LARGEST_FILE + 1, 1);

	(void)state;
	expect_error("\xff\xfeo\0n\0", 6, "f:1: the file is in UTF-16");
	expect_error("o\0n\0", 4, "f:1: the file is in UTF-16");
	expect_error("\0o\0n", 4, "f:1: the file is in UTF-16");
	expect_error("on = true;\0count = 1;", 21, "f:1: the file is not text");
	assert_non_null(huge);
	expect_error(huge, SETTINGS_LARGEST_FILE + 1, "f:1: the file is larger than 1 MiB");
	free(huge);
	assert_false(settings_read("/", keys, NULL, error));
	assert_string_equal(error, "cannot read /: Is a directory");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_type_is_read),
		cmocka_unit_test(files_read_alike_however_they_were_saved),
		cmocka_unit_test(large_integers_do_not_wrap),
		cmocka_unit_test(faults_name_their_line),
		cmocka_unit_test(what_is_not_a_text_file_is_named),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
