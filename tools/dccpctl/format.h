/* Output: values in readable units, and tables of them. All text in it is safe for a terminal. */
#ifndef DCCPCTL_FORMAT_H
#define DCCPCTL_FORMAT_H

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#define CELL_SIZE 1024

/* ---- format.c ---- */

bool locale_is_utf8(void);

/*
 * Escapes as text_escape() does, and all beyond ASCII unless the locale
 * is UTF-8. Returns `cell`.
 */
const char *printable(const char *text, char cell[CELL_SIZE]);

/* The columns that printable text takes. */
size_t text_width(const char *text);

/* These write a value into `cell`, or "-" if there is none, and return it. */
typedef const char *formatter(const json_t *value, char cell[CELL_SIZE]);
formatter format_plain, format_yes_no, format_service, format_bytes, format_rate, format_micros,
	format_seconds, format_ppm;
formatter format_graph; /* of an array of numbers, scaled to the greatest */

/* An indented line of a name and a value. The name may be a JSON key. */
void print_field(const char *name, const json_t *value, formatter *format);

/* In ASCII, with a newline. */
bool print_json(FILE *out, const json_t *value, bool indented);

/* ---- table.c ---- */

#define MAX_COLUMNS 24

struct column {
	const char *title;
	const char *key;
	formatter *format;
	bool right;	    /* aligned so */
	unsigned int spare; /* where room is short, the highest goes first; 0 stays */
};

struct table {
	const struct column *columns;
	size_t count;
	size_t width; /* 0 for any */
	bool untitled;
};

/* Prints an array of objects. */
void table_print(FILE *out, const struct table *table, const json_t *rows);

#endif
