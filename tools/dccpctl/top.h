/* The parts of `top`. top.c takes a sample of the daemon at each interval, and hands it on. */
#ifndef DCCPCTL_TOP_H
#define DCCPCTL_TOP_H

#include "common/nanos.h"
#include "tools/dccpctl/dccpctl.h"

/* ---- rates.c ---- */

/*
 * Adds rates, and their recent history, to a sample: an object with "status" and "connections", the
 * latter by rising id. `earlier` is the one before, `span` ago, or NULL. False if out of memory.
 */
bool rates_derive(json_t *sample, const json_t *earlier, nanos span);

/* ---- top_view.c ---- */

/* The orders, by name, then NULL. */
const char *order_name(size_t order);

struct view {
	size_t order;
	size_t width, height; /* 0 for any */
	size_t first;	      /* the connection at the top; view_print() keeps it in range */
};

#define VIEW_TITLE_LINE 4 /* counted from 0 */

/* A new array of at most `count` connections in that order, or NULL. */
json_t *view_select(const json_t *sample, size_t order, size_t first, size_t count);

/* False if out of memory. */
bool view_print(FILE *out, struct view *view, const json_t *sample);

/* ---- screen.c ---- */

/* Takes over the terminal. False if there is none, or it cannot move its cursor. */
bool screen_open(void);
void screen_close(void);

/* Shows a sample, or without one the last problem. False if out of memory. */
bool screen_show(struct view *view, const json_t *sample);

/*
 * Waits for the deadline, for `fd` to be readable unless it is -1, or for a reason to draw again.
 * It obeys keys, and returns false to quit.
 */
bool screen_wait(struct view *view, int fd, nanos deadline);

#endif
