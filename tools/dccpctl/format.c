/* Values in readable units, and tables of them. */
#include "tools/dccpctl/dccpctl.h"

#include "common/log.h"
#include "common/macros.h"
#include "common/text.h"

#include <dccp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void format_plain(const json_t *value, char cell[CELL_SIZE])
{
	if (json_is_string(value))
		text_escape(cell, CELL_SIZE, json_string_value(value), json_string_length(value));
	else if (json_is_integer(value))
		(void)snprintf(cell, CELL_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	else
		(void)snprintf(cell, CELL_SIZE, "-");
}

void format_service(const json_t *value, char cell[CELL_SIZE])
{
	if (json_is_integer(value))
		dccp_service_format((uint32_t)json_integer_value(value), cell);
	if (!json_is_integer(value) || strncmp(cell, "SC:", 3) != 0)
		format_plain(value, cell);
}

/* Each unit is a thousand of the one before. */
static void format_scaled(const json_t *value, const char *const *units, char cell[CELL_SIZE])
{
	double amount = json_number_value(value);
	int decimals = 0;

	if (!json_is_number(value)) {
		format_plain(value, cell);
		return;
	}
	for (; amount >= 999.5 && units[1]; units++) {
		amount /= 1000;
		decimals = amount < 99.95;
	}
	(void)snprintf(cell, CELL_SIZE, "%.*f%s", decimals, amount, *units);
}

void format_bytes(const json_t *value, char cell[CELL_SIZE])
{
	format_scaled(value, (const char *const[]){ "B", "kB", "MB", "GB", "TB", NULL }, cell);
}

void format_rate(const json_t *value, char cell[CELL_SIZE])
{
	format_scaled(value, (const char *const[]){ "bit/s", "kbit/s", "Mbit/s", "Gbit/s", NULL },
		      cell);
}

void format_micros(const json_t *value, char cell[CELL_SIZE])
{
	format_scaled(value, (const char *const[]){ "us", "ms", "s", NULL }, cell);
}

void format_seconds(const json_t *value, char cell[CELL_SIZE])
{
	long long seconds = json_integer_value(value), hours = seconds / 3600;
	int used = hours < 24 ? 0 : snprintf(cell, CELL_SIZE, "%lldd ", hours / 24);

	(void)snprintf(cell + used, CELL_SIZE - (size_t)used, "%lld:%02lld:%02lld", hours % 24,
		       seconds / 60 % 60, seconds % 60);
}

/* With no row, the title. */
static const char *cell_text(const struct column *column, const json_t *row, char cell[CELL_SIZE])
{
	if (!row)
		return column->title;
	column->format(json_object_get(row, column->key), cell);
	return cell;
}

static void print_row(const struct column *columns, const int *widths, size_t count,
		      const json_t *row)
{
	char cell[CELL_SIZE];

	for (size_t i = 0; i < count; i++) {
		bool last = i + 1 == count;
		int left = last ? 0 : -widths[i];

		printf("%*s%s", columns[i].right ? widths[i] : left,
		       cell_text(&columns[i], row, cell), last ? "\n" : "  ");
	}
}

bool table_print(const struct column *columns, size_t count, const json_t *rows)
{
	int *widths = calloc(count, sizeof(*widths));
	char cell[CELL_SIZE];

	if (!widths) {
		log_error("out of memory");
		return false;
	}
	/* The index past the last row gives NULL, and so measures the titles. */
	for (size_t row = 0; row <= json_array_size(rows); row++)
		for (size_t i = 0; i < count; i++)
			widths[i] = (int)max_u64(
				(uint64_t)widths[i],
				strlen(cell_text(&columns[i], json_array_get(rows, row), cell)));
	print_row(columns, widths, count, NULL);
	for (size_t row = 0; row < json_array_size(rows); row++)
		print_row(columns, widths, count, json_array_get(rows, row));
	free(widths);
	return true;
}
