#include "common/settings_value.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define LONGEST_PARSED_TEXT 4096

/* Adds to a string, and returns false if that had to be cut. */
__attribute__((format(printf, 3, 4))) static bool append(char *text, size_t size,
							 const char *format, ...)
{
	size_t used = strlen(text);
	va_list arguments;
	int length;

	va_start(arguments, format);
	length = vsnprintf(text + used, size - used, format, arguments);
	va_end(arguments);
	return length >= 0 && (size_t)length < size - used;
}

#define explain(problem, ...) (void)append(problem, SETTING_PROBLEM_SIZE, __VA_ARGS__)

static bool is_integer(const config_setting_t *node)
{
	return config_setting_type(node) == CONFIG_TYPE_INT64; /* settings_text.c sees to that */
}

static void put_integer(void *field, size_t size, int64_t value)
{
	uint32_t narrow = (uint32_t)value;

	if (size == sizeof(narrow))
		memcpy(field, &narrow, sizeof(narrow));
	else
		memcpy(field, &value, sizeof(value));
}

static bool store_bool(const config_setting_t *node, bool *field, char *problem)
{
	if (config_setting_type(node) != CONFIG_TYPE_BOOL) {
		explain(problem, "expected true or false");
		return false;
	}
	*field = config_setting_get_bool(node);
	return true;
}

static bool store_integer(const struct setting *setting, const config_setting_t *node, void *field,
			  char *problem)
{
	int64_t value = config_setting_get_int64(node);

	if (!is_integer(node) || value < setting->least || value > setting->most) {
		explain(problem, "expected a whole number from %" PRId64 " to %" PRId64,
			setting->least, setting->most);
		return false;
	}
	put_integer(field, setting->size, value);
	return true;
}

static bool store_decimal(const struct setting *setting, const config_setting_t *node,
			  double *field, char *problem)
{
	double value = is_integer(node) ? (double)config_setting_get_int64(node)
					: config_setting_get_float(node);

	if (!config_setting_is_number(node) || value < (double)setting->least ||
	    value > (double)setting->most) {
		explain(problem, "expected a number from %" PRId64 " to %" PRId64, setting->least,
			setting->most);
		return false;
	}
	*field = value;
	return true;
}

static bool store_text(const struct setting *setting, const config_setting_t *node, char *field,
		       char *problem)
{
	const char *text = config_setting_get_string(node);

	if (!text || !text[0] || strlen(text) >= setting->size) {
		explain(problem, "expected text of 1 to %zu bytes in double quotes",
			setting->size - 1);
		return false;
	}
	memcpy(field, text, strlen(text) + 1);
	return true;
}

static bool store_word(const struct setting *setting, const config_setting_t *node, void *field,
		       char *problem)
{
	const char *text = config_setting_get_string(node);
	const char *const *words = setting->words;

	for (int i = 0; text && words[i]; i++) {
		if (strcasecmp(text, words[i]) == 0) {
			put_integer(field, setting->size, i);
			return true;
		}
	}
	for (int i = 0; words[i]; i++)
		explain(problem, "%s\"%s\"",
			i == 0	       ? "expected "
			: words[i + 1] ? ", "
				       : " or ",
			words[i]);
	return false;
}

static bool append_scalar(char *text, size_t size, const config_setting_t *node)
{
	switch (config_setting_type(node)) {
	case CONFIG_TYPE_INT64:
		return append(text, size, "%lld", config_setting_get_int64(node));
	case CONFIG_TYPE_FLOAT:
		return append(text, size, "%.15g", config_setting_get_float(node));
	case CONFIG_TYPE_BOOL:
		return append(text, size, "%s", config_setting_get_bool(node) ? "true" : "false");
	case CONFIG_TYPE_STRING:
		return append(text, size, "%s", config_setting_get_string(node));
	default:
		return false;
	}
}

static bool store_parsed(const struct setting *setting, const config_setting_t *node, void *field,
			 char *problem)
{
	bool ok = true, list = config_setting_is_list(node);
	int count = list ? config_setting_length(node) : 1;
	char text[LONGEST_PARSED_TEXT] = "";

	for (int i = 0; ok && i < count; i++)
		ok = append(text, sizeof(text), "%s", i > 0 ? "," : "") &&
		     append_scalar(text, sizeof(text),
				   list ? config_setting_get_elem(node, (unsigned)i) : node);
	if (!ok) {
		explain(problem, "expected a plain value of less than %d bytes",
			LONGEST_PARSED_TEXT);
		return false;
	}
	return setting->parse(setting, text, field, problem);
}

bool settings_store_value(const struct setting *setting, const config_setting_t *node, void *field,
			  char problem[SETTING_PROBLEM_SIZE])
{
	bool stored;

	problem[0] = '\0';
	switch (setting->type) {
	case SETTING_BOOL:
		stored = store_bool(node, field, problem);
		break;
	case SETTING_INTEGER:
		stored = store_integer(setting, node, field, problem);
		break;
	case SETTING_DECIMAL:
		stored = store_decimal(setting, node, field, problem);
		break;
	case SETTING_TEXT:
		stored = store_text(setting, node, field, problem);
		break;
	case SETTING_WORD:
		stored = store_word(setting, node, field, problem);
		break;
	default:
		return store_parsed(setting, node, field, problem);
	}
	if (!stored && setting->type != SETTING_TEXT && setting->type != SETTING_WORD &&
	    config_setting_get_string(node))
		explain(problem, ", without quotes");
	return stored && (!setting->parse || setting->parse(setting, NULL, field, problem));
}
