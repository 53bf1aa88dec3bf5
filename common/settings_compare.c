#include "common/settings.h"

#include <stdio.h>
#include <string.h>

#define KEY_PATH_SIZE 256

struct comparison {
	void (*differs)(void *context, const char *key);
	void *context;
};

static size_t count_of(const struct setting *list, const char *owner)
{
	size_t count;

	memcpy(&count, owner + list->count_offset, sizeof(count));
	return count;
}

/* What lies past the end of a text or a list does not count. */
static bool is_same(const struct setting *row, const char *a, const char *b)
{
	size_t size = row->size;

	if (row->type == SETTING_TEXT)
		return strcmp(a + row->offset, b + row->offset) == 0;
	if (row->type == SETTING_LIST) {
		if (count_of(row, a) != count_of(row, b))
			return false;
		size = count_of(row, a) * row->element->size;
	}
	return memcmp(a + row->offset, b + row->offset, size) == 0;
}

/* NOLINTNEXTLINE(misc-no-recursion): the table's depth bounds it */
static void compare_group(const struct comparison *comparison, const struct setting *table,
			  const char *group, const char *a, const char *b)
{
	for (const struct setting *row = table; row->name; row++) {
		char key[KEY_PATH_SIZE];

		(void)snprintf(key, sizeof(key), "%.127s%s%.127s", group, *group ? "." : "",
			       row->name);
		if (row->type == SETTING_GROUP)
			compare_group(comparison, row->members, key, a + row->offset,
				      b + row->offset);
		else if (!is_same(row, a, b))
			comparison->differs(comparison->context, key);
	}
}

void settings_compare(const struct setting *table, const void *a, const void *b,
		      void (*differs)(void *context, const char *key), void *context)
{
	compare_group(&(struct comparison){ differs, context }, table, "", a, b);
}
