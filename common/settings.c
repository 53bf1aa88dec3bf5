/* Walks libconfig's tree beside the table. The table's depth bounds the recursion. */
#include "common/settings.h"

#include "common/settings_text.h"
#include "common/settings_value.h"
#include "common/text.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEY_PATH_SIZE 256

struct reader {
	const char *path;
	const struct setting *table;
	char *error;
};

/* NOLINTBEGIN(misc-no-recursion) */

/* ---- Messages ---- */

static const char *join(char key[KEY_PATH_SIZE], const char *group, const char *name)
{
	(void)snprintf(key, KEY_PATH_SIZE, "%.127s%s%.127s", group, group[0] ? "." : "", name);
	return key;
}

__attribute__((format(printf, 4, 5))) static bool fail(const struct reader *reader,
						       const config_setting_t *node,
						       const char *key, const char *format, ...)
{
	char problem[SETTING_PROBLEM_SIZE];
	va_list arguments;

	va_start(arguments, format);
	(void)vsnprintf(problem, sizeof(problem), format, arguments);
	va_end(arguments);
	(void)snprintf(reader->error, SETTINGS_ERROR_SIZE, "%.400s:%u: %.255s: %s", reader->path,
		       config_setting_source_line(node), key, problem);
	return false;
}

struct suggestion {
	size_t distance;
	char key[KEY_PATH_SIZE];
};

static void find_nearest(const struct setting *table, const char *group, const char *name,
			 struct suggestion *best)
{
	for (const struct setting *row = table; row->name; row++) {
		size_t distance = text_distance(name, row->name);
		char key[KEY_PATH_SIZE];

		if (distance < best->distance) {
			best->distance = distance;
			join(best->key, group, row->name);
		}
		if (row->type == SETTING_GROUP)
			find_nearest(row->members, join(key, group, row->name), name, best);
	}
}

/* The key's own group comes first, to win ties; the right key may be in the wrong group. */
static bool fail_unknown(const struct reader *reader, const struct setting *table,
			 const char *group, const config_setting_t *node)
{
	struct suggestion best = { .distance = SIZE_MAX };
	const char *name = config_setting_name(node);
	char key[KEY_PATH_SIZE];

	find_nearest(table, group, name, &best);
	find_nearest(reader->table, "", name, &best);
	return fail(reader, node, join(key, group, name), "unknown key; did you mean '%s'?",
		    best.key);
}

/* ---- The walk ---- */

static bool read_node(const struct reader *reader, const struct setting *setting, const char *key,
		      const config_setting_t *node, char *owner);

static const struct setting *find_row(const struct setting *table, const char *name)
{
	for (const struct setting *row = table; row->name; row++)
		if (strcasecmp(row->name, name) == 0)
			return row;
	return NULL;
}

/* libconfig refuses a repeated key only if its case is the same. */
static bool repeats(const config_setting_t *group, unsigned index)
{
	const char *name = config_setting_name(config_setting_get_elem(group, index));

	while (index-- > 0)
		if (strcasecmp(name, config_setting_name(config_setting_get_elem(group, index))) ==
		    0)
			return true;
	return false;
}

static bool read_group(const struct reader *reader, const struct setting *table, const char *group,
		       const config_setting_t *node, char *target)
{
	if (!config_setting_is_group(node))
		return fail(reader, node, group, "expected a group, as in { key = value; }");
	for (unsigned i = 0; i < (unsigned)config_setting_length(node); i++) {
		const config_setting_t *member = config_setting_get_elem(node, i);
		const struct setting *row = find_row(table, config_setting_name(member));
		char key[KEY_PATH_SIZE];

		if (!row)
			return fail_unknown(reader, table, group, member);
		join(key, group, row->name);
		if (repeats(node, i))
			return fail(reader, member, key, "set twice");
		if (!read_node(reader, row, key, member, target))
			return false;
	}
	return true;
}

static bool read_list(const struct reader *reader, const struct setting *setting, const char *key,
		      const config_setting_t *node, char *owner)
{
	const struct setting *element = setting->element;
	bool lone = !config_setting_is_list(node);
	size_t count = lone ? 1 : (size_t)config_setting_length(node);
	size_t most = setting->size / element->size;

	if (count > most)
		return fail(reader, node, key, "expected at most %zu values", most);
	for (size_t i = 0; i < count; i++)
		if (!read_node(reader, element, key,
			       lone ? node : config_setting_get_elem(node, (unsigned)i),
			       owner + setting->offset + i * element->size))
			return false;
	memcpy(owner + setting->count_offset, &count, sizeof(count));
	return true;
}

static bool read_node(const struct reader *reader, const struct setting *setting, const char *key,
		      const config_setting_t *node, char *owner)
{
	char problem[SETTING_PROBLEM_SIZE];

	if (setting->type == SETTING_GROUP) {
		char *group = owner + setting->offset;

		return read_group(reader, setting->members, key, node, group) &&
		       (!setting->parse || setting->parse(setting, NULL, group, problem) ||
			fail(reader, node, key, "%s", problem));
	}
	if (setting->type == SETTING_LIST)
		return read_list(reader, setting, key, node, owner);
	return settings_store_value(setting, node, owner + setting->offset, problem) ||
	       fail(reader, node, key, "%s", problem);
}

/* NOLINTEND(misc-no-recursion) */

/* ---- Files ---- */

bool settings_parse(const char *path, const char *bytes, size_t length, const struct setting *table,
		    void *target, char error[SETTINGS_ERROR_SIZE])
{
	const struct reader reader = { .path = path, .table = table, .error = error };
	struct settings_fault fault;
	char *text = settings_clean_text(bytes, length, &fault);
	config_t config;
	bool ok = false;

	if (!text) {
		(void)snprintf(error, SETTINGS_ERROR_SIZE, "%s:%u: %s", path, fault.line,
			       fault.problem);
		return false;
	}
	config_init(&config);
	if (config_read_string(&config, text) == CONFIG_TRUE)
		ok = read_group(&reader, table, "", config_root_setting(&config), target);
	else
		(void)snprintf(error, SETTINGS_ERROR_SIZE, "%s:%d: %s", path,
			       config_error_line(&config), config_error_text(&config));
	config_destroy(&config);
	free(text);
	return ok;
}

/* Returns 0 or an errno. */
static int read_file(const char *path, char *bytes, size_t size, size_t *length)
{
	FILE *file = fopen(path, "re");
	int error;

	if (!file)
		return errno;
	*length = fread(bytes, 1, size, file);
	error = ferror(file) ? errno : 0;
	(void)fclose(file);
	return error;
}

bool settings_read(const char *path, const struct setting *table, void *target,
		   char error[SETTINGS_ERROR_SIZE])
{
	size_t size = SETTINGS_LARGEST_FILE + 1, length = 0;
	char *bytes = malloc(size);
	int failure = bytes ? read_file(path, bytes, size, &length) : ENOMEM;
	bool ok = !failure && settings_parse(path, bytes, length, table, target, error);

	if (failure)
		(void)snprintf(error, SETTINGS_ERROR_SIZE, "cannot read %s: %s", path,
			       strerror(failure));
	free(bytes);
	return ok;
}
