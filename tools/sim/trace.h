/*
 * The CSV trace: a row for each stream in each interval. Columns are only
 * ever added, at the end.
 */
#ifndef SIM_TRACE_H
#define SIM_TRACE_H

#include "tools/sim/stream.h"

#include <stdio.h>

/* Errors show in ferror(). */
void trace_write_header(FILE *file);
void trace_write_row(FILE *file, nanos now, const char *name, enum direction direction,
		     const struct stream_sample *sample, uint64_t link_queue);

#endif
