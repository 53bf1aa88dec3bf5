/* Aligned columns. */
#include "tools/dccpctl/format.h"

#include "common/macros.h"

#define GAP 2

/* With no row, the title. */
static const char *cell_text(const struct column *column, const json_t *row, char cell[CELL_SIZE])
{
	return row ? column->format(json_object_get(row, column->key), cell) : column->title;
}

static size_t measure(const struct column *column, const json_t *rows)
{
	char cell[CELL_SIZE];
	size_t width = 0;

	/* The index past the last row gives NULL, and so measures the title. */
	for (size_t row = 0; row <= json_array_size(rows); row++)
		width = max_u64(width,
				text_width(cell_text(column, json_array_get(rows, row), cell)));
	return width;
}

/* Gives spare columns a width of 0 until the rest fit. */
static void fit(const struct table *table, size_t widths[MAX_COLUMNS])
{
	for (;;) {
		size_t total = 0, victim = 0;
		unsigned int spare = 0;

		for (size_t i = 0; i < table->count; i++) {
			total += widths[i] ? widths[i] + GAP : 0;
			if (widths[i] && table->columns[i].spare > spare) {
				spare = table->columns[i].spare;
				victim = i;
			}
		}
		if (total <= table->width + GAP || spare == 0)
			return;
		widths[victim] = 0;
	}
}

/* Spaces are owed until text follows, so that the last column is not padded. */
static void print_row(FILE *out, const struct table *table, const size_t widths[MAX_COLUMNS],
		      const json_t *row)
{
	char cell[CELL_SIZE];
	size_t owed = 0;

	for (size_t i = 0; i < table->count; i++) {
		const struct column *column = &table->columns[i];
		const char *text;
		size_t padding;

		if (widths[i] == 0)
			continue;
		text = cell_text(column, row, cell);
		padding = widths[i] - text_width(text);
		fprintf(out, "%*s%s", (int)(owed + (column->right ? padding : 0)), "", text);
		owed = GAP + (column->right ? 0 : padding);
	}
	fputc('\n', out);
}

void table_print(FILE *out, const struct table *table, const json_t *rows)
{
	size_t widths[MAX_COLUMNS] = { 0 };

	for (size_t i = 0; i < table->count; i++)
		widths[i] = measure(&table->columns[i], rows);
	if (table->width)
		fit(table, widths);
	if (!table->untitled)
		print_row(out, table, widths, NULL);
	for (size_t row = 0; row < json_array_size(rows); row++)
		print_row(out, table, widths, json_array_get(rows, row));
}
