/*
 * Prometheus's text format, which wants all the samples of a metric together. So they are first
 * gathered in a JSON object of families, which maps a name to its "type", "help" and "samples".
 */
#ifndef COMMON_PROMETHEUS_H
#define COMMON_PROMETHEUS_H

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

struct prometheus_family {
	const char *prefix;
	const char *name; /* a counter's gets "_total" */
	const char *help;
	bool is_counter;
};

/*
 * Takes over `labels` and `value`, which may be NULL. A failure frees
 * `*families` and leaves NULL.
 */
void prometheus_add(json_t **families, const struct prometheus_family *family, json_t *labels,
		    json_t *value);

/* Takes over `labels`, and returns them with one more, or NULL. */
json_t *prometheus_with_label(json_t *labels, const char *name, const char *text);

/* Errors stay in the stream. */
void prometheus_print(FILE *out, json_t *families);

#endif
