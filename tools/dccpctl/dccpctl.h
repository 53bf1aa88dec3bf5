#ifndef DCCPCTL_H
#define DCCPCTL_H

#include <jansson.h>
#include <stdbool.h>

/* ---- Commands. `fetch` gives what --json prints, or logs why not. `print` is for people. ---- */

json_t *status_fetch(void);
bool status_print(const json_t *status);

json_t *list_fetch(void);
bool list_print(const json_t *sockets);

/* Takes over the request, which may be NULL, and returns the daemon's reply or logs why not. */
json_t *ask_daemon(json_t *request);

/* ---- Output for people ---- */

#define CELL_SIZE 128

/* These write a value into `cell`, escaped, or "-" if there is none. */
typedef void formatter(const json_t *value, char cell[CELL_SIZE]);
formatter format_plain, format_service, format_bytes, format_rate, format_micros, format_seconds;

struct column {
	const char *title;
	const char *key;
	formatter *format;
	bool right; /* aligned so */
};

/* Prints an array of objects. */
bool table_print(const struct column *columns, size_t count, const json_t *rows);

#endif
