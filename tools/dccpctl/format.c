#include "tools/dccpctl/format.h"

#include "common/text.h"

#include <dccp.h>
#include <langinfo.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

bool locale_is_utf8(void)
{
	return strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

/* To a terminal in Latin-1, some bytes of good UTF-8 are control characters. */
const char *printable(const char *text, char cell[CELL_SIZE])
{
	size_t used = 0;

	if (locale_is_utf8())
		return text_escape(cell, CELL_SIZE, text, strlen(text));
	for (*cell = '\0'; *text && used + TEXT_ESCAPED_SIZE(1) <= CELL_SIZE; text++)
		used += strlen(text_escape(cell + used, CELL_SIZE - used, text, 1));
	return cell;
}

size_t text_width(const char *text)
{
	wchar_t wide[CELL_SIZE];
	size_t count = mbstowcs(wide, text, CELL_SIZE), width = 0;

	if (count == (size_t)-1)
		return strlen(text);
	for (size_t i = 0; i < count; i++)
		width += (size_t)abs(wcwidth(wide[i])); /* -1 for one that the locale lacks */
	return width;
}

const char *format_plain(const json_t *value, char cell[CELL_SIZE])
{
	if (json_is_string(value))
		return printable(json_string_value(value), cell);
	if (json_is_integer(value))
		(void)snprintf(cell, CELL_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	else
		(void)snprintf(cell, CELL_SIZE, "-");
	return cell;
}

const char *format_yes_no(const json_t *value, char cell[CELL_SIZE])
{
	return printable(json_is_true(value) || json_integer_value(value) ? "yes" : "no", cell);
}

const char *format_service(const json_t *value, char cell[CELL_SIZE])
{
	if (json_is_integer(value) &&
	    strncmp(dccp_service_format((uint32_t)json_integer_value(value), cell), "SC:", 3) == 0)
		return cell;
	return format_plain(value, cell);
}

/* Each unit is a thousand of the one before. */
static const char *format_scaled(const json_t *value, const char *const *units,
				 char cell[CELL_SIZE])
{
	double amount = json_number_value(value);
	int decimals = 0;

	if (!json_is_number(value))
		return format_plain(value, cell);
	for (; amount >= 999.5 && units[1]; units++) {
		amount /= 1000;
		decimals = amount < 99.95;
	}
	(void)snprintf(cell, CELL_SIZE, "%.*f%s", decimals, amount, *units);
	return cell;
}

const char *format_bytes(const json_t *value, char cell[CELL_SIZE])
{
	return format_scaled(value, (const char *const[]){ "B", "kB", "MB", "GB", "TB", NULL },
			     cell);
}

const char *format_rate(const json_t *value, char cell[CELL_SIZE])
{
	return format_scaled(
		value, (const char *const[]){ "bit/s", "kbit/s", "Mbit/s", "Gbit/s", NULL }, cell);
}

const char *format_micros(const json_t *value, char cell[CELL_SIZE])
{
	return format_scaled(value, (const char *const[]){ "us", "ms", "s", NULL }, cell);
}

const char *format_seconds(const json_t *value, char cell[CELL_SIZE])
{
	long long seconds = json_integer_value(value), hours = seconds / 3600;
	int used = hours < 24 ? 0 : snprintf(cell, CELL_SIZE, "%lldd ", hours / 24);

	(void)snprintf(cell + used, CELL_SIZE - (size_t)used, "%lld:%02lld:%02lld", hours % 24,
		       seconds / 60 % 60, seconds % 60);
	return cell;
}

const char *format_ppm(const json_t *value, char cell[CELL_SIZE])
{
	if (!json_is_number(value))
		return format_plain(value, cell);
	(void)snprintf(cell, CELL_SIZE, "%.3g%%", json_number_value(value) / 1e4);
	return cell;
}

/* Only zero is blank, so that a trickle beside a burst still shows. */
const char *format_graph(const json_t *value, char cell[CELL_SIZE])
{
	enum {
		LEVELS = 8
	};
	static const char *const marks[][1 + LEVELS] = {
		{ " ", "_", ".", "-", "~", "=", "+", "*", "#" },
		{ " ", "\u2581", "\u2582", "\u2583", "\u2584", "\u2585", "\u2586", "\u2587",
		  "\u2588" },
	};
	const char *const *mark = marks[locale_is_utf8()];
	const json_t *point;
	double greatest = 0;
	char *end = cell;
	size_t i;

	json_array_foreach (value, i, point)
		if (json_number_value(point) > greatest)
			greatest = json_number_value(point);
	*end = '\0';
	for (i = 0; i < json_array_size(value) && i < CELL_SIZE / sizeof("\u2588"); i++) {
		double height = json_number_value(json_array_get(value, i));

		end = stpcpy(end,
			     mark[height > 0 ? (int)(1.5 + height / greatest * (LEVELS - 1)) : 0]);
	}
	return cell;
}

void print_field(const char *name, const json_t *value, formatter *format)
{
	char words[CELL_SIZE], cell[CELL_SIZE];

	printable(name, words);
	for (char *mark = words; (mark = strchr(mark, '_'));)
		*mark = ' ';
	printf("  %-26s %s\n", words, format(value, cell));
}

bool print_json(FILE *out, const json_t *value, bool indented)
{
	size_t style = JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15);

	return json_dumpf(value, out, style | (indented ? JSON_INDENT(2) : JSON_COMPACT)) == 0 &&
	       fputc('\n', out) != EOF;
}
