#include "common/prometheus.h"

#include <string.h>

void prometheus_add(json_t **families, const struct prometheus_family *family, json_t *labels,
		    json_t *value)
{
	json_t *sample = json_pack("{s:o, s:o}", "labels", labels, "value", value);
	char name[128];

	(void)snprintf(name, sizeof(name), "%s%s%s", family->prefix, family->name,
		       family->is_counter ? "_total" : "");
	if (!json_object_get(*families, name)) /* if this fails, so does the next */
		(void)json_object_set_new(*families, name,
					  json_pack("{s:s, s:s, s:[]}", "type",
						    family->is_counter ? "counter" : "gauge",
						    "help", family->help, "samples"));
	if (json_array_append_new(json_object_get(json_object_get(*families, name), "samples"),
				  sample) < 0) {
		json_decref(*families);
		*families = NULL;
	}
}

json_t *prometheus_with_label(json_t *labels, const char *name, const char *text)
{
	if (json_object_set_new(labels, name, json_string(text)) == 0)
		return labels;
	json_decref(labels);
	return NULL;
}

static void print_label(FILE *out, const char *name, const char *text)
{
	(void)fprintf(out, "%s=\"", name);
	for (; *text; text++) {
		if (strchr("\\\"\n", *text))
			(void)putc('\\', out);
		(void)putc(*text == '\n' ? 'n' : *text, out);
	}
	(void)putc('"', out);
}

static void print_sample(FILE *out, const char *name, const json_t *sample)
{
	json_t *labels = json_object_get(sample, "labels"), *text;
	const json_t *value = json_object_get(sample, "value");
	const char *label;
	char separator = '{';

	(void)fputs(name, out);
	json_object_foreach (labels, label, text) {
		(void)putc(separator, out);
		print_label(out, label, json_string_value(text));
		separator = ',';
	}
	if (separator == ',')
		(void)putc('}', out);
	if (json_is_integer(value))
		(void)fprintf(out, " %" JSON_INTEGER_FORMAT "\n", json_integer_value(value));
	else
		(void)fprintf(out, " %.15g\n", json_real_value(value));
}

void prometheus_print(FILE *out, json_t *families)
{
	json_t *family, *sample;
	const char *name;
	size_t i;

	json_object_foreach (families, name, family) {
		(void)fprintf(out, "# HELP %s %s\n# TYPE %s %s\n", name,
			      json_string_value(json_object_get(family, "help")), name,
			      json_string_value(json_object_get(family, "type")));
		json_array_foreach (json_object_get(family, "samples"), i, sample)
			print_sample(out, name, sample);
	}
}
